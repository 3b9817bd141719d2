"""Count the moving rows that are given a velocity that is too fast, and the fast targets that get their own.

    python -m tools.studies.moving_aliases [CAPTURE ...] [--scenes 60] [--seed 1]

Nothing in a CAPTURE may be faster than its Doppler limit. The simulated frames have 16 loops, which is the hard case.
"""

import argparse
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe import RadarSafeWarning, open_capture, range_capture
from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.frame import Frame
from radar_safe.ranging.detections.detector import TRAFFIC_M_PER_S, WALKING_M_PER_S
from radar_safe.ranging.detections.table import Grid
from radar_safe.ranging.moving.echoes import moving_rows
from radar_safe.ranging.moving.frame import doppler_frame
from radar_safe.ranging.moving.points import point_rows
from radar_safe.ranging.options import RangeOptions
from tests.ranging.moving.targets import Target, score, target_chirps
from tools.scenes import Scene, empty_scene
from tools.studies.tables import print_table

LOOPS, ROOMS, WALKERS, SPEED_M_PER_S = 16, ("lab", "office", "corridor"), (1, 2, 3, 5), 1.1
RANGES_M = (3, 6, 9, 12)  # of the fast targets


def all_rows(chirps: np.ndarray, site: Scene) -> dict[str, pd.DataFrame]:
    frame = doppler_frame(chirps, Frame(chirps.mean(axis=0), ALL_TX, ALL_RX, site.waveform))
    options = RangeOptions(moving=True, calibration=site.board.calibration(site.waveform))
    return {
        "`range --moving`": pd.DataFrame(moving_rows(frame, RangeOptions(moving=True))),
        "`range --moving --calibration`": pd.DataFrame(moving_rows(frame, options)),
        "`points`": pd.DataFrame(point_rows(frame, options)),
    }


def too_fast(name: str, rows: pd.DataFrame, grid: Grid, limit_m_per_s: float) -> list[str]:
    speed = rows["velocity_m_per_s"].abs()
    return [name, str((speed > grid.bin_m_per_s / 2).sum()), str((speed > limit_m_per_s).sum())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("captures", nargs="*", type=Path)
    parser.add_argument("--scenes", type=int, default=60)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    lines = []
    for capture in map(open_capture, arguments.captures):
        grid, rows = Grid(capture.waveform), range_capture(capture, moving=True, frames="all")
        lines.append(too_fast(capture.path.stem, rows, grid, grid.bin_m_per_s * capture.waveform.loops / 2))

    rng, walking = np.random.default_rng(arguments.seed), defaultdict(list)
    found: dict[str, list[bool]] = defaultdict(list)
    for number in range(arguments.scenes):
        site = empty_scene(ROOMS[number % len(ROOMS)], arguments.seed + number)
        site = replace(site, waveform=replace(site.waveform, loops=LOOPS))
        scene = site.occupied(WALKERS[number % len(WALKERS)], 0, speed_m_per_s=SPEED_M_PER_S)
        for name, rows in all_rows(scene.chirps(1.0), site).items():
            walking[name].append(rows)
        if number % 2:
            continue
        draws = rng.uniform([-TRAFFIC_M_PER_S, -45, -10, 3], [TRAFFIC_M_PER_S, 45, 10, 30], (len(RANGES_M), 4))
        targets = [Target(range_m + rng.random(), *draw) for range_m, draw in zip(RANGES_M, draws, strict=True)]
        fast = target_chirps(targets, site.frame(), site.board.calibration(site.waveform))
        for name, rows in all_rows(site.chirps() + fast, site).items():
            found[name] += list(score(rows, targets)["range_m"].notna())
    grid = Grid(site.waveform)
    lines += [too_fast(f"Walkers, {name}", pd.concat(each), grid, WALKING_M_PER_S) for name, each in walking.items()]
    print_table(["Recording", "Moving rows", "Too fast"], lines)
    print_table(
        ["Chain", "Fast targets found"], [[name, f"{sum(each)} of {len(each)}"] for name, each in found.items()]
    )


if __name__ == "__main__":
    main()
