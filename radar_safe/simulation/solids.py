"""The shapes that rooms and bodies are made of, in the radar's frame: x forward, y left, z up, in metres."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

TYPICAL_RADIUS_M = 0.4  # of a body's curvature; it only sets how fast the search for a glint converges


@dataclass(frozen=True)
class Solid:
    """An upright box, or the elliptical cylinder inside that box when `rounded`."""

    centre_m: tuple[float, float, float]
    size_m: tuple[float, float, float]
    yaw_rad: float = 0.0
    rounded: bool = False

    @cached_property
    def half_m(self) -> np.ndarray:
        return np.array(self.size_m) / 2

    @cached_property
    def rotation(self) -> np.ndarray:
        """(3, 3), whose columns are the solid's own axes."""
        return yaw_rotation(self.yaw_rad)

    @property
    def corners_m(self) -> np.ndarray:
        """(corner, xy), in their order round the footprint."""
        return self.from_local(self.half_m * [[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])[:, :2]

    def to_local(self, points_m: np.ndarray) -> np.ndarray:
        """Points (..., 3) from the solid's centre, along its own axes."""
        return (points_m - self.centre_m) @ self.rotation

    def from_local(self, local_m: np.ndarray) -> np.ndarray:
        return local_m @ self.rotation.T + self.centre_m

    def hit_m(self, origin_m: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The distance (ray,) along unit `directions` (ray, 3) to the surface, from either side; inf if none.

        `origin_m` is (3,) or (ray, 3).
        """
        start = np.ascontiguousarray((self.to_local(np.atleast_2d(origin_m)) / self.half_m).T)
        step = (self.rotation / self.half_m).T @ directions.T
        with np.errstate(divide="ignore", invalid="ignore"):
            low, high = (-1 - start) / step, (1 - start) / step
            enter, leave = np.minimum(low, high).max(axis=0), np.maximum(low, high).min(axis=0)
            if self.rounded:
                a, b = np.sum(step[:2] ** 2, axis=0), np.sum(start[:2] * step[:2], axis=0)
                root = np.sqrt(b * b - a * (np.sum(start[:2] ** 2, axis=0) - 1))
                enter, leave = np.maximum(enter, (-b - root) / a), np.minimum(leave, (-b + root) / a)
        return np.where((enter <= leave) & (leave > 0), np.where(enter > 0, enter, leave), np.inf)

    def footprint_distance_m(self, places_m: np.ndarray) -> np.ndarray:
        """How far places (..., 2) on the floor lie outside the box's footprint; negative inside it."""
        beyond_m = np.abs((places_m - self.centre_m[:2]) @ self.rotation[:2, :2]) - self.half_m[:2]
        return length(np.maximum(beyond_m, 0)) + np.minimum(beyond_m.max(axis=-1), 0)


@dataclass(frozen=True, eq=False)
class Orbit:
    """A point that goes round an ellipse, such as a fan's blade, in the frame of the piece that it belongs to."""

    centre_m: np.ndarray  # (3,)
    axes_m: np.ndarray  # (2, 3)
    hz: float
    phase_rad: float
    section_m2: float

    def points_m(self, times_s: np.ndarray) -> np.ndarray:
        """(..., 3) at times (...)."""
        angle_rad = 2 * np.pi * self.hz * times_s + self.phase_rad
        return self.centre_m + np.stack([np.cos(angle_rad), np.sin(angle_rad)], axis=-1) @ self.axes_m


@dataclass(frozen=True)
class Piece(Solid):
    """A piece of furniture."""

    home: "Piece | None" = None  # where it stood before it was moved, which fixes the points on it that echo
    seed: int = 0  # of those points, if it was brought in
    gain_db: float = 0.0  # of their echoes
    mirror: bool = False  # metal: its broad face reflects everything, and nothing passes through it
    orbits: tuple[Orbit, ...] = ()  # its moving parts; such a piece is too light to cast a shadow

    def moved(self, centre_m: np.ndarray, yaw_rad: float) -> "Piece":
        return replace(self, centre_m=tuple(centre_m), yaw_rad=yaw_rad, home=self.home or self)


@dataclass(frozen=True)
class Ellipsoids:
    """Any array of ellipsoids. Each is the unit sphere, stretched by its `axes_m` and moved to its centre."""

    centre_m: np.ndarray  # (..., 3)
    axes_m: np.ndarray  # (..., axis, 3): three semi-axes at right angles

    def __getitem__(self, index: int | slice | np.ndarray | tuple[int | slice | np.ndarray, ...]) -> "Ellipsoids":
        return Ellipsoids(self.centre_m[index], self.axes_m[index])

    @cached_property
    def to_sphere(self) -> np.ndarray:
        """(..., 3, axis): a row vector times this is in the space where the ellipsoid is the unit sphere."""
        return (self.axes_m / dot(self.axes_m, self.axes_m)[..., None]).swapaxes(-1, -2)

    def hit_m(self, origin_m: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The distance (..., ray) from outside along unit `directions` (..., ray, 3) to the surface; inf if none."""
        start, step = (origin_m - self.centre_m)[..., None, :] @ self.to_sphere, directions @ self.to_sphere
        a, b = dot(step, step), dot(start, step)
        with np.errstate(invalid="ignore"):
            distance_m = (-b - np.sqrt(b * b - a * (dot(start, start) - 1))) / a
        return np.where(distance_m > 0, distance_m, np.inf)

    def glints(self, sources_m: np.ndarray, receivers_m: np.ndarray, steps: int = 3) -> tuple[np.ndarray, np.ndarray]:
        """The specular points (..., pair, 3) between sources and receivers (pair, 3), and their cross-sections.

        At such a point the normal bisects the two directions. A perfect conductor's cross-section (..., pair) in m²
        is pi times the product of the two radii of curvature there.
        """
        centre_m = self.centre_m[..., None, :]
        distance_m = length(sources_m - centre_m)[..., None]
        relaxation = distance_m / (distance_m + TYPICAL_RADIUS_M)
        point_m, normal = centre_m, np.zeros(3)
        for _ in range(steps):
            bisector = unit(unit(sources_m - point_m) + unit(receivers_m - point_m))
            normal = unit(normal + relaxation * (bisector - normal))
            support_m = normal @ self.axes_m.swapaxes(-1, -2)
            point_m = centre_m + unit(support_m) @ self.axes_m
        volume_m3 = length(self.axes_m).prod(axis=-1)[..., None]
        return point_m, np.pi * (volume_m3 / dot(support_m, support_m)) ** 2

    def nearest_point_m(self, point_m: np.ndarray) -> np.ndarray:
        """The point (..., 3) of each surface nearest to an outside point (3,), which is its glint from there."""
        return self.glints(point_m[None], point_m[None], steps=8)[0][..., 0, :]


def yaw_rotation(yaw_rad: float | np.ndarray) -> np.ndarray:
    """(..., 3, 3), whose columns are the axes after a turn to the left."""
    rotation = np.zeros((*np.shape(yaw_rad), 3, 3))
    rotation[..., 0, 0] = rotation[..., 1, 1] = np.cos(yaw_rad)
    rotation[..., 1, 0] = np.sin(yaw_rad)
    rotation[..., 0, 1], rotation[..., 2, 2] = -rotation[..., 1, 0], 1
    return rotation


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Vectors (..., 3) scaled to a length of 1; a zero vector stays zero."""
    return vectors / np.maximum(length(vectors), 1e-12)[..., None]
