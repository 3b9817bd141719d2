"""MUSIC, ESPRIT and PMCD. Windows are half the signal long, and MUSIC and ESPRIT average forward and backward."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft

from radar_safe.tones.baselines.order import Proposer, mdl_order, order_for_count
from radar_safe.tones.baselines.spectrum import find_peaks, near_band, strongest_in_band, without_twins
from radar_safe.tones.pmcd import pmcd_frequencies, root_frequencies
from radar_safe.tones.result import Band, Tones, into_band, measure_tones

MAX_ROWS = 512  # bounds the cost on long signals; every sample is still used
MUSIC_PADDING = 16


def music(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    found = []
    for signal in signals:
        vectors = _eigenvectors(signal, count)
        order = _order(signal, _esprit_roots(vectors), count, band, sensitivity)
        peaks = _music_peaks(vectors[:, :order], signal.shape[-1])
        found.append(strongest_in_band(signal, peaks[:order] if count is None else peaks, count, band))
    return found


def esprit(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    found = []
    for signal in signals:
        roots = _esprit_roots(_eigenvectors(signal, count))
        found.append(_best_roots(signal, roots(_order(signal, roots, count, band, sensitivity)), count, band))
    return found


def pmcd(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    """The order is ESPRIT's, which is PMCD before its first round of denoising and far cheaper to try at each order."""
    found = []
    for signal in signals:
        order = _order(signal, _esprit_roots(_eigenvectors(signal, count)), count, band, sensitivity)
        found.append(_best_roots(signal, pmcd_frequencies(signal / abs(signal).max(), order), count, band))
    return found


def _order(signal: np.ndarray, roots: Proposer, count: int | None, band: Band, sensitivity: float) -> int:
    if count is None:
        return mdl_order(signal, roots, sensitivity)
    return order_for_count(roots, count, band, signal.shape[-1])


def window_covariance(signal: np.ndarray, rows: int) -> np.ndarray:
    """The sum of `window window^H` over every run of `rows` samples in every snapshot: `(rows, rows)`."""
    columns = signal.shape[-1] - rows + 1
    cross = fft.fft(signal) * fft.fft(signal[:, :columns], signal.shape[-1]).conj()
    # One step down a diagonal drops the first window's product and adds one past the last window's.
    head, tail = signal[:, : rows - 1], signal[:, columns:]
    change = tail.T @ tail.conj() - head.T @ head.conj()
    upper = np.zeros((rows, rows), complex)
    upper[0] = fft.ifft(cross.sum(axis=0))[:rows].conj()
    for row in range(1, rows):
        upper[row, row:] = upper[row - 1, row - 1 : -1] + change[row - 1, row - 1 :]
    return upper + np.triu(upper, 1).conj().T


def _eigenvectors(signal: np.ndarray, count: int | None) -> np.ndarray:
    """Of the forward-backward covariance, strongest first: `(row, vector)`. Its symmetry allows real arithmetic."""
    rows = min(signal.shape[-1] // 2, max(MAX_ROWS, 2 * (count or 0)))
    forward = window_covariance(signal / abs(signal).max(), rows)
    both = forward + forward[::-1, ::-1].conj()
    vectors = np.linalg.eigh(both.real - both.imag[:, ::-1])[1][:, ::-1]
    return (vectors + 1j * vectors[::-1]) / np.sqrt(2)


def _esprit_roots(vectors: np.ndarray) -> Callable[[int], np.ndarray]:
    return cache(lambda order: root_frequencies(vectors[:, :order]) % 1 if order else np.empty(0))


def _music_peaks(subspace: np.ndarray, samples: int) -> np.ndarray:
    """The frequencies that lie nearest the signal subspace `(row, vector)`, nearest first."""
    rows = len(subspace)
    lags = fft.ihfft(np.sum(abs(fft.fft(subspace, 2 * rows, axis=0)) ** 2, axis=1))[:rows]
    return find_peaks(fft.hfft(lags, MUSIC_PADDING * samples))[1]


def _best_roots(signal: np.ndarray, roots: np.ndarray, count: int | None, band: Band) -> Tones:
    """The roots in the band. With a `count`, the strongest of them, made up with the nearest ones outside."""
    measured = measure_tones(signal, roots[without_twins(roots, signal.shape[-1])] if count is None else roots)
    inside = near_band(measured.frequency, band, signal.shape[-1])
    clipped = into_band(measured.frequency, band)
    distance = np.where(inside, 0, abs((measured.frequency - clipped + 0.5) % 1 - 0.5))
    kept = np.lexsort((-measured.power, distance))[: inside.sum() if count is None else count]
    return replace(measured, frequency=clipped).take(kept[np.argsort(clipped[kept])])
