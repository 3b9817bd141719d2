"""One frame's echoes, in metres."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from radar_safe.files import PathLike
from radar_safe.radar.antennas import positions_m, steering
from radar_safe.radar.calibration import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.ranging.leakage import remove_leakage, search_band
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.result import Tones, atoms

_SINES = np.linspace(-1, 1, 1441)[1:-1]  # of azimuth: steps of 0.08 degrees straight ahead


def range_frame(
    frame: Frame,
    *,
    method: str = "safe",
    per_antenna: bool = False,
    calibration: Calibration | None = None,
    weights: PathLike | None = None,
) -> pd.DataFrame:
    """One row per echo, from all channels pooled or from each antenna alone."""
    if calibration is not None:
        frame = calibration.apply(frame)
    band = search_band(frame.waveform)
    frame = remove_leakage(frame)
    live = frame.samples.any(axis=1)
    frame = replace(frame, samples=frame.samples[live], tx=frame.tx[live], rx=frame.rx[live])
    signals = frame.samples[:, None] if per_antenna else frame.samples[None]
    found = estimate_each(signals, method, band=band, weights=weights) if live.any() else []

    def column(name: str) -> np.ndarray:
        return np.concatenate([np.empty(0), *(getattr(tones, name) for tones in found)])

    frequency = column("frequency")
    has_azimuth = calibration is not None and not per_antenna and len(frequency) > 0
    table = {
        "frame": np.full(len(frequency), frame.index),
        "time_s": np.full(len(frequency), frame.time_s),
        "range_m": frequency * frame.waveform.max_range_m,
        "beat_hz": frequency * frame.waveform.sample_rate_hz,
        "power_db": 10 * np.log10(np.maximum(column("power"), 1e-30)),
        "snr_db": column("snr_db"),
        "range_std_m": column("frequency_std") * frame.waveform.max_range_m,
        "azimuth_deg": _azimuth_deg(frame, found[0]) if has_azimuth else np.full(len(frequency), np.nan),
    }
    if per_antenna:
        counts = [len(tones) for tones in found]
        table |= {"tx": np.repeat(frame.tx, counts), "rx": np.repeat(frame.rx, counts)}
    return pd.DataFrame(table)


def _azimuth_deg(frame: Frame, tones: Tones) -> np.ndarray:
    """The strongest direction of each echo over the fullest horizontal row of a calibrated frame."""
    horizontal, vertical = positions_m(frame.tx, frame.rx).T
    heights, counts = np.unique(vertical, return_counts=True)
    row = vertical == heights[counts.argmax()]
    if len(np.unique(horizontal[row])) < 4:
        return np.full(len(tones), np.nan)
    root = np.sqrt(np.hanning(frame.waveform.samples))
    basis = atoms(tones.frequency, frame.waveform.samples) * root
    gram = basis.conj() @ basis.T + 1e-6 * frame.waveform.samples * np.eye(len(tones))
    amplitude = np.linalg.solve(gram, (basis.conj() * root) @ frame.samples[row].T)  # (echo, channel)
    beams = _beams(tuple(frame.tx[row]), tuple(frame.rx[row]), frame.waveform.wavelength_m)
    return np.degrees(np.arcsin(_SINES[abs(amplitude.astype(np.complex64) @ beams).argmax(axis=1)]))


@lru_cache(maxsize=4)
def _beams(tx: tuple[int, ...], rx: tuple[int, ...], wavelength_m: float) -> np.ndarray:
    """Beam weights `(channel, direction)`."""
    return steering(np.array(tx), np.array(rx), wavelength_m, np.arcsin(_SINES)).conj().T.astype(np.complex64)
