"""Measure plain ranging with the default method, and print the tables of docs/method.md.

    python tools/ranging_study.py [SCENES]

SCENES is a folder of TI calibration files, each of which also holds one real frame.
"""

import argparse
from pathlib import Path

import numpy as np
from people_rooms import Recipe, read_room
from speed import print_table

from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.frame import Frame
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.simulation.scenario import NOISE_POWER

# The mean of the channels' peaks in each file, over those within a bin of the median.
TI_REFLECTOR_M = {
    "clean_a": 4.5051,
    "clean_b": 4.7315,
    "cluttered": 5.0178,
    "weak": 6.0774,
    "short_chirp": 5.5789,
    "long_range_v73": 6.4478,
}
TRIALS, COUNTS, SEED = 100, 300, 2026


def real_row(scenes: Path, name: str) -> list[str]:
    room = read_room(scenes / f"{name}.mat")
    range_m = range_frame(room.frame(room.samples, Recipe()), RangeOptions()).range_m.to_numpy()
    offset_bins = (range_m - TI_REFLECTOR_M[name]) / room.waveform.range_bin_m
    nearest = abs(offset_bins).argmin()
    cells = [f"{TI_REFLECTOR_M[name]:.4f}", f"{range_m[nearest]:.4f}", f"{offset_bins[nearest]:+.3f}"]
    return [f"`{name}`", *cells, str(np.sum(abs(offset_bins) < 2)), str(len(range_m))]


def simulated_row(label: str, offsets_bins: list[float], widest_deg: float, rng: np.random.Generator) -> list[str]:
    errors_m = []
    for _ in range(TRIALS):
        board, count = Board.random(int(rng.integers(2**31))), len(offsets_bins)
        true_m = rng.uniform(1, 14) + np.array(offsets_bins) * DEFAULT_WAVEFORM.range_bin_m
        azimuth = np.radians(rng.uniform(-widest_deg, widest_deg, count))
        positions_m = true_m[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth), np.zeros(count)]
        samples = board.signals(DEFAULT_WAVEFORM, positions_m, COUNTS * np.exp(2j * np.pi * rng.random(count)))
        samples += rng.normal(0, np.sqrt(NOISE_POWER / 2), (*samples.shape, 2)).view(complex)[..., 0]
        frame = Frame(samples, ALL_TX, ALL_RX, DEFAULT_WAVEFORM)
        range_m = range_frame(frame, RangeOptions(calibration=board.calibration(DEFAULT_WAVEFORM))).range_m.to_numpy()
        if len(range_m) == count:
            errors_m.append(abs(range_m - true_m))
    return [label, f"{len(errors_m)} of {TRIALS}", f"{1e3 * np.median(errors_m):.2f}", f"{1e3 * np.max(errors_m):.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenes", type=Path, nargs="?", metavar="SCENES")
    if scenes := parser.parse_args().scenes:
        header = ["Scene", "TI's reflector, m", "Ours, m", "Difference, bins", "Rows within 2 bins", "Rows in all"]
        print_table(header, [real_row(scenes, name) for name in TI_REFLECTOR_M])
    rng = np.random.default_rng(SEED)
    rows = [
        simulated_row("One, within 40°", [0], 40, rng),
        simulated_row("Two half a bin apart, straight ahead", [0, 0.5], 0, rng),
        simulated_row("Two half a bin apart, each within 40°", [0, 0.5], 40, rng),
    ]
    print_table(["Reflectors", "Right number of rows", "Median error, mm", "Worst error, mm"], rows)


if __name__ == "__main__":
    main()
