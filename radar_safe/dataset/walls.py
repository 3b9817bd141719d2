"""Choosing a scenario's walls. They never come from its own scans, where people stand in front of them."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from radar_safe.dataset.entry import Entry
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.walls import read_walls
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.resume import fingerprint

ROOM_FILE = "room.csv"  # corners, beside the calibration or the extrinsics
EMPTY_ROOM, GIVEN = "empty room", "given"


@dataclass(frozen=True)
class Walls:
    walls_m: np.ndarray  # (wall, end, xy) in the radar's frame
    origin: str  # EMPTY_ROOM or GIVEN
    path: Path


def wall_sources(entry: Entry) -> list[tuple[str, Path]]:
    """Each origin and path to try, the best first."""
    if entry.room:
        return [(GIVEN, entry.room)]
    scans = [(EMPTY_ROOM, entry.lidar_background)] if entry.lidar_background else []
    beside = dict.fromkeys(path.with_name(ROOM_FILE) for path in (entry.calibration, entry.extrinsics) if path)
    corners = [(GIVEN, path) for path in beside if path.is_file()]
    return [(origin, path) for origin, path in scans + corners if path != entry.lidar]


def scenario_walls(entry: Entry, pose: Extrinsics) -> Walls | None:
    """The first walls that are found. Only a room that the user named fails the scenario if it cannot be read."""
    for origin, path in wall_sources(entry):
        try:
            walls_m, messages = _read(path, pose, fingerprint(None, [path] * path.exists()))
        except RadarSafeError as error:
            if entry.room:
                raise
            warn(f"no walls are stored from {error}")
            continue
        for message in messages:
            warn(message)
        if len(walls_m):
            return Walls(walls_m, origin, path)
    return None


@lru_cache(maxsize=2)
def _read(path: Path, pose: Extrinsics, _files: str) -> tuple[np.ndarray, list[str]]:
    """With its warnings, so that every scenario in the room stores them."""
    with collect_warnings() as warned:
        return read_walls(path, pose), list(map(str, warned))
