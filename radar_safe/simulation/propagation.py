"""One leg of a path, between the radar and a point: the antenna's pattern, bounces by the image method, and shadows."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from radar_safe.radar.waveform import LIGHT_M_PER_S
from radar_safe.simulation.materials import FREQUENCY_GHZ, reflection
from radar_safe.simulation.room import Room
from radar_safe.simulation.solids import Ellipsoids, dot, length, unit

HALF_POWER_AZIMUTH_RAD, HALF_POWER_ELEVATION_RAD = np.radians([50, 15])  # one way, from boresight
SIDELOBE_DB, BACK_LOBE_DB = -20.0, -30.0  # the pattern's floors in elevation and in azimuth
BODY_SHADOW_DB, FURNITURE_SHADOW_DB = 20.0, 10.0  # one way; desks, chairs and shelves are partly open
SHADOW_REACH_M = 0.8  # a ray that passes farther than this from a body's axis is taken to miss it
WAVELENGTH_M = LIGHT_M_PER_S / (FREQUENCY_GHZ * 1e9)


@dataclass(frozen=True)
class Legs:
    """The direct leg, which comes first, and every leg with up to `bounces` bounces off the room's six surfaces.

    Mirrored again and again in its surfaces, the room tiles space. A leg is the straight line to a point's image in
    one of those tiles, and it bounces once for each surface that the line crosses.
    """

    room: Room
    bounces: int

    @cached_property
    def tiles(self) -> np.ndarray:
        """(leg, 3): how many rooms away each leg's image lies, along the room's own axes."""
        tiles = np.array(list(product(range(-self.bounces, self.bounces + 1), repeat=3)))
        crossings = np.abs(tiles).sum(axis=1)
        return tiles[np.argsort(crossings, kind="stable")[: np.sum(crossings <= self.bounces)]]

    @cached_property
    def sources_m(self) -> np.ndarray:
        """(leg, 3): the radar's images, from which each leg seems to come when it reaches a point."""
        shell = self.room.shell
        return shell.from_local((-1.0) ** self.tiles * (shell.to_local(np.zeros(3)) - 2 * self.tiles * shell.half_m))

    def images_m(self, points_m: np.ndarray, legs: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Where the radar sees points (..., leg, 3) along `legs`."""
        shell, tiles = self.room.shell, self.tiles[legs]
        return shell.from_local((-1.0) ** tiles * shell.to_local(points_m) + 2 * tiles * shell.half_m)

    def reflections(self, images_m: np.ndarray) -> np.ndarray:
        """(..., leg): the product of the Fresnel coefficients on the way to `images_m` (..., leg, 3)."""
        room, cosines = self.room, np.abs(unit(images_m) @ self.room.shell.rotation)
        walls = (reflection(room.wall_material, cosines[..., :2]) ** np.abs(self.tiles[:, :2])).prod(axis=-1)
        up = self.tiles[:, 2]
        ceilings = (np.abs(up) + (up > 0)) // 2
        ceiling = reflection(room.ceiling_material, cosines[..., 2], level=True) ** ceilings
        return walls * ceiling * reflection(room.floor_material, cosines[..., 2], level=True) ** (np.abs(up) - ceilings)

    def gains_per_m(self, points_m: np.ndarray, bodies: Ellipsoids, own_part: np.ndarray) -> np.ndarray:
        """(point, leg) complex: each leg's amplitude gain to `points_m` (point, leg, 3), spreading included."""
        images_m = self.images_m(points_m)
        shadow = 10 ** (-self.shadows_db(images_m, bodies, own_part) / 20)
        return antenna_pattern(images_m) * self.reflections(images_m) * shadow / length(images_m)

    def shadows_db(self, images_m: np.ndarray, bodies: Ellipsoids, own_part: np.ndarray) -> np.ndarray:
        """(point, leg): the loss to furniture and to `bodies` (person, part) on the way to `images_m` (point, leg, 3).

        `own_part` (point,) is the part that each point lies on, counted through all bodies, or -1.
        """
        shares, corners_m = self._corners(images_m)
        point, leg, piece = np.nonzero(np.diff(shares) > 1e-9)
        start_m, step_m = corners_m[point, leg, piece], np.diff(corners_m, axis=2)[point, leg, piece]
        whole_m = length(images_m)[point, leg]
        rays = _Rays(start_m, unit(step_m), length(step_m), shares[point, leg, piece] * whole_m, whole_m)
        loss_db = _body_shadows_db(rays, bodies, own_part[point])
        for solid in self.room.furniture:
            loss_db += FURNITURE_SHADOW_DB * (solid.hit_m(start_m, rays.direction) < rays.length_m - 1e-3)
        total_db = np.zeros(images_m.shape[:2])
        np.add.at(total_db, (point, leg), loss_db)
        return total_db

    def _corners(self, images_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each leg's two ends and its bounces, as shares (point, leg, corner) of its length and as points (..., 3)."""
        shell = self.room.shell
        start, end = shell.to_local(np.zeros(3)) / shell.half_m, shell.to_local(images_m) / shell.half_m
        crossing = np.arange(self.bounces)[:, None, None, None]  # the surfaces lie at the odd numbers
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = (np.sign(self.tiles) * (2 * crossing + 1) - start) / (end - start)
        shares = np.concatenate([np.ones((*end.shape[:2], 1)), *np.where(crossing < np.abs(self.tiles), shares, 1)], -1)
        shares = np.pad(np.sort(shares)[..., : self.bounces + 1], ((0, 0), (0, 0), (1, 0)))
        unfolded = start + shares[..., None] * (end - start)[:, :, None]
        return shares, shell.from_local((np.abs((unfolded - 1) % 4 - 2) - 1) * shell.half_m)


def antenna_pattern(points_m: np.ndarray) -> np.ndarray:
    """One antenna's amplitude gain toward points (..., 3), over that straight ahead."""
    level_m = length(points_m[..., :2])
    cosine, elevation = points_m[..., 0] / np.maximum(level_m, 1e-12), np.arctan2(points_m[..., 2], level_m)
    across = np.maximum(cosine, 0) ** (np.log(0.5) / np.log(np.cos(HALF_POWER_AZIMUTH_RAD)))
    upward = 0.5 ** ((elevation / HALF_POWER_ELEVATION_RAD) ** 2)
    return np.sqrt(np.maximum(across, 10 ** (BACK_LOBE_DB / 10)) * np.maximum(upward, 10 ** (SIDELOBE_DB / 10)))


@dataclass(frozen=True)
class _Rays:
    """The straight pieces of legs."""

    start_m: np.ndarray  # (ray, 3)
    direction: np.ndarray  # (ray, 3)
    length_m: np.ndarray  # (ray,)
    before_m: np.ndarray  # (ray,): the leg's length up to this piece
    whole_m: np.ndarray  # (ray,): the leg's whole length


def _body_shadows_db(rays: _Rays, bodies: Ellipsoids, own_part: np.ndarray) -> np.ndarray:
    """(ray,). Each body is a knife edge, at the part that reaches deepest across the ray."""
    loss_db = np.zeros(len(own_part))
    level = unit(rays.direction[:, :2])
    level_m = rays.length_m * length(rays.direction[:, :2])
    for person in range(len(bodies.centre_m)):
        body = bodies[person]
        offset_m = body.centre_m[:, :2].mean(axis=0) - rays.start_m[:, :2]
        miss_m = length(offset_m - np.clip(dot(offset_m, level), 0, level_m)[:, None] * level)
        near = np.flatnonzero(miss_m < SHADOW_REACH_M)
        start = (rays.start_m[near] - body.centre_m[:, None]) @ body.to_sphere  # (part, ray, 3)
        step = rays.direction[near] @ body.to_sphere
        along_m = np.clip(-dot(start, step) / dot(step, step), 0, rays.length_m[near])
        closest = start + along_m[..., None] * step
        depth_m = (1 - length(closest)) * length(unit(closest + 1e-9) @ body.axes_m)
        depth_m = np.minimum(depth_m, np.median(length(body.axes_m), axis=1)[:, None])
        before_m, whole_m = rays.before_m[near] + along_m, rays.whole_m[near]
        fresnel_m = np.sqrt(WAVELENGTH_M / 2 * np.maximum(before_m * (whole_m - before_m) / whole_m, 1e-6))
        own = own_part[near] == person * len(step) + np.arange(len(step))[:, None]
        loss_db[near] += _knife_edge_db(np.where(own, -np.inf, depth_m / fresnel_m).max(axis=0))
    return loss_db


def _knife_edge_db(nu: np.ndarray) -> np.ndarray:
    """ITU-R P.526's loss for the diffraction parameter `nu`, up to what bends round a body's two sides."""
    shifted = np.maximum(nu, -1.0) - 0.1
    return np.clip(6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted), 0, BODY_SHADOW_DB)
