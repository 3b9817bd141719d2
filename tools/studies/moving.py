"""Measure `points` and `range --moving` on simulated point targets over a scene, beside an FFT point cloud.

    python -m tools.studies.moving CALIBRATION.mat ... [--frames 10] [--seed 1]

Each of TI's calibration files holds a real frame. Targets and noise are added to it through that board's own gains and
delays, which are measured more finely than the calibration has them, and which drift by a few degrees.
"""

import argparse
import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from radar_safe import RadarSafeWarning, load_calibration, open_capture
from radar_safe.dsp.windows import hann
from radar_safe.radar.antennas import ALL_RX, ALL_TX, RECEIVERS, TRANSMITTERS
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import power_profile
from radar_safe.ranging.capture import range_frames
from radar_safe.ranging.detections.table import Grid
from radar_safe.ranging.options import RangeOptions
from radar_safe.simulation.capture_writer import write_capture
from tests.ranging.moving.targets import Target, score, target_chirps
from tools.studies.boards import Room, read_room
from tools.studies.fft_points import fft_points
from tools.studies.tables import print_table

LOOPS, SINGLES, PAIRS, PAIR_DEG = 64, 6, 2, 8.0
FASTEST_M_PER_S, WIDEST_DEG, HIGHEST_DEG = 3.2, 45.0, 10.0
SNR_DB = (3, 40)  # of one channel, after both FFTs
DRIFT_DEG = 3.0  # rms, of each antenna


def draw_targets(frame: Frame, noise_power: float, rng: np.random.Generator) -> list[Target]:
    """Targets at 1.5 to 12 m in cells of their own; the last few share theirs with a second one within 6 dB."""
    wave, cells = frame.waveform, np.empty((0, 2))
    fastest = FASTEST_M_PER_S / Grid(wave).bin_m_per_s
    while len(cells) < SINGLES + PAIRS:
        cell = np.array([rng.uniform(1.5, 12) / wave.range_bin_m, rng.uniform(-1, 1) * min(fastest, LOOPS - 3)])
        apart = abs(cells - cell) % [np.inf, LOOPS]
        if abs(cell[1]) > 2 and (np.minimum(apart, [np.inf, LOOPS] - apart).max(axis=1) > 4).all():
            cells = np.vstack([cells, cell])
    bin_noise = noise_power * 1.5 / LOOPS * np.sum(hann(wave.samples) ** 2)
    targets = []
    for index, (range_m, velocity) in enumerate(cells * [wave.range_bin_m, Grid(wave).bin_m_per_s]):
        power, azimuth_deg = bin_noise * 10 ** (rng.uniform(*SNR_DB) / 10), rng.uniform(-WIDEST_DEG, WIDEST_DEG)
        for _ in range(1 + (index >= SINGLES)):
            amplitude = np.sqrt(power) * np.exp(2j * np.pi * rng.random())
            targets.append(Target(range_m, velocity, azimuth_deg, rng.uniform(-HIGHEST_DEG, HIGHEST_DEG), amplitude))
            power, azimuth_deg = power * rng.uniform(0.25, 1), azimuth_deg - np.copysign(PAIR_DEG, azimuth_deg)
    return targets


def record(folder: Path, room: Room, rng: np.random.Generator) -> tuple[Capture, list[Target]]:
    """One frame of the room with targets, and as much noise as the room's own floor shows."""
    wave = replace(room.waveform, loops=LOOPS)
    still = Frame(room.samples.reshape(len(ALL_TX), -1).astype(np.complex64), ALL_TX, ALL_RX, wave)
    noise_power = np.quantile(power_profile(still)[1], 0.1) / np.sum(hann(wave.samples) ** 2)
    drift_deg = DRIFT_DEG * (rng.standard_normal((TRANSMITTERS, 1, 1)) + rng.standard_normal((RECEIVERS, 1)))
    response = (room.response * np.exp(1j * np.radians(drift_deg))).reshape(len(ALL_TX), -1).astype(np.complex64)
    targets = draw_targets(still, LOOPS * noise_power, rng)
    chirps = still.samples + target_chirps(targets, still) * response
    write_capture(folder, wave, [chirps], noise_power, seed=int(rng.integers(2**31)))
    return open_capture(folder), targets


def chains(calibration: Calibration) -> dict[str, Callable[[Capture], pd.DataFrame]]:
    """Each takes one frame from its files to its rows."""

    def ours(**options: object) -> Callable[[Capture], pd.DataFrame]:
        chosen = replace(RangeOptions(moving=True), **options)  # type: ignore[arg-type]
        return lambda capture: pd.DataFrame(range_frames(capture, chosen, [0]))

    def by_fft(capture: Capture) -> pd.DataFrame:
        chirps = capture.chirps(0)
        return fft_points(chirps, Frame(chirps[0], *capture.channels, capture.waveform), calibration)

    return {
        "`points`": ours(points=True, calibration=calibration),
        "FFT point cloud": by_fft,
        "`range --moving --calibration`": ours(calibration=calibration),
        "`range --moving`": ours(),
    }


def summary(scores: pd.DataFrame) -> list[str]:
    found = scores.dropna(subset="range_m")
    rmse = np.sqrt((found.reindex(columns=["range_m", "velocity_m_per_s", "azimuth_deg", "elevation_deg"]) ** 2).mean())
    errors = [
        f"{value:.{digits}f}".replace("nan", "")
        for value, digits in zip(rmse * [100, 1, 1, 1], (2, 4, 2, 2), strict=True)
    ]
    return [f"{100 * len(found) / len(scores):.1f} of {len(scores)}", f"{found['rows'].mean():.2f}", *errors]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path, help="TI calibration files")
    parser.add_argument("--frames", type=int, default=10, help="for each file")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    rng, scores, times_s, false = (
        np.random.default_rng(arguments.seed),
        defaultdict(list),
        defaultdict(list),
        defaultdict(list),
    )
    for path in arguments.files:
        room, calibration = read_room(path), load_calibration(path)
        for _ in range(arguments.frames):
            with TemporaryDirectory() as folder, threadpool_limits(1):
                capture, targets = record(Path(folder), room, rng)
                for name, chain in chains(calibration).items():
                    start_s = time.process_time()
                    rows = chain(capture)
                    times_s[name].append(time.process_time() - start_s)
                    scored = score(rows, targets)
                    moving = rows[rows["velocity_m_per_s"].abs() > Grid(capture.waveform).bin_m_per_s]
                    false[name].append(len(moving) - score(moving, targets)["rows"].sum())
                    scores[name].append(scored if "elevation_deg" in rows else scored[:SINGLES])

    ms = {name: 1e3 * np.median(each) for name, each in times_s.items()}
    header = ["Chain", "Found, %", "Rows each", "Range, cm", "Velocity, m/s", "Azimuth, deg", "Elevation, deg"]
    lines = [
        [name, *summary(pd.concat(each)), f"{np.mean(false[name]):.2f}", f"{ms[name]:.0f}"]
        for name, each in scores.items()
    ]
    print_table([*header, "False a frame", "ms"], lines)


if __name__ == "__main__":
    main()
