"""The ADC's 16-bit words: mapping them from a file, and turning them into complex samples."""

import math
import mmap
from pathlib import Path

import numpy as np

from radar_safe.support.errors import RadarSafeError


def map_words(path: Path, offset: int, shape: tuple[int, ...]) -> np.ndarray:
    """Map one frame alone, so that resident memory stays flat however many frames are read."""
    count, lead = math.prod(shape), offset % mmap.ALLOCATIONGRANULARITY
    try:
        with path.open("rb") as file:
            mapped = mmap.mmap(file.fileno(), lead + 2 * count, access=mmap.ACCESS_READ, offset=offset - lead)
    except (OSError, ValueError) as error:
        cause = f"cannot be read ({getattr(error, 'strerror', None) or 'it has become shorter'})"
        raise RadarSafeError(path, cause, "Check that the file is whole and still there") from error
    return np.frombuffer(mapped, "<i2", count, lead).reshape(shape)


def to_complex(words: np.ndarray) -> np.ndarray:
    """(..., 2) I and Q of any real type to (...) complex64."""
    return words.astype(np.float32, order="C").view(np.complex64)[..., 0]
