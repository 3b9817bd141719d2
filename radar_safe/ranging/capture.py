"""From a capture to a table of ranges."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import islice

import pandas as pd

from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture, open_capture
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.people.finder import find_people
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress, run_tasks
from radar_safe.tones.methods import check_method

FRAMES_PER_TASK = 16  # about a second's work
BACKGROUND_FRAMES = 32  # spread over the empty room's capture; more would add time but remove no noise that matters
ROUNDING = 1e-5  # of single precision, with room to spare; a real frame's noise is far above it
NEIGHBOURS, NEIGHBOUR_S = 4, 2.5  # how many frames show a person's sway, and how far off they may be


@dataclass(frozen=True)
class RangeOptions:
    """Everything but the capture that a frame's rows depend on."""

    method: str = "safe"
    per_antenna: bool = False
    people: bool = False
    calibration: Calibration | None = None
    background: Background | None = None
    weights: PathLike | None = None
    range_offset_m: float = 0.0

    def __post_init__(self) -> None:
        check_method(self.method)
        if self.people and self.per_antenna:
            raise RadarSafeError("people", "needs the whole array, so cannot be per antenna", "Choose one of the two")
        if not math.isfinite(self.range_offset_m):
            raise RadarSafeError("range offset", f"is {self.range_offset_m}", "Give a number of metres")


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
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """One row per echo per frame, or per person with `people`: what `radar-safe range` writes for one capture.

    `frames` is an index, "2:10" or "all"; by default each recording's first frame is skipped, as TI does.
    `background` is a capture of the empty room, `settings` gives the waveform of captures that lack theirs, and
    `range_offset_m` is how much the radar reads too long, which is subtracted.
    """
    opened = capture if isinstance(capture, Capture) else open_capture(capture, settings)
    if not (calibration is None or isinstance(calibration, Calibration)):
        calibration = load_calibration(calibration)
    if not (background is None or isinstance(background, Capture)):
        background = open_capture(background, settings)
    room = None if background is None else read_background(background)
    options = RangeOptions(method, per_antenna, people, calibration, room, weights, range_offset_m)
    tasks = plan_tasks(opened, frames, options)
    work = partial(range_frames, opened, options)
    return _join(list(run_tasks(work, tasks, jobs=jobs, scheduler=scheduler, progress=progress)))


def read_background(capture: Capture) -> Background:
    indices = capture.select(None)
    spread = indices[:: math.ceil(len(indices) / BACKGROUND_FRAMES)]
    return Background.from_frames(map(capture.frame, spread), capture.path)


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
    """The rows of some frames. A frame's rows do not depend on which others are ranged."""
    read = cache(capture.frame)
    by_sway = options.people and options.background is None
    tables = []
    for index in indices:
        neighbours = [read(other) for other in _neighbours(capture, index)] if by_sway else []
        tables.append(_range_one(read(index), neighbours, options))
    table = _join(tables)
    table["range_m"] -= options.range_offset_m
    return table


def _neighbours(capture: Capture, index: int) -> list[int]:
    """The sound frames nearest to one, in which a person has swayed but the room has not drifted."""
    steps = sorted(range(-NEIGHBOURS, NEIGHBOURS + 1), key=abs)[1:]
    others = (index + step for step in steps if 0 <= index + step < len(capture))
    near = (other for other in others if abs(capture.time_s[other] - capture.time_s[index]) <= NEIGHBOUR_S)
    sound = (other for other in near if other not in capture.first_frames and not capture.is_blank(other))
    return list(islice(sound, NEIGHBOURS))


def _range_one(frame: Frame, neighbours: list[Frame], options: RangeOptions) -> pd.DataFrame:
    method, calibration, weights = options.method, options.calibration, options.weights
    if options.people:
        room = options.background
        return find_people(
            frame, background=room, calibration=calibration, neighbours=neighbours, method=method, weights=weights
        )
    if options.background is not None:
        recorded, frame = frame, options.background.subtract(frame)
        if abs(frame.samples).max() < ROUNDING * abs(recorded.samples).max():
            warn(f"{options.background.source}: frame {frame.index} is the background itself, so nothing is left of it")
            frame = replace(frame, samples=0 * frame.samples)
    return range_frame(frame, method=method, per_antenna=options.per_antenna, calibration=calibration, weights=weights)


def _join(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Empty tables are left out, where they could change a column's type."""
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)
