"""Measure plain ranging, and print the tables of docs/results/ranging.md.

    python -m tools.studies.ranging [SCENES] [--trials 25] [--seed 2029]

SCENES is a folder of TI calibration files, each of which also holds one real frame of a corner reflector.
"""

import argparse
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import numpy as np
import scipy.io
from scipy.signal import find_peaks

from radar_safe import RadarSafeError, RadarSafeWarning, load_calibration
from radar_safe.dsp.cfar import tapered_periodogram
from radar_safe.radar.antennas import ALL_RX, ALL_TX, positions_m
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import power_profile, search_band
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.simulation.board import DEFAULT_WAVEFORM, NOISE_POWER, Board
from tools.studies.boards import read_room
from tools.studies.tables import print_table

GAPS_BINS = (0.5, 0.75, 1, 1.5, 2)
WIDEST_SINE = 0.1  # between the two echoes of a real pair
GAP_TOLERANCE_BINS = 0.2
NEAR_BINS = 1.5  # rows this close to a pair count as its rows
PEAK_DB, NARROW_BINS = 6, 4  # a narrow peak's prominence, and its greatest width at half of that
FAR_M = 2.0  # a reflector stands farther away
SIMULATED_TRIALS, COUNTS = 100, 300


@dataclass(frozen=True)
class Scene:
    name: str
    frame: Frame
    calibration: Calibration | None  # None if it failed
    whole: bool  # whether the file is a usable calibration as it stands

    @property
    def reflector_bins(self) -> float:
        """TI's figure, the mean of the channels' peaks within a bin of their median; or else the strongest far echo."""
        if self.calibration:
            return self.calibration.reflector_m / self.frame.waveform.range_bin_m
        range_m, power = power_profile(self.frame)
        return range_m[np.argmax(power * (range_m > FAR_M))] / self.frame.waveform.range_bin_m


def read_scene(path: Path, scratch: Path) -> Scene:
    usable, calibration = with_sample_rate(path, scratch), None
    with suppress(RadarSafeError):
        calibration = load_calibration(usable)
    room = read_room(usable)
    frame = Frame(room.samples.reshape(len(ALL_TX), -1).astype(np.complex64), ALL_TX, ALL_RX, room.waveform)
    return Scene(path.stem, frame, calibration, whole=usable == path and calibration is not None)


def with_sample_rate(path: Path, scratch: Path) -> Path:
    """The file itself, or if it lacks a sample rate, a copy with that of TI's default chirp."""
    if h5py.is_hdf5(path) or "Sampling_Rate_sps" in (content := scipy.io.loadmat(path, simplify_cells=True))["params"]:
        return path
    params = content["params"] | {"Sampling_Rate_sps": DEFAULT_WAVEFORM.sample_rate_hz}
    scipy.io.savemat(scratch / path.name, {"calibResult": content["calibResult"], "params": params})
    return scratch / path.name


def rows_bins(frame: Frame, method: str = "safe", calibration: Calibration | None = None) -> np.ndarray:
    rows = range_frame(frame, RangeOptions(method, calibration=calibration))
    return rows["range_m"] / frame.waveform.range_bin_m


def doubled(frame: Frame, gap_bins: float, rng: np.random.Generator) -> Frame:
    """The scene plus a weaker copy of itself, `gap_bins` farther, with a random phase and a random direction."""
    waveform, nearer_m = frame.waveform, positions_m(frame.tx, frame.rx)[:, 0] * rng.uniform(-WIDEST_SINE, WIDEST_SINE)
    across = np.exp(2j * np.pi * (rng.random() - nearer_m / waveform.wavelength_m))
    along = np.exp(2j * np.pi * gap_bins * np.arange(waveform.samples) / waveform.samples)
    return replace(frame, samples=(frame.samples * (0.5 + 0.4 * np.outer(across, along))).astype(np.complex64))


def pair_row(scenes: list[Scene], method: str, calibrated: bool, trials: int, seed: int) -> list[str]:
    """The per cent of real pairs that give exactly two rows, the right distance apart. All methods get the same."""
    rng, cells = np.random.default_rng(seed), []
    for gap_bins in GAPS_BINS:
        resolved = []
        for scene in scenes * trials:
            found = rows_bins(doubled(scene.frame, gap_bins, rng), method, scene.calibration if calibrated else None)
            near = found[abs(found - scene.reflector_bins - gap_bins / 2) < gap_bins / 2 + NEAR_BINS]
            resolved.append(len(near) == 2 and abs(near[1] - near[0] - gap_bins) < GAP_TOLERANCE_BINS)
        cells.append(f"{100 * np.mean(resolved):.0f}")
    return [f"`{method}`", "yes" if calibrated else "no", *cells]


