"""What an echo's range migration says about its velocity. It needs no angles.

A wide or fluctuating echo changes its range during a frame too. So the migration counts only for an echo that fits a
point at one velocity far better than a point at the other.
"""

import numpy as np

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import MAIN_LOBE_BINS
from radar_safe.ranging.detections.matched import INSTANTS, REACH, TAPS, MatchedFilter

MISFIT_FACTOR = 4.0  # the better point must explain this many times more than it leaves unexplained
NOISE_FACTOR = 10.0  # and this many times a beam's noise power
LOBE = slice(REACH - MAIN_LOBE_BINS, REACH + MAIN_LOBE_BINS + 1)  # of a patch's taps
WINDOW = np.cos(np.pi * INSTANTS) ** 2  # Hann's
NOISE_CORRELATION = np.cos(2 * np.pi * np.outer(TAPS[LOBE], INSTANTS)) @ WINDOW**2 / np.sum(WINDOW**2)  # between bins


def migration_evidence(matched: MatchedFilter, cell: np.ndarray, slow: np.ndarray, fast: np.ndarray) -> np.ndarray:
    """`(peak,)`: over 1 where a peak's Doppler bin is clearly `fast`, and under -1 where it is clearly `slow`."""
    patches, noise = matched.patches(cell, slow), matched.frame.noise[np.rint(cell).astype(int)]
    middle, channels = patches[:, :, REACH, REACH], patches.shape[1]
    beam = np.einsum("pc,pcdr->pdr", middle.conj(), patches[:, :, LOBE, LOBE]) / channels
    beam -= np.multiply.outer(noise, np.outer(NOISE_CORRELATION, NOISE_CORRELATION))  # the weights hold noise too
    beam_noise = noise * squared(middle).mean(axis=1) / channels
    offsets = slow - np.rint(slow), cell - matched.centre(cell)
    slow_fit, fast_fit = (_point_fit(beam, offsets, each * matched.grid.relative_bandwidth) for each in (slow, fast))
    misfit = squared(beam).sum(axis=(1, 2)) - np.maximum(slow_fit, fast_fit)
    misfit -= 2 * len(NOISE_CORRELATION) ** 2 * beam_noise  # noise alone seldom leaves twice its mean
    return (fast_fit - slow_fit) / np.maximum(MISFIT_FACTOR * misfit, NOISE_FACTOR * beam_noise)


def _point_fit(beam: np.ndarray, offsets: tuple[np.ndarray, np.ndarray], migration_cells: np.ndarray) -> np.ndarray:
    """`(peak,)`: the energy in `beam` `(peak, Doppler tap, range tap)` that a migrating point at `offsets` explains."""
    along_doppler, along_range = (
        phasors(2 * np.pi * np.multiply.outer(at[:, None] - TAPS[LOBE], INSTANTS)) * WINDOW for at in offsets
    )
    migration = phasors(2 * np.pi * np.multiply.outer(migration_cells, np.outer(INSTANTS, INSTANTS)))
    point = along_doppler @ migration @ along_range.mT
    return squared((point.conj() * beam).sum(axis=(1, 2))) / squared(point).sum(axis=(1, 2))
