"""Ordered-statistic constant false-alarm rate (OS-CFAR) detection."""

import numpy as np
from scipy.ndimage import rank_filter


def os_cfar_factor(cells: int, rank: int, false_alarm: float) -> float:
    """The factor on the `rank`-th smallest of `cells` independent exponential cells, for a false-alarm rate a cell."""
    from scipy.optimize import brentq

    left = cells - np.arange(rank)
    return float(brentq(lambda factor: np.sum(np.log(left / (left + factor))) - np.log(false_alarm), 0, 1e15))


def ordered_floor(profile: np.ndarray, reach: int, quantile: float, guard: int = 0, step: int = 1) -> np.ndarray:
    """A quantile of every `step`-th cell beyond `guard` and within `reach` of each cell of a circular last axis."""
    offset = np.arange(-reach, reach + 1)
    reference = (abs(offset) > guard) & (offset % step == 0)
    wrapped = np.pad(profile, [(0, 0)] * (profile.ndim - 1) + [(reach, reach)], mode="wrap")
    rank = int(quantile * (reference.sum() - 1))
    return rank_filter(wrapped, rank, footprint=reference, axes=(-1,))[..., reach:-reach]


def local_peaks(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells of a line that top both neighbours, and where a parabola through each three peaks, in cells."""
    cell = 1 + np.flatnonzero((profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:]))
    before, top, after = profile[cell - 1], profile[cell], profile[cell + 1]
    return cell, cell + 0.5 * (before - after) / ((before - top) + (after - top))
