"""A person made of ellipsoids, who stands or sits, breathes and sways, or walks with swinging limbs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.simulation.solids import Ellipsoids, length, unit, yaw_rotation

PARTS = ("chest", "hips", "head", *("upper arm", "forearm", "thigh", "shin") * 2)
TORSO = PARTS.index("chest")
# The directions of the upper arm and of the forearm, each as (forward, outward, up).
ARM_POSES = {
    "down": ((0.0, 0.1, -1.0), (0.15, 0.05, -1.0)),
    "holding": ((0.1, 0.1, -1.0), (1.0, -0.35, 0.1)),
    "folded": ((0.5, 0.0, -1.0), (0.35, -1.0, 0.1)),
    "on_hips": ((-0.15, 0.6, -1.0), (0.2, -0.6, -1.0)),
    "behind": ((-0.3, 0.05, -1.0), (-0.35, -0.6, -1.0)),
    "out": ((0.05, 1.0, -0.3), (0.1, 1.0, 0.0)),
}
STANDING_LEGS, SEATED_LEGS = ((0.06, 0.03, -1.0), (-0.06, 0.02, -1.0)), ((1.0, 0.15, -0.15), (0.1, 0.0, -1.0))
# Heights and lengths as shares of a person's height, and the limbs' radii as shares of the chest's width.
CHEST_LEVEL, HIPS_LEVEL, HEAD_LEVEL, SHOULDER_LEVEL, LEG_LEVEL = 0.69, 0.53, 0.93, 0.81, 0.52
CHEST_HALF, HIPS_HALF, HEAD_HALF = 0.17, 0.10, 0.07
LIMB_LENGTHS = np.array([0.18, 0.22, 0.25, 0.27])  # upper arm, forearm with hand, thigh, shin with foot
LIMB_RADII = np.array([0.135, 0.11, 0.22, 0.16])
LIMB_OVERLAP = 1.2  # an ellipsoid is this much longer than its limb, so that the joints have no gaps
BREATH_HZ = (0.2, 0.33)  # 12 to 20 breaths a minute
SWAY_HZ = (0.05, 0.4)
STRIDE_S = 1.15  # two steps


@dataclass(frozen=True, eq=False)
class Walk:
    """A walk from time 0 to `duration_s`."""

    place_m: Callable[[np.ndarray], np.ndarray]  # times (time,) to places (time, 2)
    heading_rad: Callable[[np.ndarray], np.ndarray]
    speed_m_per_s: float
    duration_s: float
    pace: Callable[[np.ndarray], np.ndarray] = np.ones_like  # the share of that speed at each time; 0 in a stop


@dataclass(frozen=True)
class Person:
    """Someone whose torso's axis is at (`x_m`, `y_m`) and who faces `facing_rad` from the x axis, at time 0."""

    x_m: float
    y_m: float
    floor_z_m: float
    height_m: float = 1.75
    width_m: float = 0.36  # of the chest, without the arms
    depth_m: float = 0.24
    facing_rad: float = np.pi
    arms: tuple[str, str] = ("down", "down")  # left and right, from ARM_POSES
    breath_m: float = 0.0  # how far the chest rises
    sway_m: float = 0.0  # the chest's rms wander along each level axis
    walk: Walk | None = None
    seed: int = 0  # of the clothes, and of the rhythms of breath, sway and gait
    breath_pause: float = 0.0  # the share of each breath's cycle in which the chest rests
    seat_m: float | None = None  # for someone who sits, the height of the hip joints above the floor

    @cached_property
    def torso_point_m(self) -> np.ndarray:
        """The point (3,) of the torso's surface nearest to the radar, at time 0."""
        return self.torso_points_m(np.zeros(1))[0]

    @property
    def range_m(self) -> float:
        """The true range at time 0."""
        return float(length(self.torso_point_m))

    def torso_points_m(self, times_s: np.ndarray) -> np.ndarray:
        """The point (time, 3) of the torso's surface nearest to the radar."""
        return self.parts(times_s)[:, TORSO].nearest_point_m(np.zeros(3))

    def places_m(self, times_s: np.ndarray) -> np.ndarray:
        """Where the person stands on the floor: (time, 2)."""
        if self.walk is None:
            return np.tile([self.x_m, self.y_m], (len(times_s), 1))
        if times_s.min() < -STRIDE_S or times_s.max() > self.walk.duration_s + STRIDE_S:
            raise ValueError(f"the walk lasts from 0 to {self.walk.duration_s} s")
        return self.walk.place_m(times_s)

    def parts(self, times_s: np.ndarray) -> Ellipsoids:
        """The ellipsoids (time, part) of `PARTS`, in the radar's frame."""
        trunk, limbs = self._trunk(times_s), self._limbs(times_s)
        centre_m = np.concatenate([trunk.centre_m, limbs.centre_m], axis=1)
        axes_m = np.concatenate([trunk.axes_m, limbs.axes_m], axis=1)
        if self.seat_m:
            centre_m[..., 2] -= LEG_LEVEL * self.height_m - self.seat_m
        centre_m[..., :2] += self._sway_m(times_s)[:, None] * centre_m[..., 2:] / (CHEST_LEVEL * self.height_m)
        facing_rad = self.walk.heading_rad(times_s) if self.walk else np.full(len(times_s), self.facing_rad)
        to_radar = yaw_rotation(facing_rad).swapaxes(1, 2)
        feet_m = np.column_stack([self.places_m(times_s), np.full(len(times_s), self.floor_z_m)])
        return Ellipsoids(centre_m @ to_radar + feet_m[:, None], axes_m @ to_radar[:, None])

    @cached_property
    def _rhythm(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The breath's frequency, the sway's (2, axis), and six phases: breath, gait and the sway's four."""
        rng = np.random.default_rng([self.seed, 0])
        return rng.uniform(*BREATH_HZ), rng.uniform(*SWAY_HZ, (2, 2)), rng.uniform(0, 2 * np.pi, 6)

    def _sway_m(self, times_s: np.ndarray) -> np.ndarray:
        _, sway_hz, phase = self._rhythm
        return self.sway_m * np.sin(2 * np.pi * sway_hz * times_s[:, None, None] + phase[2:].reshape(2, 2)).sum(axis=1)

    def _trunk(self, times_s: np.ndarray) -> Ellipsoids:
        """Chest, hips and head (time, 3), from the feet: forward, left, up."""
        height, half_depth, half_width = self.height_m, self.depth_m / 2, self.width_m / 2
        half_m = [
            [half_depth, half_width, CHEST_HALF * height],
            [0.92 * half_depth, 0.95 * half_width, HIPS_HALF * height],
            [0.095, 0.078, HEAD_HALF * height],
        ]
        centre_m = np.tile(np.outer([CHEST_LEVEL, HIPS_LEVEL, HEAD_LEVEL], [0, 0, height]), (len(times_s), 1, 1))
        axes_m = np.tile(np.array(half_m)[..., None] * np.eye(3), (len(times_s), 1, 1, 1))
        breath_hz, _, phase = self._rhythm
        cycle_rad = (np.pi * breath_hz * times_s + phase[0]) % np.pi
        rise_m = self.breath_m * np.sin(np.minimum(cycle_rad / (1 - self.breath_pause), np.pi)) ** 4
        centre_m[:, TORSO, 0] += rise_m / 2  # the front rises and the back stays
        axes_m[:, TORSO, 0, 0] += rise_m / 2
        return Ellipsoids(centre_m, axes_m)

    def _limbs(self, times_s: np.ndarray) -> Ellipsoids:
        """The left side's four limb parts, then the right's: (time, 8), in the frame of `_trunk`."""
        sides = np.array([[1, 1, 1], [1, -1, 1]])[:, None]
        legs = SEATED_LEGS if self.seat_m else STANDING_LEGS
        along = unit(np.array([[*ARM_POSES[pose], *legs] for pose in self.arms])) * sides  # (side, limb, 3)
        lengths_m = LIMB_LENGTHS * self.height_m
        along = np.tile(along, (len(times_s), 1, 1, 1))
        if self.walk:
            # A hand or foot swings back as fast as the torso advances, so its speed runs from none to twice that.
            reach_m = self.walk.speed_m_per_s * self.walk.pace(times_s) * STRIDE_S / (2 * np.pi)
            swing_m = reach_m * np.sin(2 * np.pi * times_s / STRIDE_S + self._rhythm[2][1])
            arm_m, leg_m = lengths_m[:2].sum(), lengths_m[2:].sum()
            angle = swing_m[:, None, None] * np.outer([1, -1], [-1 / arm_m, -1 / arm_m, 1 / leg_m, 1 / leg_m])
            forward, up = along[..., 0].copy(), along[..., 2].copy()
            along[..., 0] = forward * np.cos(angle) - up * np.sin(angle)
            along[..., 2] = forward * np.sin(angle) + up * np.cos(angle)
        shoulder_m = [0, self.width_m / 2 + 0.015, SHOULDER_LEVEL * self.height_m]
        hip_m = [0, self.width_m / 4, LEG_LEVEL * self.height_m]
        spans_m = along * lengths_m[:, None]
        centre_m = np.array([shoulder_m, shoulder_m, hip_m, hip_m]) * sides + spans_m / 2
        centre_m[:, :, 1::2] += spans_m[:, :, ::2]  # a forearm or shin starts where the part above it ends
        across = unit(np.cross(along, [0, 1, 0]))
        radii_m = LIMB_RADII[:, None] * self.width_m
        axes_m = np.stack([across * radii_m, np.cross(along, across) * radii_m, spans_m * LIMB_OVERLAP / 2], axis=-2)
        return Ellipsoids(centre_m.reshape(-1, 8, 3), axes_m.reshape(-1, 8, 3, 3))
