"""One simulated scenario's files: both sensors' recordings, and the truth."""

from collections.abc import Sequence
from math import ceil
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.radar.waveform import Waveform
from radar_safe.simulation.capture_writer import write_capture
from radar_safe.simulation.scene import Scene, point_truth
from radar_safe.simulation.vlp16 import TURN_S, write_pcap
from radar_safe.support.tables import csv_text

REFLECTOR_COUNTS = 1000.0  # at any range
CALENDAR_S = 1_700_000_000.0  # the LiDAR has calendar time, while the board counts from its start-up


def write_scenario(
    folder: Path,
    scene: Scene,
    frames: int,
    *,
    radar_start_s: float = 0.0,
    lidar_start_s: float = 0.0,
    turns: int | None = None,
    uptime_s: float = 100.0,
) -> None:
    """Write `radar/`, `lidar.pcap` and, if there are people, `truth.csv`.

    Each sensor starts at its own time on the scene's clock, and the files do not reveal the difference. The LiDAR
    records `turns` turns, or by default until the radar stops. The board has been on for `uptime_s` when it starts.
    The truth has every frame of walkers, and the first frame of those who stand. Its `time_s` is the frame's
    middle, since the radar's start.
    """
    waveform = scene.waveform
    middles_s = radar_start_s + frame_middles_s(waveform, frames)
    write_capture(folder / "radar", waveform, map(scene.signals, middles_s), scene.noise_power, scene.seed, uptime_s)
    write_pcap(
        folder / "lidar.pcap",
        (lambda since_s: scene.sweep(lidar_start_s + since_s)) if scene.has_walkers else scene.sweep(lidar_start_s),
        turns=max(1, ceil((middles_s[-1] - lidar_start_s) / TURN_S)) if turns is None else turns,
        start_s=CALENDAR_S + uptime_s,
        seed=scene.seed + 1,
    )
    if scene.people:
        times_s = middles_s if scene.has_walkers else middles_s[:1]
        truth = pd.concat([scene.truth(time_s).assign(frame=index) for index, time_s in enumerate(times_s)])
        _write_truth(folder, truth.assign(time_s=(truth["time_s"] - radar_start_s).round(6)))


def write_reflectors(folder: Path, scene: Scene, frames: int, ranges_m: Sequence[float]) -> None:
    """A capture by the scene's board of strong point reflectors straight ahead, in free space."""
    positions_m = np.outer(sorted(ranges_m), [1.0, 0.0, 0.0])
    counts = np.full(len(ranges_m), REFLECTOR_COUNTS * 10 ** (scene.gain_db / 20))
    signals = scene.board.signals(scene.waveform, positions_m, counts)  # the same whichever way up the board is
    write_capture(folder / "radar", scene.waveform, (signals for _ in range(frames)), scene.noise_power, scene.seed)
    _write_truth(folder, point_truth(positions_m, scene.waveform))


def _write_truth(folder: Path, truth: pd.DataFrame) -> None:
    """A scenario's folder is new, so it needs no record of what may be replaced."""
    (folder / "truth.csv").write_text(csv_text(truth), encoding="utf-8", newline="")


def frame_middles_s(waveform: Waveform, frames: int) -> np.ndarray:
    """(frame,): the middle of each frame's chirps, since the start of the first."""
    return waveform.frame_period_s * np.arange(frames) + waveform.loops * waveform.loop_period_s / 2
