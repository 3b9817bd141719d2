"""PMCD on each cluster of strong tones, and the choice of how many tones it holds."""

from dataclasses import dataclass

import numpy as np

from radar_safe.dsp.spectra import squared, wrap
from radar_safe.tones.safe import thresholds
from radar_safe.tones.safe.envelope import FIXED, fit_cluster
from radar_safe.tones.safe.fit import Fit, gaps_bins, pack, padded_with
from radar_safe.tones.safe.zoom import BLOCKS, align, block_time, leak_share, principal, zoom

MOST_TONES = 3  # in a cluster; eight samples hold no more


@dataclass(frozen=True)
class Resolved:
    """The tones after PMCD."""

    frequency: np.ndarray  # (signal, tone)
    close: np.ndarray  # (signal, tone) bool: one of several in its cluster
    strong: np.ndarray  # (signal, tone) bool


@dataclass(frozen=True)
class _Clusters:
    """Every field's first axis is the cluster."""

    signal: np.ndarray  # the index of its signal
    members: np.ndarray  # (cluster, tone) bool
    centre: np.ndarray  # cycles per sample
    others_bins: np.ndarray  # (cluster, tone): the signal's other tones, from the centre; NaN for members and padding
    zoomed: np.ndarray  # (cluster, block, snapshot)


def resolve(
    fit: Fit, strong: np.ndarray, searched: np.ndarray, floor: np.ndarray, groups: np.ndarray | None
) -> Resolved:
    """The fit's tones, with PMCD's in place of those that are `strong` and `searched`; `floor` is at each tone."""
    count, _, samples = fit.signals.shape
    frequency = np.full((*strong.shape, MOST_TONES), np.nan)  # (signal, detection, part)
    frequency[..., 0] = fit.frequency
    searched = searched & strong & (floor < thresholds.MOST_LEFT_SHARE * fit.energy)  # else the floor leaves too much
    if searched.any():
        clusters = _clusters(fit, searched)
        found_bins = _choose(fit, clusters, floor[clusters.signal, clusters.members.argmax(axis=1)], groups)
        found = np.isfinite(found_bins).sum(axis=1)
        new = (found > 1) | (found > 0) & (clusters.members.sum(axis=1) > 1)
        signal, members = clusters.signal[new], clusters.members[new]
        cluster, tone = np.nonzero(members)
        frequency[signal[cluster], tone] = np.nan
        frequency[signal, members.argmax(axis=1)] = clusters.centre[new, None] + found_bins[new] / samples
    close, frequency = np.isfinite(frequency[..., 1]), frequency.reshape(count, -1)
    used = np.isfinite(frequency)
    close, strong = (pack(flags.repeat(MOST_TONES, axis=1), used, False) for flags in (close, strong))
    return Resolved(pack(frequency, used), close, strong)


def _clusters(fit: Fit, strong: np.ndarray) -> _Clusters:
    """Each strong tone, alone or with its neighbour if the two are close and nearest to each other."""
    samples, tone, row = fit.signals.shape[2], np.arange(strong.shape[1]), np.arange(len(strong))[:, None]
    gaps = gaps_bins(fit.frequency, samples)
    nearest = gaps.argmin(axis=2)
    mutual = (nearest[row, nearest] == tone) & (gaps.min(axis=2) < thresholds.CLUSTER_BINS)
    partner = np.where(mutual, nearest, tone)
    leads = (tone <= partner) & (strong | strong[row, partner])
    first, second = pack(np.broadcast_to(tone, leads.shape), leads, -1), pack(partner, leads, -1)
    members = (tone == first[..., None]) | (tone == second[..., None])  # (signal, cluster, tone)
    one, other = fit.frequency[row, first], fit.frequency[row, second]
    centre = padded_with(one + wrap(other - one) / 2, 0)
    others_bins = np.where(members, np.nan, wrap(fit.frequency[:, None] - centre[..., None]) * samples)
    used, zoomed = first >= 0, zoom(fit, members, centre)
    return _Clusters(np.nonzero(used)[0], members[used], centre[used], others_bins[used], zoomed[used])


