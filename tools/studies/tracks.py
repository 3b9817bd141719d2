"""Score `range --people --moving --track` on simulated walkers, and print the table of docs/results/tracks.md.

    python -m tools.studies.tracks CALIBRATION.mat ... [--scenes 12] [--seed 7000] [--folder DIR]

TI's calibration files lend the scenes their real boards' responses. Each scene is written as a capture of 0.5 GB.
"""

import argparse
import tempfile
import time
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.evaluation.metrics import assign_pairs, root_mean_square
from radar_safe.evaluation.report.matching import place_m
from radar_safe.ranging.capture import range_frames, track_tasks
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.finder import LEAST_CONFIDENCE
from radar_safe.simulation.physics import Crowd
from radar_safe.simulation.scenario import write_scenario
from radar_safe.support.tables import write_csv
from tools.scenes import empty_scene, measured_board
from tools.studies.boards import read_room
from tools.studies.tables import print_table

KINDS, PEOPLE, SPEED_M_PER_S, GAINS_DB = ("lab", "office", "corridor"), 5, 1.1, (-6, 6)
FRAMES, EMPTY_FRAMES = 41, 4  # the first of each is skipped
RANGE_GATE_M, PLACE_GATE_M = 0.25, 0.5
CROWDS = {"All walk": (Crowd(), 1), "Some stop or stand": (Crowd(stopping_share=0.6, standing_share=0.3), 2)}


def record(folder: Path, board: Path, crowd: Crowd, seed: int) -> None:
    real = read_room(board)
    site = empty_scene(KINDS[seed % len(KINDS)], seed, measured_board(real.response))
    site = replace(site, waveform=real.waveform, gain_db=np.random.default_rng(seed).uniform(*GAINS_DB), crowd=crowd)
    duration_s = FRAMES * site.waveform.frame_period_s
    scene = site.occupied(PEOPLE, seed, speed_m_per_s=SPEED_M_PER_S, duration_s=duration_s)
    write_scenario(folder / "empty", site, EMPTY_FRAMES, turns=1)
    write_scenario(folder / "people", scene, FRAMES, turns=1)
    write_csv(pd.DataFrame(site.room.shell.corners_m, columns=["x_m", "y_m"]), folder / "room.csv")


def range_both_ways(folder: Path, board: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows without and with tracking, from one run of the people finder."""
    options = RangeOptions(people=True, moving=True, track=True)
    options = options.load(board, folder / "empty/radar", folder / "room.csv")
    capture = options.open(folder / "people/radar")
    rows = range_frames(capture, options, frames := capture.select())
    return pd.DataFrame(rows)[rows["confidence"] > LEAST_CONFIDENCE], track_tasks(capture, [frames], [rows])


def matched(rows: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """For each person in each frame: the error and track of the row that matches them, or NaN."""
    found, true = (place_m(each["range_m"].to_numpy(), each["azimuth_deg"].to_numpy()) for each in (rows, truth))
    error_m, apart_m = rows["range_m"].to_numpy() - truth[["range_m"]].to_numpy(), abs(found - true[:, None])
    near = (abs(error_m) <= RANGE_GATE_M) & (apart_m <= PLACE_GATE_M)
    person, row = assign_pairs(apart_m, near & (rows["frame"].to_numpy() == truth[["frame"]].to_numpy()))
    pairs = rows.reindex(columns=["track"]).iloc[row].assign(error_m=error_m[person, row])
    return truth[["person"]].join(pairs.set_axis(truth.index[person]))


def cells(scenes: list[tuple[pd.DataFrame, pd.DataFrame]]) -> list[str]:
    """From the rows and the truth of each scene."""
    pairs = pd.concat([matched(*scene) for scene in scenes], keys=range(len(scenes)), names=["scene", "row"])
    found = pairs.dropna(subset="error_m")
    changes = (found.groupby(["scene", "person"])["track"].diff().abs() > 0).sum()
    return [
        f"{100 - 100 * len(found) / len(pairs):.1f}",
        f"{100 - 100 * len(found) / sum(len(rows) for rows, _ in scenes):.1f}",
        f"{100 * root_mean_square(found['error_m'].to_numpy()):.1f}",
        f"{changes} among {PEOPLE * len(scenes)}" if found["track"].notna().any() else "",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("boards", nargs="+", type=Path)
    parser.add_argument("--scenes", type=int, default=12, help="in which all walk; half as many have people who stop")
    parser.add_argument("--seed", type=int, default=7000)
    parser.add_argument("--folder", type=Path, help="keeps the captures, for another run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    results, seed = defaultdict(list), arguments.seed
    for name, (crowd, thinning) in CROWDS.items():
        for _ in range(arguments.scenes // thinning):
            seed, board = seed + 1, arguments.boards[(seed + 1) // len(KINDS) % len(arguments.boards)]
            with tempfile.TemporaryDirectory() as temporary:
                if not ((folder := Path(arguments.folder or temporary, str(seed))) / "room.csv").exists():
                    record(folder, board, crowd, seed)
                truth = pd.read_csv(folder / "people/truth.csv").query("frame > 0")
                for option, rows in zip(("no", "yes"), range_both_ways(folder, board), strict=True):
                    results[name, option].append((rows, truth))
    header = ["People", "`--track`", "Missed, %", "False, %", "RMSE, cm", "Changes of number"]
    print_table(header, ([*key, *cells(scenes)] for key, scenes in results.items()))
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
