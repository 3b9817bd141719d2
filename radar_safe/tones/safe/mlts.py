"""MLTS: the sum of time-frequency images of a signal chirped at ten rates and sheared back.

Each image is a Choi-Williams distribution (a plain Wigner-Ville image is unchanged by chirping and shearing back).
Chirping shears the ambiguity function, so the ten images sum to one transform with the mean of ten sheared kernels.
That transform is linear in the signal's lag products, so snapshots are pooled before it. Odd lags are kept, which stops
the upper half of the band from folding onto the lower: 2N columns span the sample rate, each half a DFT bin wide.
"""

from functools import cache, lru_cache

import numpy as np

PADDED_SAMPLES = 300
CHIRP_RATES = 10
SIGMA = 100.0  # Choi-Williams; smaller values smooth more along time


def chirp_rates(length: int, count: int = CHIRP_RATES) -> np.ndarray:
    """Cycles per sample squared for 0 to 60 degrees, where 60 sweeps the paper's limit: a sixth of the sample rate.

    Longer signals are swept over as many bins as at N = 300, so that their images look the same.
    """
    steepest = np.radians(60)
    return np.tan(np.linspace(0, steepest, count)) / np.tan(steepest) * min(length, PADDED_SAMPLES) / (6 * length**2)


def mlts(
    signals: np.ndarray, length: int, rows: int, rates: int = CHIRP_RATES, window: np.ndarray | float = 1.0
) -> tuple[np.ndarray, np.ndarray]:
    """The images `(signal, row, column)` of `(signal, snapshot, sample)` padded to `length`, and the periodograms.

    Time is low-passed to `rows` rows. White noise of power 1 gives a mean of 1 in both.
    `window` `(signal, sample)` first multiplies each snapshot.
    """
    products = _spectral_products(signals, np.atleast_2d(window), 2 * length, rows // 2)
    periodogram = products[:, 0].real.copy()
    lagged = np.fft.ifft(products, out=products)
    lagged *= _kernel(length, rows, rates)
    smoothed = np.fft.fft(lagged, out=lagged)
    parts = np.concatenate([smoothed.real, smoothed.imag], axis=1, dtype=np.float32)
    return _to_rows(rows) @ parts, periodogram


def _spectral_products(signals: np.ndarray, window: np.ndarray, columns: int, dopplers: int) -> np.ndarray:
    """`(signal, doppler, column)`: the spectrum `doppler` columns above times its conjugate as far below, pooled."""
    count, snapshots, samples = signals.shape
    wrapped = np.zeros((count, dopplers + columns + dopplers, snapshots), np.complex64)
    spectra: np.ndarray = wrapped[:, dopplers:-dopplers]
    np.multiply(signals.mT, window[..., None].astype(signals.dtype), out=spectra[:, :samples])
    np.fft.fft(spectra, axis=1, norm="forward", out=spectra)  # the fast way; see `dsp.spectra.windowed_spectra`
    wrapped[:, :dopplers], wrapped[:, -dopplers:] = spectra[:, -dopplers:], spectra[:, :dopplers]

    def shifted(by: int) -> np.ndarray:
        return wrapped[:, dopplers + by : dopplers + by + columns]

    products = np.stack([np.vecdot(shifted(-by), shifted(by)) for by in range(dopplers)], axis=1, dtype=complex)
    products *= columns**2 / (snapshots * samples)
    return products


@cache
def _to_rows(rows: int) -> np.ndarray:
    """The inverse real DFT as a matrix, from the Dopplers' real and then their imaginary parts to the rows."""
    unit = np.eye(rows // 2)
    return np.fft.irfft(np.hstack([unit, 1j * unit]), rows, axis=0, norm="forward").astype(np.float32)


@lru_cache(maxsize=32)
def _kernel(length: int, rows: int, rates: int) -> np.ndarray:
    """The mean sheared kernel `(doppler, lag)`, with a delay that puts each row in the middle of its stretch."""
    doppler = np.arange(rows // 2)[:, None] / length
    lag = np.fft.fftfreq(2 * length, 1 / (2 * length))
    sheared = doppler + chirp_rates(length, rates)[:, None, None] * lag
    return np.exp(-((2 * np.pi * sheared * lag) ** 2) / SIGMA).mean(axis=0) * np.exp(
        1j * np.pi * doppler * length / rows
    )
