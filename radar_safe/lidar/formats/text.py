"""Scans as text: a frame exported by VeloView or LidarView, any table with x, y and z, or bare rows of numbers."""

import re
from pathlib import Path

import numpy as np

from radar_safe.lidar.formats.clouds import MIN_BEAM_FIT, TIME_FIELDS, Cloud, beam_fit, find_xyz, in_seconds, time_field
from radar_safe.lidar.scan import from_veloview
from radar_safe.support.errors import RadarSafeError, UnknownFormatError
from radar_safe.support.files import read_text

HOUR_S = 3600.0  # the sensor's clock starts again every hour
# Case and punctuation are ignored, so these also stand for Points_m_XYZ_0, X and x (m).
_VELOVIEW_COORDINATES = [[f"{stem}:{axis}" for axis in range(3)] for stem in ("Points_m_XYZ", "Points")]
_COORDINATES = [*_VELOVIEW_COORDINATES, ["x_m", "y_m", "z_m"]]
_COLUMNS = [*(name for group in _COORDINATES for name in group), "azimuth", "adjustedtime", *TIME_FIELDS[:3]]
_HEADER = re.compile(
    rb"""(?imx) points(_m_xyz)?[:_ ]0
    | (^|[,;\t|/\xbf\xfe]) [ "]* x [ "]*[,;\t|][ "]* y [ "]*[,;\t|][ "]* z\b
    | \A (\xef\xbb\xbf|\xff\xfe|\xfe\xff)? [\#/ "]*
      x (\W{0,2}m\W?|_m)? [ ",;\t|]+ y (\W{0,2}m\W?|_m)? [ ",;\t|]+ z(\b|_m)"""
)
_NUMBER = rb"(?:[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|-?nan)"
_NUMBER_ROW = rb"[ \t]*%b(?:[ \t,;]+%b){2,}[ \t,;]*" % (_NUMBER, _NUMBER)
_NUMBER_ROWS = re.compile(rb"(?im)(?:^%b\n+){3}" % _NUMBER_ROW)
_MAX_PREAMBLE_LINES = 20
_SAME_BEARING = np.cos(np.radians(8))  # some sensors' lasers point this far to the side of their block's azimuth


def is_point_table(head: bytes) -> bool:
    head = head.replace(b"\0", b"")
    first_cells = re.split(rb"""[ \t,;|"#/\xbf\xfe]+""", re.split(rb"[\r\n]", head)[0].lower())
    return bool(_HEADER.search(head)) or {b"x", b"y", b"z"} <= set(first_cells)


def is_number_rows(head: bytes) -> bool:
    return bool(_NUMBER_ROWS.search(head.replace(b"\0", b"").replace(b"\r", b"\n")))


def read_number_rows(path: Path) -> Cloud:
    """Rows with no known header. Lines above them, such as comments or the count of points, are passed over."""
    above, rows = _parse_numbers(_read_uncut(path)) or ("", np.empty((0, 0)))
    points_m = find_xyz(rows)
    is_named = len(_cells(above)) == rows.shape[1]  # then they are not x, y and z, unless the beams say so
    if points_m is None or (is_named and not beam_fit(points_m) >= MIN_BEAM_FIT):
        cause = "has no header that names its coordinates, and its rows are not plainly a scan's x, y and z"
        raise UnknownFormatError(path, cause, "Add a first row with x, y and z, and give them in metres")
    return Cloud(points_m)


def read_point_table(path: Path) -> Cloud:
    """A table whose header names the coordinates."""
    columns = _plain_columns(_read_uncut(path)) or _spreadsheet_columns(path)
    names = next((group for group in _COORDINATES if set(group) <= set(columns)), None)
    if names is None:
        raise RadarSafeError(path, "lacks one of the three coordinate columns", "Export the frame again")
    points_m = np.column_stack([columns[name] for name in names])
    azimuth = columns.get("azimuth", np.full(len(points_m), np.nan))
    times = columns.get("adjustedtime" if "adjustedtime" in columns else time_field(columns) or "")
    has_our_axes = _bears(points_m, azimuth)
    if not (names in _VELOVIEW_COORDINATES or has_our_axes or _bears(from_veloview(points_m), azimuth)):
        return Cloud(points_m, None if times is None else in_seconds(times, points_m))
    points_m = points_m if has_our_axes else from_veloview(points_m)
    return Cloud(points_m, _veloview_times_s(times, points_m), is_veloview=True)


