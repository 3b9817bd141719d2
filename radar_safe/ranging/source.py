"""A recording's frames, whether they come from a capture or from a dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame


@dataclass(frozen=True)
class FrameSource:
    """Frames are uncalibrated, as they were read."""

    time_s: Sequence[float] | np.ndarray
    frame: Callable[[int], Frame]
    is_valid: Callable[[int], bool] = lambda _: True  # whether a frame may serve as another's neighbour

    @classmethod
    def of_frames(cls, frames: Sequence[Frame]) -> "FrameSource":
        return cls([frame.time_s for frame in frames], frames.__getitem__)

    @classmethod
    def of_capture(cls, capture: Capture) -> "FrameSource":
        """Each frame is read once, and kept for as long as the source is."""

        def is_valid(index: int) -> bool:
            return index not in capture.first_frames and not capture.is_blank(index)

        return cls(capture.time_s, cache(capture.frame), is_valid)
