"""Helpers for spectra, whose frequency axis is a circle."""

from functools import lru_cache

import numpy as np

from radar_safe.dsp.windows import MAIN_LOBE_BINS

TINY = 1e-30  # a power that stands for none, and that single precision still holds


def wrap(cycles: np.ndarray) -> np.ndarray:
    """A difference of frequencies in cycles per sample, taken the short way round: from -0.5 to 0.5."""
    return cycles - np.floor(cycles + 0.5)


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def mean_power(spectra: np.ndarray) -> np.ndarray:
    """`(..., channel, cell)` to `(..., cell)`, with no copy of a large array."""
    if spectra.dtype != np.complex64 or not spectra.flags.c_contiguous:
        return squared(spectra).mean(axis=-2, dtype=float)
    parts = spectra.view(np.float32)
    sums = np.einsum("...cs,...cs->...s", parts, parts).astype(float)
    return (sums[..., ::2] + sums[..., 1::2]) / spectra.shape[-2]


def to_db(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power)


def from_db(level_db: np.ndarray) -> np.ndarray:
    return 10 ** (level_db / 10)


def windowed_spectra(samples: np.ndarray, window: np.ndarray, cells: int) -> np.ndarray:
    """The DFT `(..., cell)` of `(..., sample)` times `window`, padded with zeros, in the precision of the two.

    NumPy's FFT is as fast as SciPy's, whose import would add a quarter of a second to a command, if it is called in
    this way. It works row by row if it has to pad, and in double precision unless it is asked to scale.
    """
    spectra = np.zeros((*samples.shape[:-1], cells), np.result_type(samples, window, np.complex64))
    np.multiply(samples, cells * window, out=spectra[..., : len(window)])
    return np.fft.fft(spectra, norm="forward", out=spectra)


def phasors(phase_rad: np.ndarray) -> np.ndarray:
    """`exp(1j * phase_rad)` in single precision, several times faster."""
    phase = phase_rad.astype(np.float32, copy=False)
    values = np.empty(phase.shape, np.complex64)
    values.real, values.imag = np.cos(phase), np.sin(phase)
    return values


def hann_response(offset_bins: np.ndarray) -> np.ndarray:
    """A tone's amplitude this far from its peak, under a Hann window: `sinc(x) / (1 - x**2)`.

    That is 0 / 0 at one bin, so beyond half a bin it is written with `sinc(1 - x)`.
    """
    offset = abs(offset_bins)
    return np.sinc(np.minimum(offset, 1 - offset)) / (np.maximum(offset, 1 - offset) * (1 + offset))


def sidelobe_envelope(offset_bins: np.ndarray) -> np.ndarray:
    """A bound on an echo's amplitude this far from its peak, over the peak's, with room for unequal channel delays."""
    offset = np.maximum(abs(offset_bins), 1.0)
    return np.minimum(1.0, 0.9 / offset**3 + 0.1 / offset**2)


def sidelobe_power(power: np.ndarray) -> np.ndarray:
    """A bound on what the bins of a circular last axis put into each other, beyond the Hann window's main lobe."""
    return power @ _sidelobe_matrix(power.shape[-1])


@lru_cache(maxsize=4)
def _sidelobe_matrix(bins: int) -> np.ndarray:
    offset = np.rint(wrap((np.arange(bins)[:, None] - np.arange(bins)) / bins) * bins)
    return np.where(abs(offset) > MAIN_LOBE_BINS, sidelobe_envelope(offset) ** 2, 0)
