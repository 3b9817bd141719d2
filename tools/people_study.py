"""Score the people finder on simulated people in real rooms, and print the tables of docs/people.md.

SCENES is a folder of TI calibration files named after the rooms. Each gives a real frame of its room, the real
responses of its board's channels, and the calibration.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from people_rooms import Recipe, occupy, place_people, read_room

from radar_safe.evaluation.metrics import match_one_to_one, paper_scores, root_mean_square
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.finder import find_people
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeWarning

TOLERANCE_M = 0.25
ROOMS = ("clean_a", "cluttered", "weak")
EXTRA_ROOMS = ("clean_b", "long_range_v73")
ANTENNAS = 4  # a frame, spread over the board, for the per-antenna rows
STRESSES = {
    "Drift of 12° and 8 %, clutter change of 8 %": Recipe(drift_deg=12, drift_gain=0.08, clutter_change=0.08),
    "No drift, change or fresh noise": Recipe(noise_power=0, drift_deg=0, drift_gain=0, clutter_change=0),
    "Limbs at 0.3 to 0.9 of the torso": Recipe(limbs=(0.3, 0.9)),
    "Limbs up to 15 cm in front of the torso": Recipe(nearest_limb_m=-0.15),
    "People 30 dB stronger": Recipe(torso_counts=632),
    "People 14 dB weaker": Recipe(torso_counts=4),
    "Receivers of two chips only": Recipe(missing_rx=tuple(range(4, 12))),
}

Finder = Callable[[Frame, Background, Calibration], list[pd.DataFrame]]  # one table per separate answer


@dataclass(frozen=True)
class Trial:
    truth_m: np.ndarray
    found: pd.DataFrame
    seconds: float


def people(method: str, calibrated: bool = True) -> Finder:
    return lambda frame, background, calibration: [
        find_people(
            FrameSource.of_frames([frame]),
            0,
            RangeOptions(background=background, calibration=calibration if calibrated else None, method=method),
        )
    ]


def pooled(method: str) -> Finder:
    return lambda frame, background, calibration: [
        range_frame(background.subtract(frame), RangeOptions(method=method, calibration=calibration))
    ]


def per_antenna(method: str, subtract: bool) -> Finder:
    def find(frame: Frame, background: Background, calibration: Calibration) -> list[pd.DataFrame]:
        frame = calibration.apply(background.subtract(frame) if subtract else frame)
        rows = np.linspace(0, len(frame.tx) - 1, ANTENNAS).astype(int)[:, None]
        single = (replace(frame, samples=frame.samples[row], tx=frame.tx[row], rx=frame.rx[row]) for row in rows)
        return [range_frame(one, RangeOptions(method=method, per_antenna=True)) for one in single]

    return find


def trials(scene: Path, finder: Finder, recipe: Recipe, repeats: int, seed: int) -> Iterator[Trial]:
    """`repeats` frames for each count of people from 0 to 10; every finder gets the same frames."""
    room, calibration = read_room(scene), load_calibration(scene)
    background = Background.from_frames([room.frame(room.samples, recipe)])
    for index in range(11 * repeats):
        rng = np.random.default_rng([seed, index, *scene.stem.encode()])
        torsos = place_people(index % 11, rng)
        frame = occupy(room, torsos, recipe, rng)
        start = time.process_time()
        answers = finder(frame, background, calibration)
        seconds = time.process_time() - start
        yield from (Trial(np.linalg.norm(torsos, axis=1), found, seconds) for found in answers)


def score(done: list[Trial]) -> dict[str, str]:
    """Rates over all people and all detections, matched one to one; NN-RMSE is the paper's, averaged over frames."""
    full, empty = ([trial for trial in done if (len(trial.truth_m) > 0) == wanted] for wanted in (True, False))
    errors, stds, nearest = [], [], []
    for trial in full:
        range_m = trial.found["range_m"].to_numpy()
        true, found = match_one_to_one(trial.truth_m, range_m, TOLERANCE_M)
        errors.append(range_m[found] - trial.truth_m[true])
        stds.append(trial.found["range_std_m"].to_numpy()[found])
        nearest.append(paper_scores(trial.truth_m, range_m, TOLERANCE_M).nn_rmse)
    error = np.concatenate(errors)
    return {
        "FNR %": f"{100 - 100 * len(error) / sum(len(trial.truth_m) for trial in full):.1f}",
        "FPR %": f"{100 - 100 * len(error) / max(sum(len(trial.found) for trial in full), 1):.1f}",
        "RMSE cm": f"{100 * root_mean_square(error):.1f}",
        "NN-RMSE m": f"{np.nanmean(nearest):.3f}",
        "Within 2 std %": f"{100 * np.mean(abs(error) <= 2 * np.concatenate(stds)):.0f}",
        "Rows per empty room": f"{np.mean([len(trial.found) for trial in empty]):.2f}",
    }


def print_table(heading: str, rows: dict[str, list[Trial]]) -> None:
    scores = {name: score(done) for name, done in rows.items()}
    columns = [heading, *next(iter(scores.values()))]
    lines = [columns, ["---"] * len(columns), *([name, *row.values()] for name, row in scores.items())]
    print("".join(f"| {' | '.join(line)} |\n" for line in lines), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path)
    parser.add_argument("--repeats", type=int, default=10, help="frames a room for each count of people")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--tables", nargs="+", choices=("rooms", "methods", "stress"))
    args = parser.parse_args()
    tables, few = args.tables or ("rooms", "methods", "stress"), max(args.repeats // 3, 1)
    warnings.simplefilter("ignore", RadarSafeWarning)

    def run(finder: Finder, rooms: tuple[str, ...], repeats: int, recipe: Recipe | None = None) -> list[Trial]:
        scenes = (args.scenes / f"{room}.mat" for room in rooms)
        return [trial for scene in scenes for trial in trials(scene, finder, recipe or Recipe(), repeats, args.seed)]

    if "rooms" in tables:
        rows = {f"`{room}`": run(people("safe"), (room,), args.repeats) for room in ROOMS}
        rows["**All three**"] = together = [trial for done in rows.values() for trial in done]
        print_table("Room", rows | {f"`{room}`": run(people("safe"), (room,), args.repeats) for room in EXTRA_ROOMS})
        print(f"Median time a frame: {1e3 * np.median([trial.seconds for trial in together]):.0f} ms of one core\n")
    if "methods" in tables:
        finders = {
            "`--people`": people("safe"),
            "`--people --method fft-cfar`": people("fft-cfar"),
            "`--people`, no calibration": people("safe", calibrated=False),
            "`--method fft-cfar`": pooled("fft-cfar"),
            "`--method safe-paper --per-antenna`": per_antenna("safe-paper", subtract=True),
            "The same, no background": per_antenna("safe-paper", subtract=False),
        }
        print_table("Options", {name: run(finder, ROOMS, few) for name, finder in finders.items()})
    if "stress" in tables:
        print_table("Change", {name: run(people("safe"), ROOMS, few, recipe) for name, recipe in STRESSES.items()})


if __name__ == "__main__":
    main()
