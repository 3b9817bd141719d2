"""Clouds that other software has decoded. They rarely say what they hold, so it is checked against the sensor."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from radar_safe.lidar.beams import VLP16_RAD, elevation_rad
from radar_safe.lidar.scan import MAX_RANGE_M, MIN_RANGE_M, is_return

TIME_FIELDS = ("time", "t", "timestamp", "time_stamp", "offset_time")  # as the common ROS drivers name them
MIN_BEAM_FIT = 0.5  # real VLP-16 scans give over 0.7, and points in no order about 0
MAX_CLOUD_S = 1.2  # the ROS driver's 76 packets take this long with a view of 30 degrees
UNIX_TIMES_S = (1e9, 4e9)  # the years 2001 to 2096
_VLP16_SPACING_DEG, _FINE_SPACING_DEG = 2.0, 4 / 3  # the Puck Hi-Res and the HDL-32E have the finer one
_FAR_M = 1.5  # nearer, the 11 mm between the lasers' origins blurs the elevations
_MIN_POINTS = 16
_CONE_BIN_DEG, _MAX_CONE_DEG = 0.02, 0.5  # beams are 0.1 degrees apart or more; a laser's offset blurs its cone
_ON_CONES_SHARE = 0.9
_NORMALS_SHARE = 0.25  # with more rows of length 1, these are normals and not points
_MAX_STEP_DEG = 3.0  # from one point to the next; a firing's step is 0.4 degrees at most
_MAX_STEP_BACK_DEG = 20.0
_REPEATED_SHARE = 0.2  # of the points: less, after the first turn, is the overlap that drivers leave


@dataclass(frozen=True)
class Cloud:
    """The rows of a file or message, as stored."""

    points_m: np.ndarray  # (point, 3)
    time_s: np.ndarray | None = None  # (point,): on some clock, or from the cloud's own stamp
    is_veloview: bool = False  # then the points have been turned to our axes, and the times count from the hour


def beam_fit(points_m: np.ndarray) -> float:
    """From 0 to 1: how well the points lie on a LiDAR's cones about the origin. NaN with too few."""
    with np.errstate(all="ignore"):
        points_m = points_m[is_return(points_m)].astype(float)
        far_m = points_m[np.hypot(points_m[:, 0], points_m[:, 1]) > _FAR_M]
        elevation_deg = np.degrees(elevation_rad(far_m))
    if len(far_m) < _MIN_POINTS:
        return np.nan
    if elevation_deg.std() < _FINE_SPACING_DEG:  # a flat cloud would fit any spacing
        return 0.0
    on_odd_degrees = -np.cos(2 * np.pi * elevation_deg / _VLP16_SPACING_DEG).mean()
    fit = max(on_odd_degrees, abs(np.exp(2j * np.pi * elevation_deg / _FINE_SPACING_DEG).mean()))
    return float(fit if fit >= MIN_BEAM_FIT or not _is_on_many_cones(elevation_deg) else 1)


def _is_on_many_cones(elevation_deg: np.ndarray) -> bool:
    """Whether nearly all lie in narrow bands, and in more of them than a VLP-16 in another frame could give."""
    counts = np.bincount(((elevation_deg + 90) / _CONE_BIN_DEG).astype(int))
    band = np.cumsum(counts == 0)
    points, width_deg = np.bincount(band, counts), np.bincount(band, counts > 0) * _CONE_BIN_DEG
    cones = points[(points >= _MIN_POINTS) & (width_deg <= _MAX_CONE_DEG)]
    return bool(len(cones) > len(VLP16_RAD) and cones.sum() > _ON_CONES_SHARE * len(elevation_deg))


def looks_like_scan(points_m: np.ndarray) -> bool:
    """Whether rows (point, 3) have the sizes of a room in metres, and few points overhead or underfoot."""
    with np.errstate(all="ignore"):
        points_m = points_m[np.isfinite(points_m).all(axis=1) & points_m.any(axis=1)].astype(float)
        distance_m = np.linalg.norm(points_m, axis=1)
        sane = (distance_m > MIN_RANGE_M / 100) & (distance_m < MAX_RANGE_M)
        level = np.abs(points_m[:, 2]) < 0.7 * distance_m
    if len(points_m) < _MIN_POINTS or np.isclose(distance_m, 1).mean() > _NORMALS_SHARE:
        return False
    return bool(sane.mean() > 0.98 and level.mean() > 0.85)


def find_xyz(rows: np.ndarray) -> np.ndarray | None:
    """The coordinates among unnamed columns (point, column): three in a row that lie on the beams.

    Failing that, the first of three or four columns, if they can be a scan at all.
    """
    triples = [rows[:, first : first + 3] for first in range(rows.shape[1] - 2)]
    for points_m in triples:
        if looks_like_scan(points_m) and beam_fit(points_m) >= MIN_BEAM_FIT:
            return points_m
    return triples[0] if len(triples) in (1, 2) and looks_like_scan(triples[0]) else None


def time_field(names: Collection[str]) -> str | None:
    return next((name for name in TIME_FIELDS if name in names), None)


def in_seconds(times: np.ndarray, points_m: np.ndarray) -> np.ndarray | None:
    """A time field (point,) in seconds, or None. Its unit, from s to ns, is the one that gives a possible duration."""
    with np.errstate(all="ignore"):
        times = times.astype(float)
        used = times[is_return(points_m)]
        span = np.ptp(used) if len(used) else 0.0
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
        if MAX_CLOUD_S / 1000 < span * unit_s <= MAX_CLOUD_S:
            return times * unit_s
    return None


def swept_deg(points_m: np.ndarray) -> np.ndarray:
    """(point,): how far the head has turned since the first point, if they are in firing order. It turns clockwise."""
    azimuth_deg = -np.degrees(np.arctan2(points_m[:, 1], points_m[:, 0]))
    steps_deg = np.diff(azimuth_deg, prepend=azimuth_deg[0])
    return np.cumsum((steps_deg + _MAX_STEP_BACK_DEG) % 360 - _MAX_STEP_BACK_DEG)


def in_firing_order(points_m: np.ndarray) -> bool:
    """Whether returns go from beam to beam while the azimuth creeps on, rather than ring by ring or in no order."""
    if len(points_m) < _MIN_POINTS:
        return False
    steps_deg = np.diff(swept_deg(points_m))
    creeps = np.abs(steps_deg) < _MAX_STEP_DEG
    changes_beam = np.abs(np.diff(elevation_rad(points_m))) > np.radians(_FINE_SPACING_DEG / 2)
    return bool(creeps.mean() > 0.95 and steps_deg[creeps].sum() > 0 and changes_beam.mean() > 0.4)


def holds_several_turns(points_m: np.ndarray) -> bool:
    return in_firing_order(points_m) and bool(np.mean(swept_deg(points_m) > 360) > _REPEATED_SHARE)


def continues_turn(earlier_m: np.ndarray, later_m: np.ndarray) -> bool:
    """Whether a cloud holds part of a turn, and the next one takes it up where it ended."""
    if not (in_firing_order(earlier_m) and in_firing_order(later_m)):
        return False
    step_deg = swept_deg(np.stack([earlier_m[-1], later_m[0]]))[1]
    return bool(swept_deg(earlier_m)[-1] < 360 - _MAX_STEP_BACK_DEG and abs(step_deg) < _MAX_STEP_DEG)
