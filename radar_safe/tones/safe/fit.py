"""The least-squares fit of tones to a signal, and the noise that it leaves."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from radar_safe.tones.result import Tones
from radar_safe.tones.safe.views import local_floor, taper

MAX_FADE = 3.0  # nepers over the chirp
_REACH_BINS = 0.5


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

    @property
    def power(self) -> np.ndarray:
        return np.mean(abs(self.amplitude) ** 2, axis=1)

    @property
    def snr(self) -> np.ndarray:
        return self.power / self.floor[self.columns(self.frequency)]


def fit_tones(signal: np.ndarray, start: np.ndarray, steps: int = 3) -> Fit:
    """Tones near the frequencies `start` in `signal` `(snapshot, sample)`, which has a power of about 1.

    A real signal is fitted under a taper, which keeps what is not modelled from pulling at distant tones, and with one
    fade for all its tones. Where that leaves only white noise, the plain fit is used: it reaches the Cramer-Rao bound.
    """
    tapered = _fit(signal, start, steps, real=True)
    if not tapered.white or not len(start):
        return tapered
    plain = _fit(signal, start, steps and steps + 2, real=False)
    return plain if plain.white else tapered


def to_tones(fit: Fit, scale: float) -> Tones:
    """The fit in the units of a signal `scale` times as large."""
    samples = fit.basis.shape[1]
    time = _time(samples)
    window = np.ones(samples) if fit.white else taper(samples)
    slopes, curvature = _normal_equations(fit.basis * np.sqrt(window), fit.amplitude, time)
    information = curvature.real + 1e-9 * np.diag(np.diag(curvature).real) + 1e-20 * np.eye(len(curvature))
    taper_loss = np.sum(window**2 * time**2) / np.sum(window * time**2)
    from_noise = taper_loss * fit.floor[fit.columns(fit.frequency)] * np.diag(np.linalg.inv(information)) / 2
    # Snapshots that disagree by more than their noise, as uncalibrated channels do, make the mean less sure.
    pulls = (fit.amplitude.conj() * ((slopes.conj() * np.sqrt(window)) @ fit.residual.T)).imag
    from_scatter = pulls.var(axis=1) * pulls.shape[1] / np.diag(information) ** 2
    std = np.sqrt(np.maximum(from_noise, from_scatter)) / (2 * np.pi * samples)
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
    time, root = _time(signal.shape[-1]), np.sqrt(window)
    weighted = (signal * root).swapaxes(-1, -2)
    tones = start_bins.shape[-1]
    # How each unknown, the frequencies and then the fade, moves each tone's complex exponent.
    moves = np.column_stack([2j * np.pi * np.eye(tones), np.full(tones, float(fade))])
    bins, nepers = start_bins, np.zeros((*start_bins.shape[:-1], 1))
    for step in range(steps + 1):
        basis = _exponentials(nepers + 2j * np.pi * bins, len(time))
        rooted = basis * root
        amplitude = np.linalg.solve(_gram(rooted), rooted.conj() @ weighted)
        if step == steps:
            break
        slopes, curvature = _normal_equations(rooted, amplitude, time)
        gradient = np.vecdot(amplitude, slopes.conj() @ weighted)
        hessian = (moves.conj().T @ curvature @ moves).real
        hessian += np.eye(tones + 1) * (1e-6 * hessian + 1e-20)
        change = np.linalg.solve(hessian, (gradient @ moves.conj()).real[..., None])[..., 0]
        bins = np.clip(bins + change[..., :-1].clip(-0.25, 0.25), start_bins - reach_bins, start_bins + reach_bins)
        nepers = np.clip(nepers + change[..., -1:], -MAX_FADE, MAX_FADE)
    return bins, basis, amplitude


def _fit(signal: np.ndarray, start: np.ndarray, steps: int, real: bool) -> Fit:
    snapshots, samples = signal.shape
    gap_bins = abs((start - start[:, None] + 0.5) % 1 - 0.5) * samples + np.diag(np.full(len(start), np.inf))
    reach_bins = np.minimum(_REACH_BINS, 0.35 * gap_bins.min(axis=1, initial=np.inf))  # so that no two tones merge
    window = taper(samples) if real else np.ones(samples)
    bins, basis, amplitude = descend(signal, start * samples, reach_bins, window, steps if len(start) else 0, real)
    residual = signal - amplitude.T @ basis
    spectra = scipy.fft.fft((residual * taper(samples)).astype(np.complex64), 2 * samples)
    spectrum = np.mean(spectra.real**2 + spectra.imag**2, axis=0, dtype=float) / samples + 1e-16
    mean = spectrum.mean()
    # Bounds that white noise passes nearly always, on its highest column and on its means over sixteenths of the band.
    parts = np.array([part.mean() for part in np.array_split(spectrum, 16)]) / mean
    white = spectrum.max() < mean * (1 + 5 / np.sqrt(snapshots) + 8 / snapshots)
    white = bool(white and np.std(np.log(parts)) < 0.02 + 9 / np.sqrt(snapshots * samples))
    if white:
        floor = np.full(2 * samples, np.mean(abs(residual) ** 2) * samples / max(samples - 1.5 * len(start), 1) + 1e-16)
    else:
        floor = local_floor(spectrum, snapshots)
    return Fit(bins / samples, basis, amplitude, residual, spectrum, floor, white)


def _normal_equations(basis: np.ndarray, amplitude: np.ndarray, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The part of each tone's derivative that no tone explains, and the curvature in the complex exponents."""
    slopes = basis * time
    slopes = slopes - np.linalg.solve(_gram(basis), basis.conj() @ slopes.swapaxes(-1, -2)).swapaxes(-1, -2) @ basis
    return slopes, (slopes.conj() @ slopes.swapaxes(-1, -2)) * (amplitude.conj() @ amplitude.swapaxes(-1, -2))


def _gram(basis: np.ndarray) -> np.ndarray:
    return basis.conj() @ basis.swapaxes(-1, -2) + 1e-10 * basis.shape[-1] * np.eye(basis.shape[-2])


def _exponentials(exponent: np.ndarray, samples: int) -> np.ndarray:
    """exp(exponent x time) `(..., sample)`, as a running product: many times faster than the exponential itself."""
    factors = np.repeat(np.exp(exponent / samples)[..., None], samples, axis=-1)
    factors[..., 0] = np.exp(exponent * (1 - samples) / (2 * samples))
    return np.cumprod(factors, axis=-1)


def _time(samples: int) -> np.ndarray:
    """In chirps, from the middle."""
    return (np.arange(samples) - (samples - 1) / 2) / samples
