"""Order statistics by sorting, which on a frame's arrays is several times faster than NumPy's own selection."""

import numpy as np


def median(values: np.ndarray) -> np.ndarray:
    """Along the last axis, of values without NaN."""
    ordered, count = np.sort(np.ascontiguousarray(values)), values.shape[-1]
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
