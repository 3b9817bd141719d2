"""The one path from frames to rows, which `range`, `points` and `report` share.

Each kind of row is imported when it is asked for, so that plain `range` starts quickly.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from radar_safe.radar.frame import Frame
from radar_safe.radar.quality import check_images
from radar_safe.ranging.background import Background
from radar_safe.ranging.columns import Columns, as_columns, as_table, join_rows
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import warn

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("frame", "time_s", "range_m", "beat_hz", "power_db", "snr_db", "range_std_m", "azimuth_deg")
ROUNDING = 1e-5  # of single precision, with room to spare; a real frame's noise is far above it


def frame_rows(source: FrameSource, index: int, options: RangeOptions) -> "pd.DataFrame":
    return as_table(rows_of_frames(source, [index], options))


def rows_of_frames(source: FrameSource, indices: Sequence[int], options: RangeOptions) -> Columns:
    """The echoes, people or points of these frames. A frame's rows do not depend on which others are ranged."""
    if options.people:
        from radar_safe.ranging.people.finder import find_people

        rows = as_columns(find_people(source, indices, options))
    else:
        rows = join_rows([_checked_echoes(source, index, options) for index in indices])
    if options.points:
        rows |= {axis: rows[axis] * (1 - options.range_offset_m / rows["range_m"]) for axis in ("x_m", "y_m", "z_m")}
    return rows | {"range_m": rows["range_m"] - options.range_offset_m}


def _checked_echoes(source: FrameSource, index: int, options: RangeOptions) -> Columns:
    rows = _echoes(source, index, options)
    if not options.per_antenna:
        check_images(rows["beat_hz"], rows["power_db"], source.frame(index).waveform)
    return rows


def _echoes(source: FrameSource, index: int, options: RangeOptions) -> Columns:
    if options.calibration is not None:
        options = replace(options, calibration=options.calibration.refitted(source.frame(index)))
    if not options.moving:
        return range_frame(_subtract(source.frame(index), options.background), options)
    from radar_safe.ranging.moving.echoes import moving_rows
    from radar_safe.ranging.moving.points import point_rows

    frame = source.doppler(index)
    frame = frame.with_still(_subtract(frame.still, options.background))
    return point_rows(frame, options) if options.points else moving_rows(frame, options)


def _subtract(recorded: Frame, background: Background | None) -> Frame:
    if background is None:
        return recorded
    frame = background.subtract(recorded)
    if abs(frame.samples).max() >= ROUNDING * abs(recorded.samples).max():
        return frame
    warn(f"frame {frame.index} is the background itself, so nothing is left of it", background.source)
    return replace(frame, samples=0 * frame.samples)
