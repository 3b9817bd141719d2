"""Plain windowed range spectra, and the part of them that holds echoes."""

import numpy as np

from radar_safe.dsp.spectra import squared, windowed_spectra
from radar_safe.dsp.windows import hann
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError

CLEAR_DB = 15  # over the median of the profile
LEAKAGE_M = 0.35  # single channels of real boards have their leakage peak as far out as 0.28 m
NEAREST_M, PEAK_BINS = 0.6, 2.5  # a real board's leakage is 50 dB down by 0.6 m, unless the window spreads it farther


def search_band(waveform: Waveform) -> tuple[float, float]:
    """The beat frequencies that are received and are clear of the leakage and its mirror, in cycles per sample."""
    nearest = max(NEAREST_M, LEAKAGE_M + PEAK_BINS * waveform.range_bin_m) / waveform.max_range_m
    if nearest > 0.4:
        cause = f"spans only {waveform.max_range_m:.2f} m, all of it within the board's own leakage"
        raise RadarSafeError("waveform", cause, "Check the slope and the sample rate")
    return nearest, min(1 - nearest, waveform.passband)


def range_spectra(samples: np.ndarray, padding: int = 1) -> np.ndarray:
    """(..., sample) to (..., padding * sample)."""
    return windowed_spectra(samples, hann(samples.shape[-1]), padding * samples.shape[-1])


def power_profile(frame: Frame, padding: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Ranges in metres, and the mean power over the channels there: a tone's peak is its squared amplitude."""
    power = squared(range_spectra(frame.samples, padding)).mean(axis=0, dtype=float) + 1e-30
    return np.arange(len(power)) * frame.waveform.range_bin_m / padding, power


def clear_peaks(power: np.ndarray, waveform: Waveform, nearest_m: float = 0.0) -> np.ndarray:
    """The cells of a range profile that hold clear echoes, strongest first, away from the leakage and its mirror."""
    frequency, (low, high) = np.arange(len(power)) / len(power), search_band(waveform)
    inside = (frequency > max(low, nearest_m / waveform.max_range_m)) & (frequency < high)
    clear = power > np.median(power) * 10 ** (CLEAR_DB / 10)
    cells = np.flatnonzero(inside & clear & (power > np.roll(power, 1)) & (power >= np.roll(power, -1)))
    return cells[np.argsort(-power[cells])]
