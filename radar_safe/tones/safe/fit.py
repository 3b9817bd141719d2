"""The least-squares fit of tones to a signal, and the noise that it leaves."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from radar_safe.dsp.cfar import local_floor, tapered_periodogram
from radar_safe.dsp.spectra import wrap
from radar_safe.dsp.windows import taper
from radar_safe.tones.result import Tones

MAX_FADE = 3.0  # nepers over the chirp
_REACH_BINS = 0.5
_DOUBLE_TONES = 6  # larger fits use single precision: twice as fast, and its errors lie 120 dB down


@dataclass(frozen=True)
class Fit:
    frequency: np.ndarray  # (tone,) cycles per sample
    basis: np.ndarray  # (tone, sample): the unit tones, faded
    amplitude: np.ndarray  # (tone, snapshot) at the middle sample
    residual: np.ndarray  # (snapshot, sample)
    spectrum: np.ndarray  # (column,): the residual's tapered periodogram, two columns a bin
    floor: np.ndarray  # (column,): the noise and clutter power of one sample
    white: bool  # nothing is left but white noise

    def columns(self, frequency: np.ndarray) -> np.ndarray:
        return np.round(frequency * len(self.floor)).astype(int) % len(self.floor)

    def around(self, bins: float) -> np.ndarray:
        """`(tone, column)`: the columns within `bins` of each tone."""
        reach = round(2 * bins)
        return (self.columns(self.frequency)[:, None] + np.arange(-reach, reach + 1)) % len(self.floor)

    @cached_property
    def misfit(self) -> np.ndarray:
        """`(tone,)`: the highest point of the residual's spectrum near each tone."""
        return self.spectrum[self.around(2.5)].max(axis=1)

    @cached_property
    def white_power(self) -> float:
        """The receiver's own noise: the floor of the quiet stretches."""
        return float(np.sort(self.floor)[len(self.floor) // 4])

    @cached_property
    def power(self) -> np.ndarray:
        return np.mean(abs(self.amplitude) ** 2, axis=1, dtype=float)

    @cached_property
    def snr(self) -> np.ndarray:
        return self.power / self.floor[self.columns(self.frequency)]


def fit_tones(signal: np.ndarray, start: np.ndarray, steps: int = 3) -> Fit:
    """Tones near the frequencies `start` in `signal` `(snapshot, sample)`, which has a power of about 1.

    A real signal is fitted under a taper, which keeps what is not modelled from pulling at distant tones, and with one
    fade for all its tones. Where that leaves only white noise, the plain fit is used: it reaches the Cramer-Rao bound.
    """
    signal = signal.astype(np.complex64 if len(start) > _DOUBLE_TONES else complex, copy=False)
    tapered = _fit(signal, start, steps, real=True)
    if not tapered.white or not len(start):
        return tapered
    plain = _fit(signal, start, steps and steps + 2, real=False)
    return plain if plain.white else tapered


def to_tones(fit: Fit, scale: float) -> Tones:
    """The fit in the units of a signal `scale` times as large."""
    snapshots, samples = fit.residual.shape
    time = _time(samples)
    window = np.ones(samples) if fit.white else taper(samples)
    root = np.sqrt(window).astype(fit.basis.real.dtype)
    _, overlap, leftover = _project(fit.basis * root, fit.residual * root)
    information = (overlap * (fit.amplitude.conj() @ fit.amplitude.T)).real.astype(float)
    _add_to_diagonal(information, 1e-5, 1e-20)
    taper_loss = np.sum(window**2 * time**2) / np.sum(window * time**2)
    from_noise = taper_loss * fit.floor[fit.columns(fit.frequency)] * np.diag(np.linalg.inv(information)) / 2
    # Snapshots that disagree by more than their noise, as uncalibrated channels do, make the mean less sure.
    from_scatter = (fit.amplitude.conj() * leftover).imag.var(axis=1) * snapshots / np.diag(information) ** 2
    std = np.sqrt(np.maximum(abs(from_noise), from_scatter)) / (2 * np.pi * samples)
    return Tones(fit.frequency, 10 * np.log10(fit.snr + 1e-30), fit.power * scale**2, np.minimum(std, 0.5 / samples))


def descend(
    signal: np.ndarray,
    start_bins: np.ndarray,
    reach_bins: np.ndarray | float,
    window: np.ndarray,
    steps: int,
    fade: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Newton steps on the frequencies `(..., tone)` and their common fade, with the amplitudes projected out.

    Returns the frequencies in bins, the basis `(..., tone, sample)` and the amplitudes `(..., tone, snapshot)`.
    """
    samples, root = signal.shape[-1], np.sqrt(window).astype(signal.real.dtype)
    weighted = signal * root
    moves = _moves(start_bins.shape[-1], fade)
    lowest, highest = start_bins - reach_bins, start_bins + reach_bins
    bins, nepers = start_bins, np.zeros((*start_bins.shape[:-1], 1))
    for _ in range(steps):
        basis = _exponentials(nepers + 2j * np.pi * bins, samples, signal.dtype)
        amplitude, overlap, leftover = _project(basis * root, weighted)
        hessian = (moves.conj().T @ (overlap * (amplitude.conj() @ amplitude.mT)) @ moves).real
        _add_to_diagonal(hessian, 1e-6, 1e-20)
        gradient = (np.vecdot(amplitude, leftover) @ moves.conj()).real
        change = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        bins = (bins + change[..., :-1].clip(-0.25, 0.25)).clip(lowest, highest)
        nepers = (nepers + change[..., -1:]).clip(-MAX_FADE, MAX_FADE)
    basis = _exponentials(nepers + 2j * np.pi * bins, samples, signal.dtype)
    analysis = basis.conj() * root**2
    return bins, basis, _inverse(analysis @ basis.mT) @ (analysis @ signal.mT)


def _fit(signal: np.ndarray, start: np.ndarray, steps: int, real: bool) -> Fit:
    snapshots, samples = signal.shape
    gap_bins = abs(wrap(start - start[:, None])) * samples
    np.fill_diagonal(gap_bins, np.inf)
    reach_bins = np.minimum(_REACH_BINS, 0.35 * gap_bins.min(axis=1, initial=np.inf))  # so that no two tones merge
    window = taper(samples) if real else np.ones(samples)
    bins, basis, amplitude = descend(signal, start * samples, reach_bins, window, steps if len(start) else 0, real)
    residual = signal - amplitude.T @ basis
    spectrum = tapered_periodogram(residual) + 1e-16
    white = _is_white(spectrum, snapshots)
    if white:
        power = np.mean(abs(residual) ** 2) * samples / max(samples - 1.5 * len(start), 1)
        floor = np.full(2 * samples, power + 1e-16)
    else:
        floor = local_floor(spectrum, snapshots)
    return Fit(bins / samples, basis, amplitude, residual, spectrum, floor, white)


def _is_white(spectrum: np.ndarray, snapshots: int) -> bool:
    """By bounds that white noise passes nearly always: on its highest column, and on sixteenths of the band."""
    if spectrum.max() > spectrum.mean() * (1 + 5 / np.sqrt(snapshots) + 8 / snapshots):
        return False
    parts = spectrum[: len(spectrum) // 16 * 16].reshape(16, -1).mean(axis=1)
    return bool(np.std(np.log(parts)) < 0.02 + 9 / np.sqrt(snapshots * len(spectrum) / 2))


def _project(basis: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The amplitudes of the tones in `signal`, and the inner products of their slopes with one another and with it.

    A slope is the part of a tone's derivative by its exponent that no tone explains.
    """
    tones = basis.shape[-2]
    derivative = basis * _time(basis.shape[-1]).astype(basis.real.dtype)
    rows = np.concatenate([basis, derivative], axis=-2)
    conjugates = rows.conj()
    with_tones, with_signal = conjugates @ basis.mT, conjugates @ signal.mT
    inverse, mixed = _inverse(with_tones[..., :tones, :]), with_tones[..., tones:, :]
    amplitude = inverse @ with_signal[..., :tones, :]
    overlap = conjugates[..., tones:, :] @ derivative.mT - mixed @ inverse @ mixed
    return amplitude, overlap, with_signal[..., tones:, :] - mixed @ amplitude


def _inverse(gram: np.ndarray) -> np.ndarray:
    """With a ridge at the rounding error, in case two frequencies coincide."""
    _add_to_diagonal(gram, max(1e-10, 8 * float(np.finfo(gram.dtype).eps)))
    return np.linalg.inv(gram)


def _add_to_diagonal(matrix: np.ndarray, share: float, least: float = 0.0) -> None:
    diagonal = np.einsum("...ii->...i", matrix)
    diagonal += share * abs(diagonal) + least


@cache
def _moves(tones: int, fade: bool) -> np.ndarray:
    """`(tone, unknown)`: how the frequencies, and then the fade, move each tone's complex exponent."""
    return np.column_stack([2j * np.pi * np.eye(tones), np.full(tones, float(fade))])


def _exponentials(exponent: np.ndarray, samples: int, dtype: np.dtype) -> np.ndarray:
    """exp(exponent x time) `(..., sample)`, from a coarse and a fine factor: far fewer exponentials than samples."""
    stride = min(16, samples)
    coarse = np.exp(exponent[..., None] * _time(samples)[::stride]).astype(dtype)
    fine = np.exp(exponent[..., None] * (np.arange(stride) / samples)).astype(dtype)
    table = coarse[..., None] * fine[..., None, :]
    return table.reshape(*exponent.shape, stride * coarse.shape[-1])[..., :samples]


@cache
def _time(samples: int) -> np.ndarray:
    """In chirps, from the middle."""
    return (np.arange(samples) - (samples - 1) / 2) / samples
