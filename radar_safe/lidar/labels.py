"""People's positions and true ranges from LiDAR scans."""

import os
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from radar_safe.lidar.background import LidarBackground, within_reach
from radar_safe.lidar.bodies import Body, find_bodies, has_human_shape
from radar_safe.lidar.corrections import correct_labels, label_table
from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics, load_extrinsics
from radar_safe.lidar.geometry import find_floor, thin
from radar_safe.lidar.scans import Scan, read_scans, scan_files
from radar_safe.support.errors import warn
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress

Scans = PathLike | Iterable[Scan]
MIN_FIT = 0.85


@dataclass(frozen=True)
class ScanLabels:
    table: pd.DataFrame  # the people whom the radar sees, nearest first
    out_of_view: int  # how many more the LiDAR saw


class Labeller:
    """Labels the scans of one recording, and sums up what was wrong with them."""

    def __init__(self, background: LidarBackground | None, extrinsics: Extrinsics, source: str = "scans") -> None:
        self.background, self.extrinsics, self.source = background, extrinsics, source
        self._misfits: list[str] = []

    def label(self, scan: Scan) -> ScanLabels:
        bodies, fit = find_people(scan, self.background)
        self._misfits += _misfits(scan, self.background, fit, self.source)
        rows = _rows(scan, bodies, self.extrinsics)
        return ScanLabels(label_table(rows, self.extrinsics), len(bodies) - len(rows))

    def warn_of_faults(self) -> None:
        """Give one warning for each kind of fault in the scans labelled so far."""
        _warn_of(self.source, self.background, self._misfits)


def label_scans(
    scans: Scans,
    background: Scans | LidarBackground | None = None,
    extrinsics: PathLike | Extrinsics | None = None,
    *,
    corrections: PathLike | None = None,
    sensor: str = "",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """A row per person per scan: `scan`, `x_m`, `y_m`, `z_m` (the torso's near surface), `range_m` (from the radar).

    `scans` and `background` are files, folders, or scans from `read_scans`. `corrections` is an edited copy of an
    earlier result. `sensor` picks one of several in a recording.
    """
    pose = resolve_extrinsics(extrinsics)
    if background is not None and not isinstance(background, LidarBackground):
        background = LidarBackground.from_scans(open_scans(background, pose, sensor))
    source = os.fspath(scans) if isinstance(scans, str | os.PathLike) else "scans"
    total = _count(scans, pose, sensor) if progress else 0
    names, rows, misfits = [], [], []
    for scan in open_scans(scans, pose, sensor):
        bodies, fit = find_people(scan, background)
        names.append(scan.name)
        rows += _rows(scan, bodies, pose)
        misfits += _misfits(scan, background, fit, source)
        if progress:
            progress(len(names), max(total, len(names)))
    _warn_of(source, background, misfits)
    if background is not None and not rows:
        warn(f"{source}: nobody was found. People who stand still in the background's scans count as background")
    labels = label_table(rows, pose)
    return labels if corrections is None else correct_labels(labels, corrections, names, pose)


def label_scan(
    scan: Scan, background: LidarBackground | None = None, extrinsics: Extrinsics | None = None, source: str = "scans"
) -> pd.DataFrame:
    """`label_scans` for one scan; warnings name `source`."""
    bodies, fit = find_people(scan, background)
    _warn_of(source, background, _misfits(scan, background, fit, source))
    return label_table(_rows(scan, bodies, extrinsics or AT_LIDAR), extrinsics or AT_LIDAR)


def find_people(scan: Scan, background: LidarBackground | None) -> tuple[list[Body], float]:
    """The people all around, and the fit: the share of the other occupied space that the background explains."""
    points_m = scan_m = within_reach(scan.points_m)
    fit = 0.0
    if background is not None:
        still = background.explains(scan_m)
        points_m = scan_m[~still]
        bodies = find_bodies(points_m, background.floor)
        still_space = _space(scan_m[still])
        strange_space = max(_space(points_m) - sum(_space(body.points_m) for body in bodies), 0)
        if (fit := still_space / max(still_space + strange_space, 1)) >= MIN_FIT:
            return bodies, fit
        points_m = points_m[~background.stands_over(points_m)]
    return [body for body in find_bodies(points_m, find_floor(scan_m)) if has_human_shape(body, scan_m)], fit


def resolve_extrinsics(extrinsics: PathLike | Extrinsics | None) -> Extrinsics:
    if extrinsics is None:
        return AT_LIDAR
    return extrinsics if isinstance(extrinsics, Extrinsics) else load_extrinsics(extrinsics)


def open_scans(scans: Scans, extrinsics: Extrinsics, sensor: str = "") -> Iterable[Scan]:
    """The whole turns, read with the axes and sensor that `extrinsics` names. A partial turn would hide people."""
    if not isinstance(scans, str | os.PathLike):
        return scans
    every = read_scans(scans, axes=extrinsics.scan_axes, sensor=sensor or extrinsics.sensor)
    return (scan for scan in every if scan.whole)


def _count(scans: Scans, extrinsics: Extrinsics, sensor: str) -> int:
    """About how many scans there are; counting a recording's takes a twentieth of the time that labelling them does."""
    if not isinstance(scans, str | os.PathLike):
        return 0
    files = scan_files(scans)
    return len(files) if len(files) > 2 else sum(1 for _ in open_scans(scans, extrinsics, sensor))


def _space(points_m: np.ndarray) -> int:
    """Voxels, not points, so that what is close to the sensor does not count for more."""
    return len(thin(points_m, 0.2))


def _rows(scan: Scan, bodies: list[Body], extrinsics: Extrinsics) -> list[tuple]:
    """(scan, x, y, z) of those whom the radar sees, nearest first."""
    found_m = np.reshape([body.near_surface_m(np.array(extrinsics.position_m)) for body in bodies], (-1, 3))
    found_m = found_m[extrinsics.sees(found_m)]
    return [(scan.name, *point_m, 1.0, scan.time_s) for point_m in found_m[np.argsort(extrinsics.range_m(found_m))]]


def _misfits(scan: Scan, background: LidarBackground | None, fit: float, source: str) -> list[str]:
    if background is None:
        return []
    if background.unseen_deg(scan.points_m) > 45:
        warn(f"{source}: a scan covers only part of its background's view, so it may be cut and lack people")
    return [f"{scan.name} ({fit:.0%} in common)"] if fit < MIN_FIT else []


def _warn_of(source: str, background: LidarBackground | None, misfits: list[str]) -> None:
    if background is None:
        warn(f"{source}: with no background, people are told by shape alone: expect misses, and furniture among them")
    if misfits:
        more = f" and {len(misfits) - 3} more" if len(misfits) > 3 else ""
        warn(
            f"{source}: the background does not fit scan {', '.join(misfits[:3])}{more}, as if the LiDAR had been "
            "moved. Check those labels, or record the background again"
        )
