"""Measure `range --people --moving` on simulated walkers in the three kinds of room.

    python -m tools.studies.walkers [CALIBRATION.mat ...] [--scenes 150] [--seed 1000]

Each scene has one to five people who walk at 1.1 m/s in any direction, and gives one frame. TI calibration files lend
the scenes their real boards' responses; without any, the boards are random.
"""

import argparse
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from radar_safe import RadarSafeWarning, load_calibration
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import doppler_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation.board import Board
from radar_safe.simulation.scene import empty_scene
from tools.studies.boards import read_room
from tools.studies.tables import print_table

KINDS, MOST_PEOPLE, SPEED_M_PER_S = ("lab", "office", "corridor"), 5, 1.1
GAINS_DB = (-6, 6)  # rigs differ
LATEST_S = 2.0  # of the frame; people start in the radar's sight, and may then hide each other
RANGE_GATE_M, PLACE_GATE_M = 0.25, 0.5
HIDDEN_DB = 10.0


def walking_scene(seed: int, boards: list[Path]) -> tuple[FrameSource, RangeOptions, pd.DataFrame]:
    """One frame, the options with everything given, and the truth."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    site = empty_scene(kind, seed)
    calibration = site.board.calibration(site.waveform)
    if boards:
        real, calibration = read_room(board := boards[rng.integers(len(boards))]), load_calibration(board)
        site = replace(empty_scene(kind, seed, Board.measured(real.response)), waveform=real.waveform)
    site, time_s = replace(site, gain_db=rng.uniform(*GAINS_DB)), rng.uniform(0, LATEST_S)
    scene = site.occupied(1 + seed % MOST_PEOPLE, seed, speed_m_per_s=SPEED_M_PER_S, duration_s=LATEST_S)
    empty, chirps = [site.frame(each_s) for each_s in (0.0, 0.1, 0.2)], scene.chirps(time_s)
    mean = replace(empty[0], samples=chirps.mean(axis=0))
    frame = doppler_frame(chirps, mean)
    options = RangeOptions(people=True, moving=True, calibration=calibration, background=Background.from_frames(empty))
    source = FrameSource([0.0], lambda _: mean, doppler=lambda _: frame)
    return source, replace(options, walls_m=site.room.walls_m), scene.truth(time_s)


def errors(rows: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """For each person: the errors of the row matched to them, or NaN. A row without an azimuth needs only its range."""
    found, true = (
        each.range_m.to_numpy() * np.exp(1j * np.radians(each.azimuth_deg.to_numpy())) for each in (rows, truth)
    )
    range_m = rows.range_m.to_numpy() - truth.range_m.to_numpy()[:, None]
    distance = np.fmax(abs(range_m) / RANGE_GATE_M, abs(found - true[:, None]) / PLACE_GATE_M)
    person, row = linear_sum_assignment(np.minimum(distance, 1))
    person, row = (each[distance[person, row] < 1] for each in (person, row))
    names = ["range_m", "velocity_m_per_s"]
    matched = rows.reindex(columns=names).to_numpy()[row] - truth[names].to_numpy()[person]
    return pd.DataFrame(matched, person, names).reindex(truth.index).assign(hidden=truth.shadow_db > HIDDEN_DB)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("boards", nargs="*", type=Path)
    parser.add_argument("--scenes", type=int, default=150)
    parser.add_argument("--seed", type=int, default=1000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    scores, listed = defaultdict(list), defaultdict[str, int](int)
    for seed in range(arguments.seed, arguments.seed + arguments.scenes):
        source, options, truth = walking_scene(seed, arguments.boards)
        choices = {
            "Everything": options,
            "No `--room`": replace(options, walls_m=None),
            "No `--room` or `--calibration`": replace(options, walls_m=None, calibration=None),
            "No `--moving`": replace(options, moving=False),
        }
        for name, chosen in choices.items():
            rows = frame_rows(source, 0, chosen)
            scores[name].append(errors(rows, truth))
            listed[name] += len(rows)

    lines = []
    for name, each in scores.items():
        table = pd.concat(each)
        missed, rmse = table.range_m.isna(), np.sqrt((table[["range_m", "velocity_m_per_s"]] ** 2).mean())
        shares = (missed.mean(), missed[~table.hidden].mean(), 1 - (~missed).sum() / listed[name])
        velocity = f"{rmse.velocity_m_per_s:.2f}".replace("nan", "")
        lines.append([name, *(f"{100 * share:.1f}" for share in shares), f"{100 * rmse.range_m:.1f}", velocity])
    print(f"{len(table)} people, of whom {table.hidden.sum()} are hidden by more than {HIDDEN_DB:g} dB\n")
    print_table(["Options", "Missed, %", "Missed in sight, %", "False rows, %", "Range, cm", "Velocity, m/s"], lines)


if __name__ == "__main__":
    main()
