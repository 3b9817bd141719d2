"""SAFE made fit for real radar: the paper's stages, with the additions that docs/method.md names."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from radar_safe.files import PathLike
from radar_safe.tones.cfar import local_peaks, noise_ceiling
from radar_safe.tones.result import Band, Tones, into_band
from radar_safe.tones.safe.fit import Fit, fit_tones, to_tones
from radar_safe.tones.safe.model import BATCH, SafeModel, inference_model
from radar_safe.tones.safe.paper import SELECTOR_DB
from radar_safe.tones.safe.views import safe_view
from radar_safe.tones.safe.zoom import Resolved, resolve

ADDITIONS = {
    "pairs": "the test of whether a strong detection is two tones",
    "residual": "a second pass on the residual",
    "least-squares": "the final least-squares fit",
}
LOG_ODDS = 1.0  # the network's word that a peak needs
_SURE_LOG_ODDS = 4.0  # a peak of the residual needs more: the network cannot see the tones that were taken out
_DITHER = 10 ** (-70 / 20)  # gives a noise-free signal a floor like those the networks were trained on
_NEAR_BINS = 2.5  # within this, a peak of the residual may be only the misfit of a real echo


@dataclass(frozen=True)
class _Proposals:
    """The peaks of the network's output, likeliest first."""

    frequency: np.ndarray
    log_odds: np.ndarray
    snr_db: np.ndarray  # by SENet
    fr_mul: np.ndarray  # over its OS-CFAR floor

    def take(self, index: np.ndarray | slice) -> "_Proposals":
        return _Proposals(*(values[index] for values in vars(self).values()))

    def detected(self, threshold: float, snapshots: int, samples: int) -> np.ndarray:
        """The likely peaks that pass OS-CFAR, and those far above it of which only the exact place is in doubt."""
        factor = (1 + 1.5 / np.sqrt(snapshots)) / (1 + np.exp(-min(threshold, LOG_ODDS)))
        found = (self.log_odds > threshold) & (self.fr_mul > factor)
        for peak in np.flatnonzero(~found & (self.log_odds > -2) & (self.fr_mul > 5 + 10 / snapshots)):
            found[peak] = np.all(abs(self.frequency[:peak] - self.frequency[peak]) * samples > 3)
        return found


@dataclass(frozen=True)
class _Estimate:
    """The tones accepted so far."""

    start: np.ndarray  # the frequencies that the selector chose
    log_odds: np.ndarray
    paired: np.ndarray  # confirmed as one of a close pair
    fit: Fit


