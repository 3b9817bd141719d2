"""Pairing radar frames with LiDAR scans by time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_safe.support.errors import RadarSafeError, warn

SCAN_PERIOD_S = 0.1  # a VLP-16 at its default 600 rpm
DEFAULT_TOLERANCE_S = 0.1
CALENDAR_S = 1e9  # no clock that counts from start-up gets this far


@dataclass(frozen=True)
class Pairing:
    """Every array is `(pair,)`."""

    frame: np.ndarray  # position among the frames asked for
    scan: np.ndarray  # position in the recording
    gap_s: np.ndarray  # the scan's time minus the frame's; NaN for a lone scan that labels every frame
    clock_offset_s: float  # the LiDAR's clock minus the board's


def pair_by_time(
    source: Path,
    frame_s: np.ndarray,
    scan_s: Sequence[float | None],
    *,
    start_s: float,
    clock_offset_s: float | None = None,
    tolerance_s: float = DEFAULT_TOLERANCE_S,
    standing: bool = False,
) -> Pairing:
    """The nearest scan to each frame. `frame_s` and `start_s`, the capture's first frame, are on the board's clock.

    That clock counts from start-up, so with no offset the two recordings are taken to begin together, unless both
    have calendar time. With `standing`, the scene is still, and a scan beyond the tolerance earns only a warning.
    """
    if len(scan_s) == 1 and clock_offset_s is None:
        every = np.arange(len(frame_s))
        return Pairing(every, np.zeros_like(every), np.full(len(every), np.nan), np.nan)
    times_s = _scan_times(source, scan_s, clock_offset_s)
    if clock_offset_s is None and min(start_s, times_s.min()) > CALENDAR_S:
        clock_offset_s, standing = 0.0, False
    offset_s = times_s.min() - start_s if clock_offset_s is None else clock_offset_s
    scan = np.array([np.argmin(abs(times_s - offset_s - time_s)) for time_s in frame_s])
    gap_s = times_s[scan] - offset_s - frame_s
    paired = abs(gap_s) <= tolerance_s + 1e-6
    spans = (
        f"the frames span {frame_s.min():.3f} to {frame_s.max():.3f} s on the board's clock and the scans "
        f"{times_s.min():.3f} to {times_s.max():.3f} s on the LiDAR's, with a clock offset of {offset_s:.3f} s"
    )
    if standing and not paired.all():
        warn(f"{source}: the nearest scan is {abs(gap_s).max():.2f} s away, and fits only if nobody moved: {spans}")
        paired[:] = True
    if not paired.any():
        remedy = (
            f"Correct the clock offset ({times_s.min() - start_s:.3f} s if both began together), "
            "widen the time tolerance or choose other frames"
        )
        raise RadarSafeError(source, f"no scan is within {tolerance_s:g} s of a radar frame: {spans}", remedy)
    if not paired.all():
        warn(f"{source}: left out {np.sum(~paired)} frame(s) with no scan within {tolerance_s:g} s: {spans}")
    return Pairing(np.flatnonzero(paired), scan[paired], gap_s[paired], float(offset_s))


def _scan_times(source: Path, scan_s: Sequence[float | None], clock_offset_s: float | None) -> np.ndarray:
    if None not in scan_s:
        return np.array(scan_s, float)
    if clock_offset_s is not None:
        raise RadarSafeError(
            source, "its scans carry no time, so a clock offset has no meaning", "Leave the offset out"
        )
    warn(f"scans that carry no time are taken to be {SCAN_PERIOD_S} s apart, beginning with the radar's first frame")
    return SCAN_PERIOD_S * np.arange(len(scan_s))
