"""The part of a LiDAR scan that a dataset stores."""

import numpy as np

from radar_safe.lidar.extrinsics import Extrinsics

NEAR_LABEL_M = 0.6  # over the floor; it takes in the whole of a person or a chair
FINE_M = 0.04  # a third of an arm's width
COARSE_M = 0.15  # a person without a label still has three columns of points


def in_view(lidar_m: np.ndarray, pose: Extrinsics, max_range_m: float) -> np.ndarray:
    """The points `(point, xyz)` that the radar could see, in its frame."""
    return pose.to_radar(lidar_m[pose.sees(lidar_m) & (pose.range_m(lidar_m) < max_range_m)])


def thinned(points_m: np.ndarray, labels_m: np.ndarray) -> np.ndarray:
    """One point from each cube of a grid, which is fine around the labels `(label, xyz)` and coarse elsewhere."""
    apart_m = np.linalg.norm(points_m[:, None, :2] - labels_m[:, :2], axis=2)
    near = (apart_m <= NEAR_LABEL_M).any(axis=1)
    cubes = np.floor(points_m / np.where(near, FINE_M, COARSE_M)[:, None]).astype(int)
    _, first = np.unique(np.column_stack([near, cubes]), axis=0, return_index=True)
    return points_m[np.sort(first)]
