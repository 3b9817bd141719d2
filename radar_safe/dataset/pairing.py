"""Pairing radar frames with LiDAR scans by time."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike

DEFAULT_TOLERANCE_S = 0.1
CALENDAR_S = 1e9  # no clock that counts from start-up gets this far
UNEQUAL_DURATIONS_S = 5.0  # more than it takes to start or stop two programs by hand
CLOCKS, START, END, AUTO = "clocks", "start", "end", "auto"
_SECONDS = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"


@dataclass(frozen=True)
class ClockOffset:
    """An offset as the user gave it: the radar's start or end is `seconds` after the LiDAR's, or between the clocks."""

    reference: str  # CLOCKS, START, END, or AUTO to measure it
    seconds: float = 0.0

    @classmethod
    def parse(cls, value: float | str, source: PathLike = "clock offset", place: str = "") -> "ClockOffset":
        """From a number, "auto", "start", "end", or either of those two with seconds added, as in "start+20"."""
        text = "".join(str(value).lower().split()).replace(",", ".").replace("\N{MINUS SIGN}", "-").removeprefix("'")
        offset = None
        if text == AUTO:
            offset = cls(AUTO)
        elif re.fullmatch(rf"[+-]?{_SECONDS}", text):
            offset = cls(CLOCKS, float(text))
        elif match := re.fullmatch(rf"({START}|{END})([+-]{_SECONDS})?", text):
            offset = cls(match[1], float(match[2] or 0))
        if offset is None or not math.isfinite(offset.seconds):
            remedy = "Give the LiDAR's clock minus the board's in seconds, or auto, start, end, start+20 or end-1.5"
            raise RadarSafeError(source, f"{place}is {str(value)[:40]!r}", remedy)
        return offset


@dataclass(frozen=True)
class Span:
    """A recording's extent on its own clock."""

    start_s: float
    end_s: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


def share_calendar(radar: Span, lidar: Span) -> bool:
    return min(radar.start_s, lidar.start_s) > CALENDAR_S


def clock_offset_s(source: Path, given: ClockOffset | None, radar: Span, lidar: Span) -> float:
    """The LiDAR's clock minus the board's.

    The board counts from its start-up, so with no offset the two recordings are taken to begin together, unless both
    have calendar time.
    """
    together_s = {CLOCKS: 0.0, START: lidar.start_s - radar.start_s, END: lidar.end_s - radar.end_s}
    if given is not None:
        return together_s[given.reference] + given.seconds
    if share_calendar(radar, lidar):
        return 0.0
    if abs(lidar.duration_s - radar.duration_s) > UNEQUAL_DURATIONS_S:
        warn(
            f"lasts {lidar.duration_s:.1f} s and the radar's capture {radar.duration_s:.1f} s, yet they are taken to "
            "begin together. If one was started earlier, the labels are of another moment: give --clock-offset as "
            "end, start+SECONDS or auto. Give start if they did begin together",
            source,
        )
    return together_s[START]


def pair_by_time(
    source: Path, frame_s: np.ndarray, scan_s: np.ndarray, offset_s: float, tolerance_s: float, *, standing: bool
) -> dict[int, int]:
    """For each position in `frame_s`, the nearest in `scan_s`. Frames with no scan within the tolerance are left out.

    `frame_s` is on the board's clock, and `scan_s` on the LiDAR's, which is `offset_s` ahead. If the people are
    `standing`, a scan beyond the tolerance earns only a warning.
    """
    scan = np.array([np.argmin(abs(scan_s - offset_s - time_s)) for time_s in frame_s])
    gap_s = scan_s[scan] - offset_s - frame_s
    paired = abs(gap_s) <= tolerance_s + 1e-6
    spans = (
        f"the frames span {frame_s.min():.3f} to {frame_s.max():.3f} s on the board's clock and the scans "
        f"{scan_s.min():.3f} to {scan_s.max():.3f} s on the LiDAR's, with a clock offset of {offset_s:.3f} s"
    )
    if standing and not paired.all():
        warn(f"the nearest scan is {abs(gap_s).max():.2f} s away, and fits only if nobody moved: {spans}", source)
        paired[:] = True
    if not paired.any():
        remedy = "Correct the clock offset (start, if both began together), widen the tolerance or choose other frames"
        raise RadarSafeError(source, f"no scan is within {tolerance_s:g} s of a radar frame: {spans}", remedy)
    if not paired.all():
        warn(f"left out {np.sum(~paired)} frame(s) with no scan within {tolerance_s:g} s: {spans}", source)
    return {int(frame): int(scan[frame]) for frame in np.flatnonzero(paired)}
