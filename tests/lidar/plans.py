"""Floor plans with known walls, as a LiDAR sees them, and the error of the walls that are found."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics
from radar_safe.lidar.scan import Scan
from radar_safe.lidar.walls.lines import cross
from radar_safe.simulation.room import Room
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS, RANGE_NOISE_M, sweep
from tests.lidar.figures import MAKES
from tools.scenes import noisy_points_m, true_walls_m

AHEAD_RAD = np.radians(np.arange(-60, 60.1, 0.5))
AHEAD = np.column_stack([np.cos(AHEAD_RAD), np.sin(AHEAD_RAD)])
TURNS = 3

Case = tuple[list[Scan], Extrinsics, np.ndarray]  # and the true walls


def outline(corners_m: object) -> np.ndarray:
    """The closed outline (wall, end, xy) through corners (corner, xy)."""
    points_m = np.array(corners_m, float)
    return np.stack([points_m, np.roll(points_m, -1, axis=0)], axis=1)


def box(x0_m: float, y0_m: float, x1_m: float, y1_m: float) -> np.ndarray:
    return outline([(x0_m, y0_m), (x1_m, y0_m), (x1_m, y1_m), (x0_m, y1_m)])


def crossings(rays: np.ndarray, walls_m: np.ndarray) -> np.ndarray:
    """(ray, wall): the multiple of each ray (ray, xy) from the origin that meets each wall, or infinity."""
    start_m, side_m = walls_m[:, 0], walls_m[:, 1] - walls_m[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        multiple = cross(start_m, side_m) / cross(rays[:, None], side_m)
        share = cross(start_m, rays[:, None]) / cross(rays[:, None], side_m)
    return np.where((multiple > 0) & (share >= 0) & (share <= 1), multiple, np.inf)


@dataclass(frozen=True)
class Plan:
    """A floor plan round a LiDAR at the origin, drawn up to the ceiling. It shares nothing with the room simulator."""

    walls_m: np.ndarray
    furniture: tuple[tuple[np.ndarray, float], ...] = ()  # outlines, with their heights
    ceiling_m: float = 2.8
    lidar_height_m: float = 1.1
    yaw_deg: float = 0.0
    tilt_deg: tuple[float, float] = (0.0, 0.0)  # pitch and roll, which the wall finder is not told
    wall_returns: float = 1.0  # the share of the beams that a wall sends back
    reach_m: float = 100.0
    make: str = "VLP-16"

    def case(self, rng: np.random.Generator) -> Case:
        azimuth, elevation = np.meshgrid(np.radians(np.arange(0, 360, 0.4)), np.radians(MAKES[self.make]))
        level = np.cos(elevation)
        beams = np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], -1).reshape(-1, 3)
        rotation = Extrinsics(yaw_deg=self.yaw_deg, pitch_deg=self.tilt_deg[0], roll_deg=self.tilt_deg[1]).rotation
        rays = beams @ rotation.T
        wall_m = crossings(rays[:, :2], self.walls_m).min(axis=1, initial=np.inf)
        clearance_m = np.where(rays[:, 2] > 0, self.ceiling_m - self.lidar_height_m, self.lidar_height_m)
        other_m = clearance_m / np.maximum(np.abs(rays[:, 2]), 1e-9)
        for sides_m, height_m in self.furniture:
            side_m = crossings(rays[:, :2], sides_m).min(axis=1)
            other_m = np.where(self.lidar_height_m + side_m * rays[:, 2] < height_m, np.fmin(side_m, other_m), other_m)
        scans = []
        for _ in range(TURNS):
            distance_m = np.minimum(wall_m, other_m) + rng.normal(0, RANGE_NOISE_M, len(rays))
            kept = (distance_m < self.reach_m) & ((other_m < wall_m) | (rng.random(len(rays)) < self.wall_returns))
            scans.append(Scan("", None, beams[kept] * distance_m[kept, None]))
        return scans, AT_LIDAR, self.walls_m @ Extrinsics(yaw_deg=self.yaw_deg).rotation[:2, :2]


def simulated_room(kind: str, rng: np.random.Generator) -> Case:
    room = Room.random(int(rng.integers(2**31)), kind)
    turn = sweep(room)
    return [Scan("", None, noisy_points_m(turn, rng)) for _ in range(TURNS)], DEFAULT_EXTRINSICS, true_walls_m(room)


def furnished(rng: np.random.Generator) -> Plan:
    """A room at any yaw, with five cupboards or screens anywhere in it: some are near enough to stop every beam."""
    low_m, high_m = -rng.uniform(1, 4, 2), rng.uniform(4, 12, 2)
    furniture: list[tuple[np.ndarray, float]] = []
    while len(furniture) < 5:
        size_m = rng.permutation([rng.uniform(0.8, 2.0), 0.5])
        corner_m = rng.uniform(low_m, high_m - size_m)
        if np.linalg.norm(corner_m + size_m / 2) > 2:
            furniture.append((box(*corner_m, *corner_m + size_m), rng.uniform(1.4, 2.0)))
    return Plan(box(*low_m, *high_m), tuple(furniture), yaw_deg=rng.uniform(-180, 180))


def l_shaped(rng: np.random.Generator) -> Plan:
    x_m, y_m = rng.uniform([3, 1], [6, 3])
    return Plan(outline([(-1, -3), (11, -3), (11, y_m), (x_m, y_m), (x_m, 8), (-1, 8)]), yaw_deg=rng.uniform(-30, 60))


def bare_corridor(rng: np.random.Generator) -> Plan:
    """Its two walls leave the tilt along it open."""
    right_m, left_m = rng.uniform(1, 1.8, 2)
    return Plan(box(-50, -right_m, 50, left_m), ceiling_m=rng.uniform(2.4, 3.2), yaw_deg=rng.uniform(-180, 180))


def tilted(plan: Plan, rng: np.random.Generator, least_deg: float, most_deg: float) -> Plan:
    tilt_deg = rng.uniform(least_deg, most_deg) * np.exp(2j * np.pi * rng.random())
    return replace(plan, tilt_deg=(tilt_deg.real, tilt_deg.imag))


PLANS: dict[str, Callable[[np.random.Generator], Plan]] = {
    "free-standing cupboards": furnished,
    "the same, LiDAR tilted up to 15 degrees": lambda rng: replace(
        furnished(rng), tilt_deg=(rng.uniform(-11, 11), rng.uniform(-11, 11))
    ),
    "the same, ceiling at 2.2 m": lambda rng: replace(furnished(rng), ceiling_m=2.2),
    "the same, walls return 5 % of the beams": lambda rng: replace(furnished(rng), wall_returns=0.05),
    "L shape": l_shaped,
    "corridor 40 m by 2 m": lambda rng: Plan(box(-2, -1.2, 38, 0.8), yaw_deg=rng.uniform(-20, 20)),
    "the same, with no returns beyond 20 m": lambda rng: Plan(
        box(-2, -1.2, 38, 0.8), yaw_deg=rng.uniform(-20, 20), reach_m=20
    ),
    "bare corridor of 100 m": bare_corridor,
    "cupboards, other makes": lambda rng: replace(
        furnished(rng), make=rng.choice([make for make in MAKES if MAKES[make].max() >= 10][1:])
    ),
    "cupboards, LiDAR tilted 15 to 30 degrees": lambda rng: tilted(furnished(rng), rng, 15, 30),
}


def errors_m(found_m: np.ndarray, true_m: np.ndarray) -> np.ndarray:
    """(ray,): how far behind the true wall the first found one lies, across the wall, in each direction ahead."""
    true_range_m = crossings(AHEAD, true_m)
    side_m = np.diff(true_m, axis=1)[true_range_m.argmin(axis=1), 0]
    slant = np.abs(cross(AHEAD, side_m)) / np.linalg.norm(side_m, axis=1)
    return (crossings(AHEAD, found_m).min(axis=1, initial=np.inf) - true_range_m.min(axis=1)) * slant
