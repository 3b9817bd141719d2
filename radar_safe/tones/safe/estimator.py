"""SAFE made fit for real radar: the paper's stages, with the additions that docs/method.md names."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from radar_safe.dsp.cfar import noise_ceiling
from radar_safe.dsp.spectra import wrap
from radar_safe.support.files import PathLike
from radar_safe.tones.pmcd import pmcd_frequencies
from radar_safe.tones.result import Band, Tones, into_band
from radar_safe.tones.safe.fit import Fit, fit_tones, to_tones
from radar_safe.tones.safe.inference import BATCH, Networks, inference_model
from radar_safe.tones.safe.paper import SELECTOR_DB
from radar_safe.tones.safe.proposals import LOG_ODDS, Proposals, propose
from radar_safe.tones.safe.zoom import Resolved, resolve

ADDITIONS = {
    "taper": "the second, tapered image",
    "pairs": "the test of whether a strong detection is two tones",
    "residual": "a second pass on the residual",
    "least-squares": "the final least-squares fit",
    "checks": "the checks after the fit",
}
_SURE_LOG_ODDS = 2.5  # a peak of the residual needs more: the network cannot see the tones that were taken out
_DITHER = 10 ** (-70 / 20)  # gives a noise-free signal a floor like those the networks were trained on
_RIPPLE = 1.8  # a real floor ripples by this much, however many snapshots are pooled
_SPILL_BINS = 3.3  # what a real echo spills this far away can be as high as the misfit at its peak
_NEAR_BINS = 2.5  # within this, a peak of the residual may be only the misfit of a real echo


@dataclass(frozen=True)
class _Estimate:
    """The tones accepted so far."""

    start: np.ndarray  # the frequencies that the selector chose
    log_odds: np.ndarray
    paired: np.ndarray  # confirmed as one of a close pair
    fit: Fit


@dataclass(frozen=True)
class _Safe:
    model: Networks
    count: int | None
    band: Band
    threshold: float
    selector_db: float
    without: frozenset[str]

    def run(self, signals: np.ndarray) -> list[Tones]:
        scales = np.sqrt(np.vecdot(signals, signals).real.mean(axis=1) / signals.shape[2])
        signals, dither = signals * (1 / scales[:, None, None]), _dither(*signals.shape[1:])
        estimates = self._first_pass(signals, propose(self.model, signals + dither, self.band, self.without))
        again = [index for index, estimate in enumerate(estimates) if self._may_hide_tones(estimate.fit)]
        if again:
            residuals = np.array([estimates[index].fit.residual for index in again]) + dither
            left = propose(self.model, residuals, self.band, self.without | {"senet"})  # no selector reads these
            for index, proposals in zip(again, left, strict=True):
                estimates[index] = self._second_pass(signals[index], estimates[index], proposals)
        return list(map(self._finish, signals, estimates, scales))

    def _first_pass(self, signals: np.ndarray, proposals: list[Proposals]) -> list[_Estimate]:
        if self.count is None:
            proposals = [p.detected(self.threshold, signals.shape[1:], self.band) for p in proposals]
        proposals = [p.take(slice(signals.shape[2] // 4 if self.count is None else self.count)) for p in proposals]
        fits = [fit_tones(signal, p.frequency) for signal, p in zip(signals, proposals, strict=True)]
        resolved = resolve(fits, [p.snr_db >= self.selector_db for p in proposals], "pairs" not in self.without)
        return list(map(self._select, signals, proposals, fits, resolved))

    def _select(self, signal: np.ndarray, proposals: Proposals, fit: Fit, pmcd: Resolved) -> _Estimate:
        """Equation 20: PMCD's frequency where SENet reads a high SNR, and the network's elsewhere."""
        split = ~np.isnan(pmcd.partner)
        selected = np.where(proposals.snr_db >= self.selector_db, pmcd.frequency, proposals.frequency)
        start = np.append(selected, pmcd.partner[split])
        if pmcd.paired.any():
            fit = fit_tones(signal, start)
        parent = np.append(np.arange(len(split)), np.flatnonzero(split))
        return _Estimate(start, proposals.log_odds[parent], pmcd.paired[parent], fit)

    def _may_hide_tones(self, fit: Fit) -> bool:
        """Whether a peak is left: on a level floor, or beside a strong tone that was pure enough to subtract."""
        if fit.white or not len(fit.frequency) or "residual" in self.without:
            return False
        snapshots, samples = fit.residual.shape
        left = fit.spectrum > 2 * noise_ceiling(snapshots) * fit.floor
        left &= (np.arange(2 * samples) / (2 * samples) - self.band[0]) % 1 <= self.band[1] - self.band[0]
        if _has_level_floor(fit):
            return bool(left.any())
        pure = fit.power * samples > 300 * fit.misfit
        left[fit.around(_NEAR_BINS)] = False
        beside = fit.around(10)[pure]
        return bool(np.any(left[beside] & (fit.power[pure, None] * samples > 100 * fit.spectrum[beside])))

    def _second_pass(self, signal: np.ndarray, estimate: _Estimate, proposals: Proposals) -> _Estimate:
        proposals = proposals.detected(self.threshold - LOG_ODDS + _SURE_LOG_ODDS, signal.shape, self.band)
        proposals = proposals.take(slice(max(signal.shape[1] // 3 - len(estimate.start), 0)))
        gap = abs(wrap(proposals.frequency[:, None] - estimate.fit.frequency)).min(axis=1)
        far = proposals.take(gap * signal.shape[1] > _NEAR_BINS)
        known = len(estimate.start) + len(far.frequency)
        if len(far.frequency) < len(gap) and _has_level_floor(estimate.fit):
            for order in range(known + 1, known + 3) if self.count is None else [self.count]:
                if cluster := self._cluster(signal, order):
                    return cluster
        if not len(far.frequency):
            return estimate
        return _Estimate(
            np.append(estimate.start, far.frequency),
            np.append(estimate.log_odds, far.log_odds),
            np.append(estimate.paired, np.zeros(len(far.frequency), bool)),
            fit_tones(signal, np.append(estimate.fit.frequency, far.frequency)),
        )

    def _cluster(self, signal: np.ndarray, order: int) -> _Estimate | None:
        """PMCD on the whole signal, where the residual shows more tones among those found; if it leaves white noise."""
        if order > signal.shape[1] // 3 or self.selector_db == np.inf:
            return None
        start = pmcd_frequencies(signal, order)
        fit = fit_tones(signal, start)
        closest_bins = np.diff(fit.frequency, append=fit.frequency[0] + 1).min() * signal.shape[1]
        # A few tones closer than this can imitate one echo that fades, or on which the channels disagree.
        if fit.white and (self.count is not None or closest_bins > (0.6 if len(signal) == 1 else 1)):
            return _Estimate(start, np.zeros(order), np.ones(order, bool), fit)
        return None

    def _finish(self, signal: np.ndarray, estimate: _Estimate, scale: float) -> Tones:
        if self.count is not None and len(estimate.start) != self.count:
            estimate = self._with_count(signal, estimate, self.count)
        fit, start, samples = estimate.fit, estimate.start, signal.shape[1]
        keep = np.ones(len(start), bool)
        if self.count is None and "checks" not in self.without:
            keep = self._stands_out(estimate)
            if np.any(abs(fit.frequency[keep] - fit.frequency[~keep, None]) * samples < 1.5):
                # A tone that was dropped has pushed its neighbour aside.
                fit, start, keep = fit_tones(signal, fit.frequency[keep]), start[keep], keep[keep]
        frequency = start if "least-squares" in self.without else fit.frequency
        inside = into_band(frequency, self.band)
        if self.count is None:
            # Noise can push a tone over the band's edge; in a real signal, what lies there is more often leakage.
            keep &= abs(wrap(frequency - inside)) * samples < (0.3 if fit.white else 1e-6)
        order = np.argsort(inside)
        return replace(to_tones(fit, scale), frequency=inside).take(order[keep[order]])

    def _stands_out(self, estimate: _Estimate) -> np.ndarray:
        """Which fitted tones are neither noise nor the shoulder of a stronger echo."""
        fit = estimate.fit
        snapshots, samples = fit.residual.shape
        level = fit.snr * samples
        if not fit.white:  # the taper's wider bins hold more noise, and at the edge of clutter the higher side counts
            sides = fit.floor[fit.around(4)]
            level = fit.power * samples / (1.5 * sides.max(axis=1))
        # Among faint tones the network's word is enough. Beside a far stronger one, a tone must pass on its own.
        alone = level < 0.1 * level.max(initial=0)
        ceiling = noise_ceiling(snapshots) - (LOG_ODDS - self.threshold) / snapshots
        passes = level > np.where(alone, ceiling, 1 + 5 / np.sqrt(snapshots) - 3 / snapshots)
        if fit.white:
            return passes
        gap_bins = abs(fit.frequency - fit.frequency[:, None]) * samples  # (tone, other)
        power = fit.power[:, None]
        spills = (10 * power < fit.power) & (power * samples * (gap_bins / _SPILL_BINS) ** 4 < fit.misfit)
        shoulder = np.any(((power < fit.power) & (gap_bins < 1.1)) | spills, axis=1)
        return passes & (estimate.paired | ~shoulder) & (level > np.where(alone, _RIPPLE, 1))

    def _with_count(self, signal: np.ndarray, estimate: _Estimate, count: int) -> _Estimate:
        """The `count` likeliest tones; where the band has too few peaks, evenly spread ones make up the number."""
        kept = np.argsort(-estimate.log_odds, kind="stable")[:count]
        fillers = np.linspace(*self.band, count - len(kept) + 2)[1:-1]
        fit = fit_tones(signal, np.append(estimate.fit.frequency[kept], fillers))
        return _Estimate(np.append(estimate.start[kept], fillers), np.zeros(count), np.zeros(count, bool), fit)


def safe(
    signals: np.ndarray,
    count: int | None,
    band: Band,
    *,
    weights: PathLike | None = None,
    model: Networks | None = None,
    sensitivity: float = 1.0,
    selector_db: float = SELECTOR_DB,
    without: Collection[str] = (),
) -> list[Tones]:
    """`sensitivity` multiplies the network's odds; `without` names `ADDITIONS`, or "network", to leave out."""
    threshold = LOG_ODDS - np.log(sensitivity)
    estimator = _Safe(
        model or inference_model("safe", weights), count, band, threshold, selector_db, frozenset(without)
    )
    return [tones for start in range(0, len(signals), BATCH) for tones in estimator.run(signals[start : start + BATCH])]


def _has_level_floor(fit: Fit) -> bool:
    """Neither a slope nor a notch. Only then can one more tone leave white noise."""
    stretches = fit.spectrum[: len(fit.spectrum) // 8 * 8].reshape(-1, 8).mean(axis=1)
    return bool(stretches.min() > 0.02 * fit.white_power and fit.floor.min() > 0.15 * np.median(fit.floor))


@lru_cache(maxsize=4)
def _dither(snapshots: int, samples: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((snapshots, 2 * samples)).view(complex) * _DITHER / np.sqrt(2)
