"""Plain windowed range spectra, for making and checking calibrations."""

import numpy as np

from radar_safe.dsp.spectra import squared
from radar_safe.dsp.windows import hann
from radar_safe.radar.antennas import RX_GRID, TX_GRID
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform

CLEAR_DB = 15  # over the median of the profile


def range_spectra(samples: np.ndarray, padding: int = 1) -> np.ndarray:
    """(..., sample) to (..., padding * sample)."""
    return np.fft.fft(samples * hann(samples.shape[-1]), padding * samples.shape[-1])


def power_profile(frame: Frame, padding: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """Ranges in metres, and the mean power over the channels there: a tone's peak is its squared amplitude."""
    power = squared(range_spectra(frame.samples, padding)).mean(axis=0, dtype=float) + 1e-30
    return np.arange(len(power)) * frame.waveform.range_bin_m / padding, power


def clear_peaks(power: np.ndarray, waveform: Waveform, nearest_m: float) -> np.ndarray:
    """The cells of a range profile that hold clear echoes, strongest first, away from the leakage and its mirror."""
    range_m = np.arange(len(power)) / len(power) * waveform.max_range_m
    leakage_m = max(0.6, 3.5 * waveform.range_bin_m)
    inside = (range_m > max(nearest_m, leakage_m)) & (range_m < waveform.max_range_m - leakage_m)
    clear = power > np.median(power) * 10 ** (CLEAR_DB / 10)
    cells = np.flatnonzero(inside & clear & (power > np.roll(power, 1)) & (power >= np.roll(power, -1)))
    return cells[np.argsort(-power[cells])]


def twin_agreement(frame: Frame) -> float | None:
    """How well channels that share a place in the virtual array agree in phase, up to 1; None if it cannot be told.

    Once calibrated, such twins receive the same signal from any far scene, in whatever directions its echoes lie.
    The best of the five strongest echoes counts, as interference and multipath spoil some.
    """
    place = TX_GRID[frame.tx] + RX_GRID[frame.rx]
    key = place[:, 0] + 1j * place[:, 1]
    one, other = np.nonzero(np.triu(key[:, None] == key, 1))
    spectra = range_spectra(frame.samples)
    cells = clear_peaks((np.abs(spectra) ** 2).mean(axis=0), frame.waveform, nearest_m=2.0)[:5]
    if len(one) < 8 or not len(cells):
        return None
    products = spectra[:, cells][one] * spectra[:, cells][other].conj()
    return float((products.real.sum(axis=0) / np.abs(products).sum(axis=0)).max())
