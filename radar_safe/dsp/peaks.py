"""Finding peaks, and placing them between cells."""

import numpy as np

from radar_safe.dsp.spectra import TINY


def vertex(before: np.ndarray, top: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where the parabola through three neighbouring values peaks, in cells from the middle one and within one cell."""
    curvature = np.minimum((before - top) + (after - top), -TINY)
    return np.clip(0.5 * (before - after) / curvature, -1, 1)


def summit(curves: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """`(curve,)`: where each of the circular `curves` `(curve, cell)` peaks beside its `cell`, between the cells."""
    around = (cell + np.array([[-1], [0], [1]])) % curves.shape[1]
    return cell + vertex(*curves[np.arange(len(curves)), around])


def neighbours(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values one cell before and one cell after each of a circular last axis."""
    wrapped = np.concatenate([curves[..., -1:], curves, curves[..., :1]], axis=-1)
    return wrapped[..., :-2], wrapped[..., 2:]


def local_peaks(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cells of a line that top both neighbours, and their interpolated positions in cells."""
    cell = 1 + np.flatnonzero((profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:]))
    return cell, cell + vertex(profile[cell - 1], profile[cell], profile[cell + 1])
