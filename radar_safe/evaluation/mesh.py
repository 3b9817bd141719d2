"""The surfaces that a LiDAR saw, as a mesh about the radar. All points are in the radar's frame."""

import numpy as np
import open3d
from scipy.spatial import Delaunay, QhullError

VOXEL_M = 0.15  # the points in a cube of this size are averaged: ten times a LiDAR's noise, so that normals hold
WIDEST_GAP_DEG = 6.0  # three ring spacings of a VLP-16; a triangle that is wider spans something that was not seen
LEVEL_DEG = 25.0  # a triangle with less slope is level; this allows for a rig that is carried by hand
LEAST_DEPTH_M = 0.3  # of the ground below the radar; the triangles that bridge an object's edge point at the radar
GROUND_M, MOST_PLANES = 0.15, 300  # the ground's thickness, which is a kerb's height, and the number of planes tried


class Mesh:
    """Neighbours in the radar's view are joined, which fills the gaps between the LiDAR's rings."""

    def __init__(self, points_m: np.ndarray) -> None:
        self.cloud = _cloud(points_m)
        vertices_m = np.asarray(self.cloud.voxel_down_sample(VOXEL_M).points)
        vertices_m = vertices_m[np.lexsort(vertices_m.T)]  # Open3D's order is that of a hash table
        self.corners_m = vertices_m[_triangles(vertices_m)]  # (triangle, corner, 3)
        self._scene = open3d.t.geometry.RaycastingScene(nthreads=1)
        if len(self.corners_m):
            corners = np.arange(3 * len(self.corners_m), dtype=np.uint32).reshape(-1, 3)
            self._scene.add_triangles(_tensor(self.corners_m.reshape(-1, 3)), open3d.core.Tensor(corners))

    def cast(self, points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The range, angle of incidence in degrees and normal of the surface on the radar's ray through each point.

        The range is NaN where the ray meets no surface.
        """
        rays = unit(points_m)
        if not (len(rays) and len(self.corners_m)):
            return np.full(len(rays), np.nan), np.full(len(rays), np.nan), np.zeros_like(rays)
        cast = self._scene.cast_rays(_tensor(np.hstack([np.zeros_like(rays), rays])), nthreads=1)
        range_m, normals = (cast[name].numpy().astype(float) for name in ("t_hit", "primitive_normals"))
        incidence_deg = np.degrees(np.arccos(np.minimum(abs(np.sum(normals * rays, axis=1)), 1)))
        return np.where(np.isfinite(range_m), range_m, np.nan), incidence_deg, normals

    def chamfer_m(self, points_m: np.ndarray) -> float:
        """RaDelft's Chamfer distance: the mean distance to the other cloud's nearest point, summed over both ways.

        The LiDAR's points on the ground are left out. It is NaN if either cloud is empty.
        """
        lidar, radar = _cloud(self.above_ground_m()), _cloud(points_m)
        if lidar.is_empty() or radar.is_empty():
            return np.nan
        ways = (radar.compute_point_cloud_distance(lidar), lidar.compute_point_cloud_distance(radar))
        return float(sum(np.mean(distances_m) for distances_m in ways))

    def above_ground_m(self) -> np.ndarray:
        """The LiDAR's points `(point, 3)` ahead of the radar, without the ground.

        The ground is that plane of a level triangle below the radar in which most other such triangles lie.
        """
        points_m, first_m = np.asarray(self.cloud.points), self.corners_m[:, 0]
        ups = unit(np.cross(self.corners_m[:, 1] - first_m, self.corners_m[:, 2] - first_m))
        ups *= np.sign(ups[:, 2:])
        depths_m = -np.sum(ups * first_m, axis=1)
        level = np.flatnonzero((ups[:, 2] > np.cos(np.radians(LEVEL_DEG))) & (depths_m > LEAST_DEPTH_M))
        if len(level):
            tried = level[:: -(-len(level) // MOST_PLANES)]
            best = tried[np.sum(abs(first_m[level] @ ups[tried].T + depths_m[tried]) < GROUND_M / 2, axis=0).argmax()]
            points_m = points_m[points_m @ ups[best] + depths_m[best] > GROUND_M]
        return points_m[points_m[:, 0] > 0]


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def _triangles(vertices_m: np.ndarray) -> np.ndarray:
    """`(triangle, corner)`: Delaunay's triangles over azimuth and elevation, without those that span a gap."""
    rays = unit(vertices_m)
    try:
        triangles = Delaunay(np.column_stack([np.arctan2(rays[:, 1], rays[:, 0]), np.arcsin(rays[:, 2])])).simplices
    except (QhullError, ValueError):  # too few points, or all in one line
        return np.empty((0, 3), int)
    widest_rad = np.linalg.norm(rays[triangles] - np.roll(rays[triangles], 1, axis=1), axis=2).max(axis=1)
    voxel_rad = VOXEL_M / np.linalg.norm(vertices_m, axis=1)[triangles].min(axis=1)
    return triangles[widest_rad < np.radians(WIDEST_GAP_DEG) + 2 * voxel_rad]


def _cloud(points_m: np.ndarray) -> open3d.geometry.PointCloud:
    return open3d.geometry.PointCloud(open3d.utility.Vector3dVector(np.array(points_m, float).reshape(-1, 3)))


def _tensor(values: np.ndarray) -> open3d.core.Tensor:
    return open3d.core.Tensor(np.ascontiguousarray(values, np.float32))
