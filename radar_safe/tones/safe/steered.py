"""Close pairs in snapshots that come from an array, where each direction shifts each snapshot's frequency.

To an estimator that knows nothing of the array, that shift looks like snapshots that disagree, and it hides a pair.
"""

from collections.abc import Callable

import numpy as np

from radar_safe.dsp.peaks import local_peaks
from radar_safe.tones.pmcd import small_pmcd
from radar_safe.tones.result import Tones
from radar_safe.tones.safe.fit import fit_tones
from radar_safe.tones.safe.zoom import BLOCKS, find_pairs, zoom

Shift = Callable[[np.ndarray], np.ndarray]  # directions' indices -> the shifts in bins, (direction, snapshot)
_STRONG_DB = 3.0
_ALONE_BINS = 1.8
_SECOND_SHARE = 0.1  # of the first direction's power; far above the tapered array's sidelobes
_APART_BINS = 0.3


def split_steered(signal: np.ndarray, tones: Tones, weights: np.ndarray, shift_bins: Shift) -> Tones:
    """`tones`, with each strong lone one that is really two replaced by both. `weights` is `(direction, snapshot)`."""
    samples = signal.shape[1]
    neighbours = np.sum(abs(tones.frequency - tones.frequency[:, None]) * samples < _ALONE_BINS, axis=1) - 1
    candidates = np.flatnonzero((tones.snr_db > _STRONG_DB) & (neighbours == 0))
    if not len(candidates):
        return tones
    fit = fit_tones(signal.astype(complex), tones.frequency, steps=1)
    block = samples // BLOCKS
    zoomed = zoom(fit, np.eye(len(tones), dtype=bool)[candidates], tones.frequency[candidates])
    parent, frequency = list(range(len(tones))), list(tones.frequency)
    for tone, blocks in zip(candidates, zoomed, strict=True):
        pair_bins = _pair_bins(blocks, weights, shift_bins, fit.white_power * block)
        if pair_bins is not None:
            frequency[tone], second = tones.frequency[tone] + pair_bins / (block * BLOCKS)
            frequency.append(second)
            parent.append(int(tone))
    if len(parent) == len(tones):
        return tones
    order = np.argsort(frequency)
    inherited, split = tones.take(np.array(parent)[order]), np.array(frequency)[order]
    power = fit_tones(signal.astype(complex), split, steps=0).power
    return Tones(split, inherited.snr_db + 10 * np.log10(power / inherited.power), power, inherited.frequency_std)


def _pair_bins(blocks: np.ndarray, weights: np.ndarray, shift_bins: Shift, noise: float) -> np.ndarray | None:
    """The two offsets in bins if `blocks` `(snapshot, block)` holds two tones, from two directions or from one."""
    power = np.sum(abs(weights @ blocks.astype(np.complex64)) ** 2, axis=1)
    peaks = local_peaks(power)[0]
    peaks = peaks[np.argsort(-power[peaks])[:2]]
    peaks = peaks[power[peaks] > _SECOND_SHARE * power.max()]
    if not len(peaks):
        return None
    time = (np.arange(BLOCKS) - (BLOCKS - 1) / 2) / BLOCKS
    aligned = blocks * np.exp(-2j * np.pi * shift_bins(peaks)[..., None] * time)  # (peak, snapshot, block)
    if len(peaks) == 2:
        apart = small_pmcd(weights[peaks, None] @ aligned, 1)[:, 0] * BLOCKS
        if abs(apart[1] - apart[0]) > _APART_BINS and abs(apart).max() < 1:
            return apart
    is_pair, pair_bins = find_pairs(aligned[:1], np.zeros((1, 1)), noise, len(blocks))
    return pair_bins[0] if is_pair[0] else None
