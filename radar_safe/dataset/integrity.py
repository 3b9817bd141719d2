"""Opening a dataset so that damage is refused: never read silently, and never left to hang HDF5.

HDF5 checks its own tables in the 1.10 format, and each compressed chunk has a checksum. That leaves text. An attribute
that h5py reads as `str` lies in a global heap, which HDF5 does not check, so the heap and the text are checked here.
"""

import io
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from radar_safe.dataset.layout import limit_cache, storable
from radar_safe.support.errors import RadarSafeError

CHECKSUMS = "text_crc32"  # a group's attribute, with a record for each of its texts
_CHECKSUM = np.dtype([("name", "S32"), ("crc32", "<u4")])
# From the HDF5 file format specification, section III.E. A heap and each object in it have a header of two 8-byte
# words, of which the second is a size. Objects are padded to whole words.
_HEAP_MARK, _WORD_BYTES, _HEADER_BYTES = b"GCOL\x01", 8, 16
_HDF5_ERRORS = (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, OverflowError)


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    """The file, opened for reading. Any fault within the block counts as damage, so check arguments before it."""
    if not path.is_file():
        raise RadarSafeError(path, "is not a file", "Give the .h5 file that `radar-safe dataset` wrote")
    try:
        raw = _CheckedFile(path)
    except OSError as error:
        raise RadarSafeError(path, f"cannot be read ({error.strerror})", "Check its permissions") from error
    try:
        # Through a Python file HDF5 takes no lock and shares no state, so a notebook may have the dataset open too.
        with raw, h5py.File(raw) as file:
            limit_cache(file)
            yield file
    except RadarSafeError:
        raise
    except _HDF5_ERRORS as error:
        if "memory allocation failed" in str(error):  # HDF5's words
            raise MemoryError(f"{path}: {error}") from error
        cause = f"is damaged or is not a dataset ({' '.join(str(error).split())})"
        raise RadarSafeError(path, cause, "Copy it again, or build it anew with `radar-safe dataset`") from error


def attribute(group: h5py.Group, name: str, default: Any = "") -> Any:
    """An attribute that some files lack. `attrs.get` would also give the default for one that is damaged."""
    return group.attrs[name] if name in group.attrs else default  # noqa: SIM401


def write_sealed(group: h5py.Group, attributes: Mapping[str, object], files: Mapping[str, str]) -> None:
    """Store `attributes`, and each of the `files` as a scalar dataset, with a checksum for every text among them."""
    texts = {name: storable(value) for name, value in attributes.items() if isinstance(value, str | Path)}
    group.attrs.update({**attributes, **texts})
    for name, text in files.items():
        encoded = storable(text).encode()
        group[name] = np.array(encoded, h5py.string_dtype(length=len(encoded)))
    group.attrs[CHECKSUMS] = np.array([(name, _crc32(group, name)) for name in (*texts, *files)], _CHECKSUM)


def check_texts(path: Path, group: h5py.Group) -> None:
    """Refuse a text that has changed. What a user has added is not looked at, and version 1 has no checksums."""
    for name, crc32 in attribute(group, CHECKSUMS, ()):
        if _crc32(group, name.decode()) != crc32:
            cause = f"is damaged, or was edited: `{name.decode()}` of {group.name} does not match its checksum"
            remedy = f"Copy or build it again. If you made the change, delete that group's attribute {CHECKSUMS}"
            raise RadarSafeError(path, cause, remedy)


def read_through(path: Path) -> None:
    """Read every chunk of the file, one at a time, so that damage comes to light."""

    def read(_name: str, member: h5py.HLObject) -> None:
        if isinstance(member, h5py.Dataset) and member.chunks and member.size:
            for chunk in member.iter_chunks():
                member[chunk]

    with reading(path) as file:
        file.visititems(read)


def _crc32(group: h5py.Group, name: str) -> int:
    text = group.attrs[name] if name in group.attrs else group[name][()]
    return zlib.crc32(text if isinstance(text, bytes) else str(text).encode(errors="replace"))


class _CheckedFile(io.FileIO):
    """A file that checks each global heap as HDF5 asks for it. On an object of no size HDF5 would loop for ever."""

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer)
        if bytes(memoryview(buffer)[: len(_HEAP_MARK)]) == _HEAP_MARK:
            self._check_heap(start)
            self.seek(start + count)
        return count

    def _check_heap(self, start: int) -> None:
        """The objects must fill the heap exactly. Object 0 is the free space, whose size includes its header."""
        end = start + self._header(start)[1]
        at = start + _HEADER_BYTES
        while at + _HEADER_BYTES <= end:
            number, size = self._header(at)
            step = _HEADER_BYTES + size + -size % _WORD_BYTES if number else size
            if step < _HEADER_BYTES or at + step > end:
                raise OSError(f"the text stored at byte {at} is broken")
            at += step

    def _header(self, at: int) -> tuple[int, int]:
        """An object's number and size."""
        self.seek(at)
        header = self.read(_HEADER_BYTES)
        return int.from_bytes(header[:2], "little"), int.from_bytes(header[_WORD_BYTES:], "little")
