"""The ADC's 16-bit words: mapping them from a file, summing their loops, and turning them into complex samples."""

import math
import mmap
from pathlib import Path

import numpy as np

from radar_safe.support.errors import RadarSafeError

BLOCK_LOOPS = 16  # 0.8 MB of one chip's default chirps, which stay in the processor's cache
_INT16_MAX = 2**15 - 1


def map_words(path: Path, offset: int, shape: tuple[int, ...]) -> np.ndarray:
    """Map one frame alone, so that resident memory stays flat however many frames are read."""
    count, lead = math.prod(shape), offset % mmap.ALLOCATIONGRANULARITY
    try:
        with path.open("rb", buffering=0) as file:
            mapped = mmap.mmap(file.fileno(), lead + 2 * count, access=mmap.ACCESS_READ, offset=offset - lead)
    except (OSError, ValueError) as error:
        cause = f"cannot be read ({getattr(error, 'strerror', None) or 'it has become shorter'})"
        raise RadarSafeError(path, cause, "Check that the file is whole and still there") from error
    return np.frombuffer(mapped, "<i2", count, lead).reshape(shape)


def sum_loops(words: np.ndarray) -> tuple[np.ndarray, int]:
    """The exact sum of (loop, ...) over its loops, and the largest size of a word, in one pass through memory.

    Widening words costs more than adding them, so as many loops as cannot overflow are added in 16 bits first.
    """
    total, peak = np.zeros(words.shape[1:], np.int32), 0
    for start in range(0, len(words), BLOCK_LOOPS):
        block = words[start : start + BLOCK_LOOPS]
        largest = max(int(block.max()), -int(block.min()))
        run = max(_INT16_MAX // max(largest, 1), 1)
        for at in range(0, len(block), run):
            total += np.add.reduce(block[at : at + run], axis=0, dtype=np.int16) if run > 1 else block[at]
        peak = max(peak, largest)
    return total, peak


def to_complex(words: np.ndarray) -> np.ndarray:
    """(..., 2) I and Q of any real type to (...) complex64."""
    return words.astype(np.float32, order="C").view(np.complex64)[..., 0]
