"""Who is in a simulated room, and where."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import cycle

import numpy as np

from radar_safe.simulation.body import Person
from radar_safe.simulation.physics import STANDING_ADULTS, Crowd
from radar_safe.simulation.room import Room
from radar_safe.simulation.solids import Piece, dot, length, unit, yaw_rotation
from radar_safe.support.errors import RadarSafeError

PEOPLE_SPACING_M = 0.8
TORSO_RADIUS_M, BODY_RADIUS_M = 0.18, 0.28  # seen from above, without and with the arms
TORSO_HEIGHT_M = 1.1
IN_SIGHT = 0.85  # the share of a torso's width that counts as seen
DRAWS_PER_PERSON = 120
STANDING_POSES = {"down": 0.5, "holding": 0.2, "folded": 0.1, "on_hips": 0.1, "behind": 0.1}  # with their odds
CHILD_SCALE = (0.6, 0.8)  # of an adult's lengths, which gives about half the cross-section
SEAT_LEVEL = (0.29, 0.37)  # of a seated person's hip joints, as a share of their height


def place_people(
    room: Room,
    count: int,
    rng: np.random.Generator,
    *,
    max_turn_deg: float = 60.0,
    seen_from_m: np.ndarray | None = None,
    crowd: Crowd = STANDING_ADULTS,
) -> list[Person]:
    """`count` people, nearest first: where `crowd` says, 0.8 m apart and clear of the furniture.

    They face the radar or away from it, give or take `max_turn_deg`; at 90 they face any way. Some may hide others,
    unless `seen_from_m` (sensor, xy) is given: then they stand in sight of those places, as far as the room allows.
    """
    free_m = iter(_free_places_m(room, crowd, DRAWS_PER_PERSON * count, rng))
    places_m = np.empty((0, 2))
    while len(places_m) < count:
        if (place_m := next(free_m, None)) is None:
            raise RadarSafeError("people", f"{count} people do not fit in the simulated room", "Ask for fewer")
        if _is_apart(place_m, places_m):
            places_m = np.vstack([places_m, place_m])
    if seen_from_m is not None and count:
        places_m = _step_into_sight(room, places_m, free_m, seen_from_m)
    people = [_person(room, crowd, place_m, max_turn_deg, rng) for place_m in places_m]
    return sorted(people, key=lambda person: person.range_m)


def chair_under(person: Person) -> list[Piece]:
    """The seat and the back of a seated person's chair; nothing for the others."""
    if not person.seat_m:
        return []
    seat_m, behind_m = person.seat_m - 0.1, person.depth_m / 2 + 0.04
    boxes = [((0.05, 0, seat_m / 2), (0.4, 0.45, seat_m)), ((-behind_m, 0, seat_m + 0.25), (0.04, 0.42, 0.3))]
    feet_m, turn = np.array([person.x_m, person.y_m, person.floor_z_m]), yaw_rotation(person.facing_rad)
    return [
        Piece(tuple(feet_m + turn @ centre_m), size_m, person.facing_rad, seed=person.seed + index, gain_db=-6.0)
        for index, (centre_m, size_m) in enumerate(boxes)
    ]


def _is_apart(place_m: np.ndarray, others_m: np.ndarray) -> bool:
    return bool((length(others_m - place_m) >= PEOPLE_SPACING_M).all())


def _step_into_sight(
    room: Room, places_m: np.ndarray, free_m: Iterable[np.ndarray], sensors_m: np.ndarray
) -> np.ndarray:
    """Each person in turn tries a free place, and stays there if less of the crowd is hidden."""
    hidden = _hidden(room, places_m, sensors_m)
    for person, place_m in zip(cycle(range(len(places_m))), free_m):
        if not hidden:
            break
        others_m = np.delete(places_m, person, axis=0)
        tried_m = np.insert(others_m, person, place_m, axis=0)
        if _is_apart(place_m, others_m) and (now_hidden := _hidden(room, tried_m, sensors_m)) < hidden:
            places_m, hidden = tried_m, now_hidden
    return places_m


def _free_places_m(room: Room, crowd: Crowd, count: int, rng: np.random.Generator) -> np.ndarray:
    """Up to `count` places (place, 2), drawn evenly in range and azimuth."""
    draws = 20 * count  # most of them fall outside a corridor
    distance_m = rng.uniform(crowd.range_m[0] + BODY_RADIUS_M, crowd.range_m[1], draws)
    azimuth = np.radians(rng.uniform(-crowd.azimuth_deg, crowd.azimuth_deg, draws))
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
        if piece.centre_m[2] + piece.half_m[2] > room.floor_z_m + TORSO_HEIGHT_M:
            hidden |= piece.hit_m(origins_m, level).reshape(hidden.shape) < distance_m
    return float(np.maximum(hidden.mean(axis=-1).max(axis=0) - (1 - IN_SIGHT), 0).sum())


def _person(room: Room, crowd: Crowd, place_m: np.ndarray, max_turn_deg: float, rng: np.random.Generator) -> Person:
    x_m, y_m = place_m
    height_m, width_m, depth_m = rng.uniform([1.55, 0.32, 0.20], [1.92, 0.42, 0.28])
    facing = np.arctan2(y_m, x_m) + np.pi * rng.integers(2) + np.radians(rng.uniform(-max_turn_deg, max_turn_deg))
    pose = str(rng.choice(list(STANDING_POSES), p=list(STANDING_POSES.values())))
    arms = (pose, pose) if rng.random() < 0.7 else ("down", pose)
    breath_m, sway_m = rng.uniform(*crowd.breath_m), rng.uniform(*crowd.sway_m)
    seed = int(rng.integers(2**31))
    adult = Person(x_m, y_m, room.floor_z_m, height_m, width_m, depth_m, facing, arms, breath_m, sway_m, seed=seed)
    own = np.random.default_rng([seed, 2])  # so that the shares change nobody's place
    scale = own.uniform(*CHILD_SCALE) if own.random() < crowd.child_share else 1.0
    return replace(
        adult,
        height_m=scale * height_m,
        width_m=scale * width_m,
        depth_m=scale * depth_m,
        seat_m=own.uniform(*SEAT_LEVEL) * scale * height_m if own.random() < crowd.seated_share else None,
        breath_pause=own.uniform(0, crowd.breath_pause),
    )
