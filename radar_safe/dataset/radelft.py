"""A scene of the RaDelft data set: a TI capture, whose calendar times and LiDAR scans lie in folders beside it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from radar_safe.dataset.pairing import CALENDAR_S
from radar_safe.radar.capture import Capture
from radar_safe.radar.formats.cascade import CascadeReader
from radar_safe.radar.formats.matfile import read_mat
from radar_safe.support.errors import RadarSafeError, warn

CAPTURE = "RawData"
SCANS = Path("rosDS", "rslidar_points")  # those in rslidar_points_clean are turned already, and lack the ground
TIMES, VARIABLE = Path("RadarCubes", "timestamps.mat"), "unixDateTime"


def is_scene(folder: Path) -> bool:
    return (folder / CAPTURE).is_dir() and (folder / SCANS.parent).is_dir()


def with_calendar_time(capture: Capture) -> Capture:
    """A scene's capture on the LiDAR's clock. Any other capture is returned as it is."""
    scene = capture.path.parent
    if not (capture.path.name == CAPTURE and is_scene(scene) and isinstance(capture.reader, CascadeReader)):
        return capture
    path, remedy = scene / TIMES, "Copy it from the scene: without it, frames cannot be paired with scans"
    if not path.is_file():
        raise RadarSafeError(path, "does not exist", remedy)
    stamps_s = read_mat(path, (VARIABLE,)).get(VARIABLE, np.empty(0)).real.ravel().astype(float)
    if not (len(stamps_s) and (stamps_s > CALENDAR_S).all() and (np.diff(stamps_s) > 0).all()):
        raise RadarSafeError(path, f"has no {VARIABLE} with increasing Unix times", remedy)
    stamped = np.setdiff1d(np.arange(len(capture)), capture.reader.starts)  # each file set's first frame has no row
    if len(stamps_s) != len(stamped):
        warn(f"has {len(stamps_s)} times for {len(stamped)} frames; they are taken to be those of the first", path)
    stamped, stamps_s = stamped[: len(stamps_s)], stamps_s[: len(stamped)]
    time_s = capture.time_s + np.interp(np.arange(len(capture)), stamped, stamps_s - capture.time_s[stamped])
    since_s = np.round(time_s - time_s[0], 6)
    return replace(capture, time_s=since_s, start_s=float(time_s[0]), files=(*capture.files, path))
