"""Building one scenario into a small file of its own, which outlives an interrupted build."""

import json
import math
import statistics
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np

from radar_safe.dataset.entry import Entry
from radar_safe.dataset.integrity import read_through, reading, write_sealed
from radar_safe.dataset.labelling import Labelled, label_frames, radar_span
from radar_safe.dataset.layout import PEOPLE, SURFACES, write_array, write_texts, writing
from radar_safe.dataset.radelft import with_calendar_time
from radar_safe.dataset.signals import ReadFrame, write_background, write_labelled, write_neighbours
from radar_safe.dataset.split import content_id, nearest_paper_time
from radar_safe.dataset.walls import scenario_walls, wall_sources
from radar_safe.lidar.extrinsics import Extrinsics, load_extrinsics
from radar_safe.lidar.scans import scan_files
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.capture import Capture, open_capture
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import check_loops
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import read_text
from radar_safe.support.resume import fingerprint

DEFAULT_FRAMES = 20  # of targets or surfaces; enough to measure the scatter between frames to about 16 %
_INPUTS = ("lidar", "labels", "radar_background", "lidar_background", "calibration", "extrinsics")


@dataclass(frozen=True)
class Part:
    path: Path
    background: Path | None  # the part with the empty room's frames, which scenarios share
    people: int
    content_id: str


def build_part(folder: Path, product: str, entry: Entry) -> Part | RadarSafeError:
    """The scenario's part, or its fault. A part in `folder` is reused if `product`, the program, is the same."""
    if entry.fault:
        return entry.fault
    try:
        capture = with_calendar_time(open_capture(entry.radar or "", entry.settings))
        if entry.upside_down is not None:
            capture = replace(capture, upside_down=entry.upside_down)
        background = _background_part(folder, product, entry, capture)
        path = folder / f"{fingerprint((product, entry), [*capture.files, *_other_inputs(entry)])}.h5"
        if not _is_whole(path):
            _write(path, entry, capture)
    except RadarSafeError as error:
        if folder in Path(error.source).parents:  # the disk is at fault, not the scenario
            raise
        return error
    with reading(path) as file:
        group = file["scenario"]
        for message in group["warnings"].asstr()[()]:
            warn(message)
        return Part(path, background, int(group.attrs["people"]), str(group.attrs["content_id"]))


def _other_inputs(entry: Entry) -> list[Path]:
    """The files beside the radar's that the scenario is built from, as far as they can be found."""
    files: list[Path] = []
    for path in filter(None, (entry.lidar, entry.lidar_background)):
        with suppress(RadarSafeError, OSError):
            files += scan_files(path)
    others = [entry.labels, entry.calibration, entry.extrinsics, *(path for _, path in wall_sources(entry))]
    return files + [path for path in others if path and path.exists()]


def _is_whole(path: Path) -> bool:
    """A power cut can leave a file with its final name but not its content."""
    try:
        read_through(path)
    except RadarSafeError:
        return False
    return True


def _background_part(folder: Path, product: str, entry: Entry, capture: Capture) -> Path | None:
    if entry.radar_background is None:
        return None
    room = open_capture(entry.radar_background, entry.settings)
    Background.from_frames([room.frame(room.select(None)[0])], room.path).check(capture.waveform)
    path = folder / f"{fingerprint((product, entry.moving), room.files)}.h5"
    if not _is_whole(path):
        with writing(path) as file:
            write_background(file.create_group("background"), room, entry.moving)
    return path


def _write(path: Path, entry: Entry, capture: Capture) -> None:
    read = lru_cache(maxsize=1)(capture.frame)  # one frame is checked, stored and hashed in turn
    with collect_warnings() as warned:
        pose = _pose(entry)
        calibration = load_calibration(entry.calibration) if entry.calibration else None
        moving = _needs_doppler(entry, capture)
        asked = _asked_frames(entry, capture)
        if calibration:
            calibration.check_board(read(asked[0]))
        walls = scenario_walls(entry, pose) if entry.truth == PEOPLE else None
        labelled = label_frames(entry, capture, asked, pose)
        attributes = {
            "name": entry.name,
            "walls_origin": walls.origin if walls else "",
            "walls_file": walls.path if walls else "",
            "radar_file": capture.path,
            **{f"{name}_file": getattr(entry, name) or "" for name in _INPUTS},
            "simulated": int("radar-safe simulate" in read_text(capture.settings.path)),
            "upside_down": int(capture.upside_down),
            "radar_duration_s": radar_span(capture).duration_s,
        }
        files = {"extrinsics": pose.to_text(), "corrections": json.dumps([each.cells for each in entry.corrections])}
        files |= {"calibration": calibration.to_text()} if calibration else {}
        with writing(path) as file:
            group = file.create_group("scenario")
            write_labelled(group, capture, read, labelled.frames, moving)
            # This hides the warnings of the frame that it reads, so the labelled frames must come first.
            attributes["content_id"] = _content_id(capture, read, asked[0])
            if entry.truth == PEOPLE:
                write_neighbours(group, capture, read, labelled.frames)
            _write_labels(group, entry, labelled)
            _write_points(group, entry, labelled)
            if walls:
                write_array(group, "walls", walls.walls_m)
            write_sealed(group, attributes, files)
            write_texts(group, "warnings", list(dict.fromkeys(map(str, warned))))


