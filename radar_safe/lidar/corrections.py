"""The table of labels, and users' corrections to it."""

import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike
from radar_safe.support.tables import read_table

POSITION = ["x_m", "y_m", "z_m"]
_NUMBERS = [*POSITION, "range_m"]
_SAME_M = 0.011  # a spreadsheet may round to centimetres
MAX_RANGE_M = 200.0
SAME_PERSON_M = 0.4  # two bodies' middles are never closer
COLUMNS = ["scan", *POSITION, "range_m", "confidence", "time_s"]
DOUBTFUL_BELOW = 0.5  # a label with less confidence should be checked by eye


def label_table(rows: Sequence[tuple], extrinsics: Extrinsics) -> pd.DataFrame:
    """Rows of (scan, x, y, z, confidence, time) with their ranges, to a tenth of a millimetre."""
    table = _table(rows, [name for name in COLUMNS if name != "range_m"])
    return table.assign(range_m=extrinsics.range_m(table[POSITION].to_numpy()))[COLUMNS].round(4)


def correct_labels(
    labels: pd.DataFrame, path: PathLike, scans: Sequence[str], extrinsics: Extrinsics, *, other_scans: bool = False
) -> pd.DataFrame:
    """`labels` of the `scans`, with each scan that the CSV at `path` names given exactly the people listed there.

    A row with no numbers empties its scan, and a row with no scan holds for all scans. A range without a position gives
    a label without one. Rows for scans that are not among `scans` are an error, unless `other_scans` allows them.
    Added and moved labels have confidence 1; the others have the file's, or 1 if it gives none.
    """
    typed = _read(path)
    known = {name_key(name) for name in scans}
    strangers = typed[~typed["scan"].isin([*known, ""])]
    if len(strangers) and not other_scans:
        cause = f"line {strangers.index[0]} names scan {strangers['scan'].iloc[0]!r}, which is not among the scans"
        raise RadarSafeError(path, cause, "Use the names in the labels' scan column")
    kept, rows, unlisted = dict(list(labels.groupby("scan"))), [], []
    listed = dict(list(typed.groupby("scan")))
    for name in scans:
        found = kept.get(name, labels.iloc[:0])[COLUMNS[1:]].to_numpy()
        given = [listed[key] for key in (name_key(name), "") if key in listed]
        if given:
            people = pd.concat(given).dropna(how="all", subset=_NUMBERS).iterrows()
            settled = [_typed_label(path, line, row, found, extrinsics) for line, row in people]
            rows += [(name, *row) for row in sorted(settled, key=lambda row: row[3])]
        else:
            rows += [(name, *row) for row in found]
            unlisted += [name] if len(found) else []
    if unlisted:
        cause = f"has no row for {len(unlisted)} labelled scan(s), such as {unlisted[0]}, which keep their labels"
        warn(f"{cause}. To empty a scan, leave a row with only its name", path)
    return _table(rows, COLUMNS).round(4)


def mark_corrections(labels: pd.DataFrame, found: pd.DataFrame) -> pd.DataFrame:
    """`labels`, marked `corrected` where none was `found` in that place, and `confirmed` where it was less sure."""
    corrected, confirmed = np.ones(len(labels), bool), np.zeros(len(labels), bool)
    found_rows = found.groupby("scan").indices
    for scan, rows in labels.groupby("scan").indices.items():
        now, before = labels.iloc[rows], found.iloc[found_rows.get(scan, [])]
        same = (abs(now[_NUMBERS].to_numpy()[:, None] - before[_NUMBERS].to_numpy()) <= _SAME_M).all(axis=2)
        surer = now["confidence"].to_numpy()[:, None] > before["confidence"].to_numpy()
        corrected[rows], confirmed[rows] = ~same.any(axis=1), (same & surer).any(axis=1)
    return labels.assign(corrected=corrected, confirmed=confirmed)


def _table(rows: Sequence[tuple], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns, float) | {"scan": str})


