"""The least-squares fit of damped tones to a batch of signals, and the noise that it leaves.

Signals hold different numbers of tones, so arrays `(signal, tone)` of frequencies are padded with NaN.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.dsp.cfar import local_floor, noise_ceiling, tapered_periodogram
from radar_safe.dsp.spectra import squared, wrap
from radar_safe.dsp.windows import hann
from radar_safe.tones.safe import thresholds
from radar_safe.tones.safe.least_squares import Projection, chirp_time, diagonal, gauss_newton_step, inverse, project

MOST_STEPS = 6


@dataclass(frozen=True)
class Fit:
    signals: np.ndarray  # (signal, snapshot, sample), each with a power of about 1
    frequency: np.ndarray  # (signal, tone) cycles per sample
    damping: np.ndarray  # (signal,) nepers over the chirp, common to its tones; negative if they fade
    window: np.ndarray  # (signal, sample): the weights, with a mean of 1
    projection: Projection

    def again(self, rows: np.ndarray, start: np.ndarray, held: np.ndarray, tapered: np.ndarray | None = None) -> "Fit":
        """This fit, repeated from `start` for the signals that `rows` marks. The others keep their tones' places."""
        if not rows.any():
            return self
        tapered = rows if tapered is None else tapered
        new = fit_tones(self.signals[rows], start[rows], held[rows], self.damping[rows], tapered[rows])
        if rows.all():
            return new
        return Fit(
            self.signals,
            _merged(self.frequency, new.frequency, rows, np.nan),
            _merged(self.damping, new.damping, rows),
            _merged(self.window, new.window, rows),
            Projection(*(_merged(*parts, rows) for parts in zip(self.projection, new.projection, strict=True))),
        )

    @cached_property
    def residual(self) -> np.ndarray:
        return self.signals - self.projection.amplitude.mT @ self.projection.basis

    @cached_property
    def spectrum(self) -> np.ndarray:
        """`(signal, column)`: the residual's tapered periodogram, two columns a bin."""
        return tapered_periodogram(self.residual) + thresholds.LEAST_NOISE

    @cached_property
    def white(self) -> np.ndarray:
        """`(signal,)`: nothing is left but white noise."""
        return thresholds.is_white(self.spectrum, self.signals.shape[1])

    @cached_property
    def floor(self) -> np.ndarray:
        """`(signal, column)`: the noise and clutter power of one sample."""
        snapshots, samples = self.signals.shape[1:]
        floor = local_floor(self.spectrum, snapshots)
        if self.white.any():
            freedom = np.maximum(samples - 1.5 * np.isfinite(self.frequency).sum(axis=1), 1)
            level = np.vecdot(self.residual, self.residual).real.mean(axis=1) / freedom + thresholds.LEAST_NOISE
            floor[self.white] = level[self.white, None]
        return floor

    @cached_property
    def power(self) -> np.ndarray:
        return squared(self.projection.amplitude).mean(axis=2, dtype=float)

    @cached_property
    def energy(self) -> np.ndarray:
        """`(signal, tone)`: each tone's peak in the units of `spectrum` and `floor`."""
        return self.power * (self.window.sum(axis=1) ** 2 / (self.window**2).sum(axis=1))[:, None]

    @property
    def gain(self) -> np.ndarray:
        """`(signal, tone)`: the energy that the fit would lose without each tone."""
        return self.energy * self.projection.own_share

    @cached_property
    def misfit(self) -> np.ndarray:
        """`(signal, tone)`: how far the residual near each tone rises above the receiver's noise."""
        receiver_noise = np.sort(self.floor, axis=1)[:, self.floor.shape[1] // 4, None]  # the lower quartile
        noise = noise_ceiling(self.signals.shape[1]) * receiver_noise
        return self.highest(self.spectrum, thresholds.MISFIT_BINS) - noise

    def highest(self, curves: np.ndarray, bins: float = 0) -> np.ndarray:
        """`(signal, tone)`: the highest value of `curves` `(signal, column)` within `bins` of each tone."""
        columns, reach = curves.shape[1], round(2 * bins)
        nearest = np.rint(padded_with(self.frequency, 0) * columns).astype(int)
        around = (nearest[..., None] + np.arange(-reach, reach + 1)) % columns
        return curves[np.arange(len(curves))[:, None, None], around].max(axis=2)

    def frequency_std(self) -> np.ndarray:
        """`(signal, tone)` in cycles per sample: from the noise, or from the snapshots' scatter if that is more."""
        snapshots, samples = self.signals.shape[1:]
        time, information = chirp_time(samples), self.projection.hessian.real.astype(float)
        window_loss = (self.window**2 @ time**2) / (self.window @ time**2)
        from_noise = window_loss[:, None] * self.highest(self.floor) * abs(diagonal(inverse(information))) / 2
        from_scatter = self.projection.gradient.imag.var(axis=2) * snapshots / (diagonal(information) ** 2 + 1e-60)
        return np.minimum(np.sqrt(np.maximum(from_noise, from_scatter)) / (2 * np.pi), 0.5) / samples


def fit_tones(
    signals: np.ndarray,
    start: np.ndarray,
    held: np.ndarray,
    damping: np.ndarray | None = None,
    tapered: np.ndarray | bool = True,
    rough: bool = False,
) -> Fit:
    """Tones near the frequencies `start`; those that `held` marks stay where they are.

    The taper keeps what is not modelled from pulling at distant tones. Without it the fit reaches the Cramer-Rao bound.
    A step is the last, and gets no new amplitudes, if it saves less than a mean bin of the residual; in a `rough` fit,
    less than `ROUGH_SHARE` of the whole residual.
    """
    count, snapshots, samples = signals.shape
    window = np.where(np.broadcast_to(tapered, count)[:, None], samples * hann(samples), 1).astype(signals.real.dtype)
    energy = np.vecdot(signals * window[:, None], signals).real.sum(axis=1)
    nearest_bins = gaps_bins(start, samples).min(axis=2, initial=np.inf)
    reach_bins = np.minimum(thresholds.REACH_BINS, thresholds.REACH_SHARE * nearest_bins)
    bins, free = start * samples, np.isfinite(start) & ~held
    lowest, highest = bins - reach_bins, bins + reach_bins
    damping = np.zeros(count) if damping is None else damping.copy()

    least_bins = thresholds.ROUGH_SHARE * samples if rough else 1
    rows = np.arange(count)  # the signals whose fit still moves
    latest = projection = project(signals, window, bins, damping)
    for remaining in reversed(range(MOST_STEPS)):
        left = np.maximum(energy[rows] - latest.explained, 0) / samples  # in a mean bin, over all snapshots
        change, worth = gauss_newton_step(latest, free[rows], damping[rows], left / snapshots)
        before = np.column_stack([bins[rows], damping[rows]])
        step_bins = change[:, :-1].clip(-thresholds.STEP_BINS, thresholds.STEP_BINS)
        bins[rows] = (bins[rows] + step_bins).clip(lowest[rows], highest[rows])
        damping[rows] = (damping[rows] + change[:, -1]).clip(-thresholds.MOST_DAMPING, thresholds.MOST_DAMPING)
        saving = worth * (np.column_stack([bins[rows], damping[rows]]) - before) ** 2
        rows = rows[np.any(saving > least_bins * left[:, None] + thresholds.LEAST_NOISE, axis=1)]
        if not (len(rows) and remaining):
            break
        latest = project(signals[rows], window[rows], bins[rows], damping[rows])
        for whole, part in zip(projection, latest, strict=True):
            whole[rows] = part
    return Fit(signals, bins / samples, damping, window, projection)


def pack(values: np.ndarray, keep: np.ndarray, padding: float = np.nan) -> np.ndarray:
    """The kept `values` `(signal, tone)` moved to the front of each row, and the rest of it padded."""
    counts = keep.sum(axis=1)
    packed = np.full((len(values), counts.max()), padding, values.dtype)
    packed[np.arange(packed.shape[1]) < counts[:, None]] = values[keep]
    return packed


def padded_with(values: np.ndarray, padding: float) -> np.ndarray:
    """With `padding` in place of NaN."""
    return np.where(np.isnan(values), padding, values)


def gaps_bins(frequency: np.ndarray, samples: int) -> np.ndarray:
    """`(signal, tone, other)`: the distances between tones; infinite from a tone to itself and to padding."""
    gaps = abs(wrap(frequency[:, :, None] - frequency[:, None])) * samples
    diagonal(gaps)[:] = np.inf
    return padded_with(gaps, np.inf)


def _merged(old: np.ndarray, new: np.ndarray, rows: np.ndarray, padding: float = 0) -> np.ndarray:
    """`old` with `new` in its `rows`, and cut or padded to as many tones as `new` has."""
    merged = np.full((len(old), *new.shape[1:]), padding, old.dtype)
    common = tuple(map(slice, np.minimum(old.shape, merged.shape)))
    merged[common] = old[common]
    merged[rows] = new
    return merged
