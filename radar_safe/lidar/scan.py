"""One turn of the LiDAR, as every reader gives it."""

from dataclasses import dataclass

import numpy as np

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike

MAX_POINTS = 5_000_000
MIN_RANGE_M = 0.1
MAX_RANGE_M = 1000.0
_AHEAD_RAD = np.radians(1.0)  # over one firing's step; a turn that starts and ends ahead gets its start time


@dataclass(frozen=True)
class Scan:
    name: str  # the file's name, or the index within a recording
    time_s: float | None  # on the recorder's clock where there is one, else on the sensor's
    points_m: np.ndarray  # (point, 3): x forward, y left, z up
    kind: str = "points"  # the format and sensor, in words
    whole: bool = True  # False for part of a turn, as at the end of a recording
    point_time_s: np.ndarray | None = None  # (point,): when each was measured, on the clock of `time_s`

    @property
    def start_s(self) -> float | None:
        """When the turn began."""
        return self.time_s if self.point_time_s is None else float(self.point_time_s.min())


def make_scan(
    path: PathLike,
    name: str,
    kind: str,
    points_m: np.ndarray,
    time_s: float | None,
    point_time_s: np.ndarray | None = None,
    whole: bool = True,
) -> Scan:
    """The scan of the real returns. With the points' times, its time is when the beams pointed straight ahead."""
    returned = is_return(points_m)
    if not returned.any():
        raise RadarSafeError(path, "holds a scan with no points", "Check that the LiDAR was running and uncovered")
    with np.errstate(all="ignore"):
        points_m = points_m.astype(float)
        near = returned & (np.linalg.norm(points_m, axis=1) <= MAX_RANGE_M)
    if near.sum() < 0.9 * returned.sum():
        cause = f"has many points over {MAX_RANGE_M:.0f} m away"
        raise RadarSafeError(path, cause, "Export it in metres, in the LiDAR's own frame")
    points_m = points_m[near]
    if point_time_s is None:
        return Scan(name, time_s, points_m, kind, whole)
    point_time_s, off_ahead_rad = point_time_s[near], np.abs(np.arctan2(points_m[:, 1], points_m[:, 0]))
    ahead_s = point_time_s[off_ahead_rad <= off_ahead_rad.min() + _AHEAD_RAD].min()
    return Scan(name, float(ahead_s), points_m, kind, whole, point_time_s)


def is_return(points_m: np.ndarray) -> np.ndarray:
    """(point,): False for the NaN and zero rows that stand for no return."""
    with np.errstate(all="ignore"):
        return np.isfinite(points_m).all(axis=1) & (np.linalg.norm(points_m, axis=1) >= MIN_RANGE_M)


def from_veloview(points_m: np.ndarray) -> np.ndarray:
    """Points (..., 3) with y forward and x right, as the manual and VeloView have them, in our axes."""
    return points_m[..., [1, 0, 2]] * [1, -1, 1]


def sectors(points_m: np.ndarray, count: int) -> np.ndarray:
    """(count,): which of `count` equal sectors of azimuth hold a point."""
    index = (np.arctan2(points_m[:, 1], points_m[:, 0]) / (2 * np.pi) % 1 * count).astype(int) % count
    return np.bincount(index, minlength=count) > 0


def check_count(path: PathLike, count: int) -> None:
    if not 0 <= count <= MAX_POINTS:
        cause = f"claims {count} points, and a scan may have up to {MAX_POINTS}"
        raise RadarSafeError(path, cause, "Give one turn of the LiDAR per file")


def choose_sensor(path: PathLike, found: list[str], wanted: str) -> RadarSafeError:
    """The error for a recording in which `wanted` does not pick out exactly one of the sensors `found`."""
    cause = f"holds {'several sensors' if len(found) > 1 else 'only the sensor'} {', '.join(sorted(found))}"
    remedy = "Name one with --sensor, or with `sensor` in the extrinsics file"
    return RadarSafeError(path, f"{cause}, and {wanted!r} is not just one of them" if wanted else cause, remedy)
