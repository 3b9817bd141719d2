"""Building a dataset from a folder of scenarios, or from a list of them."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from radar_safe import __version__
from radar_safe.dataset.corrections import read_corrections
from radar_safe.dataset.entry import Entry, read_list, read_target_list
from radar_safe.dataset.file import Dataset, is_dataset, open_dataset
from radar_safe.dataset.folder import find_background, find_scenarios
from radar_safe.dataset.integrity import write_sealed
from radar_safe.dataset.layout import FORMAT, FORMAT_VERSION, PEOPLE, SURFACES, TARGETS, TRUTHS, write_texts, writing
from radar_safe.dataset.pairing import DEFAULT_TOLERANCE_S, ClockOffset
from radar_safe.dataset.part import DEFAULT_FRAMES, Part, build_part
from radar_safe.dataset.split import PAPER_TIME_S, split_scenarios
from radar_safe.lidar.extrinsics import load_extrinsics
from radar_safe.lidar.walls import read_walls
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.settings.files import read_settings
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import Kind, check_output, output
from radar_safe.support.resume import fingerprint, product_fingerprint, resume_folder
from radar_safe.support.tasks import Progress, run_tasks

DATASET = Kind("a dataset", is_dataset)
_UNUSED: dict[str, dict[str, Any]] = {
    PEOPLE: {},
    TARGETS: dict.fromkeys(("lidar", "labels", "lidar_background", "extrinsics", "room")),
    SURFACES: dict.fromkeys(("labels", "radar_background", "room")),
}


def build_dataset(
    source: PathLike,
    out: PathLike,
    *,
    truth: str = PEOPLE,
    corrections: PathLike | None = None,
    background: PathLike | Sequence[PathLike] = (),
    calibration: PathLike | None = None,
    extrinsics: PathLike | None = None,
    settings: PathLike | None = None,
    frames: str | int | None = None,
    clock_offset_s: float | str | None = None,
    time_tolerance_s: float | None = None,
    room: PathLike | None = None,
    upside_down: bool | None = None,
    moving: bool = False,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Dataset:
    """Label scenarios with their LiDAR recordings, and store them with their radar signals.

    An argument replaces what `source` gives. A bad scenario earns a warning and is listed in the result's `skipped`.
    An interrupted build resumes.

    Args:
        source: a folder of scenarios, or a CSV file that lists them.
        out: the HDF5 file to write.
        truth: "people", whom the LiDAR labels; "targets", whose ranges a CSV file gives; or "surfaces", which are
            all that the LiDAR sees.
        corrections: the CSV file of corrected labels that the page of `view` saves.
        background: the empty room, as one folder or as its capture and its scans.
        calibration: the board's calibration file.
        extrinsics: the file with the radar's pose in the LiDAR's frame.
        settings: the waveform, for captures that have no settings file.
        frames: an index, "2:10" or "all"; by default the frame nearest 0.5 s, or 20 for targets and surfaces.
        clock_offset_s: the LiDAR's clock minus the board's. "auto" measures it from people who walk. "start" and
            "end" say that the recordings began or ended together, and "start+20" that the radar began 20 s later.
        time_tolerance_s: how far a scan may be from its frame; by default 0.1 s.
        room: LiDAR scans of the empty room or a CSV file of its corners; by default the background's scans.
        upside_down: how the board was mounted; by default as the capture's format has it.
        moving: also store the Doppler bins that hold something, and give labels at each frame's time with velocities.
        seed: for the split into training and test scenarios.
        jobs: how many processes to use.
        scheduler: the address of a Dask cluster to use instead.
        progress: called with the scenarios done and their total.
    """
    out = Path(out).absolute()
    if truth not in TRUTHS:
        raise RadarSafeError("truth", f"{truth!r} is unknown", f"Choose one of {', '.join(TRUTHS)}")
    if corrections is not None and truth != PEOPLE:
        raise RadarSafeError(corrections, f"corrects labels of people, and the truth is {truth}", "Leave it out")
    clock_offset = None if clock_offset_s is None else ClockOffset.parse(clock_offset_s)
    if time_tolerance_s is not None and not time_tolerance_s >= 0:
        raise RadarSafeError("time tolerance", f"is {time_tolerance_s}", "Give seconds, such as 0.1")
    given = _given(background, calibration=calibration, extrinsics=extrinsics, settings=settings, room=room)
    entries = _entries(Path(source).resolve(), given, truth)
    entries = [replace(entry, frames=frames, tolerance_s=time_tolerance_s, moving=moving) for entry in entries]
    if corrections is not None:
        by_name = read_corrections(Path(corrections), [entry.name for entry in entries])
        entries = [replace(entry, corrections=by_name[entry.name]) for entry in entries]
    if clock_offset is not None:
        entries = [replace(entry, clock_offset=clock_offset) for entry in entries]
    if upside_down is not None:
        entries = [replace(entry, upside_down=upside_down) for entry in entries]
    check_output(out, DATASET, [source, corrections])

    parts, skipped = {}, {}
    with resume_folder(out) as folder:
        build = partial(build_part, folder, product_fingerprint())
        results = run_tasks(build, entries, jobs=jobs, scheduler=scheduler, progress=progress)
        for result, entry in zip(results, entries, strict=True):
            if isinstance(result, Part):
                parts[entry.name] = result
            elif len(entries) == 1 or result.source == "--frames":
                raise result
            else:
                skipped[entry.name] = str(result)
                warn(f"skipped scenario {entry.name}: {result}")
        if not parts:
            cause = f"none of its {len(entries)} scenarios could be built"
            raise RadarSafeError(source, cause, "Mend the faults named")
        usual_frames = f"nearest {PAPER_TIME_S} s" if truth == PEOPLE else f"as listed, or up to {DEFAULT_FRAMES}"
        options = {
            "created_by": f"radar-safe {__version__}",
            "truth": truth,
            "frames": usual_frames if frames is None else str(frames),
            "time_tolerance_s": DEFAULT_TOLERANCE_S if time_tolerance_s is None else time_tolerance_s,
            "split_seed": seed,
        }
        with output(out, DATASET) as joined:
            _join(joined, parts, skipped, options, seed)
    return open_dataset(out)


def _given(background: PathLike | Sequence[PathLike], **files: PathLike | None) -> dict[str, Path]:
    """The given files as fields of `Entry`. Each is read here, so that a bad one stops the build at once."""
    rooms = [background] if isinstance(background, str | os.PathLike) else background or []
    given = find_background(Path(room).resolve() for room in rooms)
    for field, read in (
        ("calibration", load_calibration),
        ("extrinsics", load_extrinsics),
        ("settings", read_settings),
        ("room", _check_room),
    ):
        if (path := files[field]) is not None:
            read(path)
            given[field] = Path(path).resolve()
    return given


def _check_room(path: PathLike) -> None:
    """Scans are read later, because that needs each scenario's extrinsics."""
    if not Path(path).exists():
        raise RadarSafeError(path, "does not exist", "Check the path")
    if Path(path).suffix.lower() == ".csv":
        read_walls(path)


