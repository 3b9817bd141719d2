"""Building one scenario into a small file of its own, which outlives an interrupted build."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from radar_safe.dataset import identity
from radar_safe.dataset.entry import Entry
from radar_safe.dataset.integrity import read_through, reading, seal_texts
from radar_safe.dataset.labelling import Labelled, label_frames, radar_span
from radar_safe.dataset.layout import (
    storable,
    write_array,
    write_doppler,
    write_frames,
    write_text,
    write_texts,
    writing,
)
from radar_safe.dataset.movers import need_doppler
from radar_safe.dataset.pairing import DEFAULT_TOLERANCE_S
from radar_safe.dataset.walls import scenario_walls, wall_sources
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.labels import resolve_extrinsics
from radar_safe.lidar.scans import scan_files
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.capture import Capture, open_capture
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import read_doppler
from radar_safe.ranging.options import read_background
from radar_safe.ranging.people.sway import neighbours
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import read_text
from radar_safe.support.resume import fingerprint

BACKGROUND_FRAMES = 8  # stored as they were read, beside the mean that `range` would take
_INPUTS = ("lidar", "labels", "radar_background", "lidar_background", "calibration", "extrinsics")


@dataclass(frozen=True)
class Task:
    entry: Entry
    frames: str | int | None
    tolerance_s: float | None
    moving: bool
    folder: Path  # for the parts
    product: str  # the program's fingerprint


@dataclass(frozen=True)
class Part:
    path: Path
    background: Path | None  # the part with the empty room's frames, which scenarios share
    people: int
    content_id: str


def build_part(task: Task) -> Part | RadarSafeError:
    """The scenario's part, built unless it is already there, or what is wrong with the scenario."""
    if task.entry.fault:
        return task.entry.fault
    try:
        capture = open_capture(task.entry.radar or "", task.entry.settings)
        if task.entry.upside_down is not None:
            capture = replace(capture, upside_down=task.entry.upside_down)
        if task.moving:
            need_doppler(capture, "--moving")
        background = _background_part(task, capture)
        path = task.folder / f"{fingerprint(task, input_files(task.entry))}.h5"
        if not _is_whole(path):
            _write(path, task, capture)
    except RadarSafeError as error:
        if task.folder in Path(error.source).parents:  # the disk is at fault, not the scenario
            raise
        return error
    with reading(path) as file:
        group = file["scenario"]
        for message in group["warnings"].asstr()[()]:
            warn(message)
        return Part(path, background, int(group.attrs["people"]), str(group.attrs["content_id"]))


def input_files(entry: Entry) -> list[Path]:
    """The files that the scenario is built from, as far as they can be found."""
    files: list[Path] = []
    for path in filter(None, (entry.radar, entry.radar_background)):
        with suppress(RadarSafeError), warnings.catch_warnings(action="ignore"):
            files += open_capture(path, entry.settings).files
    for path in filter(None, (entry.lidar, entry.lidar_background)):
        with suppress(RadarSafeError, OSError):
            files += scan_files(path)
    rooms = (path for _, path in wall_sources(entry))
    return files + [
        path for path in (entry.labels, entry.calibration, entry.extrinsics, *rooms) if path and path.exists()
    ]


def _is_whole(path: Path) -> bool:
    """A power cut can leave a file with its final name but not its content."""
    try:
        with reading(path) as file:
            read_through(file)
    except RadarSafeError:
        return False
    return True


