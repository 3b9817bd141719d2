"""Measure the LiDAR labels and the radar-LiDAR calibration.

    python tools/lidar_study.py [REAL_DATA] [--rooms 300] [--seed 10000]

REAL_DATA holds `people/` (scans and labels.csv), `people_other_view/` and `reflector_pairs/`.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from radar_safe.lidar.background import LidarBackground
from radar_safe.lidar.labels import find_people, label_scan, label_scans
from radar_safe.lidar.reflectors import fit_extrinsics
from radar_safe.lidar.scans import Scan, read_scans
from radar_safe.simulation.room import Room, place_people
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS, sweep

MATCH_M = 0.4
REFLECTOR_BEHIND_BOARD_M = 0.105


def match(truth_m: np.ndarray, found_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of one-to-one pairs within `MATCH_M`, seen from above."""
    apart_m = np.linalg.norm(truth_m[:, None, :2] - found_m[None, :, :2], axis=-1)
    rows, columns = linear_sum_assignment(np.where(apart_m <= MATCH_M, apart_m, 1e3))
    close = apart_m[rows, columns] <= MATCH_M
    return rows[close], columns[close]


def simulated(seeds: range, *, subtract: bool = True, max_turn_deg: float = 60.0) -> dict[str, float]:
    """Rooms with 1 to 10 people in turn, each labelled from one scan."""
    errors_m: list[float] = []
    people_count = visible = labelled = false = 0
    for seed in seeds:
        rng, room = np.random.default_rng([seed, 1]), Room.random(seed)
        people = place_people(room, seed % 10 + 1, rng, max_turn_deg=max_turn_deg)
        empty = LidarBackground.from_scans([Scan("", None, sweep(room).points_m(rng))]) if subtract else None
        turn = sweep(room, people)
        labels = label_scan(Scan("", None, turn.points_m(rng)), empty, DEFAULT_EXTRINSICS)
        truth_m = DEFAULT_EXTRINSICS.to_lidar(np.array([person.torso_point_m for person in people]))
        rows, columns = match(truth_m, labels[["x_m", "y_m"]].to_numpy())
        error_m = labels["range_m"].to_numpy()[columns] - [people[row].range_m for row in rows]
        errors_m += list(error_m[turn.visible[rows]])
        people_count, visible = people_count + len(people), visible + turn.visible.sum()
        labelled, false = labelled + len(labels), false + len(labels) - len(rows)
    return {
        "people": people_count,
        "visible": visible,
        "within_5_cm": np.sum(np.abs(errors_m) <= 0.05) / visible,
        "false": false / labelled,
        "bias_m": float(np.mean(errors_m)),
        "spread_m": float(np.std(errors_m)),
    }


def real_people(folder: Path, labels: pd.DataFrame) -> dict[str, float]:
    """Against the centres of the published boxes, in which some people are left out."""
    truth = pd.read_csv(folder / "labels.csv")
    errors_m: list[float] = []
    for scan, boxes in truth.groupby("scan"):
        truth_m, found = boxes[["x_m", "y_m"]].to_numpy(), labels[labels["scan"] == scan]
        rows, columns = match(truth_m, found[["x_m", "y_m"]].to_numpy())
        errors_m += list(found["range_m"].to_numpy()[columns] - np.linalg.norm(truth_m[rows], axis=1))
    return {
        "boxes": len(truth),
        "found": len(errors_m) / len(truth),
        "rows_per_box": len(labels) / len(truth),
        "offset_m": float(np.mean(errors_m)),
        "spread_m": float(np.std(errors_m, ddof=1)),
    }


def reflector_pairs(folder: Path, ending: str = "") -> tuple[np.ndarray, np.ndarray]:
    """TU Delft's placements: the reflector as the LiDAR (pair, 3) and the radar (pair, 2) place it."""
    holes_m = np.loadtxt(folder / f"lidar{ending}.csv", delimiter=",").T.reshape(-1, 4, 3)
    centres_m = holes_m.mean(axis=1)
    normals = np.linalg.svd(holes_m - centres_m[:, None])[2][:, -1]
    normals *= np.sign(np.sum(normals * centres_m, axis=1, keepdims=True))
    radar_m = np.loadtxt(folder / f"radar{ending}.csv", delimiter=",").T
    return centres_m + REFLECTOR_BEHIND_BOARD_M * normals, radar_m


def show(title: str, figures: dict) -> None:
    print(f"{title}: " + ", ".join(f"{name} {value:.4g}" for name, value in figures.items()), flush=True)


def study_real(folder: Path) -> None:
    people, moved = folder / "people", folder / "people_other_view"
    background = LidarBackground.from_scans(read_scans(people))
    start_s, labels = time.process_time(), label_scans(people, background)
    spent_s = time.process_time() - start_s
    fits = [find_people(scan, background)[1] for scan in read_scans(people)]
    show("real, own background", real_people(people, labels) | {"worst_fit": min(fits)})
    show("real, cost", {"cpu_s_per_scan": spent_s / len(fits)})
    show("real, no background", real_people(people, label_scans(people)))
    fits = [find_people(scan, background)[1] for scan in read_scans(moved)]
    show("real, moved sensor", {"scans": len(fits), "rows": len(label_scans(moved, background)), "best_fit": max(fits)})
    for ending in ("", "_with_error"):
        fit = fit_extrinsics(*reflector_pairs(folder / "reflector_pairs", ending))
        pose = fit.extrinsics
        figures = {"rejected": (~fit.pairs["used"]).sum(), "rmse_m": fit.rmse_m, "yaw_deg": pose.yaw_deg}
        show(f"pairs{ending}", figures | dict(zip("xyz", pose.position_m, strict=True)) | {"bias": pose.range_bias_m})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("real_data", type=Path, nargs="?")
    parser.add_argument("--rooms", type=int, default=300)
    parser.add_argument("--seed", type=int, default=10000, help="the first room's; the settings were chosen below 1000")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.real_data:
        study_real(args.real_data)
    if seeds := range(args.seed, args.seed + args.rooms):
        show("simulated", simulated(seeds))
        show("simulated, facing any way", simulated(seeds, max_turn_deg=90))
        show("simulated, no background", simulated(seeds, subtract=False))


if __name__ == "__main__":
    main()
