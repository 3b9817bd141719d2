"""The one rule for outputs, so that no command destroys a user's file.

An output may replace an empty file, or an earlier output of the same kind that nobody has changed. A file of the same
kind that somebody else wrote or edited is kept under another name. Any other file is refused, and so is every input.
"""

import codecs
import json
import os
import re
import shutil
import tempfile
import uuid
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike, atomic_output, explain_write_errors

HEAD_BYTES = 2**16  # every format names itself within this
_SEAL_SPAN_NS, _SEAL_STEP_NS = 10**7, 100  # the step is NTFS's resolution; the span moves a file's time by under 20 ms


@dataclass(frozen=True)
class Kind:
    """A kind of output, and how to recognise an existing file as one."""

    name: str  # such as "a dataset"
    matches: Callable[[Path], bool]
    is_ours: Callable[[Path], bool] = lambda _: True  # whether a matching file may be replaced without a copy
    editable: bool = False  # users edit or make such files, so only a sealed one counts as ours


def head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def marked(name: str, mark: str, *, editable: bool = False) -> Kind:
    """The kind whose files have the text `mark` near their start. It must be a text that no other file would quote."""
    return Kind(name, lambda path: mark.encode() in head(path), editable=editable)


def json_kind(name: str, format_name: str) -> Kind:
    """The kind of JSON object whose `format` is `format_name`. A file that only mentions the name is not one."""

    def matches(path: Path) -> bool:
        if not head(path).removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{"):
            return False
        try:
            return json.loads(path.read_bytes()).get("format") == format_name
        except (ValueError, RecursionError):
            return False

    return Kind(name, matches)


def kept_name(path: Path) -> Path:
    """A free name beside `path`, for what must make way for an output."""
    names = (path.with_name(f"{path.stem}.kept-{number}{path.suffix}") for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def is_kept(path: Path) -> bool:
    """Whether `kept_name` named it. A search for inputs passes over such files, as they were replaced."""
    return bool(re.search(r"\.kept-\d+(\.[^.]*)?$", path.name))


def check_output(path: PathLike | None, kind: Kind, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a path that `output` could not write, or that is one of `inputs`. Call this before any long work."""
    if path is not None:
        _check_existing(path, kind, inputs)
        _check_writable(Path(path).parent, path)


def _check_writable(folder: Path, named: PathLike) -> None:
    """By trying, as permission bits mislead on network drives. A folder yet to be made needs a writable one above."""
    with explain_write_errors(named):
        existing = next((above for above in (folder, *folder.parents) if above.exists()), folder)
        probe = existing / f".radar-safe-{uuid.uuid4().hex[:8]}.probe"
        probe.touch(exist_ok=False)
        probe.unlink()


def _check_existing(path: PathLike, kind: Kind, inputs: Iterable[PathLike | None] = ()) -> None:
    if not (existing := Path(path)).exists():
        return
    if any(given is not None and Path(given).exists() and existing.samefile(given) for given in inputs):
        raise RadarSafeError(path, "is also an input, and would be overwritten", "Choose another output name")
    if not existing.is_file():
        raise RadarSafeError(path, "is a folder or a device", "Give the name of a file to write")
    with explain_write_errors(path):
        if existing.stat().st_size and not kind.matches(existing):
            raise RadarSafeError(
                path, f"exists and is not {kind.name}, so it is not overwritten", "Choose another name"
            )


def check_distinct(*paths: PathLike | None) -> None:
    resolved = [os.path.realpath(path) for path in paths if path is not None]
    if repeated := [path for path in resolved if resolved.count(path) > 1]:
        raise RadarSafeError(repeated[0], "is given for two outputs", "Give each its own name")


@contextmanager
def output(path: PathLike, kind: Kind) -> Iterator[Path]:
    """Yield a temporary name, which becomes `path` under the rule above if the block ends without error."""
    _check_existing(path, kind)
    with atomic_output(path) as partial:
        yield partial
        _prepare(partial, Path(path), kind)


def check_folder(folder: PathLike, kinds: Mapping[str, Kind], inputs: Iterable[PathLike | None] = ()) -> None:
    """`check_output` for each file of `output_folder`."""
    if Path(folder).exists() and not Path(folder).is_dir():
        raise RadarSafeError(folder, "is a file", "Give a folder")
    inputs = list(inputs)
    for name, kind in kinds.items():
        _check_existing(Path(folder, name), kind, inputs)
    _check_writable(Path(folder), folder)


@contextmanager
def output_folder(folder: PathLike, kinds: Mapping[str, Kind]) -> Iterator[Path]:
    """Yield a scratch folder for the files that `kinds` names; they move into `folder` only when all are written.

    The first name is the index, such as a report's page. The old index leaves first and the new one arrives last, so
    an index never stands beside files of another run. Old outputs that this run did not write are removed.
    """
    check_folder(folder, kinds)
    with explain_write_errors(folder):
        Path(folder).mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(".partial", ".radar-safe-", folder))
        try:
            yield scratch
            check_folder(folder, kinds)
            for name, kind in kinds.items():
                if (scratch / name).exists():
                    _prepare(scratch / name, Path(folder, name), kind)
                if _is_replaceable(Path(folder, name), kind):
                    Path(folder, name).unlink(missing_ok=True)
            for name in reversed(list(kinds)):
                if (scratch / name).exists():
                    Path(folder, name).parent.mkdir(exist_ok=True)
                    (scratch / name).replace(Path(folder, name))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _prepare(new: Path, final: Path, kind: Kind) -> None:
    """Seal the new file, and move a user's file out of its way. That file may have appeared during the work."""
    _check_existing(final, kind)
    if kind.editable:
        _seal(new)
    if not _is_replaceable(final, kind) and final.read_bytes() != new.read_bytes():
        kept = kept_name(final)
        final.rename(kept)
        warn(f"this command did not write it, or it has been edited since, so it is kept as {kept.name}", final)


def _is_replaceable(path: Path, kind: Kind) -> bool:
    if not path.exists() or not path.stat().st_size:
        return True
    return kind.is_ours(path) and (not kind.editable or path.stat().st_mtime_ns % _SEAL_SPAN_NS == _checksum_ns(path))


def _seal(path: Path) -> None:
    """Put a checksum into the last digits of the file's time of change, which any later saving overwrites.

    A table with a row deleted looks just like one that we wrote, and has no place for a mark. Where a copy or a file
    system loses these digits, the file counts as edited, which is the safe side.
    """
    status = path.stat()
    earlier_ns = (status.st_mtime_ns // _SEAL_SPAN_NS - 1) * _SEAL_SPAN_NS
    with suppress(OSError):
        os.utime(path, ns=(status.st_atime_ns, earlier_ns + _checksum_ns(path)))


def _checksum_ns(path: Path) -> int:
    return zlib.crc32(path.read_bytes()) * _SEAL_STEP_NS % _SEAL_SPAN_NS
