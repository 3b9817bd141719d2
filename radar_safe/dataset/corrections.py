"""A campaign's corrections to its labels: one CSV file, as the page of `radar-safe view` saves it."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radar_safe.lidar.corrections import MAX_RANGE_M, POSITION, SAME_PERSON_M, name_key
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.tables import read_table

ACTIONS = REMOVE, ADD, MOVE, CONFIRM = ("remove", "add", "move", "confirm")
NEW_POSITION = [f"new_{name}" for name in POSITION]
COLUMNS = ["scenario", "scan", "action", *POSITION, *NEW_POSITION]


@dataclass(frozen=True)
class Correction:
    """One row. Its positions are in the LiDAR's frame, so that it outlives a change of the extrinsics."""

    scenario: str
    scan: str
    action: str
    position_m: tuple[float, ...]
    new_position_m: tuple[float, ...]
    path: Path
    line: int

    @property
    def cells(self) -> list[str | float]:
        return [self.scenario, self.scan, self.action, *self.position_m, *self.new_position_m]

    def labels_scan(self, scan: str) -> bool:
        return name_key(self.scan) == name_key(scan)


def read_corrections(path: Path, scenarios: Sequence[str]) -> dict[str, tuple[Correction, ...]]:
    """The rows for each of the `scenarios`, in their order."""
    optional = [*POSITION[2:], *NEW_POSITION]
    table = read_table(path, [name for name in COLUMNS if name not in optional], optional, [*POSITION, *NEW_POSITION])
    named = {name_key(name): name for name in scenarios} | {name: name for name in scenarios}
    found: dict[str, list[Correction]] = {name: [] for name in scenarios}
    for line, row in zip(table.index, table.to_dict("records"), strict=True):
        old_m, new_m = (tuple(float(row[name]) for name in names) for names in (POSITION, NEW_POSITION))
        name = named.get(row["scenario"]) or named.get(name_key(row["scenario"]), "")
        correction = Correction(name, row["scan"], row["action"].lower(), old_m, new_m, path, line)
        _check(correction)
        if name:
            found[name].append(correction)
        else:
            warn(f"scenario {row['scenario']!r} is not in this dataset, so its corrections change nothing", path)
    return {name: tuple(rows) for name, rows in found.items()}


def warn_of_unused(corrections: Sequence[Correction], scans: Sequence[str]) -> None:
    for each in corrections:
        if not any(map(each.labels_scan, scans)):
            warn(
                f"scan {each.scan!r} of {each.scenario} labels no stored frame, so its corrections change nothing. "
                "Build with the --frames and --clock-offset of the dataset that you corrected",
                each.path,
            )


def apply_corrections(
    labels: pd.DataFrame, corrections: Sequence[Correction], pose: Extrinsics
) -> tuple[pd.DataFrame, int]:
    """One frame's `labels`, which are in the radar's frame, after the corrections; and how many were removed."""
    rows, removed = labels.to_dict("records"), 0
    for each in corrections:
        if each.action == ADD:
            rows.append(_placed(each.position_m, pose.position_m[2], pose) | {"added": True})
            continue
        lidar_m = pose.to_lidar(np.reshape([[row[name] for name in POSITION] for row in rows], (-1, 3)))
        apart_m = np.linalg.norm(lidar_m[:, :2] - each.position_m[:2], axis=1)
        if not (apart_m <= SAME_PERSON_M).any():
            cause = f"line {each.line} changes nothing, as {each.scenario} has no label to {each.action}"
            warn(f"{cause} within {SAME_PERSON_M} m of that position", each.path)
            continue
        nearest = int(np.nanargmin(apart_m))
        if each.action == REMOVE:
            removed += "added" not in rows.pop(nearest)
        elif each.action == MOVE:
            rows[nearest] |= _placed(each.new_position_m, lidar_m[nearest, 2], pose)
        else:
            rows[nearest] |= {"confidence": 1.0, "confirmed": True}
    return pd.DataFrame(rows, columns=labels.columns).sort_values("range_m"), removed


def _placed(typed_m: Sequence[float], height_m: float, pose: Extrinsics) -> dict[Hashable, Any]:
    """The fields of a label that the user put at `typed_m`. Its z is `height_m` unless it was typed."""
    lidar_m = np.nan_to_num(typed_m, nan=height_m)
    position_m: dict[Hashable, Any] = dict(zip(POSITION, pose.to_radar(lidar_m), strict=True))
    return {**position_m, "range_m": pose.range_m(lidar_m), "confidence": 1.0, "corrected": True, "confirmed": False}


def _check(each: Correction) -> None:
    if each.action not in ACTIONS:
        cause = f"line {each.line}: action is {each.action[:40]!r}"
        raise RadarSafeError(each.path, cause, f"Write one of {', '.join(ACTIONS)}")
    if np.isnan(each.position_m[:2]).any() or (each.action == MOVE and np.isnan(each.new_position_m[:2]).any()):
        remedy = "Give x_m and y_m, and for a move also new_x_m and new_y_m"
        raise RadarSafeError(each.path, f"line {each.line} lacks a position", remedy)
    if np.nanmax(np.abs([each.position_m, each.new_position_m])) > MAX_RANGE_M:
        raise RadarSafeError(each.path, f"line {each.line} is over {MAX_RANGE_M:.0f} m away", "Give it in metres")
