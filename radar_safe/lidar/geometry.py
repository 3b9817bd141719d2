"""The Open3D operations that labelling needs, on plain arrays. It is imported on first use, which takes seconds."""

from functools import cache
from typing import Any

import numpy as np

from radar_safe.support.errors import RadarSafeError

_FLOOR_CELL_M = 0.25
_FLOOR_DEPTH_M = (0.3, 4.0)  # below the sensor
_FLOOR_TOLERANCE_M = 0.06
_FLOOR_MIN_CELLS = 30
_FLOOR_MAX_TILT_RAD = np.radians(12)


def top_view_clusters(points_m: np.ndarray, gap_m: float) -> list[np.ndarray]:
    """The indices of the groups of points (point, 2) that `gap_m` separates when seen from above.

    Height is ignored because the beams are 7 cm apart at 2 m and 49 cm at 14 m: no one tolerance suits both.
    """
    if not len(points_m):
        return []
    cell_m = gap_m / 6
    first, cell_of_point = _cells(points_m, cell_m)
    group = np.array(_cloud(np.pad(points_m[first], [(0, 0), (0, 1)])).cluster_dbscan(gap_m, 1))[cell_of_point]
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def find_floor(points_m: np.ndarray) -> np.ndarray | None:
    """The floor as (a, b, c) in z = a x + b y + c, or None where the beams do not reach it.

    The largest plane in a scan is often the fan of level beams, so only flat ground below the sensor is offered to
    RANSAC, and a table top is told from the floor by the points beneath it.
    """
    first, cell = _cells(points_m, _FLOOR_CELL_M)
    low, high = np.full(len(first), np.inf), np.full(len(first), -np.inf)
    np.minimum.at(low, cell, points_m[:, 2])
    np.maximum.at(high, cell, np.where(points_m[:, 2] < 0.5, points_m[:, 2], -np.inf))  # not the ceiling
    lowest = np.column_stack([points_m[first, :2], low])
    near = np.hypot(*lowest[:, :2].T) < 15
    ground = lowest[near & (high - low < 0.1) & (-low > _FLOOR_DEPTH_M[0])]
    _open3d().utility.random.seed(0)
    for _ in range(3):
        if len(ground) < _FLOOR_MIN_CELLS:
            break
        # Stopping early would make the plane depend on the number of threads.
        model, inliers = _cloud(ground).segment_plane(_FLOOR_TOLERANCE_M, 3, 200, probability=1.0)
        if len(inliers) >= _FLOOR_MIN_CELLS and abs(model[2]) > np.cos(_FLOOR_MAX_TILT_RAD):
            floor = -np.delete(model, 2) / model[2]
            beneath = np.sum(height_above(floor, lowest[near]) < -0.25)
            if _FLOOR_DEPTH_M[0] < -floor[2] < _FLOOR_DEPTH_M[1] and beneath < 0.3 * len(inliers):
                return floor
        ground = np.delete(ground, inliers, axis=0)
    return None


def height_above(floor: np.ndarray, points_m: np.ndarray) -> np.ndarray:
    return points_m[..., 2] - points_m[..., :2] @ floor[:2] - floor[2]


def _cells(points_m: np.ndarray, cell_m: float) -> tuple[np.ndarray, np.ndarray]:
    """The first point of each occupied square of the top view, and each point's square."""
    keys = np.floor(points_m[:, :2] / cell_m).astype(np.int64) @ [2**31, 1]
    _, first, cell = np.unique(keys, return_index=True, return_inverse=True)
    return first, cell


def _cloud(points_m: np.ndarray) -> Any:
    open3d = _open3d()
    return open3d.geometry.PointCloud(open3d.utility.Vector3dVector(np.array(points_m, float, order="C")))


@cache
def _open3d() -> Any:
    try:
        import open3d
    except (ImportError, OSError) as error:
        remedy = "On Debian or Ubuntu, install libgl1, libgomp1 and libusb-1.0-0"
        raise RadarSafeError("open3d", f"cannot be loaded ({error})", remedy) from error
    return open3d
