"""Every path by which bodies and a room return the radar's wave.

A path's amplitude is the root of its cross-section, times the gains of its leg out and its leg back.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from radar_safe.simulation.beat import Paths
from radar_safe.simulation.body import PARTS, Person
from radar_safe.simulation.physics import Physics
from radar_safe.simulation.propagation import Legs, Panel, reflection
from radar_safe.simulation.room import Room
from radar_safe.simulation.solids import Ellipsoids, Solid, length, unit

COUNTS_M = 1145.0  # at a gain of 0 dB, a dressed chest (0.125 m²) straight ahead gives 20 counts at 4.5 m
FAINTEST_COUNTS = 0.04  # the noise after summing 256 samples of 192 channels; fainter paths are left out
SKIN_REFLECTANCE = 0.37  # in power
SMALLEST_ADULT_M = 1.55  # the diffuse echoes of anyone shorter are weaker, in proportion to their area
CLUTTER_SPREAD_DB = 6.0


@dataclass(frozen=True)
class Lighting:
    """A room as the radar illuminates it at one time, with the people who cast shadows."""

    legs: Legs
    people: Sequence[Person]
    bodies: Ellipsoids  # (instant, person, part)
    instants_s: np.ndarray
    counts_m: float

    @classmethod
    def at(
        cls, legs: Legs, people: Sequence[Person], time_s: float, instants_s: np.ndarray, gain_db: float
    ) -> "Lighting":
        shape = (len(instants_s), len(people), len(PARTS))
        bodies = Ellipsoids(np.empty((*shape, 3)), np.empty((*shape, 3, 3)))
        for index, person in enumerate(people):
            parts = person.parts(time_s + instants_s)
            bodies.centre_m[:, index], bodies.axes_m[:, index] = parts.centre_m, parts.axes_m
        return cls(legs, people, bodies, instants_s, COUNTS_M * 10 ** (gain_db / 20))

    @property
    def now(self) -> int:
        """The middle instant, at which all amplitudes are taken."""
        return len(self.instants_s) // 2

    def body_paths(self) -> Paths:
        """The glints and diffuse echoes of at least one person, by every pair of legs, and their double bounces."""
        instants = len(self.instants_s)
        parts = Ellipsoids(
            self.bodies.centre_m.reshape(instants, -1, 3), self.bodies.axes_m.reshape(instants, -1, 3, 3)
        )
        clothes = [_Clothes.of(person, self.legs.physics) for person in self.people]
        return Paths.join([*self._glints(parts, clothes), self._diffuse(parts, clothes)])

    def room_paths(self) -> Paths:
        """The clutter, which is still. What lies on the room's own surfaces is seen by the direct leg only."""
        on_furniture, on_surfaces = _clutter(self.legs.room, self.legs.physics)
        direct = replace(self.legs, bounces=0)
        return Paths.join([self.point_paths(self.legs, *on_furniture), self.point_paths(direct, *on_surfaces)])

    def point_paths(self, legs: Legs, points_m: np.ndarray, root_m: np.ndarray) -> Paths:
        """By every pair of `legs` to still points (point, 3), given the roots of their cross-sections."""
        gains = self._gains_per_m(legs, points_m[:, None], abs(root_m), np.full(len(points_m), -1))
        return self._pair(legs, points_m[None, :, None, None], root_m[:, None, None], gains)

    def _gains_per_m(
        self, legs: Legs, points_m: np.ndarray, root_m: np.ndarray, own_part: np.ndarray, facing: np.ndarray | float = 1
    ) -> np.ndarray:
        """(point, leg): `facing` times each leg's gain. Shadows are traced only where `root_m` may give an echo."""
        images_m = legs.images_m(points_m)
        gains = legs.open_gains_per_m(images_m) * facing
        most_counts = self.counts_m * root_m[:, None] * abs(gains) * abs(gains).max(axis=1, keepdims=True)
        shadows_db = legs.shadows_db(images_m, self.bodies[self.now], own_part, most_counts > FAINTEST_COUNTS)
        return gains * 10 ** (-shadows_db / 20)

    def _glints(self, parts: Ellipsoids, clothes: list["_Clothes"]) -> tuple[Paths, Paths]:
        """Each pair of legs has a glint of its own. A leg's shadows are taken at the glint that faces along it."""
        sources_m, count = self.legs.sources_m, len(self.legs.tiles)
        points_m, section_m2 = parts.glints(np.repeat(sources_m, count, axis=0), np.tile(sources_m, (count, 1)))
        points_m = points_m.reshape(len(points_m), -1, count, count, 3)
        factor = np.concatenate([each.glint_factor for each in clothes])
        root_m = (np.sqrt(SKIN_REFLECTANCE * section_m2[self.now]) * factor[:, None]).reshape(-1, count, count)
        facing_m = points_m[self.now][:, np.arange(count), np.arange(count)]
        gains = self._gains_per_m(self.legs, facing_m, abs(root_m).max(axis=(1, 2)), np.arange(len(factor)))
        direct = root_m[:, 0, 0] * gains[:, 0] ** 2
        return self._pair(self.legs, points_m, root_m, gains), self._double_bounces(points_m[:, :, 0, 0], direct)

    def _double_bounces(self, points_m: np.ndarray, direct_per_m: np.ndarray) -> Paths:
        """From a glint to the rig, to a glint of the same body, and back. The rig has the antenna's pattern."""
        direct = direct_per_m.reshape(-1, len(PARTS))
        rig_counts_m2 = self.counts_m * np.sqrt(self.legs.physics.rig_m2) / (4 * np.pi)
        amplitude = rig_counts_m2 * direct[:, :, None] * direct[:, None]
        person, first, second = np.nonzero(np.abs(amplitude) > FAINTEST_COUNTS)
        out_m, back_m = (points_m[:, person * len(PARTS) + part] @ self.legs.room.tilt for part in (first, second))
        return Paths(out_m, back_m, length(out_m) + length(back_m), amplitude[person, first, second])

    def _diffuse(self, parts: Ellipsoids, clothes: list["_Clothes"]) -> Paths:
        """Points fixed to the parts' surfaces, which scatter by Lambert's law."""
        part = np.concatenate([index * len(PARTS) + each.part for index, each in enumerate(clothes)])
        on_sphere = np.concatenate([each.on_sphere for each in clothes])[:, None]
        points_m = parts.centre_m[:, part, None] + on_sphere @ parts.axes_m[:, part]  # (instant, point, 1, 3)
        normal = unit(on_sphere @ parts[self.now].to_sphere[part].swapaxes(1, 2))
        cosine = np.sum(unit(self.legs.sources_m - points_m[self.now]) * normal, axis=-1)
        root_m = np.concatenate([each.diffuse_root_m for each in clothes])
        gains = self._gains_per_m(self.legs, points_m[self.now], abs(root_m), part, np.sqrt(np.maximum(cosine, 0)))
        return self._pair(self.legs, points_m[:, :, None], root_m[:, None, None], gains)

    def _pair(self, legs: Legs, points_m: np.ndarray, root_m: np.ndarray, gains_per_m: np.ndarray) -> Paths:
        """Paths by all pairs of legs to `points_m` (instant, point, leg, leg, 3), whose leg axes may be of length 1."""
        amplitude = self.counts_m * root_m * gains_per_m[:, :, None] * gains_per_m[:, None]
        point, out, back = np.nonzero(np.abs(amplitude) > FAINTEST_COUNTS)
        points_m = np.broadcast_to(points_m, (len(points_m), *amplitude.shape, 3))[:, point, out, back]
        out_m, back_m = (legs.images_m(points_m, leg) @ legs.room.tilt for leg in (out, back))
        return Paths(out_m, back_m, np.zeros(points_m.shape[:2]), amplitude[point, out, back])


