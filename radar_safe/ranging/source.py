"""A recording's frames, whether they come from a capture or from a dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.support.errors import RadarSafeError

if TYPE_CHECKING:
    from radar_safe.ranging.moving.frame import DopplerFrame


def _no_doppler(index: int) -> "DopplerFrame":
    raise RadarSafeError(f"frame {index}", "was stored without its Doppler bins", "Build the dataset with --moving")


@dataclass(frozen=True, eq=False)
class FrameSource:
    """Frames are uncalibrated, as they were read."""

    time_s: Sequence[float] | np.ndarray
    frame: Callable[[int], Frame]
    is_valid: Callable[[int], bool] = lambda _: True  # whether a frame may serve as another's neighbour
    doppler: Callable[[int], "DopplerFrame"] = _no_doppler  # up to 25 MB each, so they are not kept

    @classmethod
    def of_frames(cls, frames: Sequence[Frame]) -> "FrameSource":
        return cls([frame.time_s for frame in frames], frames.__getitem__)

    @classmethod
    def of_capture(cls, capture: Capture) -> "FrameSource":
        """Each frame is read once, and kept for as long as the source is."""

        def is_valid(index: int) -> bool:
            return index not in capture.first_frames and not capture.is_blank(index)

        def doppler(index: int) -> "DopplerFrame":
            from radar_safe.ranging.moving.frame import read_doppler

            return read_doppler(capture, frame(index))

        frame = cache(capture.frame)
        return cls(capture.time_s, frame, cache(is_valid), doppler)
