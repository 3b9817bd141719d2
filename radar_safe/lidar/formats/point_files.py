"""Files of one scan each: PCD, PLY and KITTI's bin. Each reader returns the rows (point, 3) as stored.

Open3D's readers are not used: on cut files and on doubles they return wrong points without an error.
"""

import io
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.lidar.scan import MAX_POINTS, MAX_RANGE_M, MIN_RANGE_M, check_count
from radar_safe.support.errors import RadarSafeError, UnknownFormatError

_MAX_BYTES = 100 * MAX_POINTS
_MAX_FIELDS = 1000
_MAX_LZF_RATIO = 100  # LZF cannot expand its input more than 88 times
_PLY_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_PLY_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
_AGAIN = "Copy or export it again"


def read_pcd(path: Path) -> np.ndarray:
    from pypcd4 import MetaData, PointCloud

    header, body = _split(path, rb"^DATA[ \t]+\w+[ \t]*\r?\n", "PCD")
    try:
        lines = [line for line in header if not line.startswith("#")]
        if not any(line.startswith("COUNT") for line in lines):  # optional: one value a field
            lines.insert(0, "COUNT" + " 1" * next(len(line.split()) - 1 for line in lines if line.startswith("FIELDS")))
        meta = MetaData.parse_header(lines)
        check_count(path, meta.points)
        if sum(meta.count) > _MAX_FIELDS or max(meta.size) > 8:
            raise ValueError("its fields are impossibly large")
        layout = meta.build_dtype()
        if meta.data.value == "ascii":
            rows = _text_rows(path, body.split(b"\n"), layout, meta.points, exact=True)
        elif meta.data.value == "binary":
            rows = _binary_rows(path, body, layout, meta.points, exact=True)
        else:
            packed, unpacked = struct.unpack_from("<II", body)
            if packed > len(body) - 8 or not meta.points * 12 <= unpacked <= min(_MAX_LZF_RATIO * packed, _MAX_BYTES):
                raise ValueError("its compressed data is cut short or has the wrong size")
            if meta.points * layout.itemsize > unpacked:
                raise ValueError("its compressed data holds too few points")
            mended: Any = io.BytesIO("\n".join([*lines, ""]).encode() + body)
            rows = PointCloud.from_fileobj(mended).pc_data
    except RadarSafeError:
        raise
    except (ValueError, TypeError, LookupError, RuntimeError, StopIteration, struct.error) as error:
        raise _damaged(path, "PCD", error) from error
    return _xyz(path, rows)


def read_ply(path: Path) -> np.ndarray:
    header, body = _split(path, rb"^end_header[ \t]*\r?\n", "PLY")
    try:
        encoding = next(line.split()[1] for line in header if line.startswith("format"))
        lines, start = body.split(b"\n") if encoding == "ascii" else [], 0
        elements = _ply_elements(header)
        for name, count, properties in elements:
            check_count(path, count)
            layout = np.dtype([(field, _ply_type(kind, _PLY_ORDERS[encoding])) for kind, field in properties])
            last = name == elements[-1][0]
            if name == "vertex" and encoding == "ascii":
                return _xyz(path, _text_rows(path, lines[start:], layout, count, exact=last))
            if name == "vertex":
                return _xyz(path, _binary_rows(path, body[start:], layout, count, exact=last))
            start += count if encoding == "ascii" else count * layout.itemsize
        raise ValueError("it has no vertices")
    except RadarSafeError:
        raise
    except (ValueError, TypeError, LookupError, StopIteration, SyntaxError) as error:
        raise _damaged(path, "PLY", error) from error