@dataclass(frozen=True)
class _Clothes:
    glint_factor: np.ndarray  # (part,) complex
    part: np.ndarray  # (point,): where each diffuse echo lies
    on_sphere: np.ndarray  # (point, 3)
    diffuse_root_m: np.ndarray  # (point,) complex: the root of its cross-section

    @staticmethod
    @lru_cache(maxsize=32)
    def of(person: Person, physics: Physics) -> "_Clothes":
        rng = np.random.default_rng([person.seed, 1])
        area = length(person.parts(np.zeros(1)).axes_m[0]).prod(axis=1) ** (2 / 3)
        count, diffuse_m2 = physics.diffuse_points, physics.diffuse_m2 * min(person.height_m / SMALLEST_ADULT_M, 1) ** 2
        return _Clothes(
            10 ** (-physics.clothes_loss_db / 20) * _log_normal(rng, physics.clothes_spread_db, len(PARTS)),
            rng.choice(len(PARTS), count, p=area / area.sum()),
            unit(rng.standard_normal((count, 3))),
            np.sqrt(diffuse_m2 / 2) * (rng.standard_normal((count, 2)) @ [1, 1j]),
        )


@lru_cache(maxsize=4)
def _clutter(room: Room, physics: Physics) -> tuple[tuple[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Points (point, 3) and the complex roots of their cross-sections: on furniture, then on the room's surfaces."""
    rng, shell = np.random.default_rng([room.seed, 2]), room.shell
    first = room.furniture if room.first_furniture is None else room.first_furniture
    drawn = dict(zip(first, _furniture_echoes(first, physics, rng), strict=True))
    furniture_m, furniture_root_m = [np.empty((0, 3))], [np.empty(0)]
    for piece in room.furniture:
        home = piece.home or piece
        local_m, root_m = drawn.get(home) or _furniture_echoes([home], physics, np.random.default_rng(piece.seed))[0]
        furniture_m.append(piece.from_local(local_m))
        furniture_root_m.append(root_m * 10 ** (piece.gain_db / 20))

    local = rng.uniform(-1, 1, (physics.wall_points, 3))
    axis = rng.choice(3, physics.wall_points, p=(1 / shell.half_m) / np.sum(1 / shell.half_m))  # in proportion to area
    local[np.arange(physics.wall_points), axis] = rng.choice([-1, 1], physics.wall_points)
    fittings_root_m = np.sqrt(physics.wall_m2) * _log_normal(rng, CLUTTER_SPREAD_DB, physics.wall_points)
    mirrors_m, mirrors_root_m = _mirror_echoes(room)
    surfaces_m = np.vstack([shell.from_local(local * shell.half_m), mirrors_m])
    on_furniture = np.vstack(furniture_m), np.concatenate(furniture_root_m)
    return on_furniture, (surfaces_m, np.concatenate([fittings_root_m, mirrors_root_m]))


def _furniture_echoes(
    solids: Sequence[Solid], physics: Physics, rng: np.random.Generator
) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each solid, points (point, 3) on the side that the radar sees, in its own frame, and their roots."""
    count, local_m = physics.furniture_points, []
    for solid in solids:
        toward = unit(solid.from_local(solid.half_m * rng.uniform(-0.7, 0.7, (count, 3))))
        local_m.append(solid.to_local(toward * solid.hit_m(np.zeros(3), toward)[:, None]))
    root_m = np.sqrt(physics.furniture_m2) * _log_normal(rng, CLUTTER_SPREAD_DB, count * len(solids))
    return list(zip(local_m, root_m.reshape(len(solids), count), strict=True))


def _mirror_echoes(room: Room) -> tuple[np.ndarray, np.ndarray]:
    """The radar's own image in each wall, upright corner and panel, as a point. A mirror at d has pi d² of section."""
    shell = room.shell
    radar_m = shell.to_local(np.zeros(3))
    sides = np.array([(x, y, 0) for x in (-1, 0, 1) for y in (-1, 0, 1) if x or y])
    local_m = np.where(sides, sides * shell.half_m, radar_m)
    cosines = np.abs(unit(local_m - radar_m))
    coefficient = np.where(sides, reflection(room.wall_material, cosines), 1).prod(axis=1)
    panels = [Panel(piece) for piece in room.furniture if piece.mirror]
    points_m = np.vstack([shell.from_local(local_m), *(panel.foot_m for panel in panels)])
    coefficient = np.append(coefficient, [panel.reflection(2 * panel.foot_m) for panel in panels])
    return points_m, np.sqrt(np.pi) * length(points_m) * coefficient


def _log_normal(rng: np.random.Generator, spread_db: float, count: int) -> np.ndarray:
    """Complex amplitudes with a median of 1 and any phase."""
    return 10 ** (rng.normal(0, spread_db, count) / 20) * np.exp(2j * np.pi * rng.random(count))
