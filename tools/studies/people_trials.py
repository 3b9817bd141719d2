"""Simulated people through real boards, and the score of the rows that `--people` gives for them.

SCENES is a folder of TI calibration files named as in BOARDS. Each gives its board's channel responses, the
calibration, and one real frame.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from radar_safe.evaluation.metrics import paper_scores, root_mean_square
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import doppler_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation import changes
from radar_safe.simulation.board import NOISE_POWER
from radar_safe.simulation.physics import Crowd
from radar_safe.simulation.room import ROOM_KINDS, Room
from radar_safe.simulation.scene import point_truth
from tools.scenes import Scene, empty_scene, measured_board, true_walls_m
from tools.studies.boards import read_room
from tools.studies.people_points import as_frame, occupy, place_torsos

BOARDS = ("clean_a", "cluttered", "weak")
RANGE_TOLERANCE_M, PLACE_TOLERANCE_M = 0.25, 0.5
GAIN_DB, WALKERS_GAIN_DB = (-8, 10), (-6, 6)
MOST_PEOPLE, MOST_WALKERS = 10, 5
BACKGROUND_FRAMES = 4
SECOND_S = 0.1 * np.arange(10)
SPEED_M_PER_S, LATEST_S = (
    1.1,
    2.0,
)  # walkers start in the radar's sight, and may hide each other by the time of the frame
HIDDEN_DB = 10.0

read_board = cache(read_room)


def _nudge(room: Room, rng: np.random.Generator) -> Room:
    """Evenly up to 0.5 degrees and 1 cm."""
    toward_rad = rng.uniform(0, 2 * np.pi)
    position_m = rng.uniform(0, 0.01) * np.array([np.cos(toward_rad), np.sin(toward_rad), 0])
    return changes.seen_from(room, position_m, np.radians(rng.uniform(-0.5, 0.5)))


# What is in the empty room too, what happens after its recording, and who comes in.
LIVED_IN: dict[str, tuple[list[changes.Change], list[changes.Change], Crowd]] = {
    "Nothing changed": ([], [], Crowd()),
    "Furniture moved": ([], [partial(changes.move_furniture, count=3, distance_m=(0.1, 0.6))], Crowd()),
    "The radar nudged": ([], [_nudge], Crowd()),
    "A bright thing brought in": ([], [partial(changes.bring_in, gain_db=(15, 25))], Crowd()),
    "A fan and a curtain": ([changes.add_fan, changes.add_curtain], [], Crowd()),
    "Metal panels": ([changes.add_panel] * 3, [], Crowd()),
    "Seated people and children": ([], [], Crowd(seated_share=0.35, child_share=0.3)),
}


@dataclass(frozen=True)
class Trial:
    room: str
    source: FrameSource
    index: int
    options: RangeOptions
    truth: pd.DataFrame

    def rows(self, **changed: object) -> pd.DataFrame:
        return frame_rows(self.source, self.index, replace(self.options, **changed))  # type: ignore[arg-type]


def real_site(scenes: Path, board: str, kind: str, seed: int) -> tuple[Scene, RangeOptions]:
    """A random room through a real board, and the options with its calibration and its walls."""
    real = read_board(scenes / f"{board}.mat")
    site = replace(empty_scene(kind, seed, measured_board(real.response)), waveform=real.waveform)
    calibration = load_calibration(scenes / f"{board}.mat")
    return site, RangeOptions(people=True, walls_m=true_walls_m(site.room), calibration=calibration)


def posed_trials(scenes: Path, repeats: int, seed: int, bounces: int = 1, seen: bool = True) -> Iterator[Trial]:
    """For each board and kind of room, `repeats` random rooms at random gains, with one frame of 1 to 10 people."""
    rng = np.random.default_rng(seed)
    for board, kind, _ in product(BOARDS, ROOM_KINDS, range(repeats)):
        site, options = real_site(scenes, board, kind, int(rng.integers(2**31)))
        site = replace(site, gain_db=rng.uniform(*GAIN_DB), bounces=bounces)
        background = Background(replace(site, noise_power=NOISE_POWER / BACKGROUND_FRAMES).frame())
        for count in range(1, MOST_PEOPLE + 1):
            scene = site.occupied(count, seed, in_sight=seen)
            source = FrameSource.of_frames([scene.frame()])
            yield Trial(kind, source, 0, replace(options, background=background), scene.truth(lidar=False))


def lived_trials(scenes: Path, repeats: int, seed: int, name: str, counts: tuple[int, ...]) -> Iterator[Trial]:
    """Like `posed_trials`, with one frame out of a second of recording, in rooms of one of `LIVED_IN`."""
    rng, (fittings, later, crowd) = np.random.default_rng(seed), LIVED_IN[name]
    for board, kind, _ in product(BOARDS, ROOM_KINDS, range(repeats)):
        site, options = real_site(scenes, board, kind, int(rng.integers(2**31)))
        site = replace(site, gain_db=rng.uniform(*GAIN_DB), crowd=crowd).changed(*fittings)
        empty = tuple(site.frame(time_s) for time_s in SECOND_S[1:9:2])
        options = replace(options, background=replace(Background.from_frames(empty), frames=empty))
        for number, count in enumerate(counts):
            scene, index = site.changed(*later, seed=number).occupied(count, number), int(rng.integers(1, 10))
            scene = in_sight(scene)
            source = second_of(scene, index)
            yield Trial(kind, source, index, options, scene.truth(SECOND_S[index], lidar=False))


def in_sight(scene: Scene) -> Scene:
    """Without those for whom there was no place but behind a panel."""
    behind = replace(scene, physics=replace(scene.physics, body_shadow_db=0)).truth(lidar=False)["shadow_db"] > 40
    return replace(scene, people=tuple(person for person, out in zip(scene.people, behind, strict=True) if not out))


def second_of(scene: Scene, index: int) -> FrameSource:
    """As in a capture, the first frame is not used."""
    wanted = (index, *FrameSource(SECOND_S, scene.frame, bool).neighbours(index))
    frames = {each: scene.frame(SECOND_S[each]) for each in wanted}
    return FrameSource(SECOND_S, frames.__getitem__, frames.__contains__)


def point_trials(scenes: Path, repeats: int, seed: int) -> Iterator[Trial]:
    """For each board, `repeats` frames of its real room with each count of six-point bodies from 0 to 10."""
    rng = np.random.default_rng(seed)
    for board in BOARDS:
        real, calibration = read_board(scenes / f"{board}.mat"), load_calibration(scenes / f"{board}.mat")
        background = Background(as_frame(real, real.samples))
        for count, _ in product(range(MOST_PEOPLE + 1), range(repeats)):
            torsos_m = place_torsos(count, rng)
            source = FrameSource.of_frames([occupy(real, torsos_m, rng)])
            options = RangeOptions(people=True, calibration=calibration, background=background)
            yield Trial(board, source, 0, options, point_truth(torsos_m, real.waveform))


def walking_trial(scenes: Path, seed: int) -> Trial:
    """One frame of one to five people who walk in any direction."""
    rng, kind = np.random.default_rng(seed), list(ROOM_KINDS)[seed % len(ROOM_KINDS)]
    site, options = real_site(scenes, BOARDS[rng.integers(len(BOARDS))], kind, seed)
    site, time_s = replace(site, gain_db=rng.uniform(*WALKERS_GAIN_DB)), rng.uniform(0, LATEST_S)
    scene = site.occupied(1 + seed % MOST_WALKERS, seed, speed_m_per_s=SPEED_M_PER_S, duration_s=LATEST_S)
    empty, chirps = [site.frame(each_s) for each_s in SECOND_S[:3]], scene.chirps(time_s)
    mean: Frame = replace(empty[0], samples=chirps.mean(axis=0))
    source = FrameSource([0.0], [mean].__getitem__, doppler=[doppler_frame(chirps, mean)].__getitem__)
    options = replace(options, moving=True, background=Background.from_frames(empty))
    return Trial(kind, source, 0, options, scene.truth(time_s, lidar=False))


def pairs(rows: pd.DataFrame, truth: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The people and the rows that match one to one. A row without an azimuth needs only its range."""
    found, true = (
        each["range_m"].to_numpy() * np.exp(1j * np.radians(each["azimuth_deg"].to_numpy())) for each in (rows, truth)
    )
    error_m = rows["range_m"].to_numpy() - truth["range_m"].to_numpy()[:, None]
    near = (abs(error_m) <= RANGE_TOLERANCE_M) & ~(abs(found - true[:, None]) > PLACE_TOLERANCE_M)
    person, row = linear_sum_assignment(np.where(near, error_m**2, 1e3))
    return person[near[person, row]], row[near[person, row]]


