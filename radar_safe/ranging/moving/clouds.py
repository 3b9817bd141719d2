"""A batch's points as one PCD file for each frame."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.ranging.batch import Batch
from radar_safe.support.outputs import Kind, check_folder, head, output_folder

FIELDS = {"x": "x_m", "y": "y_m", "z": "z_m", "velocity": "velocity_m_per_s", "intensity": "power_db"}
FIRST_LINE = "# .PCD v0.7 from radar-safe points: metres, metres a second away from the radar, dB over one count\n"
CLOUD = Kind("a PCD point cloud", lambda path: b"FIELDS " in head(path))


def check_clouds(batch: Batch, folder: Path) -> None:
    """Refuse, before the work, a folder where the clouds would overwrite something else."""
    check_folder(folder, _kinds(batch), batch.inputs)


def write_clouds(batch: Batch, table: Path, folder: Path) -> int:
    """Write the clouds from `table`, the batch's CSV file, a task at a time, and count them."""
    places, kinds, columns = _places(batch), _kinds(batch), ["frame", *FIELDS.values()]
    with output_folder(folder, kinds) as scratch, pd.read_csv(table, usecols=columns, iterator=True) as reader:
        for task in batch.valid_tasks:
            count = batch.rows[task.key]
            rows = reader.get_chunk(count) if count else pd.DataFrame(columns=columns)
            (scratch / places[task.name]).mkdir(parents=True, exist_ok=True)
            for index in task.frames:
                (scratch / places[task.name] / _name(index)).write_bytes(pcd_bytes(rows[rows["frame"] == index]))
    return len(kinds)


def _kinds(batch: Batch) -> dict[str, Kind]:
    places = _places(batch)
    return {(places[task.name] / _name(index)).as_posix(): CLOUD for task in batch.valid_tasks for index in task.frames}


def pcd_bytes(points: pd.DataFrame) -> bytes:
    """Binary PCD with single-precision fields. It is written here as pypcd4 cannot mark a file as ours."""
    header = {
        "VERSION": "0.7",
        "FIELDS": " ".join(FIELDS),
        **{name: " ".join(value * len(FIELDS)) for name, value in (("SIZE", "4"), ("TYPE", "F"), ("COUNT", "1"))},
        "WIDTH": len(points),
        "HEIGHT": 1,
        "VIEWPOINT": "0 0 0 1 0 0 0",
        "POINTS": len(points),
        "DATA": "binary",
    }
    text = FIRST_LINE + "".join(f"{name} {value}\n" for name, value in header.items())
    return text.encode() + points[list(FIELDS.values())].to_numpy(np.dtype("<f4")).tobytes()


def _name(index: int) -> str:
    return f"frame_{index:06d}.pcd"


def _places(batch: Batch) -> dict[str | None, Path]:
    """Each capture's subfolder. With several, it is the capture's path below the folder that holds them all."""
    paths = {task.name: task.capture.path.resolve() for task in batch.tasks}
    if not batch.several:
        return dict.fromkeys(paths, Path())
    if len({path.anchor for path in paths.values()}) > 1:  # drives on Windows, which no folder holds
        return {name: Path(re.sub(r"\W", "", path.drive), *path.parts[1:]) for name, path in paths.items()}
    shared = os.path.commonpath([path.parent for path in paths.values()])
    return {name: path.relative_to(shared) for name, path in paths.items()}
