"""A room's walls, as segments `(wall, end, xy)` in metres in the radar's frame (x ahead, y left)."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np

from radar_safe.lidar.beams import find_beams
from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics, load_extrinsics
from radar_safe.lidar.range_image import RangeImage, Rays
from radar_safe.lidar.scan import Scan
from radar_safe.lidar.scans import read_scans, scan_folder, scan_format
from radar_safe.lidar.vertical import find_vertical, level_axes
from radar_safe.lidar.walls.lines import fit_walls
from radar_safe.lidar.walls.outline import distance_to_walls, join_walls
from radar_safe.lidar.walls.view import thin_beams, top_view
from radar_safe.support.errors import warn
from radar_safe.support.files import PathLike

MAX_SCANS = 8  # more turns add little but returns from glass
_MAX_CORNER_BYTES = 16_384  # one turn of a LiDAR, as text, takes over 100 kB
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_AHEAD_RAD = np.radians(np.arange(-60, 61))  # where the board's antennas see well


def read_walls(room: PathLike, extrinsics: PathLike | Extrinsics | None = None) -> np.ndarray:
    """The walls of a room, `(wall, end, xy)` in metres in the radar's frame.

    Args:
        room: LiDAR scans of the empty room, or a scenario's folder that holds them; or a CSV file of the corners
            `x_m` and `y_m`, in the radar's frame and in their order round the room.
        extrinsics: the radar's pose in the LiDAR's frame, or its file. Without it the LiDAR is at the radar. It does
            not move a table of corners.
    """
    path = Path(room)
    if is_corner_table(path):
        from radar_safe.lidar.walls.corners import read_corners

        corners_m = read_corners(path)
        return np.stack([corners_m, np.roll(corners_m, -1, axis=0)], axis=1)
    pose = load_extrinsics(extrinsics)
    return find_walls(read_scans(scan_folder(path), axes=pose.scan_axes, sensor=pose.sensor), pose, path)


def find_walls(scans: Iterable[Scan], extrinsics: Extrinsics = AT_LIDAR, source: PathLike = "scans") -> np.ndarray:
    """The walls that a fixed LiDAR sees, `(wall, end, xy)` in metres in the radar's frame. They need not be closed.

    Args:
        scans: turns of the LiDAR in the empty room, of which the first `MAX_SCANS` are used.
        extrinsics: the radar's pose in the LiDAR's frame.
        source: the name of the scans in warnings.
    """
    turns = list(islice(scans, MAX_SCANS)) or [Scan("", None, np.empty((0, 3)))]
    points_m = np.concatenate([scan.points_m for scan in turns])
    ahead, _, radar_up = extrinsics.rotation.T
    beams_rad = find_beams(points_m)
    axes = level_axes(find_vertical(points_m, beams_rad, radar_up), ahead)
    view = top_view(np.concatenate([thin_beams(scan.points_m, beams_rad) for scan in turns]), axes)
    walls_m = join_walls(fit_walls(view)) - (extrinsics.position_m @ axes)[:2]
    if RangeImage.from_scan(turns[0], Rays(beams_rad, axes)).way_up() < 0:
        remedy = "If the LiDAR is upside down, change roll_deg in the extrinsics by 180, or the walls are mirrored"
        warn(f"the furniture seems to hang from the ceiling. {remedy}", source)
    directions = np.column_stack([np.cos(_AHEAD_RAD), np.sin(_AHEAD_RAD)])
    if not len(walls_m):
        warn("no walls were found, so ghosts may remain. Indoors, give the room's corners as a CSV file", source)
    elif np.isfinite(distance_to_walls(directions, walls_m)).mean() < 0.5:
        warn("walls close less than half of the radar's view, so ghosts may remain. A LiDAR misses clear glass", source)
    return walls_m


def is_corner_table(path: Path) -> bool:
    if not path.is_file():
        return False
    kind = scan_format(path)
    is_short = path.stat().st_size <= _MAX_CORNER_BYTES
    if kind is None:
        return is_short or path.suffix.lower() in _TABLE_SUFFIXES
    return is_short and kind in ("CSV", "text")
