"""Spectra on the circle of frequencies from 0 to 1 cycle per sample, and their peaks."""

import numpy as np
from scipy import fft, ndimage

from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.spectra import wrap
from radar_safe.tones.result import Band, Tones, into_band, measure_tones

MAX_TONES = 64  # bounds the time that a search for an unknown count can take
TWIN_BINS = 0.1
NOISE_FLOOR = 1e-12  # of the signal's power: what a noise-free signal's rounding errors are taken to be


def most_tones(samples: int) -> int:
    return min(MAX_TONES, samples // 3)


def power_spectrum(signal: np.ndarray, padding: int) -> np.ndarray:
    """The mean power of the snapshots' FFTs, `padding` cells a bin, scaled so that white noise gives its own power."""
    snapshots, samples = signal.shape
    if snapshots == 1 or padding <= 2:
        spectra = fft.fft(signal, padding * samples)
        return np.mean(spectra.real**2 + spectra.imag**2, axis=0) / samples
    # Two cells a bin hold the whole autocorrelation, so the snapshots are pooled before the long transform.
    lags = fft.ihfft(power_spectrum(signal, 2))[:samples]
    return np.maximum(fft.hfft(lags, padding * samples), 0)


def reference_bins(snapshots: int, samples: int) -> int:
    """The width over which to measure the noise: all of one snapshot's spectrum, and less as more are pooled."""
    return min(samples, max(32, 512 // snapshots))


def near_band(frequency: np.ndarray, band: Band, samples: int) -> np.ndarray:
    """Which frequencies are in the band, or so near that noise may have pushed them out of it."""
    return abs(wrap(frequency - into_band(frequency, band))) <= 0.25 / samples


def find_peaks(curve: np.ndarray, reach: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """Cells and interpolated frequencies of the maxima over `reach` cells each way, highest first."""
    highest = ndimage.maximum_filter1d(curve, 2 * reach + 1, mode="wrap")
    cell = np.flatnonzero((curve == highest) & (curve > np.roll(curve, 1)))
    cell = cell[np.argsort(-curve[cell], kind="stable")]
    return cell, (cell + vertex(curve[cell - 1], curve[cell], curve[(cell + 1) % len(curve)])) / len(curve)


def without_twins(frequency: np.ndarray, samples: int) -> np.ndarray:
    """Indices of the frequencies, less each that lies within `TWIN_BINS` of an earlier one.

    A fit explains a tone that is not quite pure with twins of huge, opposite amplitudes. They stand for one tone.
    """
    gap = abs(wrap(frequency[:, None] - frequency)) * samples
    return np.flatnonzero(~np.tril(gap < TWIN_BINS, -1).any(axis=1))


def strongest_in_band(signal: np.ndarray, frequency: np.ndarray, count: int | None, band: Band) -> Tones:
    """The first `count` of the frequencies that lie in the band, or all of them, measured in `signal`."""
    inside = frequency[near_band(frequency, band, signal.shape[-1])]
    return measure_tones(signal, into_band(inside[:count], band))
