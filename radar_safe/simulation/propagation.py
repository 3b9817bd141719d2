"""One leg of a path, between the radar and a point: the antenna's pattern, bounces by the image method, and shadows."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from scipy.special import expit

from radar_safe.radar.waveform import LIGHT_M_PER_S
from radar_safe.simulation.physics import TYPICAL_PHYSICS, Physics
from radar_safe.simulation.room import Room
from radar_safe.simulation.solids import Ellipsoids, Piece, dot, length, unit

SIDELOBE_DB, BACK_LOBE_DB = -20.0, -30.0  # the pattern's floors in elevation and in azimuth
METAL_SHADOW_DB = 60.0
SKIN_M = 0.002  # a panel mirrors this far before its face, so that it does not shadow its own bounce
SHADOW_REACH_M = 0.8  # a ray that passes farther than this from a body's axis is taken to miss it
FREQUENCY_GHZ = 79.0
# ITU-R P.2040: the relative permittivity, then c and d of the conductivity c * f^d in S/m, with f in GHz.
MATERIALS = {
    "plasterboard": (2.73, 0.0085, 0.9395),
    "concrete": (5.24, 0.0462, 0.7822),
    "glass": (6.31, 0.0036, 1.3394),
    "ceiling_board": (1.48, 0.0011, 1.075),
    "metal": (1.0, 1e7, 0.0),
}
_LOSS_GHZ_M_PER_S = 17.98  # 1 / (2 pi epsilon_0): from conductivity over frequency to the permittivity's imaginary part
WAVELENGTH_M = LIGHT_M_PER_S / (FREQUENCY_GHZ * 1e9)


@dataclass(frozen=True)
class Legs:
    """The direct leg, every leg with up to `bounces` bounces off the room's six surfaces, and one by each metal panel.

    Mirrored again and again in its surfaces, the room tiles space. A leg is the straight line to a point's image in
    one of those tiles, and it bounces once for each surface that the line crosses.
    """

    room: Room
    bounces: int
    physics: Physics = TYPICAL_PHYSICS

    @cached_property
    def panels(self) -> dict[int, "Panel"]:
        """By the number of their leg; they come last."""
        mirrors = [Panel(piece) for piece in self.room.furniture if piece.mirror and self.bounces]
        return dict(enumerate(mirrors, -len(mirrors)))

    @cached_property
    def tiles(self) -> np.ndarray:
        """(leg, 3): how many rooms away each leg's image lies, along the room's own axes."""
        tiles = np.array(list(product(range(-self.bounces, self.bounces + 1), repeat=3)))
        crossings = np.abs(tiles).sum(axis=1)
        tiles = tiles[np.argsort(crossings, kind="stable")[: np.sum(crossings <= self.bounces)]]
        return np.pad(tiles, ((0, len(self.panels)), (0, 0)))

    @cached_property
    def sources_m(self) -> np.ndarray:
        """(leg, 3): the radar's images, from which each leg seems to come when it reaches a point."""
        turns, offsets_m = self._mirrorings
        return -np.einsum("lij,li->lj", turns, offsets_m)

    def images_m(self, points_m: np.ndarray, legs: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Where the radar sees points (..., leg, 3) along `legs`."""
        turns, offsets_m = self._mirrorings
        return dot(turns[legs], points_m[..., None, :]) + offsets_m[legs]

    @cached_property
    def _mirrorings(self) -> tuple[np.ndarray, np.ndarray]:
        """Each leg's image of a point is its matrix (leg, 3, 3) times the point, plus its offset (leg, 3)."""
        shell, signs = self.room.shell, (-1.0) ** self.tiles
        turns = shell.rotation * signs[:, None] @ shell.rotation.T
        offsets_m = shell.from_local(signs * shell.to_local(np.zeros(3)) + 2 * self.tiles * shell.half_m)
        for leg, panel in self.panels.items():
            turns[leg], offsets_m[leg] = np.eye(3) - 2 * np.outer(*[unit(panel.foot_m)] * 2), 2 * panel.foot_m
        return turns, offsets_m

    def reflections(self, images_m: np.ndarray) -> np.ndarray:
        """(..., leg): the product of the Fresnel coefficients on the way to `images_m` (..., leg, 3)."""
        room, cosines = self.room, np.abs(unit(images_m) @ self.room.shell.rotation)
        walls = (reflection(room.wall_material, cosines[..., :2]) ** np.abs(self.tiles[:, :2])).prod(axis=-1)
        up = self.tiles[:, 2]
        ceilings = (np.abs(up) + (up > 0)) // 2
        ceiling = reflection(room.ceiling_material, cosines[..., 2], level=True) ** ceilings
        floor = reflection(room.floor_material, cosines[..., 2], level=True) ** (np.abs(up) - ceilings)
        coefficients = walls * ceiling * floor
        for leg, panel in self.panels.items():
            coefficients[..., leg] = panel.reflection(images_m[..., leg, :])
        return coefficients

    def open_gains_per_m(self, images_m: np.ndarray) -> np.ndarray:
        """(point, leg) complex: each leg's amplitude gain to `images_m` (point, leg, 3), if nothing shadows it."""
        return antenna_pattern(images_m @ self.room.tilt, self.physics) * self.reflections(images_m) / length(images_m)

    def shadows_db(
        self, images_m: np.ndarray, bodies: Ellipsoids, own_part: np.ndarray, wanted: np.ndarray | bool = True
    ) -> np.ndarray:
        """(point, leg): the loss to furniture and to `bodies` (person, part) on the way to `images_m` (point, leg, 3).

        `own_part` (point,) is the part that each point lies on, counted through all bodies, or -1. Legs that are
        not `wanted` (point, leg) get 0.
        """
        shares, corners_m = self._corners(images_m)
        point, leg, piece = np.nonzero((np.diff(shares) > 1e-9) & np.expand_dims(wanted, -1))
        start_m, step_m = corners_m[point, leg, piece], np.diff(corners_m, axis=2)[point, leg, piece]
        whole_m = length(images_m)[point, leg]
        rays = _Rays(start_m, unit(step_m), length(step_m), shares[point, leg, piece] * whole_m, whole_m)
        loss_db = _body_shadows_db(rays, bodies, own_part[point], self.physics)
        for solid in self.room.furniture:
            through_db = METAL_SHADOW_DB if solid.mirror else 0 if solid.orbits else self.physics.furniture_shadow_db
            loss_db += through_db * (solid.hit_m(start_m, rays.direction) < rays.length_m - 1e-3)
        shape = images_m.shape[:2]
        return np.bincount(point * shape[1] + leg, loss_db, np.prod(shape)).reshape(shape)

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
        corners_m = shell.from_local((np.abs((unfolded - 1) % 4 - 2) - 1) * shell.half_m)
        for leg, panel in self.panels.items():
            shares[:, leg, 1] = panel.share(images_m[:, leg])
            corners_m[:, leg, 1] = shares[:, leg, 1, None] * images_m[:, leg]
            corners_m[:, leg, 2:] = self.images_m(images_m[:, leg, None], np.array([leg]))
        return shares, corners_m


@dataclass(frozen=True)
class Panel:
    """The broad face of a metal piece that is turned toward the radar."""

    piece: Piece

    @cached_property
    def foot_m(self) -> np.ndarray:
        """The point (3,) of the face's plane that is nearest to the radar."""
        before_m = self.piece.to_local(np.zeros(3))[0]
        return self.piece.rotation[:, 0] * (np.sign(before_m) * (self.piece.half_m[0] + SKIN_M) - before_m)

    def share(self, images_m: np.ndarray) -> np.ndarray:
        """How far along the line to each image (..., 3) the plane lies; 1 if the line does not reach it."""
        return 1 / np.maximum(dot(images_m, self.foot_m) / dot(self.foot_m, self.foot_m), 1)

    def reflection(self, images_m: np.ndarray) -> np.ndarray:
        """-1 where the line to an image meets the face. It is half that at an edge, and fades in a Fresnel zone."""
        share = self.share(images_m)
        inside_m = (self.piece.half_m - abs(self.piece.to_local(share[..., None] * images_m)))[..., 1:]
        fresnel_m = _fresnel_m(share * length(images_m), length(images_m))
        is_in_front = (share < 1) & (abs(self.piece.to_local(np.zeros(3))[0]) > self.piece.half_m[0] + SKIN_M)
        return -expit(2 * inside_m / fresnel_m[..., None]).prod(axis=-1) * is_in_front  # 2 is a knife edge's slope


def reflection(material: str, cosine: np.ndarray, *, level: bool = False) -> np.ndarray:
    """Fresnel's complex amplitude coefficient of a thick surface, for vertical polarisation.

    `cosine` is that of the angle from the normal. At a wall the field lies along the surface (TE). At a `level`
    surface, the floor or the ceiling, it lies in the plane of incidence (TM), and so has a Brewster angle.
    """
    real, scale, exponent = MATERIALS[material]
    permittivity = real + 1j * _LOSS_GHZ_M_PER_S * scale * FREQUENCY_GHZ ** (exponent - 1)
    inside = np.sqrt(permittivity - 1 + cosine**2)
    outside = permittivity * cosine if level else cosine
    return (outside - inside) / (outside + inside)


def antenna_pattern(points_m: np.ndarray, physics: Physics = TYPICAL_PHYSICS) -> np.ndarray:
    """One antenna's amplitude gain toward points (..., 3), over that straight ahead."""
    half_azimuth_rad, half_elevation_rad = np.radians(physics.half_power_deg)
    level_m = length(points_m[..., :2])
    cosine, elevation = points_m[..., 0] / np.maximum(level_m, 1e-12), np.arctan2(points_m[..., 2], level_m)
    across = np.maximum(cosine, 0) ** (np.log(0.5) / np.log(np.cos(half_azimuth_rad)))
    upward = 0.5 ** ((elevation / half_elevation_rad) ** 2)
    return np.sqrt(np.maximum(across, 10 ** (BACK_LOBE_DB / 10)) * np.maximum(upward, 10 ** (SIDELOBE_DB / 10)))


@dataclass(frozen=True)
class _Rays:
    """The straight pieces of legs."""

    start_m: np.ndarray  # (ray, 3)
    direction: np.ndarray  # (ray, 3)
    length_m: np.ndarray  # (ray,)
    before_m: np.ndarray  # (ray,): the leg's length up to this piece
    whole_m: np.ndarray  # (ray,): the leg's whole length


def _body_shadows_db(rays: _Rays, bodies: Ellipsoids, own_part: np.ndarray, physics: Physics) -> np.ndarray:
    """(ray,). Each body is a knife edge, at the part that reaches deepest across the ray."""
    level = unit(rays.direction[:, :2])
    level_m = rays.length_m * length(rays.direction[:, :2])
    offset_m = bodies.centre_m[:, None, :, :2].mean(axis=2) - rays.start_m[:, :2]  # (person, ray, 2)
    miss_m = length(offset_m - np.clip(dot(offset_m, level), 0, level_m)[..., None] * level)
    radii_m = length(bodies.axes_m)  # (person, part, axis)
    loss_db, thickest_m = np.zeros(len(own_part)), np.sort(radii_m)[..., 1:2]
    for person, body_miss_m in enumerate(miss_m):
        near = np.flatnonzero(body_miss_m < SHADOW_REACH_M)
        to_sphere = bodies.to_sphere[person].transpose(2, 0, 1)  # with the axis first, sums over it are fast
        start = to_sphere @ rays.start_m[near].T - dot(to_sphere, bodies.centre_m[person])[..., None]
        step = to_sphere @ rays.direction[near].T  # (axis, part, ray)
        along_m = np.clip(-(start * step).sum(axis=0) / (step * step).sum(axis=0), 0, rays.length_m[near])
        squares = (start + along_m * step + 1e-9) ** 2
        closest = np.sqrt(squares.sum(axis=0))
        radius_m = np.sqrt((squares * radii_m[person].T[..., None] ** 2).sum(axis=0)) / closest
        depth_m = np.minimum((1 - closest) * radius_m, thickest_m[person])
        edge_m = physics.shadow_edge * _fresnel_m(rays.before_m[near] + along_m, rays.whole_m[near])
        own = own_part[near] == person * len(depth_m) + np.arange(len(depth_m))[:, None]
        nu = np.where(own, -np.inf, depth_m / edge_m).max(axis=0)
        loss_db[near] += np.clip(_knife_edge_db(nu), 0, physics.body_shadow_db)
    return loss_db


def _fresnel_m(before_m: np.ndarray, whole_m: np.ndarray) -> np.ndarray:
    """The depth of an edge across a leg, `before_m` along it, at which the diffraction parameter is 1."""
    return np.sqrt(WAVELENGTH_M / 2 * np.maximum(before_m * (whole_m - before_m) / whole_m, 1e-6))


def _knife_edge_db(nu: np.ndarray) -> np.ndarray:
    """ITU-R P.526's loss for the diffraction parameter `nu`."""
    shifted = np.maximum(nu, -1.0) - 0.1
    return 6.9 + 20 * np.log10(np.hypot(shifted, 1) + shifted)
