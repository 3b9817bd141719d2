"""The table by scenario with which a build ends, so that a wrong pairing or a missing file is seen at once."""

import statistics
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from radar_safe.dataset.integrity import reading
from radar_safe.dataset.layout import PEOPLE, SURFACES, TARGETS
from radar_safe.lidar.corrections import DOUBTFUL_BELOW
from radar_safe.support.files import PathLike

NAME_WIDTH = 16  # what the other columns leave of 80
_FILES = {  # each column's attributes, and what to say where one is empty
    "background": {"radar_background_file": "no capture", "lidar_background_file": "no scans"},
    "calibration": {"calibration_file": "no board calibration", "extrinsics_file": "no extrinsics"},
}


def scenario_table(path: PathLike, source: PathLike) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each scenario of a new dataset, and the files that the keys in two of its columns stand for.

    Labels and people out of view are counted in the median frame, and doubtful labels in all frames. Files are named
    from the folder of `source`.
    """
    root = Path(source).resolve()
    root = root if root.is_dir() else root.parent
    keys: dict[str, dict[str, str]] = {column: {} for column in _FILES}
    rows = []
    with reading(Path(path)) as file:
        truth = str(file.attrs["truth"])
        for group in file["scenarios"].values():
            row = _counts(group, truth)
            for column, attributes in _FILES.items():
                if (truth, column) == (SURFACES, "background"):
                    continue
                named = ", ".join(_within(root, group.attrs[name]) or absent for name, absent in attributes.items())
                new_key = f"{column[0].upper()}{len(keys[column]) + 1}"
                has_any = any(group.attrs[name] for name in attributes)
                row[column] = keys[column].setdefault(named, new_key) if has_any else "none"
            if truth == PEOPLE:
                row["doubtful"] = int(np.sum(group["labels"]["confidence"] < DOUBTFUL_BELOW))
            rows.append(row)
    return pd.DataFrame(rows), {key: named for known in keys.values() for named, key in known.items()}


def _counts(group: h5py.Group, truth: str) -> dict[str, object]:
    name, frames, labels = str(group.attrs["name"]), group["frame"][()].tolist(), group["labels"][()]
    row: dict[str, object] = {"scenario": name if len(name) <= NAME_WIDTH else "..." + name[3 - NAME_WIDTH :]}
    per_frame = Counter(labels["frame"].tolist())
    typical = statistics.median_high(per_frame[index] for index in frames)
    if truth == TARGETS:
        row |= {"frames": len(frames), "targets": typical, "nearest_m": labels["range_m"].min()}
        return row | {"radar_s": float(group.attrs["radar_duration_s"])}
    if truth == PEOPLE:
        row |= {"labels": typical, "out of view": statistics.median_high(group["out_of_view"][()].tolist())}
    else:
        row |= {"frames": len(frames), "points": int(group.attrs["most_points"])}
    return row | {f"{sensor}_s": float(group.attrs[f"{sensor}_duration_s"]) for sensor in ("radar", "lidar")}


def _within(root: Path, file: str) -> str:
    return Path(file).relative_to(root).as_posix() if Path(file).is_relative_to(root) else file
