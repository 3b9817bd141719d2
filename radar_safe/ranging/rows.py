"""The one path from frames to rows, which `range` and `report` share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import pandas as pd

from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.finder import find_people
from radar_safe.support.errors import warn

ROUNDING = 1e-5  # of single precision, with room to spare; a real frame's noise is far above it
NEIGHBOURS, NEIGHBOUR_S = 4, 2.5  # how many frames show a person's sway, and how far off they may be


@dataclass(frozen=True)
class FrameSource:
    """A recording's frames, from a capture or from a dataset. Frames are uncalibrated, as they were read."""

    time_s: Sequence[float] | np.ndarray
    frame: Callable[[int], Frame]
    is_valid: Callable[[int], bool] = lambda _: True  # whether a frame may serve as another's neighbour

    def neighbours(self, index: int) -> list[int]:
        """The valid frames nearest to one, in which a person has swayed but the room has not drifted."""
        steps = sorted(range(-NEIGHBOURS, NEIGHBOURS + 1), key=abs)[1:]
        others = (index + step for step in steps if 0 <= index + step < len(self.time_s))
        near = (other for other in others if abs(self.time_s[other] - self.time_s[index]) <= NEIGHBOUR_S)
        return list(islice(filter(self.is_valid, near), NEIGHBOURS))


def frame_rows(source: FrameSource, index: int, options: RangeOptions) -> pd.DataFrame:
    """One frame's echoes or people. They do not depend on which other frames are ranged."""
    frame = source.frame(index)
    if options.people:
        neighbours = [] if options.background else [source.frame(other) for other in source.neighbours(index)]
        rows = find_people(frame, options, neighbours)
    else:
        rows = range_frame(_subtract(frame, options.background) if options.background else frame, options)
    rows["range_m"] -= options.range_offset_m
    return rows


def _subtract(recorded: Frame, background: Background) -> Frame:
    frame = background.subtract(recorded)
    if abs(frame.samples).max() >= ROUNDING * abs(recorded.samples).max():
        return frame
    warn(f"frame {frame.index} is the background itself, so nothing is left of it", background.source)
    return replace(frame, samples=0 * frame.samples)