def _entries(source: Path, given: dict[str, Any], truth: str) -> list[Entry]:
    if not source.exists():
        raise RadarSafeError(source, "does not exist", "Give a folder of scenarios, or a CSV file that lists them")
    if source.is_dir():
        entries = _unique_names(find_scenarios(source, given, truth))
    else:
        entries = read_target_list(source) if truth == TARGETS else read_list(source)
    entries = [_with_truth(replace(_with_background(entry), **given), truth) for entry in entries]
    if not any(entry.radar for entry in entries):
        remedy = "Give a folder of scenarios, each with a radar capture and a LiDAR recording"
        raise RadarSafeError(source, "holds no scenario with a radar capture, other than an empty room", remedy)
    if missing := [entry.name for entry in entries if entry.lidar and not (entry.extrinsics or entry.fault)]:
        warn(
            f"{source}: no extrinsics for {len(missing)} scenario(s), such as {missing[0]}, so the radar is taken to "
            "be at the LiDAR. Its offset goes into every label; measure it with `radar-safe calibrate lidar`"
        )
    if truth == SURFACES and (missing := [entry.name for entry in entries if not (entry.calibration or entry.fault)]):
        warn(f"no calibration for {missing[0]}, so `report` cannot place its echoes. Give --calibration", source)
    return entries


def _with_truth(entry: Entry, truth: str) -> Entry:
    """Drop the files that this truth does not use. Subtracting an empty room would remove the surfaces themselves."""
    if truth == SURFACES and not entry.lidar:
        cause = "has no LiDAR recording, so its surfaces are not known"
        entry = entry.failed(RadarSafeError(entry.name, cause, "Add one, or give --truth targets"))
    return replace(entry, truth=truth, **_UNUSED[truth])


def _with_background(entry: Entry) -> Entry:
    """A list's `background` fills in whichever of the two empty-room columns is blank."""
    try:
        found: dict[str, Any] = find_background(filter(None, [entry.background]))
    except RadarSafeError as error:
        return entry.failed(error)
    return replace(entry, **{field: getattr(entry, field) or path for field, path in found.items()})


def _unique_names(entries: list[Entry]) -> list[Entry]:
    counts: Counter[str] = Counter()
    named = []
    for entry in entries:
        counts[entry.name] += 1
        named.append(replace(entry, name=f"{entry.name} ({counts[entry.name]})") if counts[entry.name] > 1 else entry)
    return named


def _join(path: Path, parts: dict[str, Part], skipped: dict[str, str], options: dict[str, object], seed: int) -> None:
    """Copy the parts into one file, in which scenarios with the same empty room share one copy of it."""
    people = {name: part.people for name, part in parts.items()}
    split = split_scenarios(people, {name: part.content_id for name, part in parts.items()}, seed)
    with writing(path) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        write_sealed(file, options | {"build_id": fingerprint((options, parts))}, {})
        write_texts(file, "skipped", np.array(list(skipped.items()), object).reshape(-1, 2))
        scenarios = file.create_group("scenarios")
        rooms: dict[Path, str] = {}
        for number, (name, part) in enumerate(parts.items()):
            group = _copy(part.path, "scenario", scenarios, f"{number:06d}")
            group.attrs["split"] = split[name]
            if part.background in rooms:
                group["background"] = file[rooms[part.background]]
            elif part.background:
                rooms[part.background] = _copy(part.background, "background", group, "background").name


def _copy(path: Path, name: str, parent: h5py.Group, new_name: str) -> h5py.Group:
    with h5py.File(path, locking=False) as part:
        part.copy(name, parent, new_name)
    return parent[new_name]