@dataclass(frozen=True)
class _Safe:
    model: SafeModel
    count: int | None
    band: Band
    threshold: float
    selector_db: float
    without: frozenset[str]

    def run(self, signals: np.ndarray) -> list[Tones]:
        scales = abs(signals).max(axis=(1, 2))
        signals = signals / scales[:, None, None]
        dither = np.sqrt(np.mean(abs(signals) ** 2, axis=(1, 2), keepdims=True)) * _dither(*signals.shape[1:])
        estimates = self._first_pass(signals, self._propose(signals + dither))
        again = [index for index, estimate in enumerate(estimates) if self._may_hide_tones(estimate.fit)]
        if again:
            residuals = np.array([estimates[index].fit.residual for index in again]) + dither[again]
            for index, proposals in zip(again, self._propose(residuals), strict=True):
                estimates[index] = self._second_pass(signals[index], estimates[index], proposals)
        return list(map(self._finish, signals, estimates, scales))

    def _propose(self, signals: np.ndarray) -> list[_Proposals]:
        snapshots, samples = signals.shape[1:]
        view = safe_view(signals, self.band)
        curves = self.model.curves(view, samples, self.without)
        # Without the network, a line in the power stands in for it: zero at a false-alarm rate of 0.1 % a cell.
        plain = (view.projection - 1 - 3.1 / np.sqrt(snapshots) - 2.8 / snapshots) * np.sqrt(snapshots) + LOG_ODDS
        inside = np.flatnonzero(view.in_band)
        found = []
        for row, log_odds in enumerate((plain if "network" in self.without else curves.log_odds)[:, inside]):
            cell, place = local_peaks(np.pad(log_odds, 1, constant_values=log_odds.min() - 1))
            frequency = view.frequency[inside[0]] + (place - 1) * view.column_width
            order = np.argsort(-log_odds[cell - 1])
            if len(order) > 1 and (frequency[0] - frequency[-1]) % 1 < 0.75 / samples:  # one peak, seen at both ends
                order = np.delete(order, np.flatnonzero(np.isin(order, [0, len(order) - 1]))[1])
            peak = cell[order] - 1
            fr_mul = np.max([curves.fr_mul[row, inside[peak] + side] for side in (-1, 0, 1)], axis=0)
            found.append(_Proposals(frequency[order], log_odds[peak], curves.snr_db[row, inside[peak]], fr_mul))
        return found

    def _first_pass(self, signals: np.ndarray, proposals: list[_Proposals]) -> list[_Estimate]:
        snapshots, samples = signals.shape[1:]
        if self.count is None:
            proposals = [p.take(np.flatnonzero(p.detected(self.threshold, snapshots, samples))) for p in proposals]
        proposals = [p.take(slice(samples // 4 if self.count is None else self.count)) for p in proposals]
        fits = [fit_tones(signal, p.frequency) for signal, p in zip(signals, proposals, strict=True)]
        resolved = resolve(fits, [p.snr_db >= self.selector_db for p in proposals], "pairs" not in self.without)
        return list(map(self._select, signals, proposals, fits, resolved))

    def _select(self, signal: np.ndarray, proposals: _Proposals, fit: Fit, pmcd: Resolved) -> _Estimate:
        """Equation 20: PMCD's frequency where SENet reads a high SNR, and the network's elsewhere."""
        split = ~np.isnan(pmcd.partner)
        selected = np.where(proposals.snr_db >= self.selector_db, pmcd.frequency, proposals.frequency)
        start = np.append(selected, pmcd.partner[split])
        if pmcd.paired.any():
            fit = fit_tones(signal, start)
        parent = np.append(np.arange(len(split)), np.flatnonzero(split))
        return _Estimate(start, proposals.log_odds[parent], pmcd.paired[parent], fit)

    def _may_hide_tones(self, fit: Fit) -> bool:
        """Whether a peak is left, and a tone was strong enough to mask it and pure enough to subtract."""
        if fit.white or not len(fit.frequency) or "residual" in self.without:
            return False
        snapshots, samples = fit.residual.shape
        around = fit.columns(fit.frequency[:, None] + np.arange(-5, 6) / (2 * samples))
        left = fit.spectrum > 2 * noise_ceiling(snapshots) * fit.floor
        left &= (np.arange(2 * samples) / (2 * samples) - self.band[0]) % 1 <= self.band[1] - self.band[0]
        pure = fit.power * samples > 300 * fit.spectrum[around].max(axis=1)
        if _has_level_floor(fit):
            return bool(left.any() and pure.any())
        left[around] = False
        beside = fit.columns(fit.frequency[pure, None] + np.arange(-20, 21) / (2 * samples))
        return bool(np.any(left[beside] & (fit.power[pure, None] * samples > 100 * fit.spectrum[beside])))

    def _second_pass(self, signal: np.ndarray, estimate: _Estimate, proposals: _Proposals) -> _Estimate:
        def adding(chosen: np.ndarray) -> _Estimate:
            frequency = proposals.frequency[chosen]
            return _Estimate(
                np.append(estimate.start, frequency),
                np.append(estimate.log_odds, proposals.log_odds[chosen]),
                np.append(estimate.paired, np.zeros(len(frequency), bool)),
                fit_tones(signal, np.append(estimate.fit.frequency, frequency)),
            )

        gap = abs((proposals.frequency[:, None] - estimate.fit.frequency + 0.5) % 1 - 0.5).min(axis=1)
        sure = proposals.detected(self.threshold - LOG_ODDS + _SURE_LOG_ODDS, *signal.shape)
        sure &= np.cumsum(sure) + len(estimate.start) <= signal.shape[1] // 3
        near = gap * signal.shape[1] < _NEAR_BINS
        for close in np.flatnonzero(sure & near & _has_level_floor(estimate.fit))[:1]:
            trial = adding(np.append(np.flatnonzero(sure & ~near), close))
            if trial.fit.white:
                return trial
        return adding(sure & ~near) if np.any(sure & ~near) else estimate

    def _finish(self, signal: np.ndarray, estimate: _Estimate, scale: float) -> Tones:
        samples = signal.shape[1]
        fit = estimate.fit
        if self.count is not None and len(estimate.start) != self.count:
            return self._finish(signal, self._with_count(signal, estimate, self.count), scale)
        tones = to_tones(fit, scale)
        frequency = estimate.start if "least-squares" in self.without else fit.frequency
        inside = into_band(frequency, self.band)
        order = np.argsort(inside)
        if self.count is None:
            outside_bins = abs((frequency - inside + 0.5) % 1 - 0.5) * samples
            order = order[((outside_bins < 0.3) & self._stands_out(estimate))[order]]
        return replace(tones, frequency=inside).take(order)

    def _stands_out(self, estimate: _Estimate) -> np.ndarray:
        """Which fitted tones are neither noise nor the shoulder of a stronger echo."""
        fit = estimate.fit
        snapshots, samples = fit.residual.shape
        level = fit.snr * samples
        # Among faint tones the network's word is enough. Beside a far stronger one, a tone must pass on its own.
        alone = level < 0.1 * level.max(initial=0)
        odds = LOG_ODDS - self.threshold
        needed = np.where(alone, noise_ceiling(snapshots) - odds / snapshots, 1 + 1 / np.sqrt(snapshots))
        gap_bins = abs(fit.frequency - fit.frequency[:, None]) * samples
        weaker = fit.power[:, None] / (fit.power + 1e-30)
        shoulder = np.any(((gap_bins < 1.1) & (weaker < 1)) | ((gap_bins < _NEAR_BINS) & (weaker < 0.03)), axis=1)
        return (level > needed) & (fit.white | estimate.paired | ~shoulder)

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
    model: SafeModel | None = None,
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
    """Only then can one more tone leave white noise."""
    return bool(fit.floor.min() > 0.15 * np.median(fit.floor))


@lru_cache(maxsize=4)
def _dither(snapshots: int, samples: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((snapshots, 2 * samples)).view(complex) * _DITHER / np.sqrt(2)
