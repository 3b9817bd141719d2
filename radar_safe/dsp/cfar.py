"""Ordered-statistic constant false-alarm rate (OS-CFAR) detection, and the periodogram and floor it works on."""

from functools import lru_cache

import numpy as np

from radar_safe.dsp.spectra import mean_power, windowed_spectra
from radar_safe.dsp.windows import taper


def ordered_floor(profile: np.ndarray, reach: int, quantile: float, guard: int = 0, step: int = 1) -> np.ndarray:
    """A quantile of every `step`-th cell beyond `guard` and within `reach` of each cell of a circular last axis.

    SciPy's `rank_filter` is six times slower on a batch, and on a single line it ignores the guard cells.
    """
    reference = _reference_cells(profile.shape[-1], reach, guard, step)
    cells = profile.astype(np.float32).take(reference, axis=-1)
    cells.sort()
    return cells[..., int(quantile * (reference.shape[1] - 1))].astype(float)


def local_floor(spectrum: np.ndarray, snapshots: int) -> np.ndarray:
    """The mean noise and clutter power around each column of a periodogram `(..., column)` with two columns a bin."""
    return ordered_floor(spectrum, reach=39, quantile=0.5, guard=4, step=3) / median_over_mean(snapshots)


def median_over_mean(snapshots: int) -> float:
    """Of noise power averaged over snapshots (the Wilson-Hilferty approximation)."""
    return (1 - 1 / (9 * snapshots)) ** 3


def noise_spread(snapshots: int) -> float:
    """The relative standard deviation of the cube root of noise power that is averaged over snapshots."""
    return 1 / (3 * snapshots**0.5)


def over_median(deviations: float, spread: float) -> float:
    """A level of such noise over its median. The cube root is close to normal (Wilson and Hilferty)."""
    return (1 + deviations * spread) ** 3


def noise_ceiling(snapshots: int) -> float:
    """The level over the floor that noise passes somewhere in about one periodogram in a hundred."""
    return 1 + 4 / snapshots**0.5 + 7 / snapshots


def tapered_periodogram(signals: np.ndarray) -> np.ndarray:
    """`(..., column)`, two columns a bin, averaged over `(..., snapshot, sample)`; white noise gives its own power."""
    samples = signals.shape[-1]
    spectra = windowed_spectra(signals.astype(np.complex64, copy=False), taper(samples).astype(np.float32), 2 * samples)
    return mean_power(spectra) / samples


@lru_cache(maxsize=16)
def _reference_cells(cells: int, reach: int, guard: int, step: int) -> np.ndarray:
    offset = np.arange(-reach, reach + 1)
    return (np.arange(cells)[:, None] + offset[(abs(offset) > guard) & (offset % step == 0)]) % cells
