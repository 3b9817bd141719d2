"""PMCD on each strong detection's own few bins, and the test of whether it is one echo or two.

With the other tones subtracted, summing blocks of samples around a detection leaves eight samples in which its tones
are still exact tones. PMCD then costs microseconds, and its order is one or two however many echoes the room holds.

A single real echo is no pure tone: it fades along the chirp, and channels disagree on its frequency. Two tones always
fit it better than one. So a pair must beat that rival too, and leave almost nothing.
"""

from dataclasses import dataclass

import numpy as np

from radar_safe.tones.pmcd import small_pmcd
from radar_safe.tones.safe.fit import Fit, descend

BLOCKS = 8
_GROUP_BINS = 1.8  # two tones in antiphase look like two peaks this far apart, however close they are
_CLOSEST_BINS = 0.35  # a closer pair is as likely one echo that the receiver has bent
_WIDEST_BINS = 2.5
_MAX_SPREAD_BINS = 0.45  # rms disagreement of channels, up to an echo far off axis on an uncalibrated board


@dataclass(frozen=True)
class Resolved:
    """PMCD's answer for each tone of a fit, all `(tone,)`."""

    frequency: np.ndarray
    partner: np.ndarray  # the frequency of a second tone that the detection hid, or NaN
    paired: np.ndarray  # confirmed as one of a close pair


def resolve(fits: list[Fit], strong: list[np.ndarray], split: bool) -> list[Resolved]:
    """PMCD on the `strong` tones of fits of one shape, all in one batch. Other tones keep their frequency."""
    answers = [
        Resolved(f.frequency.copy(), np.full_like(f.frequency, np.nan), np.zeros(len(f.power), bool)) for f in fits
    ]
    snapshots, samples = fits[0].residual.shape
    block = samples // BLOCKS
    groups, pieces, noise = [], [], []
    for fit, chosen, answer in zip(fits, strong, answers, strict=True):
        if chosen.any():
            members = _groups(fit, chosen)
            centres = members @ fit.frequency / members.sum(axis=1)
            pieces.append(zoom(fit, members, centres))
            noise += [fit.white_power * block] * len(centres)
            groups += [(answer, np.flatnonzero(row), centre) for row, centre in zip(members, centres, strict=True)]
    if not groups:
        return answers
    zoomed = np.concatenate(pieces, dtype=complex)
    if snapshots > BLOCKS:  # more snapshots than blocks hold nothing that their triangular factor does not
        zoomed = np.asarray(np.linalg.qr(zoomed, mode="r"))
    single_bins = small_pmcd(zoomed, 1) * BLOCKS
    is_pair, pair_bins = find_pairs(zoomed, single_bins, np.array(noise), snapshots)
    for group, (answer, tones, centre) in enumerate(groups):
        if split and is_pair[group]:
            low, high = centre + pair_bins[group] / (block * BLOCKS)
            answer.frequency[tones[0]] = low
            (answer.frequency if len(tones) == 2 else answer.partner)[tones[-1]] = high
            answer.paired[tones] = True
        elif len(tones) == 1 and abs(single_bins[group, 0]) < 0.25:
            answer.frequency[tones] = centre + single_bins[group] / (block * BLOCKS)
    return answers


def _groups(fit: Fit, strong: np.ndarray) -> np.ndarray:
    """`(group, tone)` bool: the strong tones, alone or with their one close neighbour."""
    apart = abs(fit.frequency - fit.frequency[:, None]) * fit.residual.shape[1]
    np.fill_diagonal(apart, np.inf)
    apart[:, ~strong] = np.inf
    tone, nearest = np.arange(len(strong)), apart.argmin(axis=1)
    close = strong & (nearest[nearest] == tone) & (apart.min(axis=1) < _GROUP_BINS)
    leader = np.where(close, np.minimum(tone, nearest), tone)
    return leader == np.flatnonzero(strong & (leader == tone))[:, None]


def zoom(fit: Fit, members: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """`(group, snapshot, block)`: each group with the residual, shifted to zero frequency and summed in blocks."""
    block = fit.residual.shape[1] // BLOCKS
    used = block * BLOCKS
    turn = -2j * np.pi * centre
    shift = np.exp(turn * block * np.arange(BLOCKS)[:, None, None]) * np.exp(turn * np.arange(block)[:, None])
    shift = shift.astype(fit.basis.dtype)

    def summed(rows: np.ndarray) -> np.ndarray:
        return (rows[:, :used].reshape(-1, BLOCKS, block).swapaxes(0, 1) @ shift).T

    return summed(fit.residual) + fit.amplitude.T @ (summed(fit.basis) * members[..., None])


def find_pairs(
    zoomed: np.ndarray, single_bins: np.ndarray, noise: np.ndarray | float, snapshots: int
) -> tuple[np.ndarray, np.ndarray]:
    """Whether each zoomed signal is a pair, and the pair's offsets in bins. `noise` is the power of one block."""
    flat = np.ones(BLOCKS)
    pair_bins, basis, amplitude = descend(zoomed, np.sort(small_pmcd(zoomed, 2)) * BLOCKS, 0.5, flat, 3, fade=True)
    pair_left = _energy(zoomed - amplitude.swapaxes(1, 2) @ basis)
    _, basis, amplitude = descend(zoomed, single_bins, 0.5, flat, 2, fade=True)
    left = zoomed - amplitude.swapaxes(1, 2) @ basis
    rival_left, total = _energy(left), _energy(zoomed)
    if snapshots > 1:
        time, power = (np.arange(BLOCKS) - (BLOCKS - 1) / 2) / BLOCKS, abs(basis) ** 2
        slope = basis * (time - np.sum(power * time, axis=-1, keepdims=True) / power.sum(axis=-1, keepdims=True))
        explained = _energy(left @ slope.conj().swapaxes(1, 2)) / _energy(slope)
        plausible = explained < (total - rival_left) * (2 * np.pi * _MAX_SPREAD_BINS) ** 2 / 12
        rival_left = rival_left - explained * plausible
    freedom = (BLOCKS - 2) * snapshots
    down_to_noise = pair_left < noise * (freedom + 4 * np.sqrt(freedom))
    beats_rival = rival_left - pair_left > 8 * noise + 0.5 * pair_left
    nearly_exact = rival_left > np.where(pair_left < 1e-3 * total, 6, 20) * pair_left
    gap_bins = pair_bins[:, 1] - pair_bins[:, 0]
    near = (gap_bins > _CLOSEST_BINS) & (abs(pair_bins).max(axis=1) < _WIDEST_BINS)
    return near & beats_rival & (down_to_noise | nearly_exact), pair_bins


def _energy(values: np.ndarray) -> np.ndarray:
    return np.sum(values.real**2 + values.imag**2, axis=(1, 2))
