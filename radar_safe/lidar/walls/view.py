"""The room from above, one azimuth column at a time: the upright surfaces that the LiDAR cannot see over.

That tells walls from furniture and people without knowing the floor, which the beams miss in a small room.
"""

from dataclasses import dataclass

import numpy as np

from radar_safe.lidar.beams import elevation_rad, off_beam_rad

COLUMNS = 720  # half a degree each: at least one firing, at the motor's highest speed
COLUMN_RAD = 2 * np.pi / COLUMNS
REACH_M = 45.0  # beyond it a VLP-16's beams are over 1.5 m apart, so two meet a wall of 3 m only by luck
_BEAM_STEP_DEG = 2.0  # a VLP-16's
_LOWEST_TOP_BEAM_DEG = 10.0  # a Puck Hi-Res's
_SURFACE_GAP_M = 0.1  # returns farther apart in range are from two surfaces; the noise is up to 3 cm
_DENSE_POINTS = 60_000  # in a scan: more than 32 beams give at 600 rpm
_BEAM_HALF_WIDTH_RAD = np.radians(0.5)  # keeps half of each band of 2 degrees
_STEEPEST_RAD = np.radians(24)  # there, rings on a ceiling 0.5 m above are `_SURFACE_GAP_M` apart
_OVER_HEADS_M = 1.3  # above a LiDAR 1 m up, this is higher than people and cupboards


@dataclass(frozen=True)
class TopView:
    """In level axes, with the LiDAR at the origin."""

    tall_m: np.ndarray  # (surface, xy): a point on each upright surface that is not seen over
    tall_column: np.ndarray  # (surface,)
    farthest_m: np.ndarray  # (column, xy): the farthest return, or zero


def top_view(points_m: np.ndarray, level_axes: np.ndarray) -> TopView:
    """The view of `points_m` (point, 3) in the LiDAR's frame, in the axes that are the columns of `level_axes`."""
    farthest_m = np.zeros((COLUMNS, 2))
    level_m = points_m @ level_axes
    range_m = np.hypot(level_m[:, 0], level_m[:, 1])
    column = np.floor(np.arctan2(level_m[:, 1], level_m[:, 0]) / COLUMN_RAD).astype(int) % COLUMNS
    if not len(points_m):
        return TopView(np.empty((0, 2)), np.empty(0, int), farthest_m)
    order = np.argsort(column * (range_m.max() + 1) + range_m, kind="stable")
    level_m, range_m, column = level_m[order], range_m[order], column[order]
    beam_deg = np.degrees(elevation_rad(points_m[order])) * np.sign(level_axes[2, 2])  # it may hang upside down
    last = np.flatnonzero(np.diff(column, append=COLUMNS))
    farthest_m[column[last]] = level_m[last, :2]

    is_first = (np.diff(column, prepend=-1) > 0) | (np.diff(range_m, prepend=0) > _SURFACE_GAP_M)
    first, surface = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    top_deg = np.maximum.reduceat(beam_deg, first)
    # One beam alone may be a ring on the ceiling, so a surface counts as high as its second beam.
    is_lower = beam_deg < top_deg[surface] - _BEAM_STEP_DEG / 2
    second_deg = np.maximum.reduceat(np.where(is_lower, beam_deg, -np.inf), first)
    seen_over = _highest_behind(top_deg, column[first]) > second_deg + _BEAM_STEP_DEG / 2

    # Under open sky nothing is seen over anything, so there a surface must be higher than people.
    column_top_deg = np.full(COLUMNS, -np.inf)
    np.maximum.at(column_top_deg, column[first], top_deg)
    top_beam_deg = max(np.percentile(beam_deg, 99.9), _LOWEST_TOP_BEAM_DEG)
    has_cover = column_top_deg[column[first]] > top_beam_deg - _BEAM_STEP_DEG / 2
    height_m = np.maximum.reduceat(level_m[:, 2], first) + range_m[first] * np.radians(_BEAM_STEP_DEG / 2)
    is_high = height_m > np.where(has_cover, 0, _OVER_HEADS_M)

    # The median of the upper half is clear of what stands against the wall.
    upper = np.flatnonzero(beam_deg >= (top_deg + np.minimum.reduceat(beam_deg, first))[surface] / 2)
    counts = np.bincount(surface[upper])
    middle = upper[np.cumsum(counts) - 1 - counts // 2]
    tall = middle[np.isfinite(second_deg) & ~seen_over & is_high & (range_m[middle] < REACH_M)]
    return TopView(level_m[tall, :2], column[tall], farthest_m)


def thin_beams(points_m: np.ndarray, beams_rad: np.ndarray) -> np.ndarray:
    """One scan's points without the steep and the closely spaced beams, whose rings on a ceiling form a surface."""
    seen_rad = elevation_rad(points_m)
    on_beam = len(points_m) < _DENSE_POINTS or off_beam_rad(seen_rad, beams_rad) < _BEAM_HALF_WIDTH_RAD
    return points_m[on_beam & (np.abs(seen_rad) < _STEEPEST_RAD)]


def _highest_behind(top_deg: np.ndarray, column: np.ndarray) -> np.ndarray:
    """For surfaces sorted by column and range, the highest beam of those behind each; under -90 if there is none."""
    offset_deg = 360.0 * column  # so that a running maximum starts afresh in each column
    from_here_deg = np.maximum.accumulate((top_deg - offset_deg)[::-1])[::-1]
    return np.append(from_here_deg[1:], -np.inf) + offset_deg
