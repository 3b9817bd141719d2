"""Simulated rooms, and where people stand in them, in the radar's frame: x forward, y left, z up, in metres."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from radar_safe.simulation.body import Person
from radar_safe.simulation.solids import Solid, dot, length, unit, yaw_rotation
from radar_safe.support.errors import RadarSafeError

PEOPLE_RANGE_M = (2.0, 14.0)
PEOPLE_AZIMUTH_RAD = np.radians(40)
PEOPLE_SPACING_M = 0.8
WALL_SPACING_M, FURNITURE_SPACING_M = 0.5, 0.4  # from a person's axis
TORSO_RADIUS_M, BODY_RADIUS_M = 0.18, 0.28  # seen from above, without and with the arms
TORSO_HEIGHT_M = 1.1
IN_SIGHT = 0.85  # the share of a torso's width that counts as seen
DRAWS_PER_PERSON = 120
STANDING_POSES = {"down": 0.5, "holding": 0.2, "folded": 0.1, "on_hips": 0.1, "behind": 0.1}  # with their odds
# (depth, width, height) in metres
FURNITURE = {"chair": (0.5, 0.5, 0.9), "desk": (0.7, 1.4, 0.75), "cabinet": (0.5, 0.9, 1.9), "shelf": (0.35, 1.6, 1.4)}


@dataclass(frozen=True)
class RoomKind:
    size_m: tuple[float, float, float]  # length, width, height
    wall_material: str
    yaw_deg: tuple[float, float]  # the least and most by which the radar is turned from the room's length
    furniture: tuple[str, ...]


ROOM_KINDS = {
    "lab": RoomKind((15.0, 8.0, 3.0), "plasterboard", (4, 20), ("desk", "chair", "cabinet", "shelf") * 2),
    "office": RoomKind((10.0, 6.0, 2.8), "glass", (4, 20), ("desk", "chair", "desk", "chair", "cabinet")),
    "corridor": RoomKind((20.0, 3.0, 2.7), "concrete", (3, 10), ("chair", "shelf")),
}


@dataclass(frozen=True)
class Room:
    """A box, whose `shell` is its walls, floor and ceiling, with `furniture` on the floor."""

    shell: Solid
    furniture: tuple[Solid, ...] = ()
    wall_material: str = "plasterboard"  # from materials.MATERIALS
    floor_material: str = "concrete"
    ceiling_material: str = "ceiling_board"
    seed: int = 0  # of the clutter

    @classmethod
    def random(cls, seed: int, kind: str = "lab") -> "Room":
        """A room of one of `ROOM_KINDS`. The radar is 1 to 1.3 m up near one end, off centre and turned aside."""
        if kind not in ROOM_KINDS:
            raise RadarSafeError("room", f"is {kind!r}", f"Give one of {', '.join(ROOM_KINDS)}")
        rng, plan = np.random.default_rng(seed), ROOM_KINDS[kind]
        half_m = np.array(plan.size_m) / 2
        yaw_rad = np.radians(rng.uniform(*plan.yaw_deg)) * rng.choice([-1, 1])
        behind_m, aside, up_m = rng.uniform([0.6, -0.35, 1.0], [1.2, 0.35, 1.3])
        x_m, y_m, z_m = yaw_rotation(yaw_rad) @ (half_m * [1, aside, 1] - [behind_m, 0, up_m])
        shell = Solid((x_m, y_m, z_m), plan.size_m, yaw_rad)
        furniture = tuple(_piece(shell, FURNITURE[name], rng) for name in plan.furniture)
        return cls(shell, furniture, plan.wall_material, seed=seed)

    @property
    def floor_z_m(self) -> float:
        return self.shell.centre_m[2] - self.shell.size_m[2] / 2

    @property
    def solids(self) -> list[Solid]:
        return [self.shell, *self.furniture]

    @property
    def corners_m(self) -> np.ndarray:
        """(corner, xy), in their order round the room."""
        return self.shell.from_local(self.shell.half_m * [[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]])[:, :2]

    @property
    def walls_m(self) -> np.ndarray:
        """(wall, end, xy)."""
        return np.stack([self.corners_m, np.roll(self.corners_m, -1, axis=0)], axis=1)

    def clearance_m(self, places_m: np.ndarray) -> np.ndarray:
        """The space to spare round a person at places (..., 2); negative when too near a wall or furniture."""
        to_furniture_m = [piece.footprint_distance_m(places_m) - FURNITURE_SPACING_M for piece in self.furniture]
        return np.min([-self.shell.footprint_distance_m(places_m) - WALL_SPACING_M, *to_furniture_m], axis=0)


def place_people(
    room: Room,
    count: int,
    rng: np.random.Generator,
    *,
    max_turn_deg: float = 60.0,
    seen_from_m: np.ndarray | None = None,
) -> list[Person]:
    """`count` people, nearest first: 2 to 14 m away, within 40 degrees, 0.8 m apart and clear of the furniture.

    They face the radar or away from it, give or take `max_turn_deg`; at 90 they face any way. Some may hide others,
    unless `seen_from_m` (sensor, xy) is given: then they stand in sight of those places, as far as the room allows.
    """
    free_m = iter(_free_places_m(room, DRAWS_PER_PERSON * count, rng))
    places_m = np.empty((0, 2))
    while len(places_m) < count:
        if (place_m := next(free_m, None)) is None:
            raise RadarSafeError("people", f"{count} people do not fit in the simulated room", "Ask for fewer")
        if _is_apart(place_m, places_m):
            places_m = np.vstack([places_m, place_m])
    if seen_from_m is not None and count:
        places_m = _step_into_sight(room, places_m, free_m, seen_from_m)
    people = [_person(room, place_m, max_turn_deg, rng) for place_m in places_m]
    return sorted(people, key=lambda person: person.range_m)


def _is_apart(place_m: np.ndarray, others_m: np.ndarray) -> bool:
    return bool((length(others_m - place_m) >= PEOPLE_SPACING_M).all())


def _step_into_sight(
    room: Room, places_m: np.ndarray, free_m: Iterable[np.ndarray], sensors_m: np.ndarray
) -> np.ndarray:
    """As in a real session, each person in turn tries a free place, and stays there if less of the crowd is hidden."""
    hidden = _hidden(room, places_m, sensors_m)
    for person, place_m in zip(cycle(range(len(places_m))), free_m):
        if not hidden:
            break
        others_m = np.delete(places_m, person, axis=0)
        tried_m = np.insert(others_m, person, place_m, axis=0)
        if _is_apart(place_m, others_m) and (now_hidden := _hidden(room, tried_m, sensors_m)) < hidden:
            places_m, hidden = tried_m, now_hidden
    return places_m


def _piece(shell: Solid, size_m: tuple[float, float, float], rng: np.random.Generator) -> Solid:
    """Tall pieces stand along a side wall. So do all in a narrow room, or they would block it."""
    half_length_m, half_width_m, half_height_m = shell.half_m
    along_m = rng.uniform(3.5 - half_length_m, half_length_m - 1.0)
    if size_m[2] > 1.0 or half_width_m < 2.0:
        aside_m, yaw_rad = rng.choice([-1, 1]) * (half_width_m - size_m[0] / 2 - 0.05), np.pi / 2
    else:
        aside_m, yaw_rad = rng.uniform(-1, 1) * (half_width_m - 0.9), rng.uniform(0, np.pi)
    x_m, y_m, z_m = shell.from_local(np.array([along_m, aside_m, size_m[2] / 2 - half_height_m]))
    return Solid((x_m, y_m, z_m), size_m, shell.yaw_rad + yaw_rad)


def _free_places_m(room: Room, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` places (place, 2), drawn evenly in range and azimuth."""
    draws = 20 * count  # most of them fall outside a corridor
    distance_m = rng.uniform(PEOPLE_RANGE_M[0] + BODY_RADIUS_M, PEOPLE_RANGE_M[1], draws)
    azimuth = rng.uniform(-PEOPLE_AZIMUTH_RAD, PEOPLE_AZIMUTH_RAD, draws)
    places_m = distance_m[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth)])
    return places_m[room.clearance_m(places_m) >= 0][:count]


