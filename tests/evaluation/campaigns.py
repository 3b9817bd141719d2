"""Simulated recordings whose answer is known, for the tests of reports and for their study."""

from dataclasses import replace

import numpy as np
import pandas as pd

from radar_safe import build_dataset, save_calibration, save_extrinsics
from radar_safe.simulation.board import Board
from radar_safe.simulation.capture_writer import write_capture
from radar_safe.simulation.scenario import write_scenario
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS
from tools.scenes import empty_scene

ROOMS = ("lab", "office", "corridor")


def targets_dataset(folder, waveform, signals, taped_m, noise_power=4.0, frames=3):
    """One capture for each of `signals` (192, sample), and a list with its taped range."""
    for number, signal in enumerate(signals):
        write_capture(folder / f"s{number}", waveform, [signal] * (frames + 1), noise_power, number)
    listed = {"radar": [f"s{number}" for number in range(len(taped_m))], "range_m": taped_m}
    pd.DataFrame(listed).to_csv(folder / "list.csv", index=False)
    return build_dataset(folder / "list.csv", folder / "d.h5", truth="targets")


def write_rooms(folder, seeds, bias_m=0.0, loops=4, kinds=ROOMS):
    """A furnished room with nobody in it for each seed, through one board that reads `bias_m` too long."""
    board = Board.random(seeds[0], bias_m)
    for seed in seeds:
        scene = empty_scene(kinds[seed % len(kinds)], seed, board)
        scene = replace(scene, waveform=replace(scene.waveform, loops=loops))
        write_scenario(folder / f"room{seed}", scene, 2)
    save_calibration(board.calibration(scene.waveform), folder / "calibration/board.json")
    save_extrinsics(DEFAULT_EXTRINSICS, folder / "calibration/extrinsics.toml")


def wrong_extrinsics(path, yaw_deg, shift_m):
    """The simulated rig's, turned and shifted. `shift_m` is x + jy."""
    position_m = np.add(DEFAULT_EXTRINSICS.position_m, [shift_m.real, shift_m.imag, 0])
    wrong = {"yaw_deg": DEFAULT_EXTRINSICS.yaw_deg + yaw_deg, "position_m": tuple(position_m.tolist())}
    save_extrinsics(DEFAULT_EXTRINSICS.model_copy(update=wrong), path)
    return path


def pose_errors(extrinsics):
    """In yaw, and the distance from the simulated rig's position."""
    shift_m = np.subtract(extrinsics.position_m, DEFAULT_EXTRINSICS.position_m)
    return extrinsics.yaw_deg - DEFAULT_EXTRINSICS.yaw_deg, float(np.linalg.norm(shift_m))