class Score:
    """Rates over all people and all rows. NN-RMSE is the paper's, averaged over frames."""

    def __init__(self) -> None:
        self._people: list[pd.DataFrame] = []
        self._rows: list[pd.DataFrame] = []
        self._nearest_m: list[float] = []

    def add(self, truth: pd.DataFrame, rows: pd.DataFrame) -> None:
        person, row = pairs(rows, truth)
        names = ["range_m", "velocity_m_per_s"]
        errors = rows.reindex(columns=names).to_numpy()[row] - truth.reindex(columns=names).to_numpy()[person]
        people = pd.DataFrame(errors, person, names).assign(std_m=rows["range_std_m"].to_numpy()[row])
        people = people.reindex(range(len(truth))).assign(hidden=np.asarray(truth.get("shadow_db", 0)) > HIDDEN_DB)
        self._people.append(people)
        self._rows.append(rows.assign(matched=np.isin(np.arange(len(rows)), row)))
        if len(truth):
            self._nearest_m.append(paper_scores(truth["range_m"], rows["range_m"], RANGE_TOLERANCE_M).nn_rmse)

    @property
    def rows(self) -> pd.DataFrame:
        return pd.concat([rows for rows in self._rows if len(rows)] or self._rows)

    def cells(self, *names: str) -> list[str]:
        people, rows = pd.concat(self._people), self.rows
        missed, found = people["range_m"].isna(), people.dropna(subset="range_m")
        cells = {
            "People": lambda: str(len(people)),
            "Missed %": lambda: f"{100 * missed.mean():.1f}",
            "Missed in sight %": lambda: f"{100 * missed[~people['hidden']].mean():.1f}",
            "False %": lambda: f"{100 * (1 - rows['matched'].mean()):.1f}",
            "RMSE cm": lambda: f"{100 * root_mean_square(found['range_m']):.1f}",
            "NN-RMSE m": lambda: f"{np.nanmean(self._nearest_m):.3f}",
            "Within 2 std %": lambda: f"{100 * np.mean(abs(found['range_m']) <= 2 * found['std_m']):.0f}",
            "Velocity RMSE m/s": lambda: f"{root_mean_square(found['velocity_m_per_s']):.2f}".replace("nan", ""),
            "Rows": lambda: f"{len(rows)} in {len(self._rows)} frames",
        }
        return [cells[name]() for name in names]
