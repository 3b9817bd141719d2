"""MUSIC, ESPRIT and PMCD. Windows are half the signal long, and MUSIC and ESPRIT average forward and backward."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft

from radar_safe.dsp.spectra import wrap
from radar_safe.tones.baselines.order import mdl_order, order_for_count
from radar_safe.tones.baselines.spectrum import NOISE_FLOOR, find_peaks, near_band, strongest_in_band, without_twins
from radar_safe.tones.pmcd import pmcd_frequencies, root_frequencies
from radar_safe.tones.result import Band, Tones, into_band, measure_tones

MAX_ROWS = 512  # bounds the cost on long signals; every sample is still used
MUSIC_PADDING = 16
CLEAR_EIGENVALUE = 8.0  # times the median: few of the noise's eigenvalues are larger


class _Subspace:
    """The eigenvectors of one signal's forward-backward covariance, whose symmetry allows real arithmetic."""

    def __init__(self, signal: np.ndarray, count: int | None, band: Band, sensitivity: float) -> None:
        samples = signal.shape[-1]
        forward = window_covariance(signal / abs(signal).max(), min(samples // 2, max(MAX_ROWS, 2 * (count or 0))))
        both = forward + forward[::-1, ::-1].conj()
        values, vectors = np.linalg.eigh(both.real - both.imag[:, ::-1])
        self.vectors = vectors = (vectors + 1j * vectors[::-1])[:, ::-1] / np.sqrt(2)  # (row, vector), strongest first
        self.roots = cache(lambda order: root_frequencies(vectors[:, :order]) % 1 if order else np.empty(0))
        if count is None:
            likely = np.sum(values > max(CLEAR_EIGENVALUE * np.median(values), NOISE_FLOOR * values[-1]))
            self.order = mdl_order(signal, self.roots, sensitivity, int(likely))
        else:
            self.order = order_for_count(self.roots, count, band, samples)


def music(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    found = []
    for signal in signals:
        subspace = _Subspace(signal, count, band, sensitivity)
        peaks = _music_peaks(subspace.vectors[:, : subspace.order], signal.shape[-1])
        found.append(strongest_in_band(signal, peaks[: subspace.order] if count is None else peaks, count, band))
    return found


def esprit(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    found = []
    for signal in signals:
        subspace = _Subspace(signal, count, band, sensitivity)
        found.append(_best_roots(signal, subspace.roots(subspace.order), count, band))
    return found


def pmcd(signals: np.ndarray, count: int | None, band: Band, sensitivity: float = 1.0) -> list[Tones]:
    """The order is ESPRIT's, which is PMCD before its first round of denoising and far cheaper to try at each order."""
    found = []
    for signal in signals:
        order = _Subspace(signal, count, band, sensitivity).order
        found.append(_best_roots(signal, pmcd_frequencies(signal / abs(signal).max(), order), count, band))
    return found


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
    distance = np.where(inside, 0, abs(wrap(measured.frequency - clipped)))
    kept = np.lexsort((-measured.power, distance))[: inside.sum() if count is None else count]
    return replace(measured, frequency=clipped).take(kept[np.argsort(clipped[kept])])
