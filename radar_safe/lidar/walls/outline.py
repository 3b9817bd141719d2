"""The room's outline from the visible stretches of wall: hidden corners are added, tall furniture is removed."""

import numpy as np

from radar_safe.lidar.walls.lines import Wall, cross
from radar_safe.lidar.walls.view import REACH_M

MAX_FURNITURE_M = 3.0  # what is longer, and cannot be seen over, is a wall to the radar too
_MIN_CORNER_SINE = np.sin(np.radians(30))  # lines nearer to parallel meet at no definite place
_CORNER_SLACK_M = 0.3  # about one column's width at 30 m
_ENCLOSED_SHARE = 0.8


def join_walls(walls: list[Wall]) -> np.ndarray:
    """(wall, end, xy), each extended to its corners, unless the LiDAR saw through that part."""
    in_corner = np.isfinite(_corners(walls)).any(axis=1)
    kept = []
    for wall, is_joined in zip(walls, in_corner, strict=True):
        others = [each for each in walls if each is not wall]
        if wall.length_m > MAX_FURNITURE_M or (is_joined and not _is_enclosed(wall, others)):
            kept.append(wall)
    return _to_corners(kept, farthest=False)


def distance_to_walls(directions: np.ndarray, walls_m: np.ndarray) -> np.ndarray:
    """(ray,): the multiple of each of `directions` (ray, xy) that reaches the farthest wall, or minus infinity."""
    start_m, side_m = walls_m[:, 0], walls_m[:, 1] - walls_m[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        multiple = cross(start_m, side_m) / cross(directions[:, None], side_m)
        share = cross(start_m, directions[:, None]) / cross(directions[:, None], side_m)
    return np.max(multiple, axis=1, where=(multiple > 0) & (share >= 0) & (share <= 1), initial=-np.inf)


def _is_enclosed(wall: Wall, others: list[Wall]) -> bool:
    """Whether the other walls go on behind `wall`. A cupboard near the LiDAR stops every beam, but stands in a room."""
    behind = distance_to_walls(wall.at(np.linspace(*wall.seen_m, 20)), _to_corners(others, farthest=True)) > 1
    return bool(behind.mean() >= _ENCLOSED_SHARE)


def _to_corners(walls: list[Wall], farthest: bool) -> np.ndarray:
    """(wall, end, xy), with each end moved to the nearest (or farthest) place where it may meet another wall.

    A long wall that fades out of the LiDAR's reach or view, as in a corridor, is taken to go on as far again.
    """
    segments_m = []
    for wall, along_m in zip(walls, _corners(walls), strict=True):
        ends_m = np.array(wall.seen_m)
        for end, outward in enumerate((-1, 1)):
            beyond_m = outward * (along_m - ends_m[end])
            if len(beyond_m := beyond_m[beyond_m > -_CORNER_SLACK_M]):
                ends_m[end] += outward * (beyond_m.max() if farthest else beyond_m[np.abs(beyond_m).argmin()])
            elif not farthest and wall.length_m > MAX_FURNITURE_M and abs(wall.limits_m[end]) >= REACH_M:
                ends_m[end] += outward * wall.length_m
        segments_m.append(wall.at(ends_m))
    return np.reshape(segments_m, (-1, 2, 2))


def _corners(walls: list[Wall]) -> np.ndarray:
    """(wall, other wall): where along each wall it may meet each other, or NaN."""
    foot_m = np.reshape([wall.foot_m for wall in walls], (-1, 2))
    direction = np.reshape([wall.direction for wall in walls], (-1, 2))
    limits_m = np.reshape([wall.limits_m for wall in walls], (-1, 2))
    sine = cross(direction[:, None], direction)
    meet_m = cross(foot_m - foot_m[:, None], direction) / np.where(np.abs(sine) > _MIN_CORNER_SINE, sine, np.nan)
    reached = (meet_m > limits_m[:, :1] - _CORNER_SLACK_M) & (meet_m < limits_m[:, 1:] + _CORNER_SLACK_M)
    return np.where(reached & reached.T, meet_m, np.nan)
