"""The one rule for outputs, so that no command destroys a user's file.

An output replaces a file that radar-safe wrote and nobody has changed, as its checksum shows. Any other file of the
same kind is first kept under another name. A file of another kind is refused, and so is every input.
"""

import codecs
import json
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from radar_safe.support.checksums import RECORD_NAME, Record, checksum
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike, explain_write_errors, partial_name

HEAD_BYTES = 2**16  # every format names itself within this


@dataclass(frozen=True)
class Kind:
    """A kind of output, and how to recognise an existing file as one."""

    name: str  # such as "a dataset"
    matches: Callable[[Path], bool]
    check_name: Callable[[Path], None] = lambda _: None  # refuses a name that promises another format


def head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def marked(name: str, mark: str) -> Kind:
    """The kind whose files have the text `mark` near their start. It must be a text that no other file would quote."""
    return Kind(name, lambda path: mark.encode() in head(path))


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
    """Whether it is named like `a.kept-1.csv` or `a.new-1.csv`. A search for inputs skips such files."""
    return bool(re.search(r"\.(kept|new)-\d+(\.[^.]*)?$", path.name))


def check_output(path: PathLike | None, kind: Kind, inputs: Iterable[PathLike | None] = ()) -> None:
    """Refuse a path that `output` could not write, or that is one of `inputs`. Call this before any long work."""
    if path is not None:
        _check_existing(path, kind, inputs)
        kind.check_name(Path(path))
        _check_writable(Path(path).parent, path)


def _check_writable(folder: Path, named: PathLike) -> None:
    """Write a test file, as permission bits mislead on network drives. For a new folder, test its parent."""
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
    final, partial = Path(path), partial_name(Path(path))
    with explain_write_errors(path):
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            _check_existing(path, kind)  # a file may have appeared during the work
            _install(final.parent, {final.name: partial}, [final.name])
        finally:
            partial.unlink(missing_ok=True)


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

    The first name is the index, such as a report's page. The old index is moved first and the new one last, so
    an index never stands beside files of another run. Old outputs that this run did not write are removed.
    """
    check_folder(folder, kinds)
    with explain_write_errors(folder):
        # Not from `tempfile`: on Windows its folders admit only their owner, and files that move out keep that limit.
        scratch = Path(folder, f".radar-safe-{uuid.uuid4().hex[:8]}.partial")
        scratch.mkdir(parents=True)
        try:
            yield scratch
            check_folder(folder, kinds)
            _install(Path(folder), {name: scratch / name for name in kinds if (scratch / name).exists()}, list(kinds))
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def _install(folder: Path, new: Mapping[str, Path], names: Sequence[str]) -> None:
    """Put the `new` files in place of the old `names` in `folder`: all of them or, if one cannot be moved, none."""
    record = Record(folder)
    checksums = {name: checksum(path) for name, path in new.items()}
    old = {name: folder / name for name in names if (folder / name).exists()}
    changed = {
        name: path
        for name, path in old.items()
        if path.stat().st_size and not record.is_unchanged(name) and checksum(path) != checksums.get(name)
    }
    place, kept = _places_aside(folder, changed, "kept")
    # One output replaces its old file in one step. Several old files are renamed first, so they can be restored.
    leaving = {name: partial_name(path) for name, path in old.items() if name not in kept and len(names) > 1}
    aside = kept | leaving
    moves = [(path, aside[name]) for name, path in old.items() if name in aside]
    moves += [(path, folder / name) for name, path in reversed(list(new.items()))]
    try:
        _move_all(moves)
    except OSError as error:
        place, saved = _places_aside(folder, new, "new")
        _move_all([(new[name], path) for name, path in saved.items()])
        paths = [Path(path) for path in (error.filename, error.filename2) if path]
        blocked = next((path for path in paths if path in old.values()), folder / names[0])
        cause = f"cannot be replaced ({error.strerror}), so the old output stays and the new one is in {place}"
        raise RadarSafeError(blocked, cause, "Close the program that has it open, and run this again") from error
    record.enter(checksums)
    for path in leaving.values():
        path.unlink()
    if changed:
        _warn_of_kept(list(changed.values()), all(name in record for name in changed), place)


def _warn_of_kept(paths: Sequence[Path], on_record: bool, place: Path) -> None:
    cause = "was changed after radar-safe wrote it"
    if not on_record:
        cause = f"may hold your changes, as {RECORD_NAME} does not list it"
    others = f", with {len(paths) - 1} more," if len(paths) > 1 else ""
    warn(f"{cause}. It is kept{others} in {place}", paths[0])


def _places_aside(folder: Path, files: Mapping[str, Path], word: str) -> tuple[Path, dict[str, Path]]:
    """The place for `files` that cannot have their own names, and each one's path there.

    One file stays beside its name, and several go into a folder. If an earlier run has put the same content aside,
    that place is given, with no paths: nothing need move.
    """
    for number in count(1):
        if len(files) == 1:
            named = folder / next(iter(files))
            place = named.with_name(f"{named.stem}.{word}-{number}{named.suffix}")
            places = dict.fromkeys(files, place)
        else:
            place = folder / f"{word}-{number}"
            places = {name: place / name for name in files}
        if not os.path.lexists(place):
            break
        if all(path.is_file() and checksum(path) == checksum(files[name]) for name, path in places.items()):
            return place, {}
    return place, places


def _move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    """After a failure or Ctrl-C, the moves made so far are taken back."""
    with ExitStack() as undo:
        for source, target in moves:
            if not target.parent.exists():
                target.parent.mkdir(parents=True)
                undo.callback(os.removedirs, target.parent)
            source.replace(target)
            undo.callback(target.replace, source)
        undo.pop_all()
