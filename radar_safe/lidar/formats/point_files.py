"""Files of one scan with a header: PCD and PLY.

Open3D's readers are not used: on cut files and on doubles they return wrong points without an error.
"""

import io
import re
import struct
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.lidar.formats.clouds import Cloud, beam_fit, in_seconds, time_field
from radar_safe.lidar.scan import MAX_POINTS, check_count, is_return
from radar_safe.support.errors import RadarSafeError

AGAIN = "Copy or export it again"
_MAX_BYTES = 100 * MAX_POINTS
_MAX_FIELDS = 1000
_MAX_LZF_RATIO = 100  # LZF cannot expand its input more than 88 times
_PLY_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_PLY_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4", "float": "f4"}
_PCD_TYPES = {"F": "f", "D": "f", "I": "i", "U": "u"}  # some home-made writers call a double D
_CLEARLY_BETTER = 0.1  # in beam fit; a turn about the vertical changes it by rounding only
_NO_VIEWPOINT = [0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0]


def read_pcd(path: Path) -> Cloud:
    lines, body = _split(path, rb"^[ \t]*DATA[ \t]+\w+[ \t]*\r?\n", "PCD")
    header = {key.upper(): values for key, *values in map(str.split, lines)}
    try:
        count = int(header["POINTS"][0]) if "POINTS" in header else int(header["WIDTH"][0]) * int(header["HEIGHT"][0])
        check_count(path, count)
        layout, encoding = _pcd_layout(header), header["DATA"][0].lower()
        if encoding == "ascii":
            rows = _text_rows(path, body.split(b"\n"), layout, count, exact=True)
        elif encoding == "binary":
            rows = _binary_rows(path, body, layout, count, exact=True)
        elif encoding == "binary_compressed":
            rows = _compressed_rows(body, layout, count)
        else:
            raise RadarSafeError(path, f"is a PCD file in the unknown encoding {encoding!r}", "Export it as binary")
        return _from_viewpoint(named_cloud(path, rows), [float(word) for word in header.get("VIEWPOINT", [])])
    except RadarSafeError:
        raise
    except (ValueError, TypeError, LookupError, RuntimeError, struct.error) as error:
        raise _damaged(path, "PCD", error) from error


def read_ply(path: Path) -> Cloud:
    header, body = _split(path, rb"^end_header[ \t]*\r?\n", "PLY")
    try:
        encoding = next(line.split()[1] for line in header if line.startswith("format"))
        lines, start = body.split(b"\n") if encoding == "ascii" else [], 0
        elements = _ply_elements(header)
        for name, count, properties in elements:
            check_count(path, count)
            if name != "vertex" and encoding == "ascii":
                start += count
                continue
            if any(words[0] == "list" for words in properties):
                raise RadarSafeError(path, f"has lists in its {name} element", "Export it again as a plain point cloud")
            fields = _distinct([words[1] for words in properties])
            numbers = [_ply_type(words[0], _PLY_ORDERS[encoding]) for words in properties]
            layout = np.dtype(list(zip(fields, numbers, strict=True)))
            last = name == elements[-1][0]
            if name == "vertex" and encoding == "ascii":
                return named_cloud(path, _text_rows(path, lines[start:], layout, count, exact=last))
            if name == "vertex":
                return named_cloud(path, _binary_rows(path, body[start:], layout, count, exact=last))
            start += count * layout.itemsize
        raise ValueError("it has no vertices")
    except RadarSafeError:
        raise
    except (ValueError, TypeError, LookupError, StopIteration, SyntaxError) as error:
        raise _damaged(path, "PLY", error) from error


def named_cloud(path: Path, rows: np.ndarray) -> Cloud:
    """The cloud in rows (point,) with named fields."""
    names = {name.lower(): name for name in rows.dtype.names or ()}
    if not {"x", "y", "z"} <= names.keys():
        raise RadarSafeError(path, "has no x, y and z fields", "Export the points' coordinates")
    with np.errstate(invalid="ignore"):
        points_m = np.column_stack([rows[names[axis]] for axis in "xyz"]).astype(float)
    name = time_field(names)
    return Cloud(points_m, in_seconds(rows[names[name]], points_m) if name else None)


def _pcd_layout(header: dict[str, list[str]]) -> np.dtype:
    """One point. The oldest headers say COLUMNS for FIELDS, and leave out what is the same for all: one float each."""
    names = header.get("FIELDS") or header["COLUMNS"]
    sizes = [int(word) for word in header.get("SIZE", ["4"] * len(names))]
    counts = [int(word) for word in header.get("COUNT", ["1"] * len(names))]
    if sum(map(abs, counts)) > _MAX_FIELDS or max(sizes) > 8:
        raise ValueError("its fields are impossibly large")
    fields = []
    for name, size, kind, count in zip(names, sizes, header.get("TYPE", "F" * len(names)), counts, strict=True):
        fields += [(name, f"<{_PCD_TYPES[kind.upper()]}{size}")] * count
    return np.dtype(list(zip(_distinct([name for name, _ in fields]), [number for _, number in fields], strict=True)))


