"""SAFE made fit for real radar: the paper's stages, with the additions that docs/method.md names."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from radar_safe.files import PathLike
from radar_safe.tones.cfar import local_peaks
from radar_safe.tones.result import Band, Tones, into_band
from radar_safe.tones.safe.fit import Fit, fit_tones, to_tones
from radar_safe.tones.safe.model import BATCH, SafeModel, inference_model
from radar_safe.tones.safe.paper import SELECTOR_DB
from radar_safe.tones.safe.views import safe_view
from radar_safe.tones.safe.zoom import resolve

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
    passes_cfar: np.ndarray


@dataclass(frozen=True)
class _Estimate:
    """The tones accepted so far."""

    start: np.ndarray  # the frequencies that the selector chose
    log_odds: np.ndarray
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
        estimates = list(map(self._first_pass, signals, self._propose(signals + dither)))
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
            passes_cfar = fr_mul > (1 + 1.5 / np.sqrt(snapshots)) / (1 + np.exp(-min(self.threshold, LOG_ODDS)))
            found.append(_Proposals(frequency[order], log_odds[peak], curves.snr_db[row, inside[peak]], passes_cfar))
        return found

    def _first_pass(self, signal: np.ndarray, proposals: _Proposals) -> _Estimate:
        if self.count is None:
            chosen = np.flatnonzero(proposals.passes_cfar & (proposals.log_odds > self.threshold))
            chosen = chosen[: signal.shape[1] // 4]
        else:
            chosen = np.arange(min(self.count, len(proposals.frequency)))
        start, log_odds = proposals.frequency[chosen], proposals.log_odds[chosen]
        fit = fit_tones(signal, start)
        strong = proposals.snr_db[chosen] >= self.selector_db
        if not strong.any():
            return _Estimate(start, log_odds, fit)
        first, second = resolve(fit, strong, split="pairs" not in self.without)
        split = ~np.isnan(second)
        start = np.append(np.where(strong, first, start), second[split])
        if split.any() or abs(first - fit.frequency).max() > 0.25 / signal.shape[1]:
            fit = fit_tones(signal, start)
        return _Estimate(start, np.append(log_odds, log_odds[split]), fit)

    def _may_hide_tones(self, fit: Fit) -> bool:
        """Whether something is left, and a tone was strong enough to mask it and pure enough to subtract."""
        if fit.white or not len(fit.frequency) or "residual" in self.without:
            return False
        samples = fit.residual.shape[1]
        misfit = fit.spectrum[fit.columns(fit.frequency[:, None] + np.arange(-3, 4) / (2 * samples))].max(axis=1)
        return bool(np.any(fit.power * samples > 1000 * misfit))

    def _second_pass(self, signal: np.ndarray, estimate: _Estimate, proposals: _Proposals) -> _Estimate:
        def adding(chosen: np.ndarray) -> _Estimate:
            start = np.append(estimate.fit.frequency, proposals.frequency[chosen])
            log_odds = np.append(estimate.log_odds, proposals.log_odds[chosen])
            return _Estimate(np.append(estimate.start, proposals.frequency[chosen]), log_odds, fit_tones(signal, start))

        gap = abs((proposals.frequency[:, None] - estimate.fit.frequency + 0.5) % 1 - 0.5).min(axis=1)
        sure = proposals.passes_cfar & (proposals.log_odds > self.threshold - LOG_ODDS + _SURE_LOG_ODDS)
        sure &= np.cumsum(sure) + len(estimate.start) <= signal.shape[1] // 3
        near = gap * signal.shape[1] < _NEAR_BINS
        for close in np.flatnonzero(sure & near)[:1]:
            trial = adding(np.append(np.flatnonzero(sure & ~near), close))
            if trial.fit.white:
                return trial
        return adding(sure & ~near) if np.any(sure & ~near) else estimate

    def _finish(self, signal: np.ndarray, estimate: _Estimate, scale: float) -> Tones:
        snapshots, samples = signal.shape
        fit = estimate.fit
        if self.count is not None and len(estimate.start) != self.count:
            return self._finish(signal, self._with_count(signal, estimate, self.count), scale)
        tones = to_tones(fit, scale)
        frequency = estimate.start if "least-squares" in self.without else fit.frequency
        inside = into_band(frequency, self.band)
        order = np.argsort(inside)
        if self.count is None:
            outside_bins = abs((frequency - inside + 0.5) % 1 - 0.5) * samples
            keep = (outside_bins < 0.3) & (fit.snr * samples > 1 + 1 / np.sqrt(snapshots))
            order = order[keep[order]]
        return replace(tones, frequency=inside).take(order)

    def _with_count(self, signal: np.ndarray, estimate: _Estimate, count: int) -> _Estimate:
        """The `count` likeliest tones; where the band has too few peaks, evenly spread ones make up the number."""
        kept = np.argsort(-estimate.log_odds, kind="stable")[:count]
        fillers = np.linspace(*self.band, count - len(kept) + 2)[1:-1]
        fit = fit_tones(signal, np.append(estimate.fit.frequency[kept], fillers))
        return _Estimate(np.append(estimate.start[kept], fillers), np.zeros(count), fit)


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


@lru_cache(maxsize=4)
def _dither(snapshots: int, samples: int) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((snapshots, 2 * samples)).view(complex) * _DITHER / np.sqrt(2)
