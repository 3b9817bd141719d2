"""Building one scenario into a small file of its own, which outlives an interrupted build."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from radar_safe.dataset.entry import Entry
from radar_safe.dataset.layout import LABEL, storable, write_frames, writing
from radar_safe.dataset.pairing import DEFAULT_TOLERANCE_S, Pairing, pair_by_time
from radar_safe.lidar.background import LidarBackground
from radar_safe.lidar.corrections import POSITION, correct_labels, label_table
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.labels import label_scan, open_scans, resolve_extrinsics
from radar_safe.lidar.scans import Scan, scan_files
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.capture import Capture, open_capture
from radar_safe.ranging.background import Background
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import read_text
from radar_safe.support.resume import fingerprint

PAPER_TIME_S = 0.5
BACKGROUND_FRAMES = 8


@dataclass(frozen=True)
class Task:
    entry: Entry
    frames: str | int | None
    tolerance_s: float | None
    folder: Path  # for the parts
    product: str  # the program's fingerprint


@dataclass(frozen=True)
class Part:
    path: Path
    background: Path | None  # the part with the empty room's frames, which scenarios share
    people: int


def build_part(task: Task) -> Part | RadarSafeError:
    """The scenario's part, built unless it is already there, or what is wrong with the scenario."""
    if task.entry.fault:
        return task.entry.fault
    try:
        capture = open_capture(task.entry.radar or "", task.entry.settings)
        background = _background_part(task, capture)
        path = task.folder / f"{fingerprint(task, input_files(task.entry))}.h5"
        if not _is_complete(path):
            _write(path, task, capture)
    except RadarSafeError as error:
        if task.folder in Path(error.source).parents:  # the disk is at fault, not the scenario
            raise
        return error
    with h5py.File(path, locking=False) as file:
        for message in file["scenario/warnings"].asstr()[()]:
            warn(message)
        return Part(path, background, int(file["scenario"].attrs["people"]))


def input_files(entry: Entry) -> list[Path]:
    """The files that the scenario is built from, as far as they can be found."""
    files: list[Path] = []
    for path in filter(None, (entry.radar, entry.radar_background)):
        with suppress(RadarSafeError), warnings.catch_warnings(action="ignore"):
            files += open_capture(path, entry.settings).files
    for path in filter(None, (entry.lidar, entry.lidar_background)):
        with suppress(RadarSafeError, OSError):
            files += scan_files(path)
    return files + [path for path in (entry.labels, entry.calibration, entry.extrinsics) if path and path.exists()]


def _is_complete(path: Path) -> bool:
    """A power cut can leave a file with its final name but not its content."""
    try:
        h5py.File(path, locking=False).close()
    except OSError:
        return False
    return True


