"""Targets whose ranges the user has typed, such as a corner reflector at taped distances."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from radar_safe.lidar.corrections import name_key
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.outputs import head, is_kept
from radar_safe.support.tables import read_table

NUMBERS = ["range_m", "frame", "velocity_m_per_s"]
_RESULT_COLUMNS = ["beat_hz", "error_m", "confidence"]  # these mark the tables of `range`, `report` and `label`


@dataclass(frozen=True)
class Target:
    number: int  # the same for one thing in every frame
    range_m: float
    velocity_m_per_s: float
    frame: int | None  # None for all frames

    @property
    def moves(self) -> bool:
        return self.frame is not None or abs(self.velocity_m_per_s) > 0


def parse_targets(path: Path, rows: pd.DataFrame) -> tuple[Target, ...]:
    """The targets in one capture's rows of a list. Those without a name are told apart by their order in a frame."""
    targets, unnamed = [], Counter[int | None]()
    numbers: dict[object, int] = {}
    for line, row in rows.dropna(subset="range_m").iterrows():
        if row["range_m"] <= 0:
            raise RadarSafeError(path, f"line {line}: range_m is {row['range_m']:g}", "Give a distance in metres")
        if row["frame"] < 0 or row["frame"] % 1 > 0:
            remedy = "Give a whole number from 0, or leave it empty for all frames"
            raise RadarSafeError(path, f"line {line}: frame is {row['frame']:g}", remedy)
        frame = None if math.isnan(row["frame"]) else int(row["frame"])
        unnamed[frame] += not row["target"]
        number = numbers.setdefault(name_key(row["target"].casefold()) or (frame is None, unnamed[frame]), len(numbers))
        targets.append(Target(number, float(row["range_m"]), float(row["velocity_m_per_s"]), frame))
    return tuple(targets)


def target_table(targets: tuple[Target, ...], frame: int) -> pd.DataFrame:
    """The targets of one frame, nearest first."""
    rows = [(each.range_m, each.velocity_m_per_s, each.number) for each in targets if each.frame in (None, frame)]
    return pd.DataFrame(sorted(rows), columns=["range_m", "velocity_m_per_s", "target"]).assign(
        confidence=1, corrected=0
    )


def find_list(folder: Path) -> Path | None:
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
