"""Labels scored against the truth, in simulated rooms and on real scans."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from radar_safe.lidar.background import LidarBackground
from radar_safe.lidar.corrections import DOUBTFUL_BELOW
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.labels import Labeller, label_scans
from radar_safe.lidar.scans import Scan, read_scans
from radar_safe.simulation.body import Person
from radar_safe.simulation.vlp16 import TURN_S
from tools.scenes import empty_scene

MATCH_M = 0.4
TARGET_M = 0.05
VISIBLE_SHARE = 0.5  # of a torso
REFLECTOR_BEHIND_BOARD_M = 0.105
ROOMS = ("lab", "office", "corridor")
WALK_M_PER_S, WALK_S, START_S = 1.2, 1.0, 0.5
# Each recording's folder, and that of its background.
REAL_CASES: dict[str, dict[str, str | None]] = {
    "Indoors, as their own background": {f"indoors/day_{day}": f"indoors/day_{day}" for day in "123"},
    "Indoors, with the old background": {"indoors/day_3": "indoors/day_2"},
    "Indoors, no background": {f"indoors/day_{day}": None for day in "123"},
    "The yard, as its own background": {"people": "people"},
    "The yard, no background": {"people": None},
}


@dataclass(frozen=True)
class Score:
    """Labels against the people who should have one."""

    people: int
    errors_m: np.ndarray  # (found,) of the range
    found_confidence: np.ndarray  # (found,)
    other_confidence: np.ndarray  # of the labels that match nobody
    cpu_s: float  # for each scan

    @property
    def found(self) -> float:
        return len(self.errors_m) / self.people

    @property
    def within_target(self) -> float:
        return float(np.sum(np.abs(self.errors_m) <= TARGET_M)) / self.people

    @property
    def rows_per_person(self) -> float:
        return (len(self.errors_m) + len(self.other_confidence)) / self.people

    def cells(self) -> list[str]:
        """Doubtful labels among the found and the others, the errors' mean and spread, and the time."""
        kinds = (self.found_confidence, self.other_confidence)
        doubtful = [f"{np.sum(each < DOUBTFUL_BELOW)} of {len(each)}" for each in kinds]
        errors = f"{100 * self.errors_m.mean():.1f} ± {100 * self.errors_m.std(ddof=1):.1f}"
        return [*doubtful, errors, f"{1000 * self.cpu_s:.0f}"]


def match(truth_m: np.ndarray, found_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of one-to-one pairs within `MATCH_M`, seen from above."""
    apart_m = np.linalg.norm(truth_m[:, None, :2] - found_m[None, :, :2], axis=-1)
    rows, columns = linear_sum_assignment(np.where(apart_m <= MATCH_M, apart_m, 1e3))
    close = apart_m[rows, columns] <= MATCH_M
    return rows[close], columns[close]


def simulated(seeds: range, *, subtract: bool = True, walking: bool = False) -> Score:
    """Rooms of each kind in turn with 1 to 10 people, who may hide each other, each labelled from one scan."""
    errors_m, found, others, visible, spent_s = [], [], [], 0, 0.0
    for seed in seeds:
        kind = ROOMS[seed % len(ROOMS)]
        site = empty_scene(kind, seed)
        count = seed % (10 if kind == "lab" else 4) + 1
        scene = site.occupied(count, seed, speed_m_per_s=WALK_M_PER_S * walking, duration_s=WALK_S, in_sight=False)
        pose = scene.extrinsics.model_copy(update={"field_of_view_deg": 360.0})
        labeller = Labeller(LidarBackground.from_scans([site.scan()]) if subtract else None, pose)
        turn = scene.sweep(START_S)
        distance_m = turn.measure_m(np.random.default_rng(seed))
        ray_time_s = START_S + np.linspace(0, TURN_S, len(distance_m))
        points_m = turn.directions * distance_m[:, None]
        scan = Scan("0", START_S, points_m[distance_m > 0], point_time_s=ray_time_s[distance_m > 0])
        began_s = time.process_time()
        labels = labeller.label(scan).table
        spent_s += time.process_time() - began_s

        truth_m = np.array([_when_swept_m(person, pose) for person in scene.people])
        rows, columns = match(truth_m, labels[["x_m", "y_m"]].to_numpy())
        is_visible = turn.torso_share >= VISIBLE_SHARE
        seen = is_visible[rows]
        errors_m += list(labels["range_m"].to_numpy()[columns[seen]] - pose.range_m(truth_m[rows[seen]]))
        found += list(labels["confidence"].to_numpy()[columns[seen]])
        others += list(np.delete(labels["confidence"].to_numpy(), columns))
        visible += is_visible.sum()
    return Score(visible, np.array(errors_m), np.array(found), np.array(others), spent_s / len(seeds))


def _when_swept_m(person: Person, pose: Extrinsics) -> np.ndarray:
    """The torso's point (3,) as the beams pass it. They turn clockwise, and look ahead halfway through the turn."""
    ahead_s = START_S + TURN_S / 2
    x_m, y_m, _ = pose.to_lidar(person.torso_points_m(np.array([ahead_s]))[0])
    return pose.to_lidar(person.torso_points_m(np.array([ahead_s - TURN_S * np.arctan2(y_m, x_m) / (2 * np.pi)]))[0])


def real(data: Path, case: str) -> Score:
    """Against the centres of the published boxes, which leave some people out."""
    errors_m, found, others, boxes, scan_count, spent_s = [], [], [], 0, 0, 0.0
    for name, room in REAL_CASES[case].items():
        place, _, day = name.partition("/")
        truth = pd.read_csv(data / place / "labels.csv")
        truth = truth[truth["day"] == day] if day else truth
        scans = list(read_scans(data / name))
        background = LidarBackground.from_scans(read_scans(data / room)) if room else None
        began_s = time.process_time()
        labels = label_scans(scans, background)
        spent_s += time.process_time() - began_s
        for scan, here in labels.groupby("scan"):
            truth_m = truth.loc[truth["scan"] == scan, ["x_m", "y_m"]].to_numpy()
            rows, columns = match(truth_m, here[["x_m", "y_m"]].to_numpy())
            errors_m += list(here["range_m"].to_numpy()[columns] - np.linalg.norm(truth_m[rows], axis=1))
            found += list(here["confidence"].to_numpy()[columns])
            others += list(np.delete(here["confidence"].to_numpy(), columns))
        boxes, scan_count = boxes + len(truth), scan_count + len(scans)
    return Score(boxes, np.array(errors_m), np.array(found), np.array(others), spent_s / scan_count)


def reflector_pairs(folder: Path, ending: str = "") -> tuple[np.ndarray, np.ndarray]:
    """TU Delft's placements: the reflector as the LiDAR (pair, 3) and the radar (pair, 2) place it."""
    holes_m = np.loadtxt(folder / f"lidar{ending}.csv", delimiter=",").T.reshape(-1, 4, 3)
    centres_m = holes_m.mean(axis=1)
    normals = np.linalg.svd(holes_m - centres_m[:, None])[2][:, -1]
    normals *= np.sign(np.sum(normals * centres_m, axis=1, keepdims=True))
    radar_m = np.loadtxt(folder / f"radar{ending}.csv", delimiter=",").T
    return centres_m + REFLECTOR_BEHIND_BOARD_M * normals, radar_m
