"""Measure reports on targets and surfaces, and the extrinsics that are fitted to a dataset.

python -m tools.studies.report_truths targets FILE.mat...   real frames behind a simulated reflector
python -m tools.studies.report_truths road FOLDER           a real capture with its list of targets
python -m tools.studies.report_truths surfaces|poses        simulated rooms
"""

import argparse
import json
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from radar_safe import RadarSafeError, build_dataset, calibrate_lidar, simulate, write_report
from tests.evaluation.campaigns import ROOMS, pose_errors, targets_dataset, write_rooms, wrong_extrinsics
from tools.scenes import measured_board
from tools.studies.boards import read_room
from tools.studies.report import summary_of
from tools.studies.tables import print_table

OFFSET_M, SLOPE, DISTANCES = 0.04, 0.005, 8
WEAKER_DB = 20.0  # the reflector is up to this much weaker than the real frame's strongest echo beyond 1 m
BIAS_M, ROOM_COUNT = 0.06, 6
YAW_DEG, SHIFT_M, SCENARIOS = 3.0, 0.2, 20


def folders(count: int) -> Iterator[tuple[int, Path]]:
    for number in range(count):
        with tempfile.TemporaryDirectory() as folder:
            yield number, Path(folder)


def holds(score: dict[str, float], truth: float) -> bool:
    return score["low"] <= truth <= score["high"]


def targets(files: list[Path], seed: int, repeats: int) -> None:
    rng, rows = np.random.default_rng(seed), []
    for file in files:
        room, fits, doubts = read_room(file), [], 0
        board, waveform = measured_board(room.response, room.samples), room.waveform
        waveform = replace(waveform, loops=1)
        spectrum = np.sqrt(np.mean(abs(np.fft.fft(room.samples, norm="forward")) ** 2, axis=(0, 1)))
        strongest = spectrum[round(1 / waveform.range_bin_m) : int(0.9 * waveform.samples)].max()
        # The real channels have a mean delay of their own, which is part of the offset that is put in.
        board_m = (
            np.angle(np.vdot(room.response[..., :-1], room.response[..., 1:])) / (2 * np.pi) * waveform.max_range_m
        )
        for _, folder in folders(repeats):
            taped_m = (np.linspace(2, 12, DISTANCES) + rng.uniform(-0.5, 0.5, DISTANCES)).round(3)
            counts = strongest * 10 ** (-rng.uniform(0, WEAKER_DB, 1) / 20)
            seen_m = OFFSET_M - board_m + (1 + SLOPE) * taped_m
            signals = [board.signals(waveform, np.array([[at_m, 0, 0]]), counts) for at_m in seen_m]
            summary = summary_of(targets_dataset(folder, waveform, signals, taped_m, frames=1))
            fits.append(summary["runs"][0]["fit"])
            doubts += len({name for each in summary["diagnoses"] for name in each["scenarios"]})
        offset_m, slope = (np.array([fit[name]["value"] for fit in fits]) for name in ("offset_m", "slope"))
        worst = [f"{1000 * abs(offset_m - OFFSET_M).max():.1f}", f"{100 * abs(slope - SLOPE).max():.3f}"]
        rows.append([f"`{file.stem}`", *worst, f"{doubts} of {repeats * DISTANCES}"])
    print_table(["Real frame", "Worst offset error, mm", "Worst slope error, %", "Named as doubtful"], rows)


def road(source: Path) -> None:
    for _, folder in folders(1):
        write_report(build_dataset(source, folder / "d.h5", truth="targets").path, folder)
        runs = json.loads((folder / "summary.json").read_bytes())["runs"]
    rows = []
    for run in runs:
        overall, fit = run["overall"], run["fit"]
        values_m = [score["value"] for score in (overall["bias_m"], overall["scatter_m"], fit["scatter_m"])]
        found = f"{overall['matched']} of {overall['labels']}"
        rows.append([f"`{run['method']}`", found, *(f"{value:.3f}" for value in (*values_m, fit["range_std_m"]))])
    print_table(["Method", "Found", "Bias, m", "Scatter, m", "About the line, m", "range_std_m"], rows)


def surfaces(seed: int, repeats: int) -> None:
    rows = []
    for at, bias_m in enumerate((BIAS_M, 0.0)):
        runs = []
        for number, folder in folders(repeats):
            first = seed + ROOM_COUNT * (at * repeats + number)
            write_rooms(folder / "rooms", range(first, first + ROOM_COUNT), bias_m)
            runs.append(summary_of(build_dataset(folder / "rooms", folder / "d.h5", truth="surfaces"))["runs"][0])
        biases = [run["overall"]["bias_m"] for run in runs]
        read_cm = 100 * np.array([bias["value"] for bias in biases])
        read = [f"{read_cm.mean():.1f}", f"{read_cm.min():.1f} to {read_cm.max():.1f}"]
        inside = f"{sum(holds(bias, bias_m) for bias in biases)} of {repeats}"
        shares = [np.mean([run["surfaces"][name]["value"] for run in runs]) for name in ("on", "chance")]
        rows.append([f"{100 * bias_m:g}", *read, inside, *(f"{100 * share:.0f}" for share in shares)])
    print_table(["Bias, cm", "Mean", "Range", "In its interval", "On a surface, %", "By chance, %"], rows)


def poses(seed: int, repeats: int) -> None:
    rng, rows = np.random.default_rng(seed), []
    for truth in ("people", "surfaces"):
        errors = []
        for number, folder in folders(repeats):
            first = seed + SCENARIOS * number
            if truth == "people":
                room = ROOMS[number % len(ROOMS)]
                simulate(folder / "s", people=(1, 2, 3, 4), repeats=SCENARIOS // 4, frames=2, room=room, seed=first)
            else:
                write_rooms(folder / "s", range(first, first + SCENARIOS))
            shift_m = SHIFT_M * np.exp(2j * np.pi * rng.random())
            wrong = wrong_extrinsics(folder / "wrong.toml", YAW_DEG * rng.choice([-1, 1]), shift_m)
            built = build_dataset(folder / "s", folder / "d.h5", truth=truth, extrinsics=wrong)
            try:
                errors.append(pose_errors(calibrate_lidar(built.path).extrinsics))
            except RadarSafeError as error:
                print(error)
        yaw_deg, shift_m = np.abs(errors).T
        each_cm = ", ".join(f"{100 * value:.1f}" for value in shift_m)
        rows.append([truth, f"{len(errors)} of {repeats}", f"{yaw_deg.max():.2f}", each_cm])
    print_table(["Truth", "Fitted", "Worst yaw error, degrees", "Position errors, cm"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("study", choices=["targets", "road", "surfaces", "poses"])
    parser.add_argument("files", type=Path, nargs="*")
    parser.add_argument("--seed", type=int, default=7100)
    parser.add_argument("--repeats", type=int, default=6)
    arguments = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        if arguments.study == "targets":
            targets(arguments.files, arguments.seed, arguments.repeats)
        elif arguments.study == "road":
            road(*arguments.files)
        else:
            {"surfaces": surfaces, "poses": poses}[arguments.study](arguments.seed, arguments.repeats)
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
