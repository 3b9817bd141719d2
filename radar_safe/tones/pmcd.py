"""Prony's method with Cadzow denoising (PMCD).

Give it the recorded samples, never padded ones: zeros are no sum of tones. Prony's roots are taken in matrix-pencil
form, because the polynomial form is ill-conditioned once several tones share part of the band.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from radar_safe.tones.result import atoms

ROUNDS = 10
_MAX_ROWS = 256  # bounds the cost on long signals; every sample is still used
_MAX_SNAPSHOTS = 6  # the principal components kept of a many-snapshot signal
_SPARE = 4  # directions tracked beyond the tones, so that the weakest one converges


def pmcd_frequencies(signal: np.ndarray, count: int) -> np.ndarray:
    """`count` frequencies in [0, 1) from `signal` `(snapshot, sample)`, by warm-started subspace iteration."""
    if count == 0:
        return np.empty(0)
    signal = principal_snapshots(np.atleast_2d(signal), _MAX_SNAPSHOTS)
    snapshots, samples = signal.shape
    rows = min(samples // 2, max(_MAX_ROWS, 2 * count))
    overlap = np.convolve(np.ones(rows), np.ones(samples - rows + 1))
    strongest = np.argsort(-np.sum(abs(np.fft.fft(signal, rows)) ** 2, axis=0))
    hankel = _hankel(signal, rows)
    gram = hankel @ hankel.conj().T
    left = atoms(strongest[: 2 * count + _SPARE] / rows, rows).T
    for _ in range(3):
        left = np.linalg.qr(gram @ left)[0]
    left = left @ np.linalg.eigh(left.conj().T @ gram @ left)[1][:, -count:]
    for _ in range(ROUNDS - 1):
        # The anti-diagonal sums of a rank-one matrix are the convolution of its two vectors.
        right = (left.conj().T @ hankel).reshape(count, snapshots, -1)
        spectra = np.fft.fft(left.T, samples)[:, None] * np.fft.fft(right, samples)
        hankel = _hankel(np.fft.ifft(spectra.sum(axis=0)) / overlap, rows)
        left = np.linalg.qr(hankel @ (left.conj().T @ hankel).conj().T)[0]
    return np.sort(root_frequencies(left) % 1)


def small_pmcd(signals: np.ndarray, count: int, rounds: int = 2) -> np.ndarray:
    """Prony's `count` roots for each of a batch of very short signals `(signal, snapshot, sample)`.

    A root is a tone's factor from one sample to the next: its angle is the frequency, and its modulus the damping.
    """
    samples = signals.shape[-1]
    rows = samples // 2
    cell = np.add.outer(np.arange(samples - rows + 1), np.arange(rows)).ravel()
    average = np.eye(samples)[cell] / np.bincount(cell)
    for remaining in reversed(range(rounds)):
        hankel = signals[..., cell].reshape(len(signals), -1, rows)  # transposed
        left = np.linalg.eigh(hankel.swapaxes(1, 2) @ hankel.conj())[1][..., -count:]
        if remaining:
            signals = (hankel @ left.conj() @ left.swapaxes(1, 2)).reshape(len(signals), -1, len(cell)) @ average
    head = left[:, :-1].conj().mT
    return np.linalg.eigvals(np.linalg.solve(head @ left[:, :-1] + 1e-12 * np.eye(count), head @ left[:, 1:]))


def principal_snapshots(signal: np.ndarray, most: int) -> np.ndarray:
    """The `most` mixtures of the snapshots `(..., snapshot, sample)` that hold the most power."""
    if signal.shape[-2] <= most:
        return signal
    mixtures = np.linalg.eigh(signal @ signal.conj().swapaxes(-1, -2))[1][..., -most:]
    return mixtures.conj().swapaxes(-1, -2) @ signal


def root_frequencies(subspace: np.ndarray) -> np.ndarray:
    """The frequencies, in [-0.5, 0.5], of the tones that span `subspace` `(..., sample, tone)`."""
    shift = np.linalg.pinv(subspace[..., :-1, :]) @ subspace[..., 1:, :]
    return np.angle(np.linalg.eigvals(shift)) / (2 * np.pi)


def _hankel(signal: np.ndarray, rows: int) -> np.ndarray:
    """The snapshots' Hankel matrices, side by side."""
    return np.ascontiguousarray(sliding_window_view(signal, rows, axis=1).reshape(-1, rows).T)
