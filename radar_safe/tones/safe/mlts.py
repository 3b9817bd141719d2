"""MLTS: the sum of time-frequency images of a signal chirped at ten rates and sheared back.

Each image is a Choi-Williams distribution (a plain Wigner-Ville image is unchanged by chirping and shearing back).
Chirping shears the ambiguity function, so the ten images sum to one transform with the mean of ten sheared kernels.
That transform is linear in the signal's lag products, so snapshots are pooled before it. Odd lags are kept, which stops
the upper half of the band from folding onto the lower: 2N columns span the sample rate, each half a DFT bin wide.
"""

from functools import lru_cache

import numpy as np
import scipy.fft

PADDED_SAMPLES = 300
CHIRP_RATES = 10
SIGMA = 100.0  # Choi-Williams; smaller values smooth more along time


def chirp_rates(length: int, count: int = CHIRP_RATES) -> np.ndarray:
    """Cycles per sample squared for 0 to 60 degrees, where 60 sweeps the paper's limit: a sixth of the sample rate.

    Longer signals are swept over as many bins as at N = 300, so that their images look the same.
    """
    steepest = np.radians(60)
    return np.tan(np.linspace(0, steepest, count)) / np.tan(steepest) * min(length, PADDED_SAMPLES) / (6 * length**2)


def mlts(signals: np.ndarray, length: int, rows: int, rates: int = CHIRP_RATES) -> tuple[np.ndarray, np.ndarray]:
    """The images `(signal, row, column)` of `(signal, snapshot, sample)` padded to `length`, and the periodograms.

    Time is low-passed to `rows` rows. White noise of power 1 gives a mean of 1 in both.
    """
    snapshots, samples = signals.shape[1:]
    spectra = scipy.fft.fft(signals.astype(np.complex64, copy=False).mT, 2 * length, axis=1)
    most = rows // 2
    wrapped = np.concatenate([spectra[:, -most:], spectra, spectra[:, :most]], axis=1)

    def shifted(by: int) -> np.ndarray:
        return wrapped[:, most + by : most + by + 2 * length]

    products = np.stack([np.vecdot(shifted(-doppler), shifted(doppler)) for doppler in range(most)], axis=1)
    products = products.astype(complex) / (snapshots * samples)  # (signal, doppler, column)
    smoothed = scipy.fft.fft(scipy.fft.ifft(products) * _kernel(length, rows, rates))
    return scipy.fft.irfft(smoothed, rows, axis=1, norm="forward"), products[:, 0].real


@lru_cache(maxsize=32)
def _kernel(length: int, rows: int, rates: int) -> np.ndarray:
    """The mean sheared kernel `(doppler, lag)`, with a delay that puts each row in the middle of its stretch."""
    doppler = np.arange(rows // 2)[:, None] / length
    lag = np.fft.fftfreq(2 * length, 1 / (2 * length))
    sheared = doppler + chirp_rates(length, rates)[:, None, None] * lag
    return np.exp(-((2 * np.pi * sheared * lag) ** 2) / SIGMA).mean(axis=0) * np.exp(
        1j * np.pi * doppler * length / rows
    )
