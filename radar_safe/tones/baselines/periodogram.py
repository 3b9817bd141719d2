"""The highest peaks of the zero-padded spectrum, with no window."""

import numpy as np

from radar_safe.tones.baselines.order import mdl_order
from radar_safe.tones.baselines.spectrum import find_peaks, power_spectrum, strongest_in_band
from radar_safe.tones.result import Band, Tones

PADDING = 16


def periodogram(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    return [_estimate(signal, count, band, sensitivity) for signal in signals]


def _estimate(signal: np.ndarray, count: int | None, band: Band, sensitivity: float) -> Tones:
    _, peaks = find_peaks(power_spectrum(signal / abs(signal).max(), PADDING))
    if count is None:
        peaks = peaks[: mdl_order(signal, lambda order: peaks[:order], sensitivity)]
    return strongest_in_band(signal, peaks, count, band)
