"""The record of what radar-safe wrote into a folder, by which a later run tells whether a file has been changed.

It is a plain file beside the outputs, so it needs nothing of the file system and travels with a copy of the folder.
Its lines are those of `sha256sum`. They are only ever appended or overwritten in place, so runs that write different
outputs into one folder need no lock.
"""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

from radar_safe.support.errors import warn
from radar_safe.support.files import atomic_output

RECORD_NAME = "radar-safe.sha256"
_LINE = re.compile(rb"^([0-9a-f]{64})  ([^\r\n]+)", re.MULTILINE)


def checksum(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


class Record:
    """The checksums of a folder's outputs, by their paths below it. A damaged line counts as missing."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / RECORD_NAME
        self._text = self.path.read_bytes() if self.path.is_file() else b""
        self._lines = {os.fsdecode(line[2]): line for line in _LINE.finditer(self._text)}

    def __contains__(self, name: str) -> bool:
        return name in self._lines

    def is_unchanged(self, name: str) -> bool:
        return name in self and self._lines[name][1] == checksum(self.folder / name)

    def enter(self, checksums: Mapping[str, bytes]) -> None:
        """The outputs are already in place, so a failure here is only worth a warning."""
        added = b"".join(b"%b  %b\n" % (new, os.fsencode(name)) for name, new in checksums.items() if name not in self)
        try:
            if self._text and not os.access(self.path, os.W_OK):  # a colleague's, in a shared folder
                with atomic_output(self.path) as partial:
                    partial.write_bytes(self._text)
            with self.path.open("ab") as file:
                file.write(added if self._text[-1:] in (b"", b"\n") else b"\n" + added)
            with self.path.open("r+b", buffering=0) as file:
                for name in checksums.keys() & self._lines.keys():
                    file.seek(self._lines[name].start())
                    file.write(checksums[name])
        except (OSError, ValueError):
            warn("cannot be written, so the next run will keep a copy of this run's output", self.path)