def _veloview_times_s(times: np.ndarray | None, points_m: np.ndarray) -> np.ndarray | None:
    """VeloView writes microseconds, which may pass the hour within a frame. Other programs copy its columns."""
    if times is None or not len(times) or not np.isfinite(times).all():
        return None
    if (times_s := in_seconds(times, points_m)) is not None:
        return times_s
    times_s = np.unwrap(times / 1e6, period=HOUR_S)
    return times_s if np.ptp(times_s) < 1 else None


def _bears(points_m: np.ndarray, azimuth: np.ndarray) -> bool:
    """Whether VeloView's azimuth column, in hundredths of a degree clockwise from ahead, puts x ahead."""
    with np.errstate(invalid="ignore"):
        agree = np.cos(np.arctan2(-points_m[:, 1], points_m[:, 0]) - np.radians(azimuth / 100)) > _SAME_BEARING
    return bool(agree.sum() > len(agree) / 2)


def _plain_columns(text: str) -> dict[str, np.ndarray]:
    """The known columns of a table as programs write it. `read_table` is too slow for every scan."""
    if (parsed := _parse_numbers(text)) is None:
        return {}
    header, rows = parsed
    keys = [_key(cell) for cell in _cells(header)]
    keys = [f"{key}m" if key in ("x", "y", "z") else key for key in keys]
    if len(keys) != rows.shape[1] or len(set(keys)) < len(keys):
        return {}
    return {name: rows[:, keys.index(_key(name))] for name in _COLUMNS if _key(name) in keys}


def _spreadsheet_columns(path: Path) -> dict[str, np.ndarray]:
    from radar_safe.support.tables import read_table

    table = read_table(path, [], _COLUMNS, numeric=[name for name in _COLUMNS if name not in TIME_FIELDS])
    columns = {name: table[name].to_numpy() for name in table.attrs["columns"]}
    for name in set(TIME_FIELDS) & set(columns):
        try:
            columns[name] = np.array([cell.replace(",", ".") for cell in columns[name]], float)
        except ValueError:  # a date, or a time of day
            del columns[name]
    return columns


def _parse_numbers(text: str) -> tuple[str, np.ndarray] | None:
    """The line above the first row of three or more numbers, and the rows from there on, if all are like it."""
    lines = [line for line in text.rstrip("\x1a").split("\n") if line.strip(" \t,;")]
    for start, line in enumerate(lines[:_MAX_PREAMBLE_LINES]):
        if re.fullmatch(_NUMBER_ROW, line.encode(errors="replace"), re.IGNORECASE):
            body = "\n".join(lines[start:])
            has_decimal_commas = "." not in body and re.search(r"\d[ \t]*;|\d[ \t]+[-+\d]", line)
            body = body.replace(",", ".") if has_decimal_commas else body
            try:
                rows = np.loadtxt(body.replace(",", " ").replace(";", " ").split("\n"), ndmin=2)
            except ValueError:
                return None
            return lines[start - 1] if start else "", rows
    return None


def _cells(header: str) -> list[str]:
    return re.split(r"[,;\t]" if re.search(r"[,;\t]", header) else " +", header.strip("#/ "))


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def _read_uncut(path: Path) -> str:
    text = read_text(path)
    lines = text.rstrip("\x1a").rsplit("\n", 2)
    if len(lines) == 3 and lines[-1].strip():
        separator = next((mark for mark in ";\t|," if mark in lines[-2]), None)
        if len(lines[-1].split(separator)) < len(lines[-2].split(separator)):
            raise RadarSafeError(path, "is cut short in the middle of a line", "Copy or export it again")
    return text
