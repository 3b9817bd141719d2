"""Loading and saving channel calibrations."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from radar_safe.radar.antennas import REFERENCE
from radar_safe.radar.calibration.model import FORMAT, PLACEHOLDER, SHAPE, Calibration, from_peaks, phase_only
from radar_safe.radar.formats.coloradar import find_coloradar_calibration, load_coloradar_calibration
from radar_safe.radar.formats.matfile import is_mat, read_mat
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike, read_text
from radar_safe.support.outputs import json_kind, output

CALIBRATION = json_kind("a channel calibration from radar-safe", FORMAT)
TI_PADDING = 5  # TI's FFT is five times the chirp's length


def load_calibration(path: PathLike) -> Calibration:
    """Read TI's calibration `.mat` (v5 or v7.3), ColoRadar's `calib` folder, or our own JSON.

    Args:
        path: the file, or ColoRadar's folder.
    """
    path = Path(path)
    if coloradar := find_coloradar_calibration(path):
        return load_coloradar_calibration(coloradar)
    if path.is_dir():
        remedy = "Give a calibration file; `radar-safe calibrate channels` makes one from a capture"
        raise RadarSafeError(path, "is a folder without ColoRadar's phase_frequency_calib.txt", remedy)
    if is_mat(path) or (path.suffix.lower() == ".mat" and path.is_file()):
        return _load_ti(path)
    try:
        text = read_text(path)
    except RadarSafeError as error:
        if isinstance(error.__cause__, OSError):
            raise
        text = "{}"  # a binary file is refused like any other foreign one, not with advice on encodings
    return Calibration.from_text(text, path)


def save_calibration(calibration: Calibration, path: PathLike) -> None:
    """Write our own JSON format, whatever the calibration was read from.

    Args:
        calibration: from `calibrate_channels` or `load_calibration`.
        path: the file to write. An existing file is replaced only if it is such a calibration.
    """
    if Path(path).suffix.lower() == ".mat":  # it would be read as TI's, and refused
        raise RadarSafeError(path, "ends in .mat, but the calibration is written as JSON", "End its name with .json")
    with output(path, CALIBRATION) as partial:
        partial.write_text(calibration.to_text(), encoding="utf-8", newline="\n")


def _load_ti(path: Path) -> Calibration:
    arrays = read_mat(path, ("calibResult", "params"))
    origin = f"TI calibration {path.name}"

    def get(name: str, meaning: str, shape: tuple[int, ...] | None) -> np.ndarray:
        remedy = "Give the calibrateResults .mat that TI's script writes, or run `radar-safe calibrate channels`"
        if name not in arrays:
            raise RadarSafeError(path, f"lacks {meaning} ({name})", remedy)
        if shape is not None and arrays[name].squeeze().shape != shape:
            raise RadarSafeError(path, f"{name} has shape {arrays[name].shape}, not {shape}", remedy)
        return arrays[name].squeeze()

    peak_index = get("calibResult.RangeMat", "a calibration's peak positions", SHAPE).real.astype(float) - 1
    peak = get("calibResult.PeakValMat", "the peak values", SHAPE).astype(complex)
    if peak.all() and not np.ptp(peak_index) and not np.ptp(np.angle(peak)):  # no two real channels are alike
        warn(PLACEHOLDER, path)
        equal = (np.zeros(SHAPE), np.ones(SHAPE, complex), np.ones(SHAPE, bool))
        return Calibration(*equal, origin=origin, quality={"placeholder": 1}, source=str(path))
    slope_hz_per_s = float(get("params.Slope_MHzperus", "the slope", ()).real) * 1e12
    sample_rate_hz = float(get("params.Sampling_Rate_sps", "the sample rate", ()).real)
    points = max(get("calibResult.Rx_fft", "the spectra that give the sample count", None).shape, default=0)
    if not (1e10 < slope_hz_per_s < 1e15 and 1e5 < sample_rate_hz < 1e8 and 0 <= peak_index.max() < points):
        cause = "its slope, sample rate or peak positions are impossible"
        raise RadarSafeError(path, cause, "Check that params has MHz/us and Hz, or calibrate again")
    step_s = sample_rate_hz / points / slope_hz_per_s
    calibration = from_peaks(peak_index * step_s, peak, TI_PADDING * step_s, REFERENCE, path)
    return replace(phase_only(calibration), origin=origin)
