"""What makes a room lived in. Each function takes a room and a random generator, and gives the changed room.

Panels, fans and curtains belong in the empty room's recording too. The other changes come after that recording.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from radar_safe.simulation.room import Room
from radar_safe.simulation.solids import Orbit, Piece, Solid, length, yaw_rotation

Change = Callable[[Room, np.random.Generator], Room]

DRAWS = 200  # for a free place; a change that finds none is left out
RIG_SPACING_M = 1.0
PLACE_RANGE_M, PLACE_AZIMUTH_RAD = (1.5, 10.0), np.radians(60)


def add_panel(room: Room, rng: np.random.Generator) -> Room:
    """A whiteboard, or a row of metal lockers, that faces any way."""
    if rng.random() < 0.5:
        size_m, raised_m = rng.uniform([0.02, 0.8, 0.9], [0.05, 2.5, 1.3]), rng.uniform(0.5, 0.9)
    else:
        size_m, raised_m = rng.uniform([0.3, 0.6, 1.5], [0.5, 3.0, 2.1]), 0.0
    return _add(room, Piece((0, 0, raised_m), tuple(size_m), mirror=True), rng)


def add_fan(room: Room, rng: np.random.Generator) -> Room:
    """A fan on a stand, with two to five blades that turn 4 to 25 times a second."""
    height_m, radius_m, hz = rng.uniform([0.6, 0.08, 4], [1.6, 0.22, 25])
    section_m2 = log_uniform(rng, 0.003, 0.2)
    hub_m = np.array([0, 0, height_m / 2 - radius_m])
    blades = tuple(
        Orbit(hub_m, radius_m * np.eye(3)[1:], hz, phase_rad, section_m2 * rng.uniform(0.5, 1))
        for phase_rad in np.linspace(0, 2 * np.pi, rng.integers(2, 6), endpoint=False)
    )
    return _add(room, Piece((0, 0, 0), (0.15, 2 * radius_m, height_m), rounded=True, orbits=blades), rng)


def add_curtain(room: Room, rng: np.random.Generator) -> Room:
    """A curtain or a plant, whose folds swing by 0.5 mm to 3 cm, once in one to ten seconds."""
    size_m = rng.uniform([0.05, 0.4, 1.0], [0.15, 2.0, 2.2])
    swing_m, section_m2 = log_uniform(rng, 0.0005, 0.03), log_uniform(rng, 0.002, 0.05)
    folds = tuple(
        Orbit(size_m * rng.uniform(-0.4, 0.4, 3), rng.normal(0, swing_m / 2, (2, 3)), hz, phase_rad, section_m2)
        for hz, phase_rad in rng.uniform([0.1, 0], [1.0, 2 * np.pi], (4, 2))
    )
    return _add(room, Piece((0, 0, 0), tuple(size_m), orbits=folds), rng)


def bring_in(room: Room, rng: np.random.Generator, gain_db: tuple[float, float] = (-5.0, 25.0)) -> Room:
    """Anything from a bag to a metal trolley, whose echoes are `gain_db` stronger than those of furniture."""
    size_m = rng.uniform([0.2, 0.3, 0.4], [0.7, 1.0, 1.5])
    return _add(room, Piece((0, 0, 0), tuple(size_m), gain_db=rng.uniform(*gain_db)), rng)


def take_out(room: Room, rng: np.random.Generator) -> Room:
    gone = _some_movable(room, 1, rng)
    return room.refurnished(*(piece for index, piece in enumerate(room.furniture) if index not in gone))


def move_furniture(
    room: Room, rng: np.random.Generator, count: int = 3, distance_m: tuple[float, float] = (0.02, 1.0)
) -> Room:
    """Push `count` pieces, and turn each by up to a radian for each metre that it is pushed."""
    furniture = list(room.furniture)
    for index in _some_movable(room, count, rng):
        for _ in range(DRAWS):
            pushed_m, toward_rad = log_uniform(rng, *distance_m), rng.uniform(-np.pi, np.pi)
            centre_m = furniture[index].centre_m + pushed_m * yaw_rotation(toward_rad)[:, 0]
            moved = furniture[index].moved(centre_m, furniture[index].yaw_rad + pushed_m * rng.uniform(-1, 1))
            if _fits(room, moved):
                furniture[index] = moved
                break
    return room.refurnished(*furniture)


def nudge(
    room: Room, rng: np.random.Generator, yaw_deg: float = 1.0, pitch_deg: float = 0.5, shift_m: float = 0.03
) -> Room:
    """Touch the tripod that carries both sensors. The arguments are the most; small nudges are as common as large."""
    yaw, pitch, shift = (log_uniform(rng, 0.03, 1) * rng.choice([-1, 1]) for _ in range(3))
    toward = yaw_rotation(rng.uniform(0, np.pi))[:, 0]
    return seen_from(room, shift * shift_m * toward, np.radians(yaw * yaw_deg), np.radians(pitch * pitch_deg))


def seen_from(room: Room, position_m: np.ndarray, yaw_rad: float, pitch_rad: float = 0.0) -> Room:
    """The room after the radar has moved to `position_m`, and has turned to the left and downward."""
    turn = yaw_rotation(yaw_rad)
    furniture = (each.moved((each.centre_m - position_m) @ turn, each.yaw_rad - yaw_rad) for each in room.furniture)
    shell = Solid(tuple((room.shell.centre_m - position_m) @ turn), room.shell.size_m, room.shell.yaw_rad - yaw_rad)
    return replace(room.refurnished(*furniture), shell=shell, pitch_rad=room.pitch_rad + pitch_rad)


def _add(room: Room, piece: Piece, rng: np.random.Generator) -> Room:
    """Stand `piece` at a free place before the radar. The z of its centre says how far it is above the floor."""
    z_m = room.floor_z_m + piece.centre_m[2] + piece.half_m[2]
    for _ in range(DRAWS):
        x_m, y_m, _ = rng.uniform(*PLACE_RANGE_M) * yaw_rotation(PLACE_AZIMUTH_RAD * rng.uniform(-1, 1))[:, 0]
        placed = replace(piece, centre_m=(x_m, y_m, z_m), yaw_rad=rng.uniform(0, np.pi), seed=int(rng.integers(2**31)))
        if _fits(room, placed) and room.clearance_m(np.array([x_m, y_m])) > 0:
            return room.refurnished(*room.furniture, placed)
    return room


def _fits(room: Room, piece: Piece) -> bool:
    inside = (room.shell.footprint_distance_m(piece.corners_m) < 0).all()
    return bool(inside and piece.footprint_distance_m(np.zeros(2)) > RIG_SPACING_M)


def _some_movable(room: Room, count: int, rng: np.random.Generator) -> list[int]:
    """The indices of up to `count` plain pieces. Near ones are likelier, as a far one changes little."""
    plain = [index for index, piece in enumerate(room.furniture) if not (piece.mirror or piece.orbits)]
    return sorted(plain, key=lambda index: rng.random() * length(np.array(room.furniture[index].centre_m)))[:count]


def log_uniform(rng: np.random.Generator, least: float, most: float) -> float:
    return least * (most / least) ** rng.random()
