"""Simulated rooms, in the radar's frame: x forward, y left, z up, in metres."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.simulation.solids import Piece, Solid, yaw_rotation
from radar_safe.support.errors import RadarSafeError

WALL_SPACING_M, FURNITURE_SPACING_M = 0.5, 0.4  # from a person's axis
# (depth, width, height) in metres
FURNITURE = {"chair": (0.5, 0.5, 0.9), "desk": (0.7, 1.4, 0.75), "cabinet": (0.5, 0.9, 1.9), "shelf": (0.35, 1.6, 1.4)}


@dataclass(frozen=True)
class RoomKind:
    size_m: tuple[float, float, float]  # length, width, height
    wall_material: str
    yaw_deg: tuple[float, float]  # the least and most by which the radar is turned from the room's length
    furniture: tuple[str, ...]
    radar_height_m: tuple[float, float] = (1.0, 1.3)


ROOM_KINDS = {
    "lab": RoomKind((15.0, 8.0, 3.0), "plasterboard", (4, 20), ("desk", "chair", "cabinet", "shelf") * 2),
    "office": RoomKind((10.0, 6.0, 2.8), "glass", (4, 20), ("desk", "chair", "desk", "chair", "cabinet")),
    "corridor": RoomKind((20.0, 3.0, 2.7), "concrete", (3, 10), ("chair", "shelf")),
}


@dataclass(frozen=True)
class Room:
    """A box, whose `shell` is its walls, floor and ceiling, with `furniture` on the floor."""

    shell: Solid
    furniture: tuple[Piece, ...] = ()
    wall_material: str = "plasterboard"  # from propagation.MATERIALS
    floor_material: str = "concrete"
    ceiling_material: str = "ceiling_board"
    seed: int = 0  # of the clutter
    first_furniture: tuple[Piece, ...] | None = None  # before any change; the clutter is drawn for these
    pitch_rad: float = 0.0  # by which the radar looks down; the room and its people stay in the level frame

    @classmethod
    def random(cls, seed: int, kind: str | RoomKind = "lab") -> "Room":
        """A room of this kind, or of one of `ROOM_KINDS`. The radar is near one end, off centre and turned aside."""
        if isinstance(kind, str) and kind not in ROOM_KINDS:
            raise RadarSafeError("room", f"is {kind!r}", f"Give one of {', '.join(ROOM_KINDS)}")
        rng, plan = np.random.default_rng(seed), ROOM_KINDS[kind] if isinstance(kind, str) else kind
        half_m = np.array(plan.size_m) / 2
        yaw_rad = np.radians(rng.uniform(*plan.yaw_deg)) * rng.choice([-1, 1])
        behind_m, aside, up_m = rng.uniform(0.6, 1.2), rng.uniform(-0.35, 0.35), rng.uniform(*plan.radar_height_m)
        x_m, y_m, z_m = yaw_rotation(yaw_rad) @ (half_m * [1, aside, 1] - [behind_m, 0, up_m])
        shell = Solid((x_m, y_m, z_m), plan.size_m, yaw_rad)
        furniture = tuple(_piece(shell, FURNITURE[name], rng) for name in plan.furniture)
        return cls(shell, furniture, plan.wall_material, seed=seed)

    def refurnished(self, *furniture: Piece) -> "Room":
        """This room with other furniture. What stays, or has only moved, keeps its echoes."""
        first = self.furniture if self.first_furniture is None else self.first_furniture
        return replace(self, furniture=furniture, first_furniture=first)

    @cached_property
    def tilt(self) -> np.ndarray:
        """(3, 3): a row vector of the level frame, times this, is in the frame of the pitched radar."""
        return Extrinsics(pitch_deg=np.degrees(self.pitch_rad)).rotation

    @property
    def floor_z_m(self) -> float:
        return self.shell.centre_m[2] - self.shell.size_m[2] / 2

    def clearance_m(self, places_m: np.ndarray) -> np.ndarray:
        """The space to spare round a person at places (..., 2); negative when too near a wall or furniture."""
        to_furniture_m = [piece.footprint_distance_m(places_m) - FURNITURE_SPACING_M for piece in self.furniture]
        return np.min([-self.shell.footprint_distance_m(places_m) - WALL_SPACING_M, *to_furniture_m], axis=0)


def _piece(shell: Solid, size_m: tuple[float, float, float], rng: np.random.Generator) -> Piece:
    """Tall pieces stand along a side wall. So do all in a narrow room, or they would block it."""
    half_length_m, half_width_m, half_height_m = shell.half_m
    along_m = rng.uniform(3.5 - half_length_m, half_length_m - 1.0)
    if size_m[2] > 1.0 or half_width_m < 2.0:
        aside_m, yaw_rad = rng.choice([-1, 1]) * (half_width_m - size_m[0] / 2 - 0.05), np.pi / 2
    else:
        aside_m, yaw_rad = rng.uniform(-1, 1) * (half_width_m - 0.9), rng.uniform(0, np.pi)
    x_m, y_m, z_m = shell.from_local(np.array([along_m, aside_m, size_m[2] / 2 - half_height_m]))
    return Piece((x_m, y_m, z_m), size_m, shell.yaw_rad + yaw_rad)
