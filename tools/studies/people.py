"""Score `--people` on simulated people through real boards, and print the tables of docs/results/people.md.

SCENES is a folder of TI calibration files named as in BOARDS. Each gives its board's channel responses, the
calibration, and one real frame.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from radar_safe.evaluation.metrics import paper_scores, root_mean_square
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation.board import NOISE_POWER, Board
from radar_safe.simulation.room import ROOM_KINDS
from radar_safe.simulation.scene import empty_scene
from radar_safe.support.errors import RadarSafeWarning
from tools.studies.boards import read_room
from tools.studies.people_points import as_frame, occupy, place_torsos
from tools.studies.tables import print_table

BOARDS = ("clean_a", "cluttered", "weak")
RANGE_TOLERANCE_M, PLACE_TOLERANCE_M = 0.25, 0.5
GAIN_DB = (-8, 10)
MOST_PEOPLE = 10
BACKGROUND_FRAMES = 4
HEADER = ("People", "Missed %", "False %", "RMSE cm", "NN-RMSE m", "Within 2 std %")


@dataclass(frozen=True)
class Trial:
    room: str
    frame: Frame
    options: RangeOptions
    torsos_m: np.ndarray  # (person, xyz)


Answer = tuple[Trial, pd.DataFrame]


def walled_trials(scenes: Path, repeats: int, seed: int, bounces: int = 1, in_sight: bool = True) -> Iterator[Trial]:
    """For each board and kind of room, `repeats` random rooms at random gains, each with 1 to 10 people."""
    rng = np.random.default_rng(seed)
    for board in BOARDS:
        real, calibration = read_room(scenes / f"{board}.mat"), load_calibration(scenes / f"{board}.mat")
        for kind, _ in product(ROOM_KINDS, range(repeats)):
            site = empty_scene(kind, int(rng.integers(2**31)), Board.measured(real.response))
            site = replace(site, waveform=real.waveform, gain_db=rng.uniform(*GAIN_DB), bounces=bounces)
            background = Background(replace(site, noise_power=NOISE_POWER / BACKGROUND_FRAMES).frame())
            options = RangeOptions(people=True, walls_m=site.room.walls_m, calibration=calibration)
            for count in range(1, MOST_PEOPLE + 1):
                scene = site.occupied(count, seed, in_sight=in_sight)
                torsos_m = np.array([person.torso_point_m for person in scene.people])
                yield Trial(kind, scene.frame(), replace(options, background=background), torsos_m)


def point_trials(scenes: Path, repeats: int, seed: int) -> Iterator[Trial]:
    """For each board, `repeats` frames of its real room with each count of six-point bodies from 0 to 10."""
    rng = np.random.default_rng(seed)
    for board in BOARDS:
        real, calibration = read_room(scenes / f"{board}.mat"), load_calibration(scenes / f"{board}.mat")
        options = RangeOptions(
            people=True, calibration=calibration, background=Background(as_frame(real, real.samples))
        )
        for count, _ in product(range(MOST_PEOPLE + 1), range(repeats)):
            torsos_m = place_torsos(count, rng)
            yield Trial(board, occupy(real, torsos_m, rng), options, torsos_m)


def answer(trials: list[Trial], change: Callable[[RangeOptions], RangeOptions] = replace) -> list[Answer]:
    return [(trial, frame_rows(FrameSource.of_frames([trial.frame]), 0, change(trial.options))) for trial in trials]


def misplace_walls(options: RangeOptions, rng: np.random.Generator) -> RangeOptions:
    """As from a poor scan: the walls are 5 cm and 1 degree rms out of place, and a fifth of each is missing."""
    assert options.walls_m is not None
    corners = options.walls_m @ [1, 1j] * np.exp(1j * np.radians(rng.normal())) + rng.normal(0, 0.05, 2) @ [1, 1j]
    gap = rng.uniform(0, 0.8, (len(corners), 1))
    shares = np.hstack([0 * gap, gap, gap + 0.2, 0 * gap + 1])
    ends = (corners[:, :1] + shares * np.diff(corners)).reshape(-1, 2)
    return replace(options, walls_m=np.stack([ends.real, ends.imag], axis=-1))


def score(answers: list[Answer]) -> list[str]:
    """Rates over all people and all rows, matched one to one. NN-RMSE is the paper's, averaged over frames."""
    errors_m, stds_m, nearest_m = [], [], []
    for trial, rows in answers:
        true_m, range_m = np.linalg.norm(trial.torsos_m, axis=1), rows["range_m"].to_numpy()
        place_m = range_m * np.exp(1j * np.radians(rows["azimuth_deg"].to_numpy()))
        error_m = range_m - true_m[:, None]
        apart_m = abs(place_m - trial.torsos_m[:, :2] @ [[1], [1j]])  # NaN without azimuths, when range alone counts
        near = (abs(error_m) <= RANGE_TOLERANCE_M) & ~(apart_m > PLACE_TOLERANCE_M)
        pairs = linear_sum_assignment(np.where(near, error_m**2, 1e3))
        errors_m.append(error_m[pairs][near[pairs]])
        stds_m.append(rows["range_std_m"].to_numpy()[pairs[1]][near[pairs]])
        nearest_m += [paper_scores(true_m, range_m, RANGE_TOLERANCE_M).nn_rmse] if len(true_m) else []
    error_m, people = np.concatenate(errors_m), sum(len(trial.torsos_m) for trial, _ in answers)
    return [
        str(people),
        f"{100 - 100 * len(error_m) / people:.1f}",
        f"{100 - 100 * len(error_m) / max(sum(len(rows) for _, rows in answers), 1):.1f}",
        f"{100 * root_mean_square(error_m):.1f}",
        f"{np.nanmean(nearest_m):.3f}",
        f"{100 * np.mean(abs(error_m) <= 2 * np.concatenate(stds_m)):.0f}",
    ]