def _compressed_rows(body: bytes, layout: np.dtype, count: int) -> np.ndarray:
    """Two sizes, then the fields one after the other, packed with LZF; or as they are, where that saved nothing."""
    from pypcd4 import PointCloud

    packed, unpacked = struct.unpack_from("<II", body)
    if packed > len(body) - 8 or unpacked > min(_MAX_LZF_RATIO * packed, _MAX_BYTES):
        raise ValueError("its compressed data is cut short or has the wrong size")
    if count * layout.itemsize > unpacked:
        raise ValueError("its compressed data has the wrong size for its points")
    header = f"FIELDS b\nSIZE 1\nTYPE U\nCOUNT 1\nWIDTH {unpacked}\nPOINTS {unpacked}\nDATA binary_compressed\n"
    as_bytes: Any = io.BytesIO(header.encode() + body)  # pypcd4 only unpacks: it refuses many valid headers
    try:
        data = PointCloud.from_fileobj(as_bytes).pc_data.tobytes()
    except (ValueError, TypeError, RuntimeError):
        if packed != unpacked:
            raise
        data = body[8:]
    rows = np.empty(count, layout)
    for name, (number, offset, *_) in (layout.fields or {}).items():
        rows[name] = np.frombuffer(data, number, count, offset * count)
    return rows


def _from_viewpoint(cloud: Cloud, viewpoint: list[float]) -> Cloud:
    """The cloud in the sensor's frame. Writers differ on whether VIEWPOINT has been applied, so the beams decide."""
    if len(viewpoint) != len(_NO_VIEWPOINT) or viewpoint == _NO_VIEWPOINT or not any(viewpoint[3:]):
        return cloud
    from scipy.spatial.transform import Rotation

    rotation = Rotation.from_quat(np.roll(viewpoint[3:], -1)).as_matrix()  # PCD puts w first
    with np.errstate(all="ignore"):
        moved_m = np.where(is_return(cloud.points_m)[:, None], (cloud.points_m - viewpoint[:3]) @ rotation, np.nan)
    return Cloud(moved_m, cloud.time_s) if beam_fit(moved_m) > beam_fit(cloud.points_m) + _CLEARLY_BETTER else cloud


def _distinct(names: list[str]) -> list[str]:
    """Padding is named "_" however often it comes, and a field may have several values."""
    return [name if name not in names[:at] else f"{name} {at}" for at, name in enumerate(names)]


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


def read_whole(path: Path) -> bytes:
    if path.stat().st_size > _MAX_BYTES:
        cause = f"is no known recording, and over {_MAX_BYTES // 10**6} MB is too large for one scan"
        raise RadarSafeError(path, cause, "Check that this is the right file")
    return path.read_bytes()


def _split(path: Path, last_line: bytes, kind: str) -> tuple[list[str], bytes]:
    """The header's lines, and the bytes after it."""
    raw = read_whole(path).removeprefix(b"\xef\xbb\xbf")
    if not (end := re.search(last_line, raw[:65536], re.MULTILINE | re.IGNORECASE)):
        raise RadarSafeError(path, f"is a {kind} file whose header is cut short or damaged", AGAIN)
    lines = [" ".join(line.decode("ascii", "replace").split()) for line in raw[: end.end()].splitlines()]
    return [line for line in lines if line], raw[end.end() :]


def _binary_rows(path: Path, body: bytes, layout: np.dtype, count: int, exact: bool) -> np.ndarray:
    if len(body) < count * layout.itemsize:
        raise RadarSafeError(path, f"is cut short: it has {len(body) // layout.itemsize} of {count} points", AGAIN)
    if exact and len(body[count * layout.itemsize :].strip(b"\0\r\n ")) >= layout.itemsize:  # PCL pads with zeros
        raise RadarSafeError(path, f"has more data than the {count} points that its header describes", AGAIN)
    return np.frombuffer(body, layout, count)


def _text_rows(path: Path, lines: list[bytes], layout: np.dtype, count: int, exact: bool) -> np.ndarray:
    lines = [line for line in lines if line.strip()]
    if len(lines) < count:
        raise RadarSafeError(path, f"is cut short: it has {len(lines)} of {count} points", AGAIN)
    if exact and len(lines) > count:
        raise RadarSafeError(path, f"has {len(lines)} points where its header says {count}", AGAIN)
    with warnings.catch_warnings(action="ignore"):  # numpy's about a file with no rows
        return np.loadtxt(lines[:count], [(name, float) for name in layout.names or ()], ndmin=1)


def _damaged(path: Path, kind: str, error: Exception) -> RadarSafeError:
    detail = " ".join(str(error).split())[:100] or "its header is incomplete"
    return RadarSafeError(path, f"is a cut or damaged {kind} file ({detail})", AGAIN)