def _background_part(task: Task, capture: Capture) -> Path | None:
    if task.entry.radar_background is None:
        return None
    room = open_capture(task.entry.radar_background, task.entry.settings)
    frames = room.select(None)
    Background.from_frames([room.frame(frames[0])], room.path).check(capture.waveform)
    path = task.folder / f"{fingerprint(task.product, room.files)}.h5"
    if not _is_complete(path):
        with writing(path) as file:
            write_frames(file.create_group("background"), room, frames[:: -(-len(frames) // BACKGROUND_FRAMES)])
    return path


def _write(path: Path, task: Task, capture: Capture) -> None:
    entry = task.entry
    with collect_warnings() as warned:
        pose = resolve_extrinsics(entry.extrinsics)
        calibration = load_calibration(entry.calibration) if entry.calibration else None
        asked = np.array(_choose_frames(capture, task.frames))
        if calibration:
            calibration.check_board(capture.frame(asked[0]))
        pairing, scans, found = _label(task, capture, asked, pose)
        frames = asked[pairing.frame].tolist()
        labels = [_records(found[scan], index, capture, pose) for index, scan in zip(frames, scans, strict=True)]
        people = _count_people(entry, [len(each) for each in labels])
        with writing(path) as file:
            group = file.create_group("scenario")
            write_frames(group, capture, frames)
            group["labels"] = np.concatenate(labels)
            group["scan"], group["scan_gap_s"] = [storable(scan) for scan in scans], pairing.gap_s
            group["extrinsics"] = storable(pose.to_text())
            if calibration:
                group["calibration"] = storable(calibration.to_text())
            messages = list(dict.fromkeys(map(storable, warned)))
            group.create_dataset("warnings", data=messages, dtype=h5py.string_dtype())
            origin = ("lidar", "labels", "lidar_background", "calibration", "extrinsics")
            group.attrs.update({f"{name}_file": storable(getattr(entry, name) or "") for name in origin})
            simulated = "radar-safe simulate" in read_text(capture.settings.path)
            group.attrs.update(name=storable(entry.name), people=people, simulated=int(simulated))
            group.attrs["clock_offset_s"] = pairing.clock_offset_s


def _choose_frames(capture: Capture, frames: str | int | None) -> list[int]:
    if frames is not None:
        return capture.select(frames)
    # Nearest first, so that a long capture is not read through in search of blank frames.
    order = sorted(
        range(len(capture)), key=lambda i: (i in capture.first_frames, abs(capture.time_s[i] - PAPER_TIME_S))
    )
    return capture.select(next((index for index in order if not capture.is_blank(index)), None))


def _label(
    task: Task, capture: Capture, frames: np.ndarray, pose: Extrinsics
) -> tuple[Pairing, list[str], dict[str, pd.DataFrame]]:
    """The pairing, the name of each pair's scan, and those scans' labels by name."""
    entry = task.entry
    listing = [(scan.name, scan.time_s) for scan in _scans(entry, pose)] if entry.lidar else [("none", None)]
    pairing = pair_by_time(
        entry.lidar or capture.path,
        capture.start_s + capture.time_s[frames],
        [time_s for _, time_s in listing],
        start_s=capture.start_s,
        clock_offset_s=entry.clock_offset_s if entry.lidar else None,
        tolerance_s=DEFAULT_TOLERANCE_S if task.tolerance_s is None else task.tolerance_s,
        standing=task.frames is None and task.tolerance_s is None and entry.clock_offset_s is None,
    )
    scans = [listing[position][0] for position in pairing.scan]
    tables, wanted = [label_table([], pose)], set(pairing.scan.tolist())
    if entry.lidar:
        room = entry.lidar_background
        background = _lidar_background(room, pose, fingerprint(None, scan_files(room))) if room else None
        for position, scan in zip(range(max(wanted) + 1), _scans(entry, pose), strict=False):
            if position in wanted:
                tables.append(label_scan(scan, background, pose, str(entry.lidar)))
    labels = pd.concat(tables)
    if entry.labels:
        labels = correct_labels(labels, entry.labels, list(dict.fromkeys(scans)), pose, other_scans=bool(entry.lidar))
    return pairing, scans, {name: labels[labels["scan"] == name] for name in scans}


def _scans(entry: Entry, pose: Extrinsics) -> Iterator[Scan]:
    """Without the empty room's file, if it lies among them."""
    room = entry.lidar_background
    skipped = room.name if room and room.parent == entry.lidar else None
    return (scan for scan in open_scans(entry.lidar or (), pose) if scan.name.rsplit(":", 1)[0] != skipped)


@lru_cache(maxsize=2)
def _lidar_background(path: Path, pose: Extrinsics, _files: str) -> LidarBackground:
    return LidarBackground.from_scans(open_scans(path, pose))


def _records(labels: pd.DataFrame, frame: int, capture: Capture, pose: Extrinsics) -> np.ndarray:
    waveform = capture.waveform
    beyond = labels["range_m"] >= waveform.max_range_m
    if beyond.any():
        warn(f"{capture.path}: labels beyond the radar's maximum range of {waveform.max_range_m:.2f} m are left out")
    range_m = labels.loc[~beyond, "range_m"].to_numpy()
    position_m = pose.to_radar(labels.loc[~beyond, POSITION].to_numpy())
    beat_hz = range_m / waveform.max_range_m * waveform.sample_rate_hz
    return np.rec.fromarrays([np.full(len(range_m), frame), range_m, beat_hz, *position_m.T], dtype=LABEL)


def _count_people(entry: Entry, counts: list[int]) -> int:
    """The head count if it is known, and else the median number of labels in a frame."""
    labelled = sorted(counts)[len(counts) // 2]
    if entry.people is None and not labelled:
        warn(f"{entry.name}: nobody was labelled. Check the scans with `radar-safe label --plot`")
    elif entry.people not in (None, labelled):
        warn(f"{entry.name}: the list gives {entry.people} people, but {labelled} were labelled. Some may be hidden")
    return labelled if entry.people is None else entry.people
