"""The order and the times of a folder's scan files, from their names."""

import re
from pathlib import Path

import numpy as np

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import read_text

# Unix seconds, then a fraction after a mark; or Unix time in ms, us or ns (those that start with 2 may be dates).
_MARKED = re.compile(r"(?<![0-9.])0*([12][0-9]{9})([._-])([0-9]{1,12})$")
_JOINED = re.compile(r"(?<![0-9.])(1[0-9]{9})((?:[0-9]{3}){1,3})$")
_NANOSECOND_DIGITS = 9


def natural_order(file: Path) -> tuple[str, str]:
    """A key by which frame 10 follows frame 9."""
    return re.sub(r"\d+", lambda run: run[0].zfill(30), file.name.lower()), file.name


def file_times(files: list[Path]) -> dict[Path, float]:
    """The time of every file, or of none."""
    return _listed_times(files) or _times_in_names(files)


def is_coloradar(files: list[Path]) -> bool:
    return files[0].parent.name == "pointclouds" and (files[0].parent.parent / "timestamps.txt").is_file()


def _times_in_names(files: list[Path]) -> dict[Path, float]:
    """ROS's exporters name a file by its Unix time. Some write the nanoseconds without their leading zeros."""
    joined = {file: found for file in files if (found := _JOINED.search(file.stem))}
    if len(joined) == len(files):
        return {file: float(f"{found[1]}.{found[2]}") for file, found in joined.items()}
    marked = {file: found for file in files if (found := _MARKED.search(file.stem))}
    if len(marked) < len(files):
        return {}
    if max(len(found[3]) for found in marked.values()) == _NANOSECOND_DIGITS:
        return {file: int(found[1]) + int(found[3]) / 1e9 for file, found in marked.items()}
    if all(found[2] == "." for found in marked.values()):  # after another mark, a short number may be a counter
        return {file: float(f"{found[1]}.{found[3]}") for file, found in marked.items()}
    return {}


def _listed_times(files: list[Path]) -> dict[Path, float]:
    """ColoRadar's timestamps.txt, beside its folder of scans: a line for each file. ColoRadar+ numbers them from 1."""
    if not is_coloradar(files):
        return {}
    listing = files[0].parent.parent / "timestamps.txt"
    words = read_text(listing).split()
    has_0, has_1 = (any(files[0].parent.glob(f"*_{number}.*")) for number in (0, 1))
    first = 1 if has_1 and not has_0 else 0
    try:
        times_s = {file: float(words[int(file.stem.rpartition("_")[2]) - first]) for file in files}
    except (ValueError, IndexError):
        times_s = {}
    if not times_s or not np.isfinite(list(times_s.values())).all():
        raise RadarSafeError(listing, "does not give a time in seconds for every scan", "Restore ColoRadar's file")
    return times_s
