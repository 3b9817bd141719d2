"""The Hann window in its two scalings, and the DPSS (Slepian) basis."""

from functools import cache, lru_cache

import numpy as np

MAIN_LOBE_BINS = 2  # from a tone's peak to its first null, under the Hann window
NOISE_BANDWIDTH_BINS = 1.5  # of that window: a tone's power summed over the bins is this much too high
_SPARE_TONES = 16  # with these, a sum over tones equals the integral over their band to single precision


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

    It spans the first DPSS, which are the principal components of the tones in that band. SciPy's `dpss` gives the
    same span, but its import would add 0.7 s to every command.
    """
    count = min(int(2 * half_width_bins) + 4, samples // 2)
    nodes, weights = np.polynomial.legendre.leggauss(2 * count + _SPARE_TONES)
    phase_rad = 2 * np.pi * half_width_bins * np.outer(np.arange(samples) - (samples - 1) / 2, nodes) / samples
    tones = (np.cos(phase_rad) + np.sin(phase_rad)) * np.sqrt(weights)  # real, with the complex tones' covariance
    return np.linalg.svd(tones, full_matrices=False)[0][:, :count].astype(np.complex64)
