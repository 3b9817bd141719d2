"""From a capture to a table of ranges."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress, run_tasks

FRAMES_PER_TASK = 16  # about a second's work


def range_capture(
    capture: PathLike | Capture,
    *,
    method: str = "safe",
    frames: str | int | None = None,
    per_antenna: bool = False,
    calibration: PathLike | Calibration | None = None,
    background: PathLike | Capture | None = None,
    people: bool = False,
    weights: PathLike | None = None,
    settings: PathLike | None = None,
    range_offset_m: float = 0.0,
    room: PathLike | None = None,
    extrinsics: PathLike | None = None,
    upside_down: bool | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """One row per echo per frame, or per person with `people`: what `radar-safe range` writes for one capture.

    `frames` is an index, "2:10" or "all"; by default each recording's first frame is skipped, as TI does.
    `background` is a capture of the empty room, `settings` gives the waveform of captures that lack theirs, and
    `range_offset_m` is how much the radar reads too long, which is subtracted.
    """
    options = RangeOptions(method, per_antenna, people, weights, range_offset_m, settings, upside_down)
    opened, options = options.open(capture), options.load(calibration, background, room, extrinsics)
    tasks = plan_tasks(opened, frames, options)
    work = partial(range_frames, opened, options)
    return _join(list(run_tasks(work, tasks, jobs=jobs, scheduler=scheduler, progress=progress)))


def plan_tasks(capture: Capture, frames: str | int | None, options: RangeOptions) -> list[list[int]]:
    """The frames of each task, once the background and the calibration have been checked against the capture."""
    if options.background is not None:
        options.background.check(capture.waveform)
    indices = capture.select(frames)
    if options.calibration is not None:
        options.calibration.check_board(capture.frame(indices[0]))
    size = 1 if options.per_antenna else FRAMES_PER_TASK
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def range_frames(capture: Capture, options: RangeOptions, indices: Sequence[int]) -> pd.DataFrame:
    source = FrameSource.of_capture(capture)
    return _join([frame_rows(source, index, options) for index in indices])


def _join(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Empty tables are left out, where they could change a column's type."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
