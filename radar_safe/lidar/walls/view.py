"""The room from above, one azimuth column at a time: the upright surfaces that the LiDAR cannot see over.

That tells walls from furniture and people without knowing the floor, which the beams miss in a small room.
"""

from dataclasses import dataclass

import numpy as np

COLUMNS = 720  # half a degree each: at least one firing, at the motor's highest speed
COLUMN_RAD = 2 * np.pi / COLUMNS
REACH_M = 60.0  # beyond it the beams are over 2 m apart, so fewer than two meet a wall
_BEAM_STEP_DEG = 2.0  # a VLP-16's
_LOWEST_TOP_BEAM_DEG = 10.0  # a Puck Hi-Res's
_SURFACE_GAP_M = 0.1  # returns farther apart in range are from two surfaces; the noise is up to 3 cm
_OVER_HEADS_M = 1.3  # above a LiDAR 1 m up, this is higher than people and cupboards
_NORMAL_BASE_DEG = 2  # a normal is taken from the returns this far to each side
_LEAN_SCALES = np.sin(np.radians([30, 20, 10, 5, 5, 5]))  # from the largest tilt to the noise of one normal
_PRIOR_NORMALS = 2.0  # the weight of the guessed vertical, which decides only what the walls leave open


@dataclass(frozen=True)
class TopView:
    """In level axes, with the LiDAR at the origin."""

    tall_m: np.ndarray  # (surface, xy): a point on each upright surface that is not seen over
    tall_column: np.ndarray  # (surface,)
    farthest_m: np.ndarray  # (column, xy): the farthest return, or zero


def find_vertical(points_m: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The unit vector near `guess` that lies in the upright surfaces: a robust least-squares fit to their normals."""
    image_m = np.full((round(180 / _BEAM_STEP_DEG) + 1, 360, 3), np.nan)
    row = ((_elevation_deg(points_m) + 90) // _BEAM_STEP_DEG).astype(int)
    image_m[row, _column(points_m, 360)] = points_m
    along_m = np.roll(image_m, _NORMAL_BASE_DEG, axis=1) - np.roll(image_m, -_NORMAL_BASE_DEG, axis=1)
    normals = np.cross(along_m[1:-1], image_m[2:] - image_m[:-2]).reshape(-1, 3)
    lengths = np.linalg.norm(normals, axis=1)
    normals = normals[lengths > 0] / lengths[lengths > 0, None]
    normals = normals[np.abs(normals @ guess) < np.sqrt(0.5)]  # not of floors, tables and ceilings
    up, prior = guess, _PRIOR_NORMALS * (np.eye(3) - np.outer(guess, guess))
    for scale in _LEAN_SCALES:
        weights = np.exp(-0.5 * (normals @ up / scale) ** 2)
        up = np.linalg.eigh((normals.T * weights) @ normals + prior)[1][:, 0]
    return up if up @ guess > 0 else -up


def top_view(points_m: np.ndarray, level_axes: np.ndarray) -> TopView:
    """The view of `points_m` (point, 3) in the LiDAR's frame, in the axes that are the columns of `level_axes`."""
    farthest_m = np.zeros((COLUMNS, 2))
    level_m = points_m @ level_axes
    range_m, column = np.hypot(level_m[:, 0], level_m[:, 1]), _column(level_m, COLUMNS)
    if not len(points_m):
        return TopView(np.empty((0, 2)), np.empty(0, int), farthest_m)
    order = np.argsort(column * (range_m.max() + 1) + range_m, kind="stable")
    level_m, range_m, column = level_m[order], range_m[order], column[order]
    beam_deg = _elevation_deg(points_m[order]) * np.copysign(1, level_axes[2, 2])  # the LiDAR may hang upside down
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


def _highest_behind(top_deg: np.ndarray, column: np.ndarray) -> np.ndarray:
    """For surfaces sorted by column and range, the highest beam of those behind each; under -90 if there is none."""
    offset_deg = 360.0 * column  # so that a running maximum starts afresh in each column
    from_here_deg = np.maximum.accumulate((top_deg - offset_deg)[::-1])[::-1]
    return np.append(from_here_deg[1:], -np.inf) + offset_deg


def _elevation_deg(points_m: np.ndarray) -> np.ndarray:
    return np.degrees(np.arctan2(points_m[:, 2], np.hypot(points_m[:, 0], points_m[:, 1])))


def _column(points_m: np.ndarray, count: int) -> np.ndarray:
    return np.floor(np.arctan2(points_m[:, 1], points_m[:, 0]) / (2 * np.pi) * count).astype(int) % count