def _read(path: PathLike) -> pd.DataFrame:
    typed = read_table(path, [], ["scan", *_NUMBERS, "confidence"], numeric=[*_NUMBERS, "confidence"])
    found = set(typed.attrs["columns"])
    if "range_m" not in found and not {"x_m", "y_m"} <= found:
        raise RadarSafeError(path, "has neither x_m and y_m nor range_m", "Edit a copy of the labels' CSV")
    nameless = typed["scan"] == ""
    blank = typed[_NUMBERS].isna().all(axis=1)
    typed = typed[~(nameless & blank)]
    if (nameless & ~blank).any() and not nameless.all():
        raise RadarSafeError(path, f"line {(nameless & ~blank).idxmax()} has no scan", "Name it, as the other rows do")
    return typed.assign(scan=typed["scan"].map(name_key))


def name_key(name: str) -> str:
    """Spreadsheets may write scan 5 as 5.0 or 5,00, and a Mac stores the accents in file names apart."""
    name = unicodedata.normalize("NFC", name)
    whole, _, fraction = name.replace(",", ".").partition(".")
    return whole.lstrip("0") or "0" if whole.isdecimal() and not fraction.strip("0") else name


def _typed_label(path: PathLike, line: object, row: pd.Series, found: np.ndarray, extrinsics: Extrinsics) -> tuple:
    """(x, y, z, range, confidence, time). The time is that of the label in `found` at the same place, if any."""
    if row["confidence"] < 0 or row["confidence"] > 1:
        raise RadarSafeError(path, f"line {line} has a confidence outside 0 to 1", "Give 1 for a label that is right")
    numbers = _settle(path, line, row[_NUMBERS].to_numpy(float), found, extrinsics)
    unchanged = (np.abs(found[:, :4] - numbers) <= _SAME_M).all(axis=1).any()
    confidence = row["confidence"] if unchanged and not np.isnan(row["confidence"]) else 1.0
    apart_m = np.linalg.norm(found[:, :2] - numbers[:2], axis=1)
    time_s = found[apart_m.argmin(), -1] if (apart_m <= SAME_PERSON_M).any() else np.nan
    return (*numbers, confidence, time_s)


def _settle(path: PathLike, line: object, row: np.ndarray, found: np.ndarray, extrinsics: Extrinsics) -> np.ndarray:
    """One typed (x, y, z, range) made consistent. Where they disagree, the part that was edited wins."""
    point_m, range_m, radar_m = row[:3].copy(), row[3], np.array(extrinsics.position_m)
    if np.isnan(point_m[0]) != np.isnan(point_m[1]) or np.isnan([point_m[0], range_m]).all():
        raise RadarSafeError(path, f"line {line} has only part of a position", "Give both x_m and y_m, or only range_m")
    if range_m <= 0 or np.nanmax(np.abs(row)) > MAX_RANGE_M:
        raise RadarSafeError(path, f"line {line} is not 0 to {MAX_RANGE_M:.0f} m away", "Give it in metres")
    if np.isnan(point_m[0]):
        return np.array([np.nan, np.nan, np.nan, range_m])
    point_m[2] = radar_m[2] if np.isnan(point_m[2]) else point_m[2]
    implied_m = float(extrinsics.range_m(point_m))
    if abs(implied_m - range_m) <= _SAME_M:
        return np.array([*point_m, range_m])
    same_place = (np.abs(found[:, :3] - point_m) <= _SAME_M).all(axis=1).any()
    if np.isnan(range_m) or (not same_place and (np.abs(found[:, 3] - range_m) <= _SAME_M).any()):
        return np.array([*point_m, implied_m])
    if not same_place:
        warn(f"line {line} has range_m {range_m:g}, but its position is {implied_m:.2f} m away; range_m is used", path)
        return np.array([*point_m, range_m])
    scale = (range_m - extrinsics.range_bias_m) / (implied_m - extrinsics.range_bias_m)
    return np.array([*(radar_m + scale * (point_m - radar_m)), range_m])
