"""Score `--people` on simulated people through real boards, and print the tables of docs/results/people.md."""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from radar_safe import range_capture
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeWarning
from tools.people_recordings import misplace_walls
from tools.studies.people_trials import LIVED_IN, Score, Trial, lived_trials, point_trials, posed_trials, walking_trial
from tools.studies.tables import print_table

SCORES = ("People", "Missed %", "False %", "RMSE cm", "NN-RMSE m", "Within 2 std %")
Ways = dict[str, Callable[[Trial], pd.DataFrame]]


def score(trials: Iterable[Trial], ways: Ways) -> dict[str, Score]:
    scores: dict[str, Score] = defaultdict(Score)
    for trial in trials:
        for name, way in ways.items():
            scores[name].add(trial.truth, way(trial))
    return scores


def print_scores(heading: str, scores: dict[str, Score], names: tuple[str, ...] = SCORES) -> None:
    print_table([heading, *names], [[name, *each.cells(*names)] for name, each in scores.items()])


def given(**changed: object) -> Callable[[Trial], pd.DataFrame]:
    return lambda trial: trial.rows(**changed)


def lived_table(scenes: Path, repeats: int, seed: int) -> None:
    lines, rows = [], []
    for number, name in enumerate(LIVED_IN):
        people, nobody = Score(), Score()
        for trial in lived_trials(scenes, repeats, seed + number, name, counts=(0, 1, 3, 5, 8)):
            (people if len(trial.truth) else nobody).add(trial.truth, trial.rows())
        lines.append([name, *people.cells(*SCORES[:4]), *nobody.cells("Rows")])
        rows.append(people.rows)
    print_table(["Room", *SCORES[:4], "Rows with nobody"], lines)
    table = pd.concat(rows)
    bands = table.groupby(pd.cut(table["confidence"], [0.5, 0.7, 0.9, 1]), observed=True)["matched"]
    print_table(
        ["Confidence", "Rows", "People %"], [[str(at), str(len(own)), f"{100 * own.mean():.0f}"] for at, own in bands]
    )


def posed_table(scenes: Path, repeats: int, seed: int) -> None:
    ways = {"With `--room`": given(), "Radar alone": given(walls_m=None)}
    print_scores("Walls", score(posed_trials(scenes, repeats, seed), ways))


def changes_table(scenes: Path, repeats: int, seed: int) -> None:
    rng = np.random.default_rng(seed)

    def with_tones(tone_bins: float) -> Callable[[Trial], pd.DataFrame]:
        return patch("radar_safe.ranging.people.torso.TONE_BINS", tone_bins)(given())

    ways = {f"`--method {name}`": given(method=name) for name in ("safe", "fft-cfar")} | {
        "Always the nearest tone": with_tones(np.inf),
        "Walls misplaced, with gaps": lambda trial: trial.rows(walls_m=misplace_walls(trial.options.walls_m, rng)),
        "No calibration, and so no walls": given(calibration=None, walls_m=None),
    }
    scores = score(posed_trials(scenes, repeats, seed), ways)
    scores |= score(posed_trials(scenes, repeats, seed, bounces=2), {"Two bounces each way": given()})
    scores |= score(posed_trials(scenes, repeats, seed, seen=False), {"People may hide each other": given()})
    print_scores("Change", scores)


def points_table(scenes: Path, repeats: int, seed: int) -> None:
    channels = iter(range(10**9))

    def one_antenna(trial: Trial) -> pd.DataFrame:
        single = replace(trial, source=FrameSource.of_frames([trial.source.frame(0).take([next(channels) % 192])]))
        return single.rows(people=False, per_antenna=True, method="safe-paper", calibration=None)

    ways = {
        "`--people`": given(),
        "`--people`, no calibration": given(calibration=None),
        "`--method fft-cfar`, without `--people`": given(people=False, method="fft-cfar"),
        "`--method safe-paper`, on one antenna": one_antenna,
    }
    print_scores("Options", score(point_trials(scenes, repeats, seed), ways))


def walkers_table(scenes: Path, repeats: int, seed: int) -> None:
    ways = {
        "`--moving --calibration --room`": given(),
        "`--moving --calibration`": given(walls_m=None),
        "`--moving`": given(walls_m=None, calibration=None),
        "`--calibration --room`": given(moving=False),
    }
    scores = score((walking_trial(scenes, each) for each in range(seed, seed + repeats)), ways)
    print_scores("Options", scores, ("People", "Missed %", "Missed in sight %", *SCORES[2:4], "Velocity RMSE m/s"))


def breathing_table(scenes: Path, _repeats: int, _seed: int) -> None:
    rows = range_capture(scenes.parent / "arrays/breathing.npy", people=True, frames="all")
    stretches = {"The person": (0.6, 0.8), "Their double bounce": (1.1, 1.5), "Unknown": (2.1, 3), "Farther": (3, 99)}
    frames = {name: rows["frame"][rows["range_m"].between(*ends)].nunique() for name, ends in stretches.items()}
    print_table(["Echo", "Frames of 200"], [[name, str(count)] for name, count in frames.items()])


# Each table, with its repeats and its seed.
TABLES = {
    "lived": (lived_table, 2, 5000),
    "posed": (posed_table, 6, 2031),
    "changes": (changes_table, 2, 2031),
    "points": (points_table, 10, 2031),
    "walkers": (walkers_table, 300, 9000),
    "breathing": (breathing_table, 1, 0),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path, help="the folder of TI calibration files")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    parser.add_argument("--repeats", type=int, help="in place of each table's own")
    parser.add_argument("--seed", type=int, help="likewise")
    args = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    for name in args.tables:
        table, repeats, seed = TABLES[name]
        table(args.scenes, args.repeats or repeats, args.seed or seed)


if __name__ == "__main__":
    main()
