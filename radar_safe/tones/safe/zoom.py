"""PMCD on each strong detection's own few bins, and the test of whether it is one echo or two.

With the other tones subtracted, summing blocks of samples around a detection leaves eight samples in which its tones
are still exact tones. PMCD then costs microseconds, and its order is one or two however many echoes the room holds.

A single real echo is no pure tone: it fades along the chirp, and channels disagree on its frequency. Two tones always
fit it better than one. So a pair must beat that rival too, and leave almost nothing.
"""

import numpy as np

from radar_safe.tones.pmcd import small_pmcd
from radar_safe.tones.safe.fit import Fit, descend

_BLOCKS = 8
_GROUP_BINS = 1.8  # two tones in antiphase look like two peaks this far apart, however close they are
_CLOSEST_BINS, _WIDEST_BINS = 0.2, 2.5
_MAX_SPREAD_BINS = 0.45  # rms disagreement of channels, up to an echo far off axis on an uncalibrated board


def resolve(fit: Fit, strong: np.ndarray, split: bool) -> tuple[np.ndarray, np.ndarray]:
    """PMCD's frequencies for the `strong` tones of a fit: each tone's own, and the second of its pair or NaN."""
    first, second = fit.frequency.copy(), np.full(len(strong), np.nan)
    members = _groups(fit, strong)
    if not len(members):
        return first, second
    snapshots, samples = fit.residual.shape
    block = samples // _BLOCKS
    centre = members @ fit.frequency / members.sum(axis=1)
    zoomed = _zoom(fit, members, centre, block)
    single = small_pmcd(zoomed, 1)[:, 0] / block
    is_pair, pair_bins = np.zeros(len(members), bool), np.zeros((len(members), 2))
    if split:
        noise = np.quantile(fit.floor, 0.25) * block
        is_pair, pair_bins = _pairs(zoomed, single[:, None] * block * _BLOCKS, noise, snapshots)
    for group, tones in enumerate(map(np.flatnonzero, members)):
        if is_pair[group]:
            pair = centre[group] + pair_bins[group] / (block * _BLOCKS)
            first[tones[0]] = pair[0]
            (first if len(tones) == 2 else second)[tones[-1]] = pair[1]
        elif len(tones) == 1 and abs(single[group]) < 0.25 / samples:
            first[tones] = centre[group] + single[group]
    return first, second


def _groups(fit: Fit, strong: np.ndarray) -> np.ndarray:
    """`(group, tone)` bool: the strong tones, alone or with their one close neighbour."""
    apart = abs(fit.frequency - fit.frequency[:, None]) * fit.residual.shape[1]
    free, groups = strong.copy(), []
    for tone in np.argsort(-fit.power):
        if free[tone]:
            nearest = np.argsort(np.where(free, apart[tone], np.inf))[:2]
            group = np.zeros_like(free)
            group[nearest] = free[nearest] & (apart[tone, nearest] < _GROUP_BINS)
            free &= ~group
            groups.append(group)
    return np.array(groups)


def _zoom(fit: Fit, members: np.ndarray, centre: np.ndarray, block: int) -> np.ndarray:
    """`(group, snapshot, block)`: each group with the residual, shifted to zero frequency and summed in blocks."""
    used = block * _BLOCKS
    shift = np.exp(-2j * np.pi * centre[:, None] * np.arange(used)).reshape(-1, _BLOCKS, block).transpose(1, 2, 0)

    def summed(rows: np.ndarray) -> np.ndarray:
        return (rows[:, :used].reshape(-1, _BLOCKS, block).swapaxes(0, 1) @ shift).T

    zoomed = summed(fit.residual) + fit.amplitude.T @ (summed(fit.basis) * members[..., None])
    # More snapshots than blocks hold nothing that their triangular factor does not.
    return np.linalg.qr(zoomed, mode="r") if zoomed.shape[1] > _BLOCKS else zoomed


def _pairs(zoomed: np.ndarray, single_bins: np.ndarray, noise: float, snapshots: int) -> tuple[np.ndarray, np.ndarray]:
    """Whether each zoomed signal is a pair, and the pair's offsets in bins. `noise` is the power of one block."""
    flat = np.ones(_BLOCKS)
    pair_bins, basis, amplitude = descend(zoomed, np.sort(small_pmcd(zoomed, 2)) * _BLOCKS, 0.5, flat, 3, fade=True)
    pair_left = _energy(zoomed - amplitude.swapaxes(1, 2) @ basis)
    _, basis, amplitude = descend(zoomed, single_bins, 0.5, flat, 2, fade=True)
    left = zoomed - amplitude.swapaxes(1, 2) @ basis
    rival_left, total = _energy(left), _energy(zoomed)
    if snapshots > 1:
        time, power = (np.arange(_BLOCKS) - (_BLOCKS - 1) / 2) / _BLOCKS, abs(basis) ** 2
        slope = basis * (time - np.sum(power * time, axis=-1, keepdims=True) / power.sum(axis=-1, keepdims=True))
        explained = _energy(left @ slope.conj().swapaxes(1, 2)) / _energy(slope)
        plausible = explained < (total - rival_left) * (2 * np.pi * _MAX_SPREAD_BINS) ** 2 / 12
        rival_left = rival_left - explained * plausible
    freedom = (_BLOCKS - 2) * snapshots
    down_to_noise = pair_left < noise * (freedom + 4 * np.sqrt(freedom))
    beats_rival = rival_left - pair_left > 8 * noise + 0.5 * pair_left
    nearly_exact = (pair_left < 1e-3 * total) & (rival_left > 6 * pair_left)
    gap_bins = pair_bins[:, 1] - pair_bins[:, 0]
    near = (gap_bins > _CLOSEST_BINS) & (abs(pair_bins).max(axis=1) < _WIDEST_BINS)
    return near & beats_rival & (down_to_noise | nearly_exact), pair_bins


def _energy(values: np.ndarray) -> np.ndarray:
    return np.sum(values.real**2 + values.imag**2, axis=(1, 2))