def _choose(fit: Fit, clusters: _Clusters, floor: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """`(cluster, MOST_TONES)`: the tones' offsets from the centre in bins, padded with NaN; none if it is clutter.

    One tone may have another frequency in each snapshot. Several tones may differ only as the `groups` do.
    """
    snapshots, samples = fit.signals.shape[1:]
    time = block_time(samples)
    # Tones may be exact on a level floor, but not in clutter, nor on an array, whose channels never quite agree.
    exact = np.zeros(len(floor), bool)
    if groups is None:
        exact = thresholds.is_level(fit.floor, snapshots)[clusters.signal]
        floor = np.where(exact, fit.floor.mean(axis=1)[clusters.signal], floor)
    noise_gain, receiver_noise = thresholds.cluster_noise_factor(snapshots) * floor, floor * exact
    # The other tones are subtracted, but their misfit stays.
    leaked = fit.energy[clusters.signal] * leak_share(padded_with(clusters.others_bins, np.inf))
    noise_gain += thresholds.MISFIT_SHARE * leaked.max(axis=1) * ~exact

    lone = principal(align(clusters.zoomed, time) if snapshots > 1 else clusters.zoomed)
    energy = squared(lone).sum(axis=(1, 2))
    found_bins = np.full((len(lone), MOST_TONES), np.nan)
    found_bins[:, :1], left = _fit_order(lone, 1, time, exact, noise_gain)
    tried = np.arange(len(lone))
    for order in range(2, MOST_TONES + 1):
        tried = tried[left[tried] > noise_gain[tried]]
        if not len(tried):
            break
        zoomed = clusters.zoomed[tried] if groups is None else align(clusters.zoomed[tried], time, groups)
        bins, now_left = _fit_order(principal(zoomed), order, time, exact[tried], noise_gain[tried])
        misfit = now_left - receiver_noise[tried] * thresholds.noise_left(BLOCKS - order, snapshots)
        needed = noise_gain[tried] + thresholds.misfit_allowance(energy[tried], misfit, snapshots)
        gain, added = left[tried] - now_left, order - np.isfinite(found_bins[tried]).sum(axis=1)
        passed = (gain > added * needed) & _is_distinct(bins, clusters.others_bins[tried], exact[tried])
        found_bins[tried[passed], :order], left[tried[passed]] = bins[passed], now_left[passed]
        tried = tried[exact[tried] & (gain > 0)]  # elsewhere a third tone would only fit the misfit
    found_bins[left > thresholds.MOST_LEFT_SHARE * energy] = np.nan
    return found_bins


def _is_distinct(bins: np.ndarray, others_bins: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Whether each cluster's tones are apart, and lie nearer to its centre than to any tone outside it."""
    to_others = padded_with(abs(bins[..., None] - others_bins[:, None]), np.inf).min(axis=2)
    inside = abs(bins) < np.minimum(to_others, thresholds.ZOOM_BINS)
    closest_bins = np.where(exact, thresholds.CLOSEST_EXACT_BINS[bins.shape[1]], thresholds.CLOSEST_BINS[bins.shape[1]])
    return inside.all(axis=1) & (np.diff(bins, axis=1).min(axis=1) > closest_bins)


def _fit_order(
    zoomed: np.ndarray, order: int, time: np.ndarray, exact: np.ndarray, noise_gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`fit_cluster`. Exact tones have no curvature, and several of them have a damping only if it passes the test."""
    cost = np.outer(np.where(exact, FIXED, thresholds.CURVATURE_COST), [0, 1, 1])
    bins, left = fit_cluster(zoomed, order, time, cost, thresholds.AMPLITUDE_RIDGE * ~exact * (order > 1))
    if order > 1 and exact.any():
        undamped_bins, undamped_left = fit_cluster(zoomed, order, time, np.full_like(cost, FIXED))
        undamped = exact & (undamped_left < left + noise_gain)
        bins[undamped], left[undamped] = undamped_bins[undamped], undamped_left[undamped]
    return bins, left
