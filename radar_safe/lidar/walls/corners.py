"""A room's outline, typed as a table of corners."""

from pathlib import Path

import numpy as np

from radar_safe.lidar.walls.lines import cross
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.tables import read_table

MAX_CORNERS = 500
MAX_SIZE_M = 200.0  # a room of 2 m, typed in centimetres
MIN_AREA_M2 = 1.0
_SAME_CORNER_M = 1e-3
_ON_WALL_M = 0.05  # a radar may hang on a wall, and a tape measure is no better than this
_IN_ORDER = "List the corners in their order round the room"


def read_corners(path: Path) -> np.ndarray:
    """The corners (corner, xy) of a simple outline round the radar, each once."""
    table = read_table(path, ["x_m", "y_m"], numeric=["x_m", "y_m"])
    blank = table.isna().any(axis=1)
    if blank.any():
        raise RadarSafeError(path, f"line {blank.idxmax()} lacks x_m or y_m", "Give both for every corner")
    corners_m = table.to_numpy()
    if np.abs(corners_m).max(initial=0) > MAX_SIZE_M:
        cause = f"has a corner over {MAX_SIZE_M:.0f} m from the radar"
        raise RadarSafeError(path, cause, "Give the corners in metres, not millimetres or centimetres")
    distinct = np.linalg.norm(corners_m - np.roll(corners_m, -1, axis=0), axis=1) > _SAME_CORNER_M
    corners_m, lines = corners_m[distinct], table.index[distinct]
    if not 3 <= len(corners_m) <= MAX_CORNERS:
        cause = f"has {len(corners_m) or min(len(table), 1)} different corners, and a room needs 3 to {MAX_CORNERS}"
        raise RadarSafeError(path, cause, _IN_ORDER)
    sides_m = np.roll(corners_m, -1, axis=0) - corners_m
    if len(crossing := _crossing_sides(corners_m, sides_m)):
        first, second = lines[crossing[0]]
        raise RadarSafeError(path, f"the walls that start on lines {first} and {second} cross", _IN_ORDER)
    if abs(cross(corners_m, sides_m).sum()) / 2 < MIN_AREA_M2:
        raise RadarSafeError(path, f"its corners enclose less than {MIN_AREA_M2:g} square metre", _IN_ORDER)
    if not _holds_origin(corners_m, sides_m):
        remedy = "Measure the corners from the radar, with x ahead and y to its left"
        raise RadarSafeError(path, "the radar, at x = 0 and y = 0, is outside this room", remedy)
    return corners_m


def _crossing_sides(corners_m: np.ndarray, sides_m: np.ndarray) -> np.ndarray:
    """(pair, 2): the sides of which each has its ends on opposite sides of the other."""
    to_start_m = corners_m[None] - corners_m[:, None]
    start = cross(sides_m[:, None], to_start_m)
    end = cross(sides_m[:, None], to_start_m + sides_m[None])
    straddles = start * end < -(_SAME_CORNER_M**2)
    return np.argwhere(straddles & straddles.T)


def _holds_origin(corners_m: np.ndarray, sides_m: np.ndarray) -> bool:
    """Whether the outline winds round the origin, or passes through it."""
    ends_m = corners_m + sides_m
    winding_rad = np.arctan2(cross(corners_m, ends_m), np.sum(corners_m * ends_m, axis=1)).sum()
    share = np.clip(-np.sum(corners_m * sides_m, axis=1) / np.sum(sides_m**2, axis=1), 0, 1)
    nearest_m = np.linalg.norm(corners_m + share[:, None] * sides_m, axis=1).min()
    return bool(abs(winding_rad) > np.pi or nearest_m <= _ON_WALL_M)
