"""What one scenario is built from, and the CSV files that list scenarios of people or of targets."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from radar_safe.dataset.corrections import Correction
from radar_safe.dataset.layout import PEOPLE, TARGETS
from radar_safe.dataset.pairing import ClockOffset
from radar_safe.lidar.corrections import name_key
from radar_safe.radar.capture import find_captures
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.outputs import head, is_kept
from radar_safe.support.tables import read_table

_BACKGROUNDS = ("background", "radar_background", "lidar_background")
_PATHS = ("radar", "lidar", "labels", *_BACKGROUNDS, "calibration", "extrinsics", "settings", "room")
_OPTIONAL = ("scenario", "name", *_PATHS[1:], "clock_offset_s", "clock_offset", "upside_down")
_TARGET_NUMBERS = ["range_m", "frame", "velocity_m_per_s"]
_RESULT_COLUMNS = ["beat_hz", "error_m", "confidence"]  # these mark the tables of `range`, `report` and `label`
_BLANK = ("", "-", "nan", "na", "n/a", "null", "none")
_YES = ("yes", "y", "true", "1", "x", "upside down", "upside-down", "wahr", "vrai", "verdadero")  # as Excel saves TRUE
_NO = ("no", "n", "false", "0", "upright", "falsch", "faux", "falso")


@dataclass(frozen=True)
class Target:
    """Something whose range the user has typed, such as a corner reflector at a taped distance."""

    number: int  # the same for one thing in every frame
    range_m: float
    velocity_m_per_s: float
    frame: int | None  # None for all frames

    @property
    def moves(self) -> bool:
        return self.frame is not None or abs(self.velocity_m_per_s) > 0


@dataclass(frozen=True)
class Entry:
    """All that one scenario is built from: its files, and the options of the build."""

    name: str
    radar: Path | None = None
    lidar: Path | None = None
    labels: Path | None = None  # corrected labels, in place of those found in the scans
    radar_background: Path | None = None
    lidar_background: Path | None = None
    calibration: Path | None = None
    extrinsics: Path | None = None
    settings: Path | None = None  # the waveform, for captures that lack theirs
    room: Path | None = None  # scans or corners for the walls, in place of the empty room's scans
    clock_offset: ClockOffset | None = None
    upside_down: bool | None = None  # None leaves it to the capture's format
    people: int | None = None  # the head count, where it is known
    background: Path | None = None  # a folder with the empty room's capture and scans, yet to be searched
    truth: str = PEOPLE
    frames: str | int | None = None
    tolerance_s: float | None = None
    moving: bool = False
    targets: tuple[Target, ...] = ()
    corrections: tuple[Correction, ...] = ()
    fault: RadarSafeError | None = None  # why the scenario cannot be built

    def failed(self, fault: RadarSafeError) -> "Entry":
        """With this fault, unless it has an earlier one."""
        return replace(self, fault=self.fault or fault)


def read_list(path: Path) -> list[Entry]:
    """The scenarios of a CSV file. Its paths count from its own folder."""
    table = read_table(path, ["radar"], [*_OPTIONAL, "people"], numeric=["people"])
    if not {"lidar", "labels"} & set(table.attrs["columns"]):
        remedy = "Add one, with each scenario's LiDAR file or folder. For taped ranges, give --truth targets"
        raise RadarSafeError(path, "has no column named lidar", remedy)
    entries = {}
    for line, row in table.iterrows():
        entry = replace(_entry(path, line, row), people=_whole_number(path, line, row, "people"))
        entries[line] = entry if entry.lidar or entry.labels else _lacking(entry, path, line, "lidar path")
    return _distinct(path, entries)


def read_target_list(path: Path, captures: list[Path] | None = None) -> list[Entry]:
    """The scenarios of a CSV file with a row for each target.

    It needs no column `radar` if there is only one of the `captures`, which by default are those in its folder.
    """
    table = read_table(
        path, ["range_m"], ["radar", *_OPTIONAL, *_TARGET_NUMBERS[1:], "target"], numeric=_TARGET_NUMBERS
    )
    if "radar" not in table.attrs["columns"]:
        captures = find_captures(path.parent) if captures is None else captures
        if len(captures) != 1:
            raise RadarSafeError(path, "has no column named radar", "Add one, with each row's capture")
        table["radar"] = str(captures[0])
        table["name"] = table["name"].replace("", path.parent.name)
    keys = [str(_resolve(path.parent, cell) or line) for line, cell in table["radar"].items()]
    entries = {}
    for _, rows in table.groupby(pd.Series(keys, table.index), sort=False):
        line = rows.index[0]
        cells = {name: _only_cell(path, rows[name]) for name in _OPTIONAL} | {"radar": rows["radar"].iloc[0]}
        entry = replace(_entry(path, line, cells), truth=TARGETS, targets=_targets(path, rows))
        entries[line] = entry if entry.targets else _lacking(entry, path, line, "range_m")
    return _distinct(path, entries)


def find_target_list(folder: Path) -> Path | None:
    """The list of targets in `folder`. A table that names captures comes first, and then `labels.csv`."""
    ranks, faults = {}, []
    for path in sorted(folder.glob("[!.]*.[cC][sS][vV]")):
        if is_kept(path) or b"range" not in head(path).replace(b"\0", b"").lower():
            continue
        try:
            columns = read_table(path, ["range_m"], ["radar", *_RESULT_COLUMNS]).attrs["columns"]
        except RadarSafeError as error:
            faults.append(error)
            continue
        if set(columns).isdisjoint(_RESULT_COLUMNS):
            ranks[path] = ("radar" in columns, path.name.lower() == "labels.csv")
    if faults and not ranks:
        raise faults[0]
    best = [path for path, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1:
        cause = f"holds several lists of targets ({', '.join(path.name for path in best)})"
        raise RadarSafeError(folder, cause, "Give one of them in place of the folder")
    return next(iter(best), None)


def _targets(path: Path, rows: pd.DataFrame) -> tuple[Target, ...]:
    """The targets in one capture's rows of a list. Those without a name are told apart by their order in a frame."""
    targets, unnamed = [], Counter[int | None]()
    numbers: dict[object, int] = {}
    for line, row in rows.dropna(subset="range_m").iterrows():
        if row["range_m"] <= 0:
            raise RadarSafeError(path, f"line {line}: range_m is {row['range_m']:g}", "Give a distance in metres")
        frame = _whole_number(path, line, row, "frame")
        unnamed[frame] += not row["target"]
        number = numbers.setdefault(name_key(row["target"].casefold()) or (frame is None, unnamed[frame]), len(numbers))
        targets.append(Target(number, float(row["range_m"]), float(row["velocity_m_per_s"]), frame))
    return tuple(targets)


