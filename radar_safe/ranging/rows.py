"""The one path from frames to rows, which `range` and `report` share."""

from dataclasses import replace

import pandas as pd

from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.finder import find_people
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import warn

COLUMNS = ("frame", "time_s", "range_m", "beat_hz", "power_db", "snr_db", "range_std_m", "azimuth_deg")
ROUNDING = 1e-5  # of single precision, with room to spare; a real frame's noise is far above it


def frame_rows(source: FrameSource, index: int, options: RangeOptions) -> pd.DataFrame:
    """One frame's echoes or people. They do not depend on which other frames are ranged."""
    if options.people:
        rows = find_people(source, index, options)
    else:
        frame = source.frame(index)
        rows = range_frame(_subtract(frame, options.background) if options.background else frame, options)
    rows["range_m"] -= options.range_offset_m
    return rows


def _subtract(recorded: Frame, background: Background) -> Frame:
    frame = background.subtract(recorded)
    if abs(frame.samples).max() >= ROUNDING * abs(recorded.samples).max():
        return frame
    warn(f"frame {frame.index} is the background itself, so nothing is left of it", background.source)
    return replace(frame, samples=0 * frame.samples)