def read_kitti(path: Path) -> np.ndarray:
    """Rows of float32 x, y, z, intensity, and perhaps a ring. With no header, only the values can vouch for it."""
    raw = _read(path)
    values = np.frombuffer(raw, "<f4", len(raw) // 4)
    fitting = _kitti_widths(values)
    for width in fitting:
        if len(raw) % (4 * width) == 0:
            check_count(path, len(values) // width)
            return values.reshape(-1, width)[:, :3]
    if fitting:
        raise RadarSafeError(path, "is a KITTI scan that is cut short in the middle of a point", _AGAIN)
    remedy = "Give pcap, pcapng, bare packets, PCD, PLY, KITTI bin (float32, in metres), VeloView CSV or a ROS bag"
    raise UnknownFormatError(path, "is not a LiDAR scan in a known format", remedy)


def is_kitti(path: Path) -> bool:
    return bool(_kitti_widths(np.fromfile(path, "<f4", min(path.stat().st_size // 4, 200_000))))


def _kitti_widths(values: np.ndarray) -> list[int]:
    return [width for width in (4, 5) if _looks_like_scan(values[: len(values) // width * width].reshape(-1, width))]


def _looks_like_scan(rows: np.ndarray) -> bool:
    """Whether rows (point, column) have no negative intensities, sane sizes, and few points overhead or underfoot."""
    with np.errstate(all="ignore"):
        rows = rows[np.isfinite(rows[:, :3]).all(axis=1) & rows[:, :3].any(axis=1)].astype(float)
        distance_m = np.linalg.norm(rows[:, :3], axis=1)
        sane = (distance_m > MIN_RANGE_M / 100) & (distance_m < MAX_RANGE_M) & ~(rows[:, 3] < 0)
        level = np.abs(rows[:, 2]) < 0.7 * distance_m
    return len(rows) >= 16 and bool(sane.mean() > 0.98 and level.mean() > 0.85)


def _ply_elements(header: list[str]) -> list[tuple[str, int, list[list[str]]]]:
    elements: list[tuple[str, int, list[list[str]]]] = []
    for keyword, *words in (line.split() for line in header):
        if keyword == "element":
            elements.append((words[0], int(words[1]), []))
        elif keyword == "property":
            elements[-1][2].append(words)
    return [element for element in elements if element[1] or element[0] == "vertex"]


def _ply_type(name: str, order: str) -> np.dtype:
    if not re.fullmatch(r"u?int(8|16|32|64)|float(32|64)|double", name) and name not in _PLY_TYPES:
        raise ValueError(f"{name} is not a type")
    return np.dtype(order + np.dtype(_PLY_TYPES.get(name, name)).str[1:])


def _read(path: Path) -> bytes:
    if path.stat().st_size > _MAX_BYTES:
        cause = f"is no known recording, and over {_MAX_BYTES // 10**6} MB is too large for one scan"
        raise RadarSafeError(path, cause, "Check that this is the right file")
    return path.read_bytes()


def _split(path: Path, last_line: bytes, kind: str) -> tuple[list[str], bytes]:
    """The header's lines, and the bytes after it."""
    raw = _read(path).removeprefix(b"\xef\xbb\xbf")
    if not (end := re.search(last_line, raw[:65536], re.MULTILINE)):
        raise RadarSafeError(path, f"is a {kind} file whose header is cut short or damaged", _AGAIN)
    lines = [" ".join(line.decode("ascii", "replace").split()) for line in raw[: end.end()].splitlines()]
    return [line for line in lines if line], raw[end.end() :]


def _binary_rows(path: Path, body: bytes, layout: np.dtype, count: int, exact: bool) -> np.ndarray:
    if len(body) < count * layout.itemsize:
        raise RadarSafeError(path, f"is cut short: it has {len(body) // layout.itemsize} of {count} points", _AGAIN)
    if exact and len(body[count * layout.itemsize :].strip(b"\0\r\n ")) >= layout.itemsize:  # PCL pads with zeros
        raise RadarSafeError(path, f"has more data than the {count} points that its header describes", _AGAIN)
    return np.frombuffer(body, layout, count)


def _text_rows(path: Path, lines: list[bytes], layout: np.dtype, count: int, exact: bool) -> np.ndarray:
    lines = [line for line in lines if line.strip()]
    if len(lines) < count:
        raise RadarSafeError(path, f"is cut short: it has {len(lines)} of {count} points", _AGAIN)
    if exact and len(lines) > count:
        raise RadarSafeError(path, f"has {len(lines)} points where its header says {count}", _AGAIN)
    with warnings.catch_warnings(action="ignore"):  # numpy's about a file with no rows
        return np.loadtxt(lines[:count], [(name, float) for name in layout.names or ()], ndmin=1)


def _xyz(path: Path, rows: np.ndarray) -> np.ndarray:
    names = {name.lower(): name for name in rows.dtype.names or ()}
    if not {"x", "y", "z"} <= names.keys():
        raise RadarSafeError(path, "has no x, y and z fields", "Export the points' coordinates")
    with np.errstate(invalid="ignore"):
        return np.column_stack([rows[names[axis]] for axis in "xyz"])


def _damaged(path: Path, kind: str, error: Exception) -> RadarSafeError:
    detail = " ".join(str(error).split())[:100] or "its header is incomplete"
    return RadarSafeError(path, f"is a cut or damaged {kind} file ({detail})", _AGAIN)
