"""Measure the mending of interference and the checks of a calibration, for docs/results/calibration.md.

    python -m tools.studies.faults [SCENES] [--trials 10] [--seed 7301]

SCENES is a folder of TI calibration files, each of which also holds one real frame of a corner reflector.
"""

import argparse
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np

from radar_safe import RadarSafeWarning, point_cloud
from radar_safe.radar.capture import Capture
from radar_safe.support.errors import collect_warnings
from tests.radar.geometry import BOARD, crossed, cube_of, drift_rad, left_deg, saved
from tools.studies.ranging import Scene, read_scene
from tools.studies.tables import print_table

LOOPS, BURST_COUNTS, HIT_SHARE = 32, 10_000, 0.3
BURST_SAMPLES = (3, 40)
FOUND_M, FOUND_DEG = 0.1, 2.0
DRIFTS_DEG = (0, 5, 10, 20, 60)
ONE_BOARD = {"clean_a", "clean_b"}


def score(capture: Capture, targets: np.ndarray) -> tuple[int, int]:
    """How many targets have a point, and how many other points there are."""
    points = point_cloud(capture, BOARD)[["range_m", "azimuth_deg"]].to_numpy()
    found = (abs(points[:, None] - targets[:, :2]) < [FOUND_M, FOUND_DEG]).all(axis=2).any(axis=0).sum()
    return found, len(points) - found


def interference_row(samples: int, trials: int, rng: np.random.Generator, scratch: Path) -> list[str]:
    """Each trial has a strong still target, a weak one, and a weak mover."""
    scores = []
    for seed in rng.integers(2**31, size=trials):
        place = rng.permutation([3.0, 6.0, 9.0]) + rng.uniform(-1, 1, 3), rng.uniform(-40, 40, 3)
        targets = np.column_stack([*place, [100, 10, 10], [0, 0, rng.uniform(0.5, 1.5)]])
        cube, _ = crossed(cube_of(targets, LOOPS, seed), BURST_COUNTS, samples, HIT_SHARE, seed=seed)
        capture = saved(scratch / "frame.npy", cube)
        with patch.object(Capture, "mended", return_value=None):
            unmended = score(capture, targets)
        scores.append((*unmended, *score(capture, targets)))
    return [str(samples), *map(str, np.sum(scores, axis=0))]


def drift_left_deg(scene: Scene, drift_deg: float, rng: np.random.Generator) -> tuple[float, float]:
    """The channels' rms phase error before and after the refit."""
    true_rad, frame, board = drift_rad(*rng.normal(0, drift_deg, (2, 4))), scene.frame, scene.calibration
    assert board
    warm = replace(frame, samples=frame.samples * np.exp(1j * true_rad).reshape(-1, 1).astype(np.complex64))
    return left_deg(board, true_rad, board), left_deg(board.refitted(warm), true_rad, board)


def warning_rows(scenes: list[Scene]) -> list[list[str]]:
    warned: dict[bool, list[bool]] = {False: [], True: []}
    for own, other in product(scenes, repeat=2):
        assert own.calibration
        with collect_warnings() as said:
            own.calibration.check_board(other.frame)
        same = own is other or {own.name, other.name} == ONE_BOARD
        warned[same].append(any("does not fit" in str(each) or "drifted" in str(each) for each in said))
    return [["the same" if same else "another", f"{sum(each)} of {len(each)}"] for same, each in warned.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenes", type=Path, nargs="?", metavar="SCENES")
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--seed", type=int, default=7301)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    rng = np.random.default_rng(arguments.seed)
    with TemporaryDirectory() as scratch:
        rows = [interference_row(samples, arguments.trials, rng, Path(scratch)) for samples in BURST_SAMPLES]
        print_table(["Burst, samples", "Found, unmended", "False, unmended", "Found, mended", "False, mended"], rows)
        if not arguments.scenes:
            return
        scenes = [read_scene(path, Path(scratch)) for path in sorted(arguments.scenes.glob("*.mat"))]
    scenes = [scene for scene in scenes if scene.whole]
    errors = [[drift_left_deg(scene, each, rng) for scene in scenes * arguments.trials] for each in DRIFTS_DEG]
    before, after = ([f"{each:.1f}" for each in row] for row in np.mean(errors, axis=1).T)
    print_table(["Phase error added, degrees rms", *before], [["Left after the correction", *after]])
    print_table(["Calibration's board", "Warnings"], warning_rows(scenes))


if __name__ == "__main__":
    main()
