"""The Hann window in its two scalings, and the DPSS (Slepian) basis."""

from functools import cache, lru_cache

import numpy as np


@cache
def taper(samples: int) -> np.ndarray:
    """TI's Hann window, which has no zeros at its ends. Its mean square is 1, so white noise keeps its power."""
    window = np.hanning(samples + 2)[1:-1]
    return window / np.sqrt(np.mean(window**2))


@cache
def hann(samples: int) -> np.ndarray:
    """`taper` in single precision with a sum of 1, so that a tone's peak is its amplitude."""
    return (taper(samples) / taper(samples).sum()).astype(np.float32)


@lru_cache(maxsize=512)
def dpss_basis(samples: int, half_width_bins: float) -> np.ndarray:
    """`(sample, sequence)`: an orthonormal basis of the signals within `half_width_bins` of zero frequency.

    SciPy's `dpss` gives the same basis, but importing `scipy.signal` adds 0.7 s to every command.
    """
    from scipy.linalg import eigh_tridiagonal

    n = np.arange(samples)
    count = min(int(2 * half_width_bins) + 4, samples // 2)
    diagonal = ((samples - 1) / 2 - n) ** 2 * np.cos(2 * np.pi * half_width_bins / samples)
    off_diagonal = n[1:] * (samples - n[1:]) / 2
    _, basis = eigh_tridiagonal(diagonal, off_diagonal, select="i", select_range=(samples - count, samples - 1))
    return basis.astype(np.complex64)
