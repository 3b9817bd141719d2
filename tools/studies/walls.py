"""How well walls are found in simulated LiDAR scans: python -m tools.studies.walls [ROOMS] [SEED] [REAL_FOLDER]."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.lidar.walls import find_walls, read_walls
from radar_safe.simulation.room import ROOM_KINDS
from tests.lidar.plans import AHEAD, PLANS, Case, crossings, errors_m, simulated_room
from tools.studies.tables import print_table

FOUND_M = 0.1  # across the wall
TOO_NEAR_M = 0.3  # a wall this far inside the room would hide a person who leans on the true one


def score(cases: list[Case]) -> dict[str, float]:
    error_m = np.concatenate([errors_m(find_walls(scans, pose), true_m) for scans, pose, true_m in cases])
    found = np.abs(error_m) < FOUND_M
    return {
        "found_%": 100 * found.mean(),
        "too_near_%": 100 * np.mean(error_m < -TOO_NEAR_M),
        "rms_cm": 100 * np.sqrt(np.mean(error_m[found] ** 2)),
    }


def print_real(folder: Path) -> None:
    """For a folder of folders of scans, with a labels.csv of `day`, `x_m` and `y_m`."""
    before_m = None
    for day, people in pd.read_csv(folder / "labels.csv").groupby("day"):
        walls_m = read_walls(folder / str(day))
        inside = crossings(people[["x_m", "y_m"]].to_numpy(), walls_m).min(axis=1) > 1
        closed = np.isfinite(crossings(AHEAD, walls_m)).any(axis=1).mean()
        print(f"{day}: {len(walls_m)} walls close {closed:.0%} of the view; {inside.sum()} of {len(inside)} inside")
        if before_m is not None:
            change_m = np.abs(errors_m(walls_m, before_m))
            print(f"  median change from the day before: {100 * np.median(change_m[np.isfinite(change_m)]):.1f} cm")
        before_m = walls_m


def main(rooms: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    table = {kind: score([simulated_room(kind, rng) for _ in range(rooms)]) for kind in ROOM_KINDS}
    table |= {name: score([plan(rng).case(rng) for _ in range(rooms)]) for name, plan in PLANS.items()}
    rows = [[name, *(f"{value:.1f}" for value in figures.values())] for name, figures in table.items()]
    print_table(["Room", "Found, %", "Too near, %", "RMS error, cm"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 30, int(sys.argv[2]) if len(sys.argv) > 2 else 2026)
    if len(sys.argv) > 3:
        print_real(Path(sys.argv[3]))
