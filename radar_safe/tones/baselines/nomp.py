"""Newtonized orthogonal matching pursuit (Mamandipoor, Ramasamy and Madhow, 2016), for one snapshot or many.

Each round adds the peak of the residual's spectrum, then refines all frequencies. The refinement is a joint
Gauss-Newton fit, which reaches the optimum of the original's cyclic Newton steps in fewer rounds.
"""

from functools import lru_cache
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from radar_safe.tones.baselines.spectrum import (
    NOISE_FLOOR,
    most_tones,
    near_band,
    power_spectrum,
    reference_bins,
)
from radar_safe.tones.result import Band, Tones, atoms, into_band, measure_tones

PADDING = 8
# False tones per signal of one snapshot. In the paper's study it stops at about 6.4 times the residual's power.
FALSE_TONES = 0.48
OUTSIDE_FACTOR = 3.0  # tones outside the band are fitted, for their sidelobes' sake, if this far over the threshold
MAX_STEPS = 12
# Left free, a fit explains an echo that is not quite a pure tone with a crowd of tones whose huge amplitudes cancel.
MAX_CROWDING = 30.0  # what two tones a tenth of a bin apart have


class _Fit(NamedTuple):
    frequency: np.ndarray  # (tone,)
    basis: np.ndarray  # (tone, sample)
    inverse_gram: np.ndarray  # (tone, tone)
    amplitude: np.ndarray  # (snapshot, tone)
    residual: np.ndarray  # (snapshot, sample)
    energy: float  # of the residual

    @property
    def crowding(self) -> np.ndarray:
        """The factor by which its neighbours multiply the variance of each tone's amplitude."""
        return self.inverse_gram.diagonal() * self.basis.shape[-1]


def nomp(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    """`sensitivity` multiplies the number of false tones that the stopping rule allows."""
    _, snapshots, samples = signals.shape
    threshold = _threshold((band[1] - band[0]) * samples, snapshots, sensitivity * FALSE_TONES / snapshots)
    found = [_pursue(signal / abs(signal).max(), count, band, threshold) for signal in signals]
    return [_in_band(signal, *tones, band) for signal, tones in zip(signals, found, strict=True)]


@lru_cache
def _threshold(bins: float, snapshots: int, false_tones: float) -> float:
    """The multiple of the noise power that the noise's spectrum crosses `false_tones` times, by Rice's formula."""

    def excess(level: float) -> float:
        crossings = log(max(bins, 16) * (pi / 3) ** 0.5) + (snapshots - 0.5) * log(level) - level - lgamma(snapshots)
        return crossings - log(false_tones)

    return optimize.brentq(excess, snapshots, 10 * snapshots + 1000) / snapshots if excess(snapshots) > 0 else 1.0


def _pursue(signal: np.ndarray, count: int | None, band: Band, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """All the fitted frequencies, and which of them count as in the band."""
    snapshots, samples = signal.shape
    grid = np.arange(PADDING * samples) / (PADDING * samples)
    searched = near_band(grid, band, samples)
    floor = NOISE_FLOOR * np.mean(abs(signal) ** 2)
    limit = MAX_CROWDING if count is None else np.inf
    frequency, inside, allowed = np.empty(0), np.empty(0, bool), np.ones(len(grid), bool)
    power = power_spectrum(signal, PADDING)
    while inside.sum() < (most_tones(samples) if count is None else count):
        level = threshold * np.maximum(_noise(power, frequency, reference_bins(snapshots, samples)), floor)
        wanted = searched & (power > level) if count is None else searched
        if np.sum(~inside) < most_tones(samples) // 2:
            wanted = wanted | (power > OUTSIDE_FACTOR * level)
        if not np.any(wanted & allowed):
            break
        cell = np.argmax(np.where(wanted & allowed, power, -1))
        fit = _fit(signal, np.append(frequency, grid[cell]))
        if fit.crowding.max() > limit:
            allowed[(cell + np.arange(-PADDING // 2, PADDING // 2 + 1)) % len(grid)] = False
            continue
        fit = _refine(signal, fit, floor, limit)
        frequency, inside = fit.frequency, np.append(inside, searched[cell])
        power = power_spectrum(fit.residual, PADDING)
    return frequency, inside


def _noise(power: np.ndarray, frequency: np.ndarray, bins: int) -> np.ndarray:
    """The residual's mean power over `bins` around each cell, less one bin for each fitted tone, which emptied one."""
    emptied = PADDING * np.bincount(np.rint(frequency * len(power)).astype(int) % len(power), minlength=len(power))
    mean, share = ndimage.uniform_filter1d(np.array([power, emptied]), PADDING * bins, mode="wrap")
    return mean / np.maximum(1 - share, 0.1)


def _fit(signal: np.ndarray, frequency: np.ndarray) -> _Fit:
    samples = signal.shape[-1]
    basis = atoms(frequency, samples)
    adjoint = basis.conj().T
    # With a centred time index the Gram matrix is real. The ridge keeps it regular where two frequencies meet.
    inverse_gram = np.linalg.inv((basis @ adjoint).real + 1e-9 * samples * np.eye(len(frequency)))
    amplitude = signal @ adjoint @ inverse_gram
    residual = signal - amplitude @ basis
    return _Fit(frequency, basis, inverse_gram, amplitude, residual, np.vdot(residual, residual).real)


def _refine(signal: np.ndarray, best: _Fit, floor: float, crowding_limit: float) -> _Fit:
    """Damped Gauss-Newton steps, each kept only if the residual falls, until the gain is small beside the noise."""
    samples = signal.shape[-1]
    damping, free = 1e-6, np.ones(len(best.frequency), bool)
    for _ in range(MAX_STEPS):
        gradient, curvature = _derivatives(best)
        scale = np.diag(curvature) + 1e-12 * curvature.max() + np.finfo(float).tiny
        step = np.linalg.solve(curvature * np.outer(free, free) + damping * np.diag(scale), gradient * free)
        if step @ gradient < max(0.002 * best.energy / samples, 0.002 * floor):
            break
        trial = _fit(signal, best.frequency + np.clip(step, -0.25 / samples, 0.25 / samples))
        crowded = trial.crowding > crowding_limit
        if np.any(crowded & free):
            free &= ~crowded
        elif trial.energy < best.energy and not crowded.any():
            best, damping = trial, damping / 4
        else:
            damping = max(8 * damping, 0.25)
    return best


def _derivatives(fit: _Fit) -> tuple[np.ndarray, np.ndarray]:
    """Half the fitted energy's gradient and curvature in frequency, with the amplitudes projected out."""
    samples = fit.basis.shape[-1]
    slope = 2j * np.pi * (np.arange(samples) - (samples - 1) / 2) * fit.basis
    adjoint = slope.conj().T
    gradient = np.sum(fit.amplitude.conj() * (fit.residual @ adjoint), axis=0).real
    cross = (fit.basis @ adjoint).real
    overlap = (slope @ adjoint).real - cross.T @ fit.inverse_gram @ cross
    return gradient, overlap * (fit.amplitude.conj().T @ fit.amplitude).real


def _in_band(signal: np.ndarray, frequency: np.ndarray, inside: np.ndarray, band: Band) -> Tones:
    """The tones in the band, measured together with those outside it."""
    frequency = np.where(inside, into_band(frequency, band), frequency)
    return measure_tones(signal, frequency).take(inside[np.argsort(frequency)])
