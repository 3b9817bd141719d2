"""Simulated rooms and the people in them, in the radar's frame: x forward, y left, z up, in metres."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from radar_safe.support.errors import RadarSafeError

PEOPLE_RANGE_M = (2.0, 14.0)
PEOPLE_AZIMUTH_RAD = np.radians(40)
PEOPLE_SPACING_M = 0.8
# (depth, width, height) in metres
FURNITURE = {"chair": (0.5, 0.5, 0.9), "desk": (0.7, 1.4, 0.75), "cabinet": (0.5, 0.9, 1.9), "shelf": (0.35, 1.6, 1.4)}


@dataclass(frozen=True)
class Solid:
    """An upright box, or the elliptical cylinder inside that box when `rounded`."""

    centre_m: tuple[float, float, float]
    size_m: tuple[float, float, float]
    yaw_rad: float = 0.0
    rounded: bool = False

    def to_unit(self, vectors: np.ndarray) -> np.ndarray:
        """`vectors` (..., 3) along the solid's own axes, scaled so that its faces lie at -1 and 1."""
        return vectors @ (_turn(self.yaw_rad) / (np.array(self.size_m) / 2))

    def hit_m(self, origin_m: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The distance (ray,) along unit `directions` (ray, 3) to the surface, from either side; inf if none."""
        offset = np.array(self.centre_m) - origin_m
        clearance = offset @ offset - np.sum(np.square(self.size_m)) / 4
        toward = np.flatnonzero(directions @ offset >= (np.sqrt(clearance) if clearance > 0 else -np.inf))
        start, step = self.to_unit(-offset), self.to_unit(directions[toward]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            faces = (np.array([-1.0, 1.0])[:, None, None] - start[:, None]) / step
            enter, leave = faces.min(axis=0).max(axis=0), faces.max(axis=0).min(axis=0)
            if self.rounded:
                a, b, c = np.sum(step[:2] ** 2, axis=0), start[:2] @ step[:2], start[:2] @ start[:2] - 1
                root = np.sqrt(b * b - a * c)
                enter, leave = np.maximum(enter, (-b - root) / a), np.minimum(leave, (-b + root) / a)
        distance = np.full(len(directions), np.inf)
        distance[toward] = np.where((enter <= leave) & (leave > 0), np.where(enter > 0, enter, leave), np.inf)
        return distance

    def nearest_point_m(self, point_m: np.ndarray | None = None) -> np.ndarray:
        """The point (3,) of the solid nearest to an outside point, by default the radar."""
        turn, half = _turn(self.yaw_rad), np.array(self.size_m) / 2
        local = ((np.zeros(3) if point_m is None else point_m) - self.centre_m) @ turn
        nearest = np.clip(local, -half, half)
        if self.rounded:
            angle = np.linspace(0, 2 * np.pi, 720, endpoint=False)
            outline = half[:2] * np.column_stack([np.cos(angle), np.sin(angle)])
            nearest[:2] = outline[np.argmin(np.sum((outline - local[:2]) ** 2, axis=1))]
        return turn @ nearest + self.centre_m


@dataclass(frozen=True)
class Person:
    """Someone standing at (`x_m`, `y_m`), the axis of the torso, and facing `facing_rad` from the x axis."""

    x_m: float
    y_m: float
    floor_z_m: float
    height_m: float = 1.75
    width_m: float = 0.36
    depth_m: float = 0.24
    facing_rad: float = np.pi

    @property
    def torso(self) -> Solid:
        return self._part(0.0, 0.50, 0.84, self.depth_m, self.width_m)

    @property
    def solids(self) -> list[Solid]:
        """The torso, then head, arms and legs."""
        arms = [self._part(side * (self.width_m / 2 + 0.04), 0.44, 0.81, 0.09, 0.08) for side in (-1, 1)]
        legs = [self._part(side * self.width_m / 4, 0.0, 0.50, 0.15, 0.14) for side in (-1, 1)]
        return [self.torso, self._part(0.0, 0.84, 1.0, 0.19, 0.15), *arms, *legs]

    @property
    def torso_point_m(self) -> np.ndarray:
        """The point (3,) of the torso's surface nearest to the radar."""
        return self.torso.nearest_point_m()

    @property
    def range_m(self) -> float:
        """The true range."""
        return float(np.linalg.norm(self.torso_point_m))

    def _part(self, left_m: float, bottom: float, top: float, depth_m: float, width_m: float) -> Solid:
        """A rounded part, with `bottom` and `top` as shares of the person's height."""
        x_m, y_m = self.x_m - left_m * np.sin(self.facing_rad), self.y_m + left_m * np.cos(self.facing_rad)
        centre_m = (x_m, y_m, self.floor_z_m + self.height_m * (bottom + top) / 2)
        return Solid(centre_m, (depth_m, width_m, self.height_m * (top - bottom)), self.facing_rad, rounded=True)


@dataclass(frozen=True)
class Room:
    """A hall, whose `shell` is its walls, floor and ceiling, with `furniture` on the floor."""

    shell: Solid
    furniture: tuple[Solid, ...] = ()

    @classmethod
    def random(cls, seed: int) -> "Room":
        """A hall about 15 m deep and 9 to 14 m wide, with 6 to 10 pieces of furniture; the radar is 1 to 1.3 m up."""
        rng = np.random.default_rng(seed)
        front, behind, left, right = rng.uniform([14.6, 1.0, 4.5, 4.5], [15.0, 2.0, 7.0, 7.0])
        floor, height = -rng.uniform(1.0, 1.3), rng.uniform(2.8, 3.6)
        centre_m = ((front - behind) / 2, (left - right) / 2, floor + height / 2)
        furniture: list[Solid] = []
        for _ in range(rng.integers(6, 11)):
            size_m = FURNITURE[rng.choice(list(FURNITURE))]
            x_m, y_m = rng.uniform([2.5, 1.0 - right], [front - 1.0, left - 1.0])
            if size_m[2] > 1.0:  # tall pieces stand near a side wall
                y_m = left - 1.0 if y_m > 0 else 1.0 - right
            furniture.append(Solid((x_m, y_m, floor + size_m[2] / 2), size_m, rng.uniform(0, np.pi)))
        return cls(Solid(centre_m, (front + behind, left + right, height)), tuple(furniture))

    @property
    def floor_z_m(self) -> float:
        return self.shell.centre_m[2] - self.shell.size_m[2] / 2

    @property
    def solids(self) -> list[Solid]:
        return [self.shell, *self.furniture]

    def wall_points_m(self, directions: np.ndarray) -> np.ndarray:
        """Where rays from the radar along unit `directions` (ray, 3) meet the walls, floor or ceiling: (ray, 3)."""
        return directions * self.shell.hit_m(np.zeros(3), directions)[:, None]


def place_people(room: Room, count: int, rng: np.random.Generator, *, max_turn_deg: float = 60.0) -> list[Person]:
    """`count` people, nearest first: 2 to 14 m away, within 40 degrees, 0.8 m apart and clear of the furniture.

    They face the radar or away from it, give or take `max_turn_deg`. Some may hide others.
    """
    people: list[Person] = []
    for _ in range(200 * count):
        distance_m, azimuth = rng.uniform(*PEOPLE_RANGE_M), rng.uniform(-PEOPLE_AZIMUTH_RAD, PEOPLE_AZIMUTH_RAD)
        height_m, width_m, depth_m = rng.uniform([1.55, 0.32, 0.20], [1.92, 0.42, 0.28])
        facing = azimuth + np.pi * rng.integers(2) + np.radians(rng.uniform(-max_turn_deg, max_turn_deg))
        x_m, y_m = distance_m * np.cos(azimuth), distance_m * np.sin(azimuth)
        person = Person(x_m, y_m, room.floor_z_m, height_m, width_m, depth_m, facing)
        if _has_space(person, room, people):
            people.append(person)
        if len(people) == count:
            break
    if len(people) < count:
        raise RadarSafeError("people", f"{count} people do not fit in the simulated room", "Ask for fewer")
    return sorted(people, key=lambda person: person.range_m)


def cast_rays(solids: Iterable[Solid], origin_m: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each unit direction (ray, 3): the distance to the first surface (or inf) and its solid's index (or -1)."""
    nearest_m, owner = np.full(len(directions), np.inf), np.full(len(directions), -1)
    for index, solid in enumerate(solids):
        distance_m = solid.hit_m(origin_m, directions)
        nearer = distance_m < nearest_m
        nearest_m[nearer], owner[nearer] = distance_m[nearer], index
    return nearest_m, owner


def _has_space(person: Person, room: Room, others: Sequence[Person]) -> bool:
    feet_m = np.array([person.x_m, person.y_m, room.floor_z_m])
    to_walls_m = np.array(room.shell.size_m) / 2 - np.abs(feet_m - room.shell.centre_m)
    return (
        bool(to_walls_m[:2].min() >= 0.5)
        and person.range_m >= PEOPLE_RANGE_M[0]
        and all(np.linalg.norm(piece.nearest_point_m(feet_m) - feet_m) >= 0.4 for piece in room.furniture)
        and all(np.hypot(person.x_m - other.x_m, person.y_m - other.y_m) >= PEOPLE_SPACING_M for other in others)
    )


def _turn(yaw_rad: float) -> np.ndarray:
    cos, sin = np.cos(yaw_rad), np.sin(yaw_rad)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])
