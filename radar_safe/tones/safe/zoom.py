"""A close look at a cluster of tones: its own few bins, as eight samples in which each tone is still an exact tone.

PMCD then costs microseconds, and its order is one to three however many echoes the room holds.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from radar_safe.dsp.spectra import phasors, sidelobe_envelope
from radar_safe.dsp.windows import hann
from radar_safe.tones.safe.fit import Fit
from radar_safe.tones.safe.least_squares import diagonal

BLOCKS = 8


def block_time(samples: int) -> np.ndarray:
    """The middles of the blocks in chirps, from the middle of the chirp. Each block overlaps half of the next."""
    return (np.arange(BLOCKS) - (BLOCKS - 1) / 2) * (samples // (BLOCKS + 1)) / samples


def leak_share(offset_bins: np.ndarray) -> np.ndarray:
    """A bound on the share of an echo's energy that enters a zoom this far away."""
    return sidelobe_envelope(offset_bins * 2 / (BLOCKS + 1)) ** 2


def zoom(fit: Fit, members: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """`(signal, cluster, block, snapshot)`: each cluster without the other tones, shifted to zero and summed in blocks.

    `members` is `(signal, cluster, tone)` and `centre` `(signal, cluster)`. Noise near the centre keeps its power.
    """
    samples = fit.signals.shape[2]
    hop = samples // (BLOCKS + 1)
    length = samples - (BLOCKS - 1) * hop
    phase = -2j * np.pi * centre[:, None, :, None]
    within = np.exp(phase * np.arange(length)) * (hann(length) * np.sqrt(hop))  # (signal, 1, cluster, sample)
    between = np.exp(phase * hop * np.arange(BLOCKS)[:, None, None])  # (signal, block, cluster, 1)
    kernel = within.astype(fit.signals.dtype) * between.astype(fit.signals.dtype)

    def summed(rows: np.ndarray) -> np.ndarray:
        return kernel @ sliding_window_view(rows, length, axis=2)[:, :, ::hop].transpose(0, 2, 3, 1)

    others = (summed(fit.projection.basis) * ~members[:, None]) @ fit.projection.amplitude[:, None]
    return (summed(fit.signals) - others).swapaxes(1, 2)


def align(zoomed: np.ndarray, time: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """`zoomed` `(cluster, block, snapshot)` with each snapshot's mean frequency moved to that of all snapshots.

    A second tone makes the snapshots beat, but hardly moves their mean frequencies; a channel's delay only moves them.
    With `groups` `(kind, snapshot)`, a snapshot's offset is a sum of one for each group that it belongs to.
    """
    turn = np.vecdot(zoomed[:, :-1].mT, zoomed[:, 1:].mT)  # (cluster, snapshot): the phase step, times the power
    weight, step_rad = abs(turn), np.angle(turn * turn.sum(axis=1, keepdims=True).conj())
    offset_rad = step_rad
    if groups is not None:
        offset_rad = np.zeros_like(step_rad)
        for labels in groups:
            same = (labels == np.unique(labels)[:, None]).astype(weight.dtype)  # (group, snapshot)
            offset_rad += ((weight * (step_rad - offset_rad)) @ same.T / (weight @ same.T + 1e-30)) @ same
        offset_rad -= offset_rad.mean(axis=1, keepdims=True)  # a beat must not weight the reference
    blocks = (time / (time[1] - time[0])).astype(weight.dtype)
    return zoomed * phasors(-offset_rad[:, None] * blocks[:, None])


def principal(zoomed: np.ndarray) -> np.ndarray:
    """At most `BLOCKS` snapshots with the same covariance, scaled so that their energy is that of a mean snapshot."""
    snapshots = zoomed.shape[2]
    if snapshots <= BLOCKS:
        return zoomed.astype(complex) / np.sqrt(snapshots)
    covariance = (zoomed @ zoomed.conj().mT).astype(complex) / snapshots
    own = diagonal(covariance)
    own += 16 * np.finfo(zoomed.dtype).eps * own.sum(axis=1, keepdims=True).real + 1e-30  # above the rounding error
    return np.linalg.cholesky(covariance)
