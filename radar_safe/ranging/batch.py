"""Many captures into one CSV file, in flat memory, resuming where an earlier run stopped."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from io import StringIO
from itertools import groupby
from pathlib import Path

from radar_safe.radar.capture import Capture, find_captures
from radar_safe.ranging.capture import plan_tasks, range_frames, track_tasks
from radar_safe.ranging.columns import Columns, as_columns
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import COLUMNS
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import Kind, check_output, output
from radar_safe.support.resume import Piece, fingerprint, product_fingerprint, resume_folder
from radar_safe.support.tables import numbers_csv, table_kind
from radar_safe.support.tasks import Progress, run_tasks

DECIMALS = 7  # a tenth of a micrometre; `range_std_m` can be a few micrometres
TABLE = table_kind(COLUMNS)


@dataclass(frozen=True)
class BatchResult:
    """What `range_captures` wrote."""

    captures: int
    frames: int
    rows: int
    resumed_frames: int  # taken over from an interrupted run
    skipped: dict[Path, RadarSafeError]  # the bad captures, which have no rows


@dataclass(frozen=True)
class Task:
    capture: Capture
    frames: list[int]
    name: str | None  # for the `capture` column
    key: str


def range_captures(
    captures: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    method: str = "safe",
    frames: str | int | None = None,
    per_antenna: bool = False,
    calibration: PathLike | None = None,
    background: PathLike | None = None,
    people: bool = False,
    weights: PathLike | None = None,
    settings: PathLike | None = None,
    range_offset_m: float = 0.0,
    room: PathLike | None = None,
    extrinsics: PathLike | None = None,
    upside_down: bool | None = None,
    moving: bool = False,
    track: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> BatchResult:
    """Range captures, or trees of them, into the CSV file `out`, with the options of `range_capture`.

    With several captures a last column, `capture`, names each row's, and bad ones are skipped with a warning.
    Called again after an interruption, it ranges only what is left.

    Args:
        captures: a capture's path, a folder with captures under it, or a list of either.
        out: the CSV file to write.
        method, frames, per_antenna, calibration, background, people, weights, settings: as in `range_capture`.
        range_offset_m, room, extrinsics, upside_down, moving, track, jobs, scheduler, progress: as in `range_capture`.
    """
    options = RangeOptions(
        method, per_antenna, people, weights, range_offset_m, settings, upside_down, moving, track=track
    )
    options = options.load(calibration, background, room, extrinsics)
    paths = [captures] if isinstance(captures, str | os.PathLike) else list(captures)
    return Batch(paths, options, frames).write(Path(out), jobs=jobs, scheduler=scheduler, progress=progress)


class Batch:
    """The tasks of every capture, and the captures found to be bad."""

    def __init__(self, paths: Sequence[PathLike], options: RangeOptions, frames: str | int | None) -> None:
        """Open every input and split the work, so that most faults show before any is done."""
        self.options = options
        self.inputs = list(options.files)
        self.tasks: list[Task] = []
        self.skipped: dict[Path, RadarSafeError] = {}
        self.rows: dict[str, int] = {}  # of each piece that was written, by its task's key
        self._warned: set[str] = set()
        found = _find(paths)
        self.several = len(found) > 1
        opened: dict[Path, Capture] = {}  # each once, though a shell's `*.bin` names it by every file
        for path in found:
            with self._skipping(path):
                capture = options.open(path)
                opened.setdefault(capture.path.resolve(), capture)
        self.several = len(opened) + len(self.skipped) > 1
        job = fingerprint((product_fingerprint(), options), options.files)
        for capture in opened.values():
            with self._skipping(capture.path):
                self._add(capture, frames, job)
        self._need_any()

    @property
    def valid_tasks(self) -> list[Task]:
        return [task for task in self.tasks if task.capture.path not in self.skipped]

    def protect(self, path: PathLike | None, kind: Kind) -> None:
        check_output(path, kind, [*self.inputs, *self.skipped])

    def write(self, out: Path, *, jobs: int, scheduler: str | None, progress: Progress | None) -> BatchResult:
        self.protect(out, TABLE)
        with resume_folder(out) as store:
            resumed = set()
            for task in self.tasks:
                if piece := Piece.load(store, task.key):
                    resumed.add(task.key)
                    self._pass_on_warnings(task, piece)
            self._run([task for task in self.tasks if task.key not in resumed], store, jobs, scheduler, progress)
            with output(out, TABLE) as joined:
                self._join(store, joined)
        tasks = self.valid_tasks
        taken_over = _count_frames(task for task in tasks if task.key in resumed)
        captures = len({task.capture.path for task in tasks})
        return BatchResult(captures, _count_frames(tasks), sum(self.rows.values()), taken_over, self.skipped)

    def _run(self, tasks: list[Task], store: Path, jobs: int, scheduler: str | None, progress: Progress | None) -> None:
        total = _count_frames(self.tasks)
        done = total - _count_frames(tasks)
        if progress:
            progress(done, total)
        with closing(run_tasks(partial(_work, self.options), tasks, jobs=jobs, scheduler=scheduler)) as results:
            for result, task in zip(results, tasks, strict=True):
                if isinstance(result, Piece):
                    result.save(store, task.key)
                    self._pass_on_warnings(task, result)
                else:
                    self._skip(task.capture.path, result)
                done += len(task.frames)
                if progress:
                    progress(done, total)
        self._need_any()

    def _pass_on_warnings(self, task: Task, piece: Piece) -> None:
        """Each is given once, with the name of its capture unless it already names a file."""
        for message, source in piece.warnings.items():
            if message not in self._warned:
                self._warned.add(message)
                about = (task.capture.path, self.options.calibration and self.options.calibration.source)
                plain = task.name is None or source in map(str, about)
                warn(message if plain else f"{message} (first seen in {task.name})")

    def _add(self, capture: Capture, frames: str | int | None, job: str) -> None:
        self.inputs += capture.files
        name = capture.path.as_posix() if self.several else None
        key = fingerprint((job, name), capture.files)
        for indices in plan_tasks(capture, frames, self.options):
            self.tasks.append(Task(capture, indices, name, fingerprint((key, indices))))

    @contextmanager
    def _skipping(self, path: Path) -> Iterator[None]:
        try:
            yield
        except (RadarSafeError, OSError) as error:
            self._skip(path, _as_refusal(path, error))

    def _skip(self, path: Path, error: RadarSafeError) -> None:
        """A fault in a lone capture, or in what all of them share, ends the batch."""
        common = [Path(source).absolute() for source in ("--frames", self.options.weights) if source]
        if not self.several or Path(error.source).absolute() in common:
            raise error
        if path not in self.skipped:
            self.skipped[path] = error
            warn(f"Skipped {error}" if error.source == path else f"Skipped {path}: {error}")

    def _need_any(self) -> None:
        if not self.valid_tasks:
            cause = f"none of the {len(self.skipped)} could be ranged"
            raise RadarSafeError("captures", cause, "See the reason given for each")

    def _join(self, store: Path, path: Path) -> None:
        """Write the pieces in order under one header."""
        with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            for task, piece in self._pieces(store):
                file.write(piece.csv.partition("\n")[2] if self.rows else piece.csv)
                self.rows[task.key] = piece.rows

    def _pieces(self, store: Path) -> Iterator[tuple[Task, Piece]]:
        """Tracking needs all of a capture's rows at once, so it gives them as the piece of the first task."""
        if not self.options.track:
            yield from ((task, _load(store, task)) for task in self.valid_tasks)
            return
        import pandas as pd

        for capture, group in groupby(self.valid_tasks, lambda task: task.capture):
            tasks = list(group)
            texts = (StringIO(_load(store, task).csv) for task in tasks)
            tables = [as_columns(pd.read_csv(text, usecols=lambda name: name != "capture")) for text in texts]
            tracked = track_tasks(capture, (task.frames for task in tasks), tables, self.options.walls_m is not None)
            yield tasks[0], _piece(as_columns(tracked), tasks[0])


