"""SAFE made fit for real radar: the paper's stages, with the additions that docs/method.md names.

The model is a sum of tones under one smooth envelope, in noise and clutter whose floor changes slowly with frequency.
thresholds.py holds every threshold, and the test that each tone must pass.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from radar_safe.support.files import PathLike
from radar_safe.tones.result import Band, Tones, into_band
from radar_safe.tones.safe import thresholds
from radar_safe.tones.safe.checks import hidden_tones, in_band, passes, pushed_aside
from radar_safe.tones.safe.clusters import resolve
from radar_safe.tones.safe.fit import Fit, fit_tones
from radar_safe.tones.safe.inference import BATCH, Networks, inference_model
from radar_safe.tones.safe.paper import SELECTOR_DB
from radar_safe.tones.safe.proposals import Proposals, propose

FIT_BATCH = 48  # signals that are fitted together, measured fastest
ADDITIONS = {
    "taper": "the second, tapered image",
    "prominence": "the peaks that stand out plainly, whatever TFINet says",
    "pairs": "the test of whether a strong detection is several tones",
    "residual": "the search of the residual for tones under a stronger one's sidelobes",
    "checks": "the test of each tone against the floor and its neighbours' misfit",
}


@dataclass(frozen=True)
class _Safe:
    model: Networks
    count: int | None
    band: Band
    sensitivity: float
    selector_db: float
    groups: np.ndarray | None
    without: frozenset[str]

    def run(self, signals: np.ndarray) -> list[Tones]:
        snapshots, samples = signals.shape[1:]
        power = np.vecdot(signals, signals).real.mean(axis=1) / samples
        signals = signals * power[:, None, None] ** -0.5

        # MLTS, TFINet, OS-CFAR and SENet.
        seen = (signals[start : start + BATCH] + _dither(snapshots, samples) for start in range(0, len(signals), BATCH))
        proposals = Proposals.joined(
            [propose(self.model, batch, self.count, self.band, self.sensitivity, self.without) for batch in seen]
        )

        # A batch is padded to its most tones, so signals with about as many are fitted together.
        order = np.argsort(np.isfinite(proposals.frequency).sum(axis=1), kind="stable")
        found: dict[int, Tones] = {}
        for start in range(0, len(order), FIT_BATCH):
            rows = order[start : start + FIT_BATCH]
            found.update(zip(rows, self._measure(signals[rows], proposals.take(rows), power[rows]), strict=True))
        return [found[row] for row in range(len(signals))]

    def _measure(self, signals: np.ndarray, proposals: Proposals, power: np.ndarray) -> list[Tones]:
        """The tones of signals scaled to unit power, whose own was `power`."""
        snapshots, samples = signals.shape[1:]

        # The selector (equation 20): a weak tone keeps TFINet's frequency, and a strong one goes to PMCD.
        strong = proposals.snr_db >= thresholds.selector_level_db(self.selector_db, snapshots)
        fit = fit_tones(signals, proposals.frequency, held=~strong, rough=True)
        searched = in_band(fit.frequency, self.band, samples) & ("pairs" not in self.without)
        resolved = resolve(fit, strong, searched, proposals.floor, self.groups)
        close, held = resolved.close, resolved.close | ~resolved.strong
        fit = fit_tones(signals, resolved.frequency, held, fit.damping)

        # With the strong tones taken out, weak ones may show where their sidelobes were.
        if "residual" not in self.without:
            hidden = hidden_tones(fit, self.band)
            close, held = (np.hstack([flags, np.zeros(hidden.shape, bool)]) for flags in (close, held))
            fit = fit.again(np.isfinite(hidden).any(axis=1), np.hstack([fit.frequency, hidden]), held)

        # The last fit has only the tones that are kept. In white noise it needs no taper, and may move every tone.
        held &= ~fit.white[:, None]
        if self.count is None:
            keep = np.isfinite(fit.frequency) & (close | passes(fit, proposals.prominent) | ("checks" in self.without))
            start, rows = np.where(keep, fit.frequency, np.nan), fit.white | pushed_aside(fit, keep)
        else:
            start, held = self._strongest(fit, held, self.count)
            keep, rows = np.isfinite(start), np.ones(len(start), bool)
        return self._tones(fit.again(rows, start, held, tapered=~fit.white), keep, power)

    def _strongest(self, fit: Fit, held: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The `count` tones with the highest gains, and which are held. Evenly spread ones make up the number."""
        spread = np.tile(np.linspace(*self.band, count + 2)[1:-1], (len(held), 1))
        gain = np.where(np.isfinite(fit.frequency), fit.gain, -np.inf)
        best = np.argsort(-np.hstack([gain, -np.ones_like(spread)]), axis=1, kind="stable")[:, :count]
        frequency, held = np.hstack([fit.frequency, spread]), np.hstack([held, np.zeros(spread.shape, bool)])
        return np.take_along_axis(frequency, best, 1), np.take_along_axis(held, best, 1)

    def _tones(self, fit: Fit, keep: np.ndarray, signal_power: np.ndarray) -> list[Tones]:
        inside, std = into_band(fit.frequency, self.band), fit.frequency_std()
        if self.count is None:
            # Noise can push a tone over the band's edge; in a real signal, what lies there is more often leakage.
            edge_bins = np.where(fit.white, thresholds.EDGE_BINS, 1e-6)[:, None]
            keep = keep & in_band(fit.frequency, self.band, fit.signals.shape[2], edge_bins)
        snr_db = 10 * np.log10(fit.power / fit.highest(fit.floor) + 1e-30)
        fields = zip(inside, snr_db, fit.power * signal_power[:, None], std, strict=True)
        ascending = np.argsort(inside, axis=1)
        return [Tones(*row).take(order[kept[order]]) for row, order, kept in zip(fields, ascending, keep, strict=True)]


def safe(
    signals: np.ndarray,
    count: int | None,
    band: Band,
    *,
    weights: PathLike | None = None,
    model: Networks | None = None,
    groups: np.ndarray | None = None,
    sensitivity: float = 1.0,
    selector_db: float = SELECTOR_DB,
    without: Collection[str] = (),
) -> list[Tones]:
    """`sensitivity` multiplies the network's odds; `without` names `ADDITIONS`, or "network", to leave out.

    `groups` `(kind, snapshot)` labels the snapshots that share a frequency offset, such as those of one transmitter.
    """
    model = model or inference_model("safe", weights)
    return _Safe(model, count, band, sensitivity, selector_db, groups, frozenset(without)).run(signals)


@lru_cache(maxsize=4)
def _dither(snapshots: int, samples: int) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal((snapshots, 2 * samples), np.float32).view(np.complex64)
    return noise * np.float32(thresholds.DITHER / np.sqrt(2))
