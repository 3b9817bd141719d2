"""Helpers for spectra, whose frequency axis is a circle."""

import numpy as np


def wrap(cycles: np.ndarray) -> np.ndarray:
    """A difference of frequencies in cycles per sample, taken the short way round: from -0.5 to 0.5."""
    return (cycles + 0.5) % 1 - 0.5


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def phasors(phase_rad: np.ndarray) -> np.ndarray:
    """`exp(1j * phase_rad)` in single precision, several times faster."""
    phase = phase_rad.astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def sidelobe_envelope(offset_bins: np.ndarray) -> np.ndarray:
    """A bound on an echo's amplitude this far from its peak, over the peak's, with room for unequal channel delays."""
    offset = np.maximum(abs(offset_bins), 1.0)
    return np.minimum(1.0, 0.9 / offset**3 + 0.1 / offset**2)
