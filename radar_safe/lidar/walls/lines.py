"""Straight walls in the top view: a Hough transform, then a least-squares line, cut where the LiDAR sees through."""

from dataclasses import dataclass

import numpy as np

from radar_safe.lidar.walls.view import COLUMN_RAD, COLUMNS, REACH_M, TopView

MIN_WALL_M = 1.0  # the length that must be seen: more than a person or a pillar
MIN_OPENING_M = 0.4  # a person's width; a narrower gap is bridged
_FLATNESS_M = 0.06  # twice the LiDAR's accuracy
_BEHIND_M = 0.25  # a return this far behind a wall is not from a door leaf or a window pane in it
_MIN_COLUMNS = 5
_MAX_COLUMN_M = 0.3  # at a grazing angle one column spans metres, and must not decide alone
_REFITS = 4


@dataclass(frozen=True)
class Wall:
    """A stretch of the line `foot_m + s * direction`, where `foot_m` is its point nearest to the LiDAR."""

    foot_m: np.ndarray
    direction: np.ndarray
    seen_m: tuple[float, float]  # s of the outer edges of its first and last column
    limits_m: tuple[float, float]  # how far it may go on, hidden, before the LiDAR sees through the line

    @property
    def length_m(self) -> float:
        return self.seen_m[1] - self.seen_m[0]

    def at(self, along_m: np.ndarray) -> np.ndarray:
        return self.foot_m + along_m[:, None] * self.direction


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The cross product of vectors (..., xy)."""
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def fit_walls(view: TopView) -> list[Wall]:
    """The walls, with the best-supported line first. Each surface belongs to one wall at most."""
    angles = np.arange(COLUMNS // 2) * COLUMN_RAD
    normals = np.column_stack([np.cos(angles), np.sin(angles)])
    bins = np.round(view.tall_m @ normals.T / (2 * _FLATNESS_M)).astype(int)  # (surface, angle)
    cells = (bins - bins.min(initial=0)) * len(angles) + np.arange(len(angles))
    votes = np.bincount(cells.ravel(), minlength=1)
    voting, free = np.ones((2, len(cells)), bool)
    walls = []
    while votes[peak := votes.argmax()] >= _MIN_COLUMNS:
        voters = voting & (cells[:, peak % len(angles)] == peak)
        members = _grow(view.tall_m, voters, free)
        for stretch in _stretches(view, members):
            walls.append(_wall(view, stretch))
            free[stretch] = False
        spent = voters | (voting & ~free)
        np.subtract.at(votes, cells[spent].ravel(), 1)
        voting &= ~spent
    return walls


def _fit_line(points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The foot and direction of the total-least-squares line."""
    centre_m = points_m.mean(axis=0)
    direction = np.linalg.eigh((points_m - centre_m).T @ (points_m - centre_m))[1][:, 1]
    return centre_m - (centre_m @ direction) * direction, direction


def _grow(points_m: np.ndarray, members: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The indices of the `free` points on the line that `members` suggest."""
    for _ in range(_REFITS):
        foot_m, direction = _fit_line(points_m[members])
        members = free & (np.abs(cross(points_m - foot_m, direction)) < _FLATNESS_M)
        if members.sum() < _MIN_COLUMNS:
            break
    return np.flatnonzero(members)


def _stretches(view: TopView, members: np.ndarray) -> list[np.ndarray]:
    """`members`, split at the openings, without the stretches of which too little is seen."""
    if len(members) < _MIN_COLUMNS:
        return []
    foot_m, direction = _fit_line(view.tall_m[members])
    members = members[np.argsort(view.tall_m[members] @ direction)]
    along_m = view.tall_m[members] @ direction
    open_m = _seen_through(view, members, foot_m, direction)
    gap_m = np.bincount(np.searchsorted(along_m, open_m), _width_m(foot_m, open_m), len(members) + 1)
    stretches = np.split(members, np.flatnonzero(gap_m[1:-1] >= MIN_OPENING_M) + 1)
    return [each for each in stretches if _is_enough(foot_m, view.tall_m[each] @ direction)]


def _is_enough(foot_m: np.ndarray, along_m: np.ndarray) -> bool:
    seen_m = np.minimum(np.diff(along_m), 2 * _width_m(foot_m, along_m[1:])).sum()
    return len(along_m) >= _MIN_COLUMNS and seen_m >= MIN_WALL_M


def _wall(view: TopView, members: np.ndarray) -> Wall:
    foot_m, direction = _fit_line(view.tall_m[members])
    along_m = view.tall_m[members] @ direction
    ends_m = np.array([along_m.min(), along_m.max()])
    open_m = _seen_through(view, members, foot_m, direction)
    limits_m = open_m[open_m < ends_m[0]].max(initial=-REACH_M), open_m[open_m > ends_m[1]].min(initial=REACH_M)
    start_m, end_m = ends_m + _width_m(foot_m, ends_m) * [-0.5, 0.5]
    return Wall(foot_m, direction, (start_m, end_m), limits_m)


def _seen_through(view: TopView, members: np.ndarray, foot_m: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Where along the line the beams cross it, in the columns that have none of its `members`."""
    distance_m = max(float(np.linalg.norm(foot_m)), _FLATNESS_M)
    depth_m = view.farthest_m @ foot_m / distance_m
    passes = depth_m > distance_m + _BEHIND_M
    passes[view.tall_column[members]] = False
    return view.farthest_m[passes] @ direction * distance_m / depth_m[passes]


def _width_m(foot_m: np.ndarray, along_m: np.ndarray) -> np.ndarray:
    """The length of the line that one column covers at `along_m`."""
    distance_m = max(float(np.linalg.norm(foot_m)), _FLATNESS_M)
    return np.minimum(COLUMN_RAD * (distance_m + along_m**2 / distance_m), _MAX_COLUMN_M)
