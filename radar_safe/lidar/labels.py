"""People's positions and true ranges from LiDAR scans."""

import os
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from radar_safe.errors import warn
from radar_safe.files import PathLike
from radar_safe.lidar.background import LidarBackground, within_reach
from radar_safe.lidar.bodies import find_bodies, has_human_shape
from radar_safe.lidar.corrections import correct_labels, label_table
from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics, load_extrinsics
from radar_safe.lidar.geometry import find_floor, thin
from radar_safe.lidar.scans import Scan, read_scans

Scans = PathLike | Iterable[Scan]
MIN_FIT = 0.8


def label_scans(
    scans: Scans,
    background: Scans | LidarBackground | None = None,
    extrinsics: PathLike | Extrinsics | None = None,
    *,
    corrections: PathLike | None = None,
    sensor: str = "",
    progress: Callable[[int, int], None] | None = None,
) -> pd.DataFrame:
    """One row per person per scan: `scan`, `x_m`, `y_m`, `z_m` (the torso's near surface) and `range_m` (from the radar).

    `scans` and `background` are files, folders, or scans from `read_scans`. `corrections` is an edited copy of an
    earlier result. `sensor` picks one of several in a recording.
    """
    pose = resolve_extrinsics(extrinsics)
    if background is not None and not isinstance(background, LidarBackground):
        background = LidarBackground.from_scans(open_scans(background, pose, sensor))
    source = os.fspath(scans) if isinstance(scans, str | os.PathLike) else "scans"
    total = sum(1 for _ in open_scans(scans, pose, sensor)) if progress and source != "scans" else 0
    names, rows = [], []
    for scan in open_scans(scans, pose, sensor):
        names.append(scan.name)
        rows += [(scan.name, *point_m) for point_m in _torso_points(scan, background, pose, source)]
        if progress:
            progress(len(names), max(total, len(names)))
    labels = label_table(rows, pose)
    if background is not None and labels.empty:
        warn(f"{source}: nobody was found. People who stand still in the background's scans count as background")
    return labels if corrections is None else correct_labels(labels, corrections, names, pose)


def label_scan(
    scan: Scan, background: LidarBackground | None = None, extrinsics: Extrinsics | None = None, source: str = "scans"
) -> pd.DataFrame:
    """`label_scans` for one scan; warnings name `source`."""
    pose = extrinsics or AT_LIDAR
    return label_table([(scan.name, *point_m) for point_m in _torso_points(scan, background, pose, source)], pose)


def resolve_extrinsics(extrinsics: PathLike | Extrinsics | None) -> Extrinsics:
    if extrinsics is None:
        return AT_LIDAR
    return extrinsics if isinstance(extrinsics, Extrinsics) else load_extrinsics(extrinsics)


def open_scans(scans: Scans, extrinsics: Extrinsics, sensor: str = "") -> Iterable[Scan]:
    """`read_scans` with the axes and sensor that `extrinsics` names."""
    if isinstance(scans, str | os.PathLike):
        return read_scans(scans, axes=extrinsics.scan_axes, sensor=sensor or extrinsics.sensor)
    return scans


def background_fit(points_m: np.ndarray, background: LidarBackground) -> float:
    """The share of the space that a scan occupies which its background explains. By space, near people count little."""
    cells_m = thin(points_m, 0.2)
    return float(np.mean(background.explains(cells_m))) if len(cells_m) else 1.0


def _torso_points(
    scan: Scan, background: LidarBackground | None, extrinsics: Extrinsics, source: str
) -> list[np.ndarray]:
    """Each person's point (3,), nearest first."""
    scan_m = within_reach(scan.points_m)
    if background is None:
        warn(f"{source}: with no background, people are told by shape alone: expect misses, and furniture among them")
        points_m, floor, trusted = scan_m, find_floor(scan_m), False
    else:
        if background.unseen_deg(scan.points_m) > 45:
            warn(f"{source}: a scan covers only part of its background's view, so it may be cut and lack people")
        points_m, floor = scan_m[~background.explains(scan_m)], background.floor
        if not (trusted := background_fit(scan_m, background) >= MIN_FIT):
            warn(
                f"{source}: scan {scan.name} does not fit its background, as if the LiDAR had been moved. "
                "Check its labels, or record the background again"
            )
            points_m, floor = points_m[~background.stands_over(points_m)], find_floor(scan_m)
    bodies = [body for body in find_bodies(points_m, floor) if trusted or has_human_shape(body, scan_m)]
    found_m = [body.near_surface_m(np.array(extrinsics.position_m)) for body in bodies]
    return sorted((point_m for point_m in found_m if extrinsics.sees(point_m)), key=lambda p: extrinsics.range_m(p)[()])