def _hidden(room: Room, places_m: np.ndarray, sensors_m: np.ndarray) -> float:
    """By how much the torsos fall short of `IN_SIGHT`, in all, behind other people and tall furniture."""
    offsets_m = places_m - sensors_m[:, None]  # (sensor, person, 2)
    sideways = unit(offsets_m)[..., ::-1] * [-1, 1]
    rays_m = offsets_m[:, :, None] + sideways[:, :, None] * np.linspace(-1, 1, 9)[:, None] * TORSO_RADIUS_M
    rays, distance_m = unit(rays_m), length(rays_m)  # (sensor, person, ray, ...)
    others_m = offsets_m[:, None, None]
    along_m = dot(rays[..., None, :], others_m)
    crossed = (dot(others_m, others_m) - along_m**2 < BODY_RADIUS_M**2) & (along_m > 0)
    hidden = (crossed & (along_m < distance_m[..., None] - BODY_RADIUS_M)).any(axis=-1)
    origins_m = np.repeat(sensors_m, hidden[0].size, axis=0)
    origins_m = np.column_stack([origins_m, np.full(hidden.size, room.floor_z_m + TORSO_HEIGHT_M)])
    level = np.column_stack([rays.reshape(-1, 2), np.zeros(hidden.size)])
    for piece in room.furniture:
        if piece.size_m[2] > TORSO_HEIGHT_M:
            hidden |= piece.hit_m(origins_m, level).reshape(hidden.shape) < distance_m
    return float(np.maximum(hidden.mean(axis=-1).max(axis=0) - (1 - IN_SIGHT), 0).sum())


def _person(room: Room, place_m: np.ndarray, max_turn_deg: float, rng: np.random.Generator) -> Person:
    x_m, y_m = place_m
    height_m, width_m, depth_m = rng.uniform([1.55, 0.32, 0.20], [1.92, 0.42, 0.28])
    facing = np.arctan2(y_m, x_m) + np.pi * rng.integers(2) + np.radians(rng.uniform(-max_turn_deg, max_turn_deg))
    pose = str(rng.choice(list(STANDING_POSES), p=list(STANDING_POSES.values())))
    arms = (pose, pose) if rng.random() < 0.7 else ("down", pose)
    breath_m, sway_m = rng.uniform([0.002, 0.001], [0.006, 0.003])
    seed = int(rng.integers(2**31))
    return Person(x_m, y_m, room.floor_z_m, height_m, width_m, depth_m, facing, arms, breath_m, sway_m, seed=seed)
