"""People's positions and true ranges from LiDAR scans."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.lidar.background import LidarBackground
from radar_safe.lidar.bodies import Body, bodies_by_change, bodies_by_shape
from radar_safe.lidar.corrections import correct_labels, label_table
from radar_safe.lidar.extrinsics import Extrinsics, load_extrinsics
from radar_safe.lidar.faults import BackgroundFaults, warn_of_people_out_of_view, warn_of_tilt
from radar_safe.lidar.range_image import RangeImage
from radar_safe.lidar.scans import Scan, read_scans, scan_files, scan_folder
from radar_safe.lidar.torso import near_surface
from radar_safe.support.errors import warn
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress

Scans = PathLike | Iterable[Scan]

_ENOUGH_PROOF = 0.75  # of which way is up: one clear person on a floor that is seen
_WITHOUT_FLOOR = 0.25  # weight where the floor is unseen, as upturned legs can resemble a head
_CLEARLY_MORE = 1.5


@dataclass(frozen=True)
class ScanLabels:
    table: pd.DataFrame  # the people whom the radar sees, nearest first
    out_of_view: int  # how many more the LiDAR saw


class _WayUp:
    """Finds people for one of the two ways up, and counts how well they stand on that way's floor."""

    def __init__(self, background: LidarBackground | None, upside_down: bool) -> None:
        self._background, self.upside_down = background, upside_down
        self.proof = 0.0  # the summed confidence of the sure bodies whose head or feet are in view

    @cached_property
    def faults(self) -> BackgroundFaults | None:
        if self._background is None:
            return None
        return BackgroundFaults(self._background.upside_down if self.upside_down else self._background)

    def find_people(self, name: str, image: RangeImage) -> list[Body]:
        self.image = image = image.upside_down() if self.upside_down else image
        if self.faults is None:
            return bodies_by_shape(image)
        background = self.faults.background
        change = background.compare(image)
        bodies = bodies_by_change(image, background, change)
        self.faults.add(name, image, change, bodies)
        proof = sum(body.confidence for body in bodies if body.is_sure and body.outline.end_is_seen)
        self.proof += proof * (_WITHOUT_FLOOR if background.floor is None else 1)
        return bodies


class Labeller:
    """Labels the scans of one recording, and sums up what was wrong with them."""

    def __init__(self, background: LidarBackground | None, extrinsics: Extrinsics, source: str = "scans") -> None:
        self.extrinsics, self.source = extrinsics, source
        self._rays = background.image.rays if background else None
        hangs = bool(extrinsics.rotation[2, 2] < 0)
        self._way, self._other_way = _WayUp(background, hangs), _WayUp(background, not hangs)
        self._places_m: list[np.ndarray] = []

    def label(self, scan: Scan) -> ScanLabels:
        bodies = self._find_people(scan)
        axes = self._way.image.rays.axes
        torsos = [near_surface(body.outline, self.extrinsics.position_m @ axes) for body in bodies]
        places_m = np.reshape([place_m for place_m, _ in torsos], (-1, 3)) @ axes.T
        self._places_m.append(places_m)

        in_view = self.extrinsics.sees(places_m)
        order = [index for index in np.argsort(self.extrinsics.range_m(places_m)) if in_view[index]]
        rows = [(scan.name, *places_m[index], round(bodies[index].confidence, 2), torsos[index][1]) for index in order]
        return ScanLabels(label_table(rows, self.extrinsics), len(bodies) - len(rows))

    def warn_of_faults(self) -> None:
        """Give one warning for each kind of fault in the scans labelled so far."""
        if self._way.faults is None:
            message = "with no background, people are told by shape alone: expect misses, and furniture among them"
            warn(message, self.source)
        else:
            self._way.faults.warn(self.source)
        if self._places_m:
            warn_of_tilt(self._way.image, self.extrinsics, self.source)
        warn_of_people_out_of_view(self._places_m, self.extrinsics, self.source)

    @property
    def found_anyone(self) -> bool:
        """Whether the LiDAR saw a person, in the radar's view or not."""
        return any(map(len, self._places_m))

    def _find_people(self, scan: Scan) -> list[Body]:
        """The way up is guessed from the furniture, or else the extrinsics. People can then correct it.

        That needs a background: without one, something on the ceiling may look like a person.
        """
        image, is_first = RangeImage.from_scan(scan, self._rays), not self._places_m
        if is_first and image.way_up() == (1 if self._way.upside_down else -1):
            self._way, self._other_way = self._other_way, self._way
        bodies = self._way.find_people(scan.name, image)
        is_in_doubt = self._way.faults is not None and self._way.proof < _ENOUGH_PROOF
        if is_in_doubt and (is_first or not any(body.is_sure for body in bodies)):
            others = self._other_way.find_people(scan.name, image)
            if self._other_way.proof > _CLEARLY_MORE * self._way.proof:
                self._way, self._other_way, bodies = self._other_way, self._way, others
        return bodies


