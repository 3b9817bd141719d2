"""A recording's frames, whether they come from a capture or from a dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.support.errors import RadarSafeError

if TYPE_CHECKING:
    from radar_safe.ranging.moving.frame import DopplerFrame

NEIGHBOURS, NEIGHBOUR_S = 4, 2.5  # how many frames show a person's sway, and how far off they may be
# A chest rests for up to about 1.5 s between breaths, and a breath takes 3 to 5 s. So of frames this long before and
# after, at least one finds it elsewhere.
LAGS_S = np.array([-1.6, -0.7, 0.7, 1.6])
SHARED_S = 0.4  # neighbours are sought at multiples of this time, so that a run of frames reads the same few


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

    def neighbours(self, index: int) -> list[int]:
        """The valid frames nearest to `LAGS_S` from one, in which a person has swayed but the room has not drifted."""
        time_s = np.asarray(self.time_s)
        wanted_s = SHARED_S * np.rint(((time_s[index] + LAGS_S) / SHARED_S).round(6))
        others = np.flatnonzero(abs(time_s - time_s[index]) <= NEIGHBOUR_S)
        others = others[others != index]
        # Each lag's first choice, then each one's second: an order that does not depend on which frames are valid.
        choices = others[np.argsort(abs(time_s[others, None] - wanted_s).round(6), axis=0, kind="stable")]
        return list(islice(filter(self.is_valid, dict.fromkeys(choices.ravel().tolist())), NEIGHBOURS))