def _entry(path: Path, line: Hashable, row: Mapping[str, Any] | pd.Series) -> Entry:
    paths: dict[str, Any] = {name: _resolve(path.parent, row[name]) for name in _PATHS}
    entry = Entry(
        row["scenario"] or row["name"] or _name(row["radar"]) or f"line {line}",
        clock_offset=_clock_offset(path, line, row["clock_offset_s"] or row["clock_offset"]),
        upside_down=_upside_down(path, line, row["upside_down"]),
        **paths,
    )
    return entry if entry.radar else _lacking(entry, path, line, "radar path")


def _lacking(entry: Entry, path: Path, line: Hashable, what: str) -> Entry:
    return entry.failed(RadarSafeError(path, f"line {line} has no {what}", "Fill it in, or remove the row"))


def _distinct(path: Path, entries: dict[Hashable, Entry]) -> list[Entry]:
    """One capture under two names could fall on both sides of the split."""
    if not entries:
        raise RadarSafeError(path, "lists no scenario", "Add a row for each, below the header")
    seen: dict[object, Hashable] = {}
    for line, entry in entries.items():
        for what, value in (("name", entry.name), ("capture", entry.radar)):
            if value is not None and seen.setdefault(value, line) != line:
                cause = f"lines {seen[value]} and {line} have the same {what}"
                raise RadarSafeError(path, cause, f"Give each scenario its own {what}")
    return list(entries.values())


def _only_cell(path: Path, column: pd.Series) -> str:
    """What the rows of one capture say in a column. It need stand in only one of them."""
    given = column[column != ""].drop_duplicates()
    if len(given) > 1:
        cause = f"lines {given.index[0]} and {given.index[1]} name the same capture, but differ in {column.name}"
        raise RadarSafeError(path, cause, "Make them agree. The name of a target belongs in the column target")
    return next(iter(given), "")


def _whole_number(path: Path, line: object, row: pd.Series, column: str) -> int | None:
    if row[column] < 0 or row[column] % 1 > 0:
        cause = f"line {line}: {column} is {row[column]:g}"
        raise RadarSafeError(path, cause, "Give a whole number from 0, or leave it empty")
    return None if math.isnan(row[column]) else int(row[column])


def _clock_offset(path: Path, line: object, cell: str) -> ClockOffset | None:
    return None if cell.lower() in _BLANK else ClockOffset.parse(cell, path, f"line {line}: clock_offset_s ")


def _upside_down(path: Path, line: object, cell: str) -> bool | None:
    word = re.sub(r"[.,]0+$", "", cell.lower())  # a column of ones and blanks comes back from pandas as 1.0
    if word in _BLANK:
        return None
    if word not in (*_YES, *_NO):
        raise RadarSafeError(path, f"line {line}: upside_down is {cell[:40]!r}", "Write yes or no, or leave it empty")
    return word in _YES


def _resolve(folder: Path, cell: str) -> Path | None:
    """A typed path. Windows' "Copy as path" adds quotes, and a list made there has backslashes."""
    text = cell.strip('"')
    return (folder / text.replace("\\", "/")).resolve() if text else None


def _name(cell: str) -> str:
    return cell.strip('"').replace("\\", "/").removeprefix("./").rstrip("/").removesuffix("/radar")
