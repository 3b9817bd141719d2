"""Gauss-Newton steps on the frequencies and the damping of tones, with their amplitudes projected out."""

from functools import cache
from typing import NamedTuple

import numpy as np

from radar_safe.tones.safe import thresholds


class Projection(NamedTuple):
    """Signals projected on tones. A slope is the part of a tone's derivative that no tone explains."""

    basis: np.ndarray  # (signal, tone, sample): the damped unit tones; zero for padding
    amplitude: np.ndarray  # (signal, tone, snapshot) at the middle sample
    own_share: np.ndarray  # (signal, tone): how much of a tone's energy the other tones cannot imitate
    hessian: np.ndarray  # (signal, tone, tone): the inner products of the slopes
    gradient: np.ndarray  # (signal, tone, snapshot): those of the slopes with the signal
    explained: np.ndarray  # (signal,) energy


def project(signals: np.ndarray, window: np.ndarray, bins: np.ndarray, damping: np.ndarray) -> Projection:
    """Weighted least squares of `(signal, snapshot, sample)` on tones at `bins` `(signal, tone)`, padded with NaN."""
    (count, tones), samples = bins.shape, signals.shape[2]
    time = chirp_time(samples).astype(signals.dtype)
    basis = _exponentials(bins, damping, samples, signals.dtype)
    analysis = np.empty((count, 2 * tones, samples), signals.dtype)  # the weighted tones, and then those times time
    plain, timed = analysis[:, :tones], analysis[:, tones:]
    np.multiply(basis.conj(), window[:, None].astype(signals.dtype), out=plain)
    np.multiply(plain, time, out=timed)
    with_tones, with_signals = analysis @ basis.mT, analysis @ signals.mT
    gram, mixed = with_tones[:, :tones], with_tones[:, tones:]
    inverted = inverse(gram)
    amplitude = inverted @ with_signals[:, :tones]
    overlap = (timed * time) @ basis.mT - mixed @ inverted @ mixed
    return Projection(
        basis,
        amplitude,
        own_share=1 / (diagonal(gram) * diagonal(inverted) + 1e-30).real,
        hessian=overlap * (amplitude.conj() @ amplitude.mT),
        gradient=amplitude.conj() * (with_signals[:, tones:] - mixed @ amplitude),
        explained=np.vecdot(amplitude, with_signals[:, :tones]).real.sum(axis=1),
    )


def gauss_newton_step(
    projection: Projection, free: np.ndarray, damping: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`(signal, unknown)`: the changes of the `free` frequencies in bins and then of the damping, and the energy that
    a unit change of each is worth. `noise` `(signal,)` weighs the damping's prior."""
    count, tones = free.shape
    turn_rad = 2 * np.pi * free  # a bin turns its own tone's phase; the damping changes every tone's amplitude
    among, slopes = projection.hessian, projection.gradient.sum(axis=2)
    hessian = np.empty((count, tones + 1, tones + 1))
    hessian[:, :-1, :-1] = among.real * turn_rad[:, None] * turn_rad[..., None]
    hessian[:, :-1, -1] = hessian[:, -1, :-1] = among.imag.sum(axis=2, dtype=float) * turn_rad
    hessian[:, -1, -1] = among.real.sum(axis=(1, 2), dtype=float)
    gradient = np.column_stack([slopes.imag * turn_rad, slopes.real.sum(axis=1, dtype=float)])
    prior = noise / (2 * thresholds.DAMPING_STD**2)
    hessian[:, -1, -1] += prior
    gradient[:, -1] -= prior * damping
    worth = diagonal(hessian)
    worth += 1e-6 * abs(worth) + 1e-20
    return np.linalg.solve(hessian, gradient[..., None])[..., 0], worth


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def inverse(gram: np.ndarray) -> np.ndarray:
    """With a ridge at the rounding error, in case two frequencies coincide, and with ones for padding."""
    gram = gram.copy()
    own = diagonal(gram)
    own += (1e-6 if gram.real.itemsize == 4 else 1e-10) * abs(own) + (own == 0)
    return np.linalg.inv(gram)


@cache
def chirp_time(samples: int) -> np.ndarray:
    """Each sample's time in chirps, from the middle."""
    return (np.arange(samples) - (samples - 1) / 2) / samples


def _exponentials(bins: np.ndarray, damping: np.ndarray, samples: int, dtype: np.dtype) -> np.ndarray:
    """The tones `(signal, tone, sample)`, from a coarse and a fine factor: far fewer exponentials than samples."""
    stride, used = min(16, samples), np.isfinite(bins)
    exponent = (damping[:, None] + 2j * np.pi * bins)[used][:, None]
    coarse = np.exp(exponent * chirp_time(samples)[::stride]).astype(dtype)
    fine = np.exp(exponent * (np.arange(stride) / samples)).astype(dtype)
    table = np.zeros((*bins.shape, samples), dtype)
    table[used] = (coarse[:, :, None] * fine[:, None]).reshape(len(fine), stride * coarse.shape[1])[:, :samples]
    return table
