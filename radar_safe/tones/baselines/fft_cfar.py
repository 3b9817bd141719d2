"""The usual radar chain: window, FFT, power summed over snapshots, CFAR."""

import numpy as np
from scipy import ndimage, special

from radar_safe.dsp.windows import taper
from radar_safe.tones.baselines.spectrum import (
    NOISE_FLOOR,
    find_peaks,
    most_tones,
    near_band,
    power_spectrum,
    reference_bins,
    strongest_in_band,
)
from radar_safe.tones.result import Band, Tones

PADDING = 8
PEAK_REACH = 9  # cells. Just over a bin, so that every sidelobe has a higher neighbour and is no peak.
NEAREST_BINS = 32
FALSE_TONES = 0.05  # per signal of one snapshot


def fft_cfar(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    """The square of `sensitivity` multiplies the number of false tones that the threshold allows."""
    _, snapshots, samples = signals.shape
    window = taper(samples)
    factor = _factor(snapshots, samples, band, sensitivity)
    found = []
    for signal in signals:
        power = power_spectrum(signal / abs(signal).max() * window, PADDING)
        power = np.maximum(power, NOISE_FLOOR * power.max())
        cell, frequency = find_peaks(np.log(power), PEAK_REACH)
        if count is None:
            median = _floor(power[::PADDING], snapshots)
            detected = (power[cell] > factor * median[cell // PADDING]) & near_band(frequency, band, samples)
            frequency = frequency[detected][: most_tones(samples)]
        found.append(strongest_in_band(signal, frequency, count, band))
    return found


def _floor(power: np.ndarray, snapshots: int) -> np.ndarray:
    """The median of many bins around each bin, or half the median of the nearest if that is higher."""
    widths = (reference_bins(snapshots, len(power)), min(NEAREST_BINS, len(power)))
    wide, near = (ndimage.median_filter(power, width, mode="wrap") for width in widths)
    return np.maximum(wide, near / 2)


def _factor(snapshots: int, samples: int, band: Band, sensitivity: float) -> float:
    """The threshold over the reference cells' median."""
    trials = 1.5 * max((band[1] - band[0]) * samples, 16)  # a padded spectrum gives noise more chances than it has bins
    false_alarm = min(sensitivity**2 * FALSE_TONES / snapshots / trials, 0.5)
    independent = reference_bins(snapshots, samples) / 3  # the window ties neighbours, and a median wastes some
    over_mean = special.fdtri(2 * snapshots, 2 * snapshots * independent, 1 - false_alarm)
    median = special.gammaincinv(snapshots, 0.5) / snapshots
    # Many snapshots would allow a threshold within 1 dB of the floor, but no receiver's floor is that flat.
    return max(over_mean / median, 1 + 1 / sensitivity)