def _background_part(task: Task, capture: Capture) -> Path | None:
    if task.entry.radar_background is None:
        return None
    room = open_capture(task.entry.radar_background, task.entry.settings)
    frames = room.select(None)
    Background.from_frames([room.frame(frames[0])], room.path).check(capture.waveform)
    path = task.folder / f"{fingerprint(task.product, room.files)}.h5"
    if not _is_whole(path):
        mean = read_background(room).frame
        with writing(path) as file:
            group = file.create_group("background")
            write_frames(group, room, frames[:: -(-len(frames) // BACKGROUND_FRAMES)], room.frame)
            write_frames(group.create_group("mean"), room, [mean.index], lambda _: mean)
            group.attrs["radar_file"] = storable(room.path)
    return path


def _write(path: Path, task: Task, capture: Capture) -> None:
    entry = task.entry
    with collect_warnings() as warned:
        pose = resolve_extrinsics(entry.extrinsics)
        calibration = load_calibration(entry.calibration) if entry.calibration else None
        asked = capture.select(_paper_frame(capture) if task.frames is None else task.frames)
        if calibration:
            calibration.check_board(capture.frame(asked[0]))
        walls = scenario_walls(entry, pose)
        labelled = _label(task, capture, asked, pose)
        texts = {
            "name": entry.name,
            "content_id": _content_id(capture, asked[0]),
            "walls_origin": walls.origin if walls else "",
            "walls_file": walls.path if walls else "",
            "radar_file": capture.path,
            **{f"{name}_file": getattr(entry, name) or "" for name in _INPUTS},
        }
        files = {"extrinsics": pose.to_text()} | ({"calibration": calibration.to_text()} if calibration else {})
        with writing(path) as file:
            group = file.create_group("scenario")
            _write_radar(group, task, capture, labelled.frames)
            _write_labels(group, entry, labelled)
            if walls:
                write_array(group, "walls", walls.walls_m)
            for name, text in files.items():
                write_text(group, name, text)
            group.attrs.update({name: storable(text) for name, text in texts.items()})
            seal_texts(group, [*texts, *files])
            write_texts(group, "warnings", list(dict.fromkeys(map(str, warned))))


def _label(task: Task, capture: Capture, asked: list[int], pose: Extrinsics) -> Labelled:
    """With no option about time, the scene is the paper's: people who stand still."""
    standing = not task.moving and all(
        each is None for each in (task.frames, task.tolerance_s, task.entry.clock_offset)
    )
    tolerance_s = DEFAULT_TOLERANCE_S if task.tolerance_s is None else task.tolerance_s
    return label_frames(
        task.entry, capture, asked, pose, tolerance_s=tolerance_s, standing=standing, moving=task.moving
    )


def _write_radar(group: h5py.Group, task: Task, capture: Capture, frames: list[int]) -> None:
    """All that `range` would read of the capture to give these frames' rows."""
    write_frames(group, capture, frames, capture.frame)
    write_array(group, "capture_time_s", np.asarray(capture.time_s, "<f8"))
    write_array(group, "first_frames", np.asarray(capture.first_frames, "<i8"))
    if task.entry.radar_background is None:
        source = FrameSource.of_capture(capture)
        others = sorted({other for index in frames for other in neighbours(source, index)} - set(frames))
        if others := [index for index in others if _is_readable(capture, index)]:
            write_frames(group.create_group("neighbours"), capture, others, capture.frame)
    if task.moving:
        for index in frames:
            write_doppler(group.create_group(f"doppler/{index}"), read_doppler(capture, capture.frame(index)))
    group.attrs["simulated"] = int("radar-safe simulate" in read_text(capture.settings.path))
    group.attrs.update(upside_down=int(capture.upside_down), radar_duration_s=radar_span(capture).duration_s)


def _is_readable(capture: Capture, index: int) -> bool:
    try:
        capture.frame(index)
    except RadarSafeError as error:
        warn(f"a neighbouring frame is not stored: {error}")
        return False
    return True


def _write_labels(group: h5py.Group, entry: Entry, labelled: Labelled) -> None:
    write_array(group, "labels", np.concatenate(labelled.labels))
    write_texts(group, "scan", labelled.scans)
    write_array(group, "scan_gap_s", labelled.gap_s)
    write_array(group, "out_of_view", labelled.out_of_view.astype("<i4"))
    group.attrs["people"] = _count_people(entry, [len(labels) for labels in labelled.labels])
    group.attrs.update(clock_offset_s=labelled.clock_offset_s, clock_offset_std_s=labelled.clock_offset_std_s)
    group.attrs["lidar_duration_s"] = labelled.lidar_duration_s


def _paper_frame(capture: Capture) -> int | None:
    """Sought from the nearest on, so that a long capture is not read through in search of blank frames."""
    order = identity.nearest_paper_time(capture.time_s, capture.first_frames)
    return next((index for index in order if not capture.is_blank(index)), None)


def _content_id(capture: Capture, fallback: int) -> str:
    """A fault in the frame that identifies the capture must not keep the user from storing others."""
    with suppress(RadarSafeError), warnings.catch_warnings(action="ignore"):
        return identity.content_id(capture.frame(capture.select(_paper_frame(capture))[0]))
    return identity.content_id(capture.frame(fallback))


def _count_people(entry: Entry, counts: list[int]) -> int:
    """The head count if it is known, and else the median number of labels in a frame."""
    labelled = sorted(counts)[len(counts) // 2]
    if entry.people is None and not labelled:
        warn(f"{entry.name}: nobody was labelled. Check the scans with `radar-safe label --plot`")
    elif entry.people not in (None, labelled):
        warn(f"{entry.name}: the list gives {entry.people} people, but {labelled} were labelled. Some may be hidden")
    return labelled if entry.people is None else entry.people