def by_room(name: str, answers: list[Answer]) -> dict[str, list[Answer]]:
    rooms = dict.fromkeys(trial.room for trial, _ in answers)
    each = {f"{name}, {room}": [one for one in answers if one[0].room == room] for room in rooms}
    return {f"**{name}**": answers} | each


def print_scores(heading: str, rows: dict[str, list[Answer]]) -> None:
    print_table([heading, *HEADER], [[name, *score(answers)] for name, answers in rows.items()])


def rooms_table(scenes: Path, repeats: int, seed: int) -> None:
    trials = list(walled_trials(scenes, repeats, seed))
    alone = answer(trials, partial(replace, walls_m=None))
    print_scores("Walls", by_room("With `--room`", answer(trials)) | by_room("Radar alone", alone))


def changes_table(scenes: Path, repeats: int, seed: int) -> None:
    trials = list(walled_trials(scenes, repeats, seed))
    rows = {
        f"`--method {name}`": answer(trials, partial(replace, method=name)) for name in ("safe", "nomp", "fft-cfar")
    }
    for name, tone_bins in {"Always the nearest tone": np.inf, "The outline alone, never a tone": 0.0}.items():
        with patch("radar_safe.ranging.people.torso.TONE_BINS", tone_bins):
            rows[name] = answer(trials)
    rows["Walls misplaced, with gaps"] = answer(trials, partial(misplace_walls, rng=np.random.default_rng(seed)))
    rows["Two bounces each way"] = answer(list(walled_trials(scenes, repeats, seed, bounces=2)))
    rows["People may hide each other"] = answer(list(walled_trials(scenes, repeats, seed, in_sight=False)))
    rows["No calibration, and so no walls"] = answer(trials, partial(replace, calibration=None, walls_m=None))
    print_scores("Change", rows)


def points_table(scenes: Path, repeats: int, seed: int) -> None:
    trials = list(point_trials(scenes, repeats, seed))
    answers = answer(trials)
    rows = {
        "`--people`": answers,
        "`--people`, no calibration": answer(trials, partial(replace, calibration=None)),
        "`--method fft-cfar`, without `--people`": answer(trials, partial(replace, people=False, method="fft-cfar")),
    }
    one_antenna = [replace(trial, frame=trial.frame.take([count % 192])) for count, trial in enumerate(trials)]
    papers = partial(replace, people=False, per_antenna=True, method="safe-paper", calibration=None)
    rows["`--method safe-paper`, on one antenna"] = answer(one_antenna, papers)
    print_scores("Six-point bodies", rows)
    print(
        f"Rows of `--people` in the empty rooms: {sum(len(rows) for trial, rows in answers if not trial.torsos_m.size)}"
    )


TABLES = {"rooms": rooms_table, "changes": changes_table, "points": points_table}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenes", type=Path)
    parser.add_argument("--repeats", type=int, default=4, help="for each board, room and count of people")
    parser.add_argument("--seed", type=int, default=2031)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=TABLES)
    args = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    for name in args.tables:
        TABLES[name](args.scenes, args.repeats, args.seed)


if __name__ == "__main__":
    main()
