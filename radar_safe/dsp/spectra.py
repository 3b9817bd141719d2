"""Single-precision helpers for range spectra, and how far one echo spills into the bins around it."""

import numpy as np


def squared(values: np.ndarray) -> np.ndarray:
    return values.real**2 + values.imag**2


def phasors(phase_rad: np.ndarray) -> np.ndarray:
    """`exp(1j * phase_rad)` in single precision, several times faster."""
    phase = phase_rad.astype(np.float32)
    return np.cos(phase) + 1j * np.sin(phase)


def range_spill(offset_bins: np.ndarray) -> np.ndarray:
    """A bound on an echo's amplitude this far from its peak, over the peak's, with room for unequal channel delays."""
    offset = np.maximum(abs(offset_bins), 1.0)
    return np.minimum(1.0, 0.9 / offset**3 + 0.1 / offset**2)
