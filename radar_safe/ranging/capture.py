"""From a capture to a table of ranges or points."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture
from radar_safe.ranging.columns import Columns, as_table, join_rows
from radar_safe.ranging.moving.frame import check_loops
from radar_safe.ranging.moving.warning import something_moves
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import rows_of_frames
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import warn
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress, run_tasks

if TYPE_CHECKING:
    import pandas as pd

FRAMES_PER_TASK = 16  # at most a second or two of work
PEOPLE_FRAMES_PER_TASK = 32  # more, because each task also reads about 8 nearby frames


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
    moving: bool = False,
    track: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """One row per echo per frame, or per person with `people`: what `radar-safe range` writes for one capture.

    Args:
        capture: a capture's path, or what `open_capture` returned.
        method: the tone estimator: "safe", "safe-paper", or a baseline such as "nomp" or "fft-cfar".
        frames: an index, "2:10" or "all". By default each recording's first frame is skipped, as TI does.
        per_antenna: gives a separate answer from each channel, with the columns `tx` and `rx`.
        calibration: the board's channel calibration, which gives azimuths.
        background: a capture of the empty room, which is subtracted from what stands still.
        people: gives one row per person, in place of one per echo.
        weights: a file from `train`, in place of the shipped weights.
        settings: a file with the waveform, in place of the capture's own.
        range_offset_m: how much too long the radar reads; it is subtracted.
        room: the walls, to remove people's ghosts: LiDAR scans of the empty room, or a CSV file of corners.
        extrinsics: the radar's pose, which places the room's scans.
        upside_down: whether the board was mounted upside down. None leaves it to the capture's format.
        moving: adds what moves, and the column `velocity_m_per_s`, positive away from the radar.
        track: follows the people through the frames, and adds the columns `track` and `seen`.
        jobs: the number of processes to use on this machine.
        scheduler: the address of a Dask cluster to run on.
        progress: called with the work done and the total.
    """
    options = RangeOptions(
        method, per_antenna, people, weights, range_offset_m, settings, upside_down, moving, track=track
    )
    opened, options = options.open(capture), options.load(calibration, background, room, extrinsics)
    return _range_all(opened, frames, options, jobs, scheduler, progress)


def point_cloud(
    capture: PathLike | Capture,
    calibration: PathLike | Calibration,
    *,
    method: str = "safe",
    frames: str | int | None = None,
    background: PathLike | Capture | None = None,
    weights: PathLike | None = None,
    settings: PathLike | None = None,
    range_offset_m: float = 0.0,
    upside_down: bool | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> "pd.DataFrame":
    """One row per scatterer per frame, still or moving: what `radar-safe points` writes for one capture.

    Args:
        calibration: the board's channel calibration.
        capture, method, frames, background, weights, settings, range_offset_m, upside_down: as in `range_capture`.
        jobs, scheduler, progress: as in `range_capture`.
    """
    options = RangeOptions(
        method, False, False, weights, range_offset_m, settings, upside_down, moving=True, points=True
    )
    opened, options = options.open(capture), options.load(calibration, background)
    return _range_all(opened, frames, options, jobs, scheduler, progress)


def plan_tasks(capture: Capture, frames: str | int | None, options: RangeOptions) -> list[list[int]]:
    """The frames of each task, once the options have been checked against the capture."""
    if options.moving:
        still = "use `range --calibration` for what stands still" if options.points else "use `range` without --moving"
        check_loops(capture, still)
    if options.background is not None:
        options.background.check(capture.waveform)
    indices = capture.select(frames)
    if options.calibration is not None:
        options.calibration.check_board(capture.frame(indices[0]))
    size = 1 if options.per_antenna else PEOPLE_FRAMES_PER_TASK if options.people else FRAMES_PER_TASK
    return [indices[start : start + size] for start in range(0, len(indices), size)]


def range_frames(capture: Capture, options: RangeOptions, indices: Sequence[int]) -> Columns:
    source = FrameSource.of_capture(capture)
    rows = rows_of_frames(source, indices, options)
    if not options.moving and any(something_moves(capture, source.frame(index)) for index in indices):
        warn("something strong is moving, and its range is missing or wrong; add --moving to range it", capture.path)
    return rows


def track_tasks(
    capture: Capture, tasks: Iterable[list[int]], tables: Sequence[Columns], has_walls: bool = True
) -> "pd.DataFrame":
    """One capture's tracked rows, from the frames and the rows of each of its tasks."""
    from radar_safe.ranging.people.tracks import track_people

    time_s = {index: capture.time_s[index] for frames in tasks for index in frames}
    return track_people(as_table(join_rows(tables)), time_s, capture.waveform, has_walls)


def _range_all(
    capture: Capture,
    frames: str | int | None,
    options: RangeOptions,
    jobs: int,
    scheduler: str | None,
    progress: Progress | None,
) -> "pd.DataFrame":
    tasks, work = plan_tasks(capture, frames, options), partial(range_frames, capture, options)
    tables = list(run_tasks(work, tasks, jobs=jobs, scheduler=scheduler, progress=progress))
    if options.track:
        return track_tasks(capture, tasks, tables, options.walls_m is not None)
    return as_table(join_rows(tables))