def _pose(entry: Entry) -> Extrinsics:
    """Without extrinsics, people are labelled all around, but surfaces only within the radar's view."""
    if entry.truth == SURFACES and not entry.extrinsics:
        return Extrinsics(origin="none given: the radar is at the LiDAR")
    return load_extrinsics(entry.extrinsics)


def _needs_doppler(entry: Entry, capture: Capture) -> bool:
    """Surfaces and moving targets get Doppler bins if there are enough loops. With `--moving`, too few are an error."""
    if entry.moving:
        check_loops(capture, "build the dataset without --moving")
    elif entry.truth == SURFACES or any(target.moves for target in entry.targets):
        try:
            check_loops(capture)
        except RadarSafeError as error:
            warn(f"{error.cause}; only what stands still before the radar can be scored", error.source)
            return False
        return True
    return entry.moving


def _asked_frames(entry: Entry, capture: Capture) -> list[int]:
    if entry.frames is not None:
        return capture.select(entry.frames)
    if entry.truth == PEOPLE:
        return capture.select(_paper_frame(capture))
    if named := {str(target.frame) for target in entry.targets if target.frame is not None}:
        return capture.select(",".join(sorted(named)))
    valid = capture.select(None)
    return valid[:: math.ceil(len(valid) / DEFAULT_FRAMES)]


def _write_labels(group: h5py.Group, entry: Entry, labelled: Labelled) -> None:
    write_array(group, "labels", np.concatenate(labelled.labels))
    write_texts(group, "scan", labelled.scans)
    write_array(group, "scan_gap_s", labelled.gap_s)
    write_array(group, "out_of_view", np.array(labelled.out_of_view, "<i4"))
    group.attrs["people"] = _count_people(entry, [len(labels) for labels in labelled.labels])
    group.attrs.update(corrected_labels=labelled.corrected, confirmed_labels=labelled.confirmed)
    group.attrs.update(clock_offset_s=labelled.clock_offset_s, clock_offset_std_s=labelled.clock_offset_std_s)
    group.attrs.update(lidar_lead_s=labelled.lidar_lead_s, lidar_duration_s=labelled.lidar_duration_s)


def _write_points(group: h5py.Group, entry: Entry, labelled: Labelled) -> None:
    """Frames that share a scan share one copy of its points."""
    most = 0
    for (first, *others), points_m in labelled.clouds:
        stored = write_array(group, f"points/{first}", points_m.astype("<f4"))
        for index in others:
            group[f"points/{index}"] = stored
        most = max(most, len(points_m))
    if entry.truth == SURFACES and not most:
        raise RadarSafeError(entry.lidar or entry.name, "has no point in the radar's view", "Check the extrinsics")
    group.attrs["most_points"] = most


def _paper_frame(capture: Capture) -> int | None:
    """The frame nearest 0.5 s that is not blank. The nearest are tried first, so a long capture is not read whole."""
    order = nearest_paper_time(capture.time_s, capture.first_frames)
    return next((index for index in order if not capture.is_blank(index)), None)


def _content_id(capture: Capture, read: ReadFrame, fallback: int) -> str:
    """A fault in the frame that identifies the capture must not keep the user from storing others."""
    with suppress(RadarSafeError), warnings.catch_warnings(action="ignore"):
        return content_id(read(capture.select(_paper_frame(capture))[0]))
    return content_id(read(fallback))


def _count_people(entry: Entry, counts: list[int]) -> int:
    """The head count if it is known, and else the median number of labels in a frame."""
    labelled = statistics.median_high(counts)
    if entry.truth != PEOPLE:
        return labelled
    if entry.people is None and not labelled:
        warn(f"{entry.name}: nobody was labelled. Check the scans with `radar-safe label --plot`")
    elif entry.people not in (None, labelled):
        warn(f"{entry.name}: the list gives {entry.people} people, but {labelled} were labelled. Some may be hidden")
    return labelled if entry.people is None else entry.people
