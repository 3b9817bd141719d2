"""What `train --method people` learns from 30 scenarios of a glass room with metal, with no walls and no background.

python -m tools.studies.people_learning SCENES [--rooms 3] [--seed 7000]
"""

import argparse
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

from radar_safe import RadarSafeWarning, build_dataset
from radar_safe.simulation import changes
from radar_safe.simulation.capture_writer import write_capture
from radar_safe.support.tables import csv_text
from radar_safe.training.people import train_people
from tools.scenes import Scene
from tools.studies.people_trials import BOARDS, SECOND_S, Score, Trial, in_sight, real_site, second_of
from tools.studies.tables import print_table

TRAINING, TESTING = 30, 30
SCENARIOS = TRAINING * 5 // 4  # `dataset` puts a fifth into its test split
FRAME = 5


def _scene(site: Scene, number: int) -> Scene:
    return in_sight(site.occupied(1 + number % 6, number))


def _write(site: Scene, folder: Path) -> None:
    """The labels are the true torsos, as a LiDAR at the radar would give them."""
    for number in range(SCENARIOS):
        scene = _scene(site, number)
        signals = [scene.signals(time_s, SECOND_S[:1]) for time_s in SECOND_S]
        write_capture(folder / f"s{number}/radar", replace(scene.waveform, loops=1), signals, scene.noise_power, number)
        truth = scene.truth(SECOND_S[FRAME], lidar=False).filter(regex="^(range|radar_.)_m$")
        (folder / f"s{number}/labels.csv").write_text(
            csv_text(truth.rename(columns=lambda name: name.removeprefix("radar_")))
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path)
    parser.add_argument("--rooms", type=int, default=3)
    parser.add_argument("--seed", type=int, default=7000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    scores = {"Shipped": Score(), "Trained": Score()}
    for room in range(args.rooms):
        board = BOARDS[room % len(BOARDS)]
        site, options = real_site(args.scenes, board, "office", args.seed + room)
        site = site.changed(*[changes.add_panel] * 2)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            _write(site, folder / "in")
            build_dataset(folder / "in", folder / "room.h5", calibration=args.scenes / f"{board}.mat")
            train_people(folder / "weights", folder / "room.h5")
            for scene in (_scene(site, SCENARIOS + number) for number in range(TESTING)):
                truth = scene.truth(SECOND_S[FRAME], lidar=False)
                trial = Trial("office", second_of(scene, FRAME), FRAME, replace(options, walls_m=None), truth)
                scores["Shipped"].add(truth, trial.rows())
                scores["Trained"].add(truth, trial.rows(people_weights=folder / "weights"))
    names = ("People", "Missed %", "False %")
    print_table(["Model", *names], [[name, *score.cells(*names)] for name, score in scores.items()])


if __name__ == "__main__":
    main()