def narrow_peaks_bins(frame: Frame) -> np.ndarray:
    """The narrow peaks of the pooled Hann profile, inside the search."""
    profile_db, (low, high) = 10 * np.log10(tapered_periodogram(frame.samples)), search_band(frame.waveform)
    column = find_peaks(profile_db, prominence=PEAK_DB, width=(0, 2 * NARROW_BINS))[0]
    return column[(column > low * len(profile_db)) & (column < high * len(profile_db))] / 2


def scene_row(scene: Scene) -> list[str]:
    found, bin_m = rows_bins(scene.frame), scene.frame.waveform.range_bin_m
    offset_bins = found - scene.reflector_bins
    nearest, peaks = abs(offset_bins).argmin(), narrow_peaks_bins(scene.frame)
    with_row = np.sum(abs(peaks[:, None] - found).min(axis=1) < 1)
    cells = [f"{scene.reflector_bins * bin_m:.4f}", f"{found[nearest] * bin_m:.4f}", f"{offset_bins[nearest]:+.3f}"]
    return [
        f"`{scene.name}`",
        *cells,
        str(np.sum(abs(offset_bins) < 2)),
        str(len(found)),
        f"{with_row} of {len(peaks)}",
    ]


def simulated_row(label: str, offsets_bins: list[float], widest_deg: float, rng: np.random.Generator) -> list[str]:
    errors_m = []
    for _ in range(SIMULATED_TRIALS):
        board, count = Board.random(int(rng.integers(2**31))), len(offsets_bins)
        true_m = rng.uniform(1, 14) + np.array(offsets_bins) * DEFAULT_WAVEFORM.range_bin_m
        azimuth = np.radians(rng.uniform(-widest_deg, widest_deg, count))
        points_m = true_m[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth), np.zeros(count)]
        samples = board.signals(DEFAULT_WAVEFORM, points_m, COUNTS * np.exp(2j * np.pi * rng.random(count)))
        samples += rng.normal(0, np.sqrt(NOISE_POWER / 2), (*samples.shape, 2)).view(complex)[..., 0]
        frame = Frame(samples, ALL_TX, ALL_RX, DEFAULT_WAVEFORM)
        range_m = range_frame(frame, RangeOptions(calibration=board.calibration(DEFAULT_WAVEFORM)))["range_m"]
        if len(range_m) == count:
            errors_m.append(abs(range_m - true_m))
    cells = [f"{1e3 * np.median(errors_m):.2f}", f"{1e3 * np.max(errors_m):.2f}"]
    return [label, f"{len(errors_m)} of {SIMULATED_TRIALS}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("scenes", type=Path, nargs="?", metavar="SCENES")
    parser.add_argument("--trials", type=int, default=25, help="real pairs for each scene and gap")
    parser.add_argument("--seed", type=int, default=2029)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RadarSafeWarning)
    if arguments.scenes:
        with TemporaryDirectory() as scratch:
            scenes = [read_scene(path, Path(scratch)) for path in sorted(arguments.scenes.glob("*.mat"))]
        whole = [scene for scene in scenes if scene.whole]
        groups = {f"The {len(whole)} whole files": whole} | {
            f"`{each.name}`": [each] for each in scenes if not each.whole
        }
        rows = [
            [name, *pair_row(group, method, calibrated, arguments.trials, arguments.seed)]
            for name, group in groups.items()
            for method, calibrated in product(("safe", "fft-cfar"), (False, True))
            if group and (group[0].calibration or not calibrated)
        ]
        print_table(["Scenes", "Method", "Calibration", *(f"{gap:g} bin" for gap in GAPS_BINS)], rows)
        header = ["Scene", "TI's range, m", "Ours, m", "Difference, bins", "Rows within 2 bins", "All rows"]
        print_table([*header, "Narrow peaks with a row"], (scene_row(each) for each in scenes if each.calibration))
    rng = np.random.default_rng(arguments.seed)
    rows = [
        simulated_row("One, within 40°", [0], 40, rng),
        simulated_row("Two half a bin apart, straight ahead", [0, 0.5], 0, rng),
        simulated_row("Two half a bin apart, each within 40°", [0, 0.5], 40, rng),
    ]
    print_table(["Reflectors", "Right number of rows", "Median error, mm", "Worst error, mm"], rows)


if __name__ == "__main__":
    main()
