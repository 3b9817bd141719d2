"""One frame exported as CSV by VeloView or LidarView, or any CSV with x, y and z columns."""

import re
from pathlib import Path

import numpy as np

from radar_safe.lidar.scan import from_veloview
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import read_text

# `read_table` ignores case and punctuation, so these also stand for Points_m_XYZ_0 and X.
_COORDINATES = [[f"{stem}:{axis}" for axis in range(3)] for stem in ("Points_m_XYZ", "Points")] + [["x", "y", "z"]]
_OTHERS = ["azimuth", "laser_id", "adjustedtime", "timestamp"]
_HEADER = re.compile(
    rb"""(?im)points(_m_xyz)?[:_ ]0|(^|[,;\t|/\xbf\xfe])[ "]*x[ "]*[,;\t|][ "]*y[ "]*[,;\t|][ "]*z\b"""
)


def is_point_table(head: bytes) -> bool:
    return bool(_HEADER.search(head.replace(b"\0", b"")))


def read_point_table(path: Path) -> tuple[np.ndarray, float | None, bool]:
    """The rows (point, 3), their time past the hour, and whether they are VeloView's and so were turned to our axes."""
    from radar_safe.support.tables import read_table

    names = [name for group in [*_COORDINATES, _OTHERS] for name in group]
    table = read_table(path, [], names, numeric=names)
    found = table.attrs["columns"]
    columns = next((group for group in _COORDINATES if set(group) <= set(found)), None)
    if columns is None:
        raise RadarSafeError(path, "lacks one of the three coordinate columns", "Export the frame again")
    _check_last_line(path)
    points_m = table[columns].to_numpy()
    if columns[0] == "x" and "laser_id" not in found:
        return points_m, None, False
    times_us = table["adjustedtime" if "adjustedtime" in found else "timestamp"].dropna()
    time_s = float(times_us.iloc[0]) / 1e6 if len(times_us) else None
    return points_m if _has_our_axes(points_m, table["azimuth"].to_numpy()) else from_veloview(points_m), time_s, True


def _has_our_axes(points_m: np.ndarray, azimuth: np.ndarray) -> bool:
    """Whether the azimuth column, in hundredths of a degree clockwise from ahead, puts x ahead rather than y."""
    agree = np.cos(np.arctan2(-points_m[:, 1], points_m[:, 0]) - np.radians(azimuth / 100)) > 0.99
    return bool(agree.sum() > len(agree) / 2)


def _check_last_line(path: Path) -> None:
    lines = read_text(path).rsplit("\n", 2)
    if len(lines) == 3 and lines[-1].strip():
        separator = next((mark for mark in ";\t|" if mark in lines[-2]), ",")
        if lines[-1].count(separator) < lines[-2].count(separator):
            raise RadarSafeError(path, "is cut short in the middle of a line", "Copy or export it again")
