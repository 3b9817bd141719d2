"""Unfolding a velocity by the echo's range migration, which needs no angles.

A wide or fluctuating echo changes its range during a frame too. So the migration counts only for an echo that fits a
point at the faster velocity far better than a point at the slower one.
"""

import numpy as np

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import MAIN_LOBE_BINS
from radar_safe.ranging.detections.matched import INSTANTS, REACH, TAPS, MatchedFilter

MISFIT_FACTOR = 4.0  # the faster point must explain this many times what it leaves unexplained
NOISE_FACTOR = 10.0  # and this many times a beam's noise power
IN_LOBE = abs(TAPS) <= MAIN_LOBE_BINS


def migrates(
    matched: MatchedFilter, cell: np.ndarray, slow: np.ndarray, fast: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """`(peak,)`: whether each peak's Doppler bin is `fast` and not `slow`. `noise` is that of one channel."""
    patches = matched.patches(cell, slow)
    middle = patches[:, :, REACH, REACH]
    beam = np.einsum("pc,pcdr->pdr", middle.conj(), patches) / len(matched.rows)
    beam -= noise[:, None, None] * np.outer(NOISE_CORRELATION, NOISE_CORRELATION)
    beam = beam[:, IN_LOBE][:, :, IN_LOBE]
    beam_noise = noise * squared(middle).mean(axis=1) / len(matched.rows)
    slow_fit, fast_fit = (_point_fit(beam, cell, slow, each * matched.grid.relative_bandwidth) for each in (slow, fast))
    misfit = squared(beam).sum(axis=(1, 2)) - fast_fit - beam[0:1].size * beam_noise
    return fast_fit - slow_fit > np.maximum(MISFIT_FACTOR * misfit, NOISE_FACTOR * beam_noise)


def _point_fit(beam: np.ndarray, cell: np.ndarray, doppler: np.ndarray, migration_cells: np.ndarray) -> np.ndarray:
    """`(peak,)`: the energy in `beam` `(peak, Doppler tap, range tap)` that a migrating point explains."""
    along_doppler, along_range = (
        phasors(2 * np.pi * np.multiply.outer((at - np.rint(at))[:, None] - TAPS[IN_LOBE], INSTANTS)) * WINDOW
        for at in (doppler, cell)
    )
    migration = phasors(2 * np.pi * np.multiply.outer(migration_cells, np.outer(INSTANTS, INSTANTS)))
    point = along_doppler @ migration @ along_range.mT
    return squared((point.conj() * beam).sum(axis=(1, 2))) / squared(point).sum(axis=(1, 2))


WINDOW = np.cos(np.pi * INSTANTS) ** 2
NOISE_CORRELATION = np.cos(2 * np.pi * np.outer(TAPS, INSTANTS)) @ WINDOW**2 / np.sum(WINDOW**2)
