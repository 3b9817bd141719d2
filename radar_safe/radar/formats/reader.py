"""From a frame's values as any format stores them to complex samples, sorted by transmitter and then receiver."""

import math
import mmap
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_safe.radar.settings.model import Settings
from radar_safe.support.errors import RadarSafeError

BLOCK_LOOPS = 16  # 0.8 MB of one chip's default chirps, which stay in the processor's cache
CONVERTED_LOOPS = 8  # the same size once they are in single precision
_INT16_MAX = 2**15 - 1


@dataclass(frozen=True)
class Reader(ABC):
    """Gives samples as they were recorded, and keeps no file open."""

    settings: Settings

    @abstractmethod
    def stored(self, index: int) -> list[np.ndarray]:
        """For each file of a frame, a view `(loop, chirp of a period, receiver, sample, I and Q)`."""

    def mean(self, index: int) -> tuple[np.ndarray, float]:
        """The mean over loops `(channel, sample)`, and the largest size of an I or Q value in any loop."""
        stored = self.stored(index)
        sums, peaks = zip(*map(sum_loops, stored), strict=True)
        return self._arrange([total[None] for total in sums])[0] * np.float32(1 / len(stored[0])), max(peaks)

    def chirps(self, index: int, loops: slice = slice(None)) -> np.ndarray:
        """`(loop, channel, sample)` complex64."""
        return self._arrange([values[loops] for values in self.stored(index)])

    def one_receiver(self, index: int) -> np.ndarray:
        """`(loop, tx, sample, I and Q)` as stored, of a receiver whose strength is typical, and so not a dead one."""
        stored, rows = self.stored(index), self.settings.schedule.rows
        strength = abs(np.concatenate([values[0, rows[0], ..., 0] for values in stored], dtype=np.float32)).sum(axis=1)
        file, lane = divmod(np.argsort(strength)[len(strength) // 2], stored[0].shape[2])
        return _take_chirps(stored[file][:, :, lane], rows)

    def _arrange(self, stored: list[np.ndarray]) -> np.ndarray:
        """A few loops are converted at a time, so that the only large array is the result."""
        schedule, length, loops = self.settings.schedule, self.settings.waveform.samples, len(stored[0])
        receivers = self.settings.array.receivers or range(len(stored) * stored[0].shape[2])
        places = np.argsort(np.argsort(receivers)).reshape(len(stored), -1)  # (file, receiver)
        chirps = np.empty((loops, len(schedule.rows), places.size, length), np.complex64)
        rows = _as_index(schedule.rows)
        for values, own in zip(stored, map(_as_index, places.tolist()), strict=True):
            for start in range(0, loops, CONVERTED_LOOPS):
                block = slice(start, start + CONVERTED_LOOPS)
                chirps[block, :, own] = _as_complex(values[block, rows], self.settings.swap_iq)
        for slot in schedule.inverted:
            chirps[:, slot] *= -1
        return chirps.reshape(loops, len(schedule.rows) * places.size, length)


def _as_index(places: Sequence[int]) -> slice | list[int]:
    """A slice if the places count up or down, as they usually do. It needs no copy."""
    step = 1 if places[-1] >= places[0] else -1
    stop = places[-1] + step
    if list(places) != list(range(places[0], stop, step)):
        return list(places)
    return slice(places[0], None if stop < 0 else stop, step)


def _as_complex(values: np.ndarray, swap_iq: bool) -> np.ndarray:
    """`(..., I and Q)` to complex. The values stay in their order in memory if they can, which is far faster."""
    is_paired = values.strides[-1] == values.itemsize and not swap_iq
    parts = (values[..., ::-1] if swap_iq else values).astype(np.float32, order="K" if is_paired else "C")
    return parts.view(np.complex64)[..., 0]


def _take_chirps(values: np.ndarray, rows: tuple[int, ...]) -> np.ndarray:
    """Where I and Q lie side by side they are moved as one item, which is several times faster."""
    if values.strides[-1] != values.itemsize:
        return values[:, list(rows)]
    pair = np.dtype({2: np.int32, 4: np.int64}.get(values.itemsize, f"V{2 * values.itemsize}"))
    return values.view(pair)[:, list(rows)].view(values.dtype)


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


def sum_loops(words: np.ndarray) -> tuple[np.ndarray, float]:
    """The sum of (loop, ...) over its loops, and the largest size of a word, in one pass through memory.

    Widening words costs more than adding them, so as many loops as cannot overflow are added in 16 bits first.
    """
    if words.dtype != np.int16:
        return words.sum(axis=0, dtype=float), max(float(words.max()), -float(words.min()))
    total, peak = np.zeros_like(words[0], np.int32), 0
    for start in range(0, len(words), BLOCK_LOOPS):
        block = words[start : start + BLOCK_LOOPS]
        largest = max(int(block.max()), -int(block.min()))
        run = max(_INT16_MAX // max(largest, 1), 1)
        for at in range(0, len(block), run):
            total += np.add.reduce(block[at : at + run], axis=0, dtype=np.int16) if run > 1 else block[at]
        peak = max(peak, largest)
    return total, peak
