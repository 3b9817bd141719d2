"""A small ray caster of its own, so that the labeller is not tested only on the simulator's bodies."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from radar_safe.lidar.scan import Scan

SENSOR_HEIGHT_M = 1.1
MAKES = {  # the beams' elevations in degrees
    "VLP-16": np.arange(-15, 16, 2),
    "16 over 20 degrees": np.linspace(-10, 10, 16),
    "8 over 21 degrees": np.linspace(-18, 3, 8),
    "32 a degree apart": np.arange(-16, 16),
    "32, mostly downward": np.linspace(-30.67, 10.67, 32),
    "32, uneven": np.r_[-25, -15.6, -11.3, -8.8, -7.3, -6.1, -5.3, np.arange(-14, 6) / 3, 2.3, 3.3, 4.7, 7, 10.3, 15],
    "32 over 90 degrees": np.linspace(-45, 45, 32),
    "128 over 45 degrees": np.linspace(-22.5, 22.5, 128),
    "128 over 90 degrees": np.linspace(-45, 45, 128),
}


@dataclass(frozen=True)
class Shape:
    kind: str  # "ellipsoid", "cylinder" or "box"
    centre_m: np.ndarray  # its z is above the floor
    half_m: np.ndarray
    turn: np.ndarray

    def hit_m(self, origin_m, rays):
        start, step = (origin_m - self.centre_m) @ self.turn / self.half_m, rays @ self.turn / self.half_m
        with np.errstate(all="ignore"):
            faces = np.array([(-1 - start) / step, (1 - start) / step])
            enter, leave = faces.min(axis=0).max(axis=1), faces.max(axis=0).min(axis=1)
            if axes := {"ellipsoid": 3, "cylinder": 2, "box": 0}[self.kind]:
                start, step = start[:axes], step[:, :axes]
                a, b = np.sum(step**2, axis=1), step @ start
                root = np.sqrt(b * b - a * (start @ start - 1))
                enter, leave = np.maximum(enter, (-b - root) / a), np.minimum(leave, (-b + root) / a)
            return np.where((enter <= leave) & (leave > 0), np.where(enter > 0, enter, leave), np.inf)


def shape(kind, centre_m, size_m, yaw=0.0, pitch=0.0):
    turn = Rotation.from_euler("ZY", [yaw, pitch]).as_matrix()
    return Shape(kind, np.array(centre_m, float), np.array(size_m) / 2, turn)


def block(x_m, y_m, size_m, yaw=0.0, kind="box", above_m=0.0):
    return shape(kind, (x_m, y_m, above_m + size_m[2] / 2), size_m, yaw)


def hall(depth_m=32.0, width_m=20.0):
    return block(0, 0, (depth_m, width_m, 3.0))


def figure(x_m, y_m, facing=0.0, *, kind="ellipsoid", stature_m=1.75, girth=1.0, swing=0.0, arms_out=False):
    """The torso, then the head and limbs. `swing` is the limbs' angle in a stride."""

    def part(form, ahead_m, left_m, height, size_m, pitch=0.0):
        at = complex(x_m, y_m) + complex(ahead_m, left_m) * np.exp(1j * facing)
        return shape(form, (at.real, at.imag, height * stature_m), size_m, facing, pitch)

    def limb(left_m, top, length, thick_m, angle):
        size_m, half = (thick_m, thick_m, length * stature_m), length / 2
        return part(kind, np.sin(angle) * half * stature_m, left_m, top - np.cos(angle) * half, size_m, -angle)

    depth_m, width_m = 0.23 * girth, 0.37 * girth
    parts = [part(kind, 0, 0, 0.67, (depth_m, width_m, (0.38 if kind == "ellipsoid" else 0.34) * stature_m))]
    parts += [part(kind, 0, 0, 0.93, (0.19, 0.16, 0.14 * stature_m))]
    for side in (-1, 1):
        parts += [limb(side * 0.09, 0.53, 0.53, 0.15, side * swing)]
        if arms_out:
            parts += [part("box", 0, side * (width_m / 2 + 0.3), 0.79, (0.09, 0.7, 0.09))]
        else:
            parts += [limb(side * (width_m / 2 + 0.045), 0.82, 0.38, 0.09, -side * swing)]
    return parts


def _rays(azimuth_rad, elevation_rad):
    azimuth, elevation = (each.ravel() for each in np.meshgrid(azimuth_rad, elevation_rad, indexing="ij"))
    return np.column_stack(
        [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    )


def turn_of(yaw_deg=0.0, tilt_deg=(0.0, 0.0)):
    """From the LiDAR's frame to the room's. `tilt_deg` is pitch and roll."""
    return Rotation.from_euler("ZYX", [yaw_deg, *tilt_deg], degrees=True).as_matrix()


def scan_of(
    shapes,
    *,
    height_m=SENSOR_HEIGHT_M,
    step_deg=0.2,
    yaw_deg=0.0,
    tilt_deg=(0.0, 0.0),
    beams_deg=MAKES["VLP-16"],
    noise_m=0.015,
    seed=0,
):
    """One turn of a LiDAR that stands `height_m` above the origin, turned left by `yaw_deg`."""
    rng, origin_m = np.random.default_rng(seed), np.array([0, 0, height_m])
    own_rays = _rays(np.radians(np.arange(-180, 180, step_deg) + rng.uniform(0, step_deg)), np.radians(beams_deg))
    rays = own_rays @ turn_of(yaw_deg, tilt_deg).T
    distance_m = np.full(len(rays), np.inf)
    for each in shapes:
        offset_m = each.centre_m - origin_m
        clearance = offset_m @ offset_m - each.half_m @ each.half_m
        toward = rays @ offset_m >= (np.sqrt(clearance) if clearance > 0 else -np.inf)
        distance_m[toward] = np.minimum(distance_m[toward], each.hit_m(origin_m, rays[toward]))
    distance_m += rng.normal(0, noise_m, len(rays))
    returned = np.isfinite(distance_m)
    return Scan("0", None, own_rays[returned] * distance_m[returned, None])


def true_range_m(torso, height_m=SENSOR_HEIGHT_M):
    """From the sensor to the nearest point of `torso`, by a fine fan of rays."""
    origin_m = np.array([0, 0, height_m])
    x_m, y_m, z_m = torso.centre_m - origin_m
    across_m = np.linspace(-0.3, 0.3, 61)
    distance_m = np.hypot(x_m, y_m)
    rays = _rays(np.arctan2(y_m, x_m) + across_m / distance_m, np.arctan2(z_m + across_m, distance_m))
    return float(torso.hit_m(origin_m, rays).min())
