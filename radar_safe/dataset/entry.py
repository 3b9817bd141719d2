"""One scenario's input files, and the CSV that lists them."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from radar_safe.dataset.pairing import ClockOffset
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.tables import read_table

BACKGROUNDS = ("background", "radar_background", "lidar_background")
PATHS = ("radar", "lidar", "labels", *BACKGROUNDS, "calibration", "extrinsics", "settings", "room")
_BLANK = ("", "-", "nan", "na", "n/a", "null", "none")
_YES = (
    "yes",
    "y",
    "true",
    "1",
    "x",
    "upside down",
    "upside-down",
    "wahr",
    "vrai",
    "verdadero",
)  # and as Excel saves TRUE
_NO = ("no", "n", "false", "0", "upright", "falsch", "faux", "falso")


@dataclass(frozen=True)
class Entry:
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
    fault: RadarSafeError | None = None  # why the scenario cannot be built

    def with_paths(self, paths: Mapping[str, Any]) -> "Entry":
        return replace(self, **paths)


def read_list(path: Path) -> list[Entry]:
    """The scenarios of a CSV file. Its paths count from its own folder."""
    optional = ["scenario", "name", *PATHS[1:], "clock_offset_s", "clock_offset", "upside_down", "people"]
    table = read_table(path, ["radar"], optional, numeric=["people"])
    if not {"lidar", "labels"} & set(table.attrs["columns"]):
        raise RadarSafeError(path, "has no column named lidar", "Add one, with each scenario's LiDAR file or folder")
    if table.empty:
        raise RadarSafeError(path, "lists no scenario", "Add a row for each, below the header")
    entries = []
    seen: dict[object, int] = {}
    for line, row in table.iterrows():
        paths = {name: _resolve(path.parent, row[name]) for name in PATHS}
        people = None if math.isnan(row["people"]) else float(row["people"])
        name = row["scenario"] or row["name"] or _name(row["radar"]) or f"line {line}"
        entry = Entry(
            name,
            clock_offset=_clock_offset(path, line, row["clock_offset_s"] or row["clock_offset"]),
            upside_down=_upside_down(path, line, row["upside_down"]),
            people=None if people is None else int(people),
        ).with_paths(paths)
        if people is not None and (people < 0 or people % 1):
            raise RadarSafeError(path, f"line {line}: people is {people:g}", "Give a whole number, or leave it empty")
        # One capture under two names could fall on both sides of the split.
        for what, value in (("name", entry.name), ("capture", entry.radar)):
            if value is not None and seen.setdefault(value, line) != line:
                cause = f"lines {seen[value]} and {line} have the same {what}"
                raise RadarSafeError(path, cause, f"Give each scenario its own {what}")
        if entry.radar is None or not (entry.lidar or entry.labels):
            cause = f"line {line} has no {'lidar' if entry.radar else 'radar'} path"
            entry = replace(entry, fault=RadarSafeError(path, cause, "Fill it in, or remove the row"))
        entries.append(entry)
    return entries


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