def label_scans(
    scans: Scans,
    background: Scans | LidarBackground | None = None,
    extrinsics: PathLike | Extrinsics | None = None,
    *,
    corrections: PathLike | None = None,
    sensor: str = "",
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Find the people in LiDAR scans, and their true ranges from the radar.

    Args:
        scans: A recording, a scan file, a folder of scans or a scenario's folder, or scans from `read_scans`.
        background: Likewise, of the empty room or with people on the move. Without it, shape alone tells people.
        extrinsics: The radar's pose, or its file. Without it, the radar is at the LiDAR and sees all around.
        corrections: An edited copy of an earlier result, as a CSV file.
        sensor: The LiDAR's address, port or topic, where a recording holds several.
        progress: Called with the number of scans done and their total.

    Returns:
        A row per person per scan: `scan`; `x_m`, `y_m`, `z_m` (the torso's near surface, in the LiDAR's frame);
        `range_m` (from the radar); `confidence` (0 to 1, doubtful under 0.5); `time_s` (NaN if unknown).
    """
    pose, scans = load_extrinsics(extrinsics), _within_scenario(scans)
    if background is not None and not isinstance(background, LidarBackground):
        background = LidarBackground.from_scans(open_scans(_within_scenario(background), pose, sensor))
    source = os.fspath(scans) if isinstance(scans, str | os.PathLike) else "scans"
    total = _count(scans, pose, sensor) if progress else 0
    labeller = Labeller(background, pose, source)
    names, tables = [], [label_table([], pose)]
    for scan in open_scans(scans, pose, sensor):
        names.append(scan.name)
        tables.append(labeller.label(scan).table)
        if progress:
            progress(len(names), max(total, len(names)))
    labeller.warn_of_faults()
    if background is not None and not labeller.found_anyone:
        warn("nobody was found. People who stand still in the background's scans count as background", source)
    labels = pd.concat(tables, ignore_index=True)
    return labels if corrections is None else correct_labels(labels, corrections, names, pose)


def open_scans(scans: Scans, extrinsics: Extrinsics, sensor: str = "") -> Iterable[Scan]:
    """The whole turns, read with the axes and sensor that `extrinsics` names. A partial turn would hide people."""
    if not isinstance(scans, str | os.PathLike):
        return scans
    every = read_scans(scans, axes=extrinsics.scan_axes, sensor=sensor or extrinsics.sensor)
    return (scan for scan in every if scan.whole)


def _within_scenario(scans: Scans) -> Scans:
    return scan_folder(Path(scans)) if isinstance(scans, str | os.PathLike) else scans


def _count(scans: Scans, extrinsics: Extrinsics, sensor: str) -> int:
    """About how many scans there are; counting a recording's takes a twentieth of the time that labelling them does."""
    if not isinstance(scans, str | os.PathLike):
        return 0
    files = scan_files(scans)
    return len(files) if len(files) > 2 else sum(1 for _ in open_scans(scans, extrinsics, sensor))