def _load(store: Path, task: Task) -> Piece:
    if (piece := Piece.load(store, task.key)) is None:
        raise RadarSafeError(store, "lost a finished piece during the run", "Run this again")
    return piece


def _find(paths: Sequence[PathLike]) -> list[Path]:
    """The captures under each path, each once. A path with none stays, so that opening it says what is wrong."""
    if not paths:
        raise RadarSafeError("captures", "none were given", "Name at least one")
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        for capture in (find_captures(path) if path.is_dir() else []) or [path]:
            found.setdefault(capture.resolve(), capture)
    return list(found.values())


def _work(options: RangeOptions, task: Task) -> Piece | RadarSafeError:
    """Warnings travel with the piece, so that a resumed run gives them too."""
    with collect_warnings() as warned:
        try:
            return _piece(range_frames(task.capture, options, task.frames), task, warned)
        except (RadarSafeError, OSError) as error:
            return _as_refusal(task.capture.path, error)


def _piece(rows: Columns, task: Task, warned: Iterable[Warning] = ()) -> Piece:
    rounded = {name: column.round(DECIMALS) if column.dtype.kind == "f" else column for name, column in rows.items()}
    labels = {} if task.name is None else {"capture": task.name}
    return Piece.of(numbers_csv(rounded, labels), len(rows["frame"]), warned)


def _as_refusal(path: Path, error: RadarSafeError | OSError) -> RadarSafeError:
    if isinstance(error, RadarSafeError):
        return error
    remedy = "Check the path and its permissions; on a cluster, every worker must see it"
    return RadarSafeError(error.filename or path, f"cannot be read ({error.strerror or error})", remedy)


def _count_frames(tasks: Iterable[Task]) -> int:
    return sum(len(task.frames) for task in tasks)
