"""The numeric arrays in a MATLAB file, version 5 to 7.3.

Version 5 is decoded here because SciPy's reader can crash the interpreter on one altered byte.
"""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.support.errors import RadarSafeError

MAX_MAT_BYTES = 2**31  # a file's arrays are read whole
_MATRIX, _COMPRESSED = 14, 15
_STRUCT_CLASS, _NUMERIC_CLASSES, _COMPLEX_FLAG = 2, range(6, 16), 0x800
_STORED_AS = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<f4", 9: "<f8", 12: "<i8", 13: "<u8"}

_Arrays = Iterator[tuple[str, np.ndarray]]


def is_mat(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"MATLAB"


def is_ti_calibration(path: Path) -> bool:
    return is_mat(path) and bool(read_mat(path, ("calibResult",)))


def read_mat(path: Path, variables: tuple[str, ...] | None = None) -> dict[str, np.ndarray]:
    """Arrays by name, with MATLAB's order of axes; a struct's fields are named `struct.field`."""
    if not is_mat(path):
        raise RadarSafeError(path, "is not a MATLAB file of version 5 to 7.3", "Save it from MATLAB with -v7")
    with path.open("rb") as file:
        read = _read_v73 if file.read(10) == b"MATLAB 7.3" else _read_v5
    try:
        return {name: array for name, array in read(path, variables) if array.dtype.kind in "iufc"}
    except RadarSafeError:
        raise
    except Exception as error:  # h5py keeps to no set of error types on damaged files
        cause = f"is a damaged or cut MATLAB file ({' '.join(str(error).split())[:100]})"
        raise RadarSafeError(path, cause, "Copy or save it again") from error


def _read_v5(path: Path, variables: tuple[str, ...] | None) -> _Arrays:
    _check_size(path, path.stat().st_size)
    content, total = memoryview(path.read_bytes()), 0
    if content[126:128] != b"IM":
        raise ValueError("no little-endian header")
    for kind, body in _elements(content[128:]):
        if kind == _COMPRESSED:
            start = zlib.decompressobj().decompress(body[:4096], 1024)
            if variables and not any(name.encode() in start for name in variables):
                continue
            size = 8 + struct.unpack_from("<I", start, 4)[0]
            _check_size(path, total := total + size)
            inflater = zlib.decompressobj()
            inflated = inflater.decompress(body, size + 8)
            if not inflater.eof:
                raise ValueError("a compressed variable does not end where it should")
            kind, body = next(_elements(memoryview(inflated)))
        if kind != _MATRIX:
            raise ValueError("an element is not a variable")
        yield from (found for found in _matrix(body) if not variables or found[0].split(".")[0] in variables)


def _elements(content: memoryview) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from("<II", content, at)
        if kind >> 16:  # up to four bytes are kept in the tag itself
            kind, size, start, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
        else:
            start, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > len(content):
            raise ValueError("an element runs past the end")
        yield kind, content[start : start + size]


def _matrix(body: memoryview, name: str = "") -> _Arrays:
    """A numeric array, or the numeric fields of a single struct at the top; nothing for cells, text and the like."""
    parts = _elements(body)
    flags = struct.unpack_from("<I", next(parts)[1])[0] if len(body) else 0
    is_struct = flags & 0xFF == _STRUCT_CLASS and not name
    if not is_struct and flags & 0xFF not in _NUMERIC_CLASSES:
        return
    shape = tuple(np.frombuffer(next(parts)[1], "<u4").tolist())
    name += bytes(next(parts)[1]).decode("latin-1")
    if is_struct and set(shape) == {1}:
        width, names = struct.unpack("<I", next(parts)[1])[0], bytes(next(parts)[1])
        for at, (_, field) in zip(range(0, len(names), max(width, 1)), parts, strict=True):
            field_name = names[at : at + width].split(b"\0")[0].decode("latin-1")
            yield from _matrix(field, f"{name}.{field_name}")
    elif not is_struct:
        real, *imaginary = (np.frombuffer(data, _STORED_AS[kind]).reshape(shape, order="F") for kind, data in parts)
        yield name, real + 1j * imaginary[0] if flags & _COMPLEX_FLAG else real


def _read_v73(path: Path, variables: tuple[str, ...] | None) -> _Arrays:
    import h5py

    def members(group: Any) -> list[Any]:
        return [group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)]

    with h5py.File(path, "r", locking=False) as file:
        top = [item for item in members(file) if item.name[1] != "#" and (not variables or item.name[1:] in variables)]
        items = [each for item in top for each in (members(item) if isinstance(item, h5py.Group) else [item])]
        arrays = [item for item in items if isinstance(item, h5py.Dataset) and not (item.external or item.is_virtual)]
        _check_size(path, sum(item.nbytes for item in arrays))
        for item in arrays:
            value = np.asarray(item[()]).T
            yield item.name[1:].replace("/", "."), value["real"] + 1j * value["imag"] if value.dtype.names else value


def _check_size(path: Path, size: int) -> None:
    if size > MAX_MAT_BYTES:
        cause = f"claims {size / 2**30:.3g} GiB of arrays, over the limit of {MAX_MAT_BYTES >> 30} GiB"
        raise RadarSafeError(path, cause, "Save fewer frames in a file, or save them as .npy")
