"""Finding the scenarios in a folder, with their empty room and calibration, by the rules in docs/datasets.md."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

from radar_safe.dataset import radelft
from radar_safe.dataset.entry import Entry, find_target_list, read_target_list
from radar_safe.dataset.layout import PEOPLE, SURFACES, TARGETS
from radar_safe.lidar.scans import RECORDINGS, scan_files, scan_format
from radar_safe.radar.calibration import model as alignment
from radar_safe.radar.capture import find_captures
from radar_safe.radar.formats.cascade import FILE_NAME
from radar_safe.radar.formats.frame_files import FRAME_NAME, RUN_TO_FRAMES
from radar_safe.radar.formats.matfile import is_ti_calibration
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import read_text
from radar_safe.support.outputs import is_kept

_EMPTY_WORDS = {"empty", "emptyroom", "background", "bg"}
_SENSOR_WORDS = {"radar", "mmwave", "mmwcas", "cascade", "capture", "captures", "lidar", "velodyne", "scan", "scans"}
_PLACE_WORDS = {"room", "lab", "hall", "office", "corridor", "scene", "scenario", "k", "frame", "recording", "vlp"}
_SUFFIX_WORDS = {"pcap", "pcapng", "bag", "db", "pcd", "ply", "bin", "csv", "mcap", "npy", "mat"}
_CALIBRATION_FOLDERS = ("calibration", "calib")
_OUR_TABLES = ("labels.csv", "truth.csv", "room.csv")
CAMPAIGN_LEVELS = 3  # above its scans, as in campaign/day/scenario/lidar.pcap
_LIST_REMEDY = "or list the scenarios in a CSV file"

Recordings = dict[Path, list[Path]]  # each LiDAR file or folder, with the scan files in it


def find_scenarios(root: Path, given: dict[str, Path], truth: str = PEOPLE) -> list[Entry]:
    """Every scenario under `root`, in order of name. `given` holds the fields of `Entry` that need not be sought."""
    captures = [path for path in find_captures(root) if not _in_calibration(path.relative_to(root))]
    recordings = {} if truth == TARGETS else find_recordings(root)
    named = cache(_named_files)
    searches: dict[str, Callable[[Path], list[Path]]] = {
        field: partial(named, field=field) for field in ("calibration", "extrinsics")
    }
    if truth != SURFACES:
        searches["radar_background"] = _empty_rooms(root, captures).__getitem__
        searches["lidar_background"] = _empty_rooms(root, recordings).__getitem__
    if truth != SURFACES or not all(_scope(root, path) for path in captures):  # empty rooms have surfaces too
        captures = [path for path in captures if not _scope(root, path)]
        recordings = {path: files for path, files in recordings.items() if not _scope(root, path)}
    entries = []
    for entry, home in _with_targets(root, captures) if truth == TARGETS else _pair(root, captures, recordings):
        starts = {"radar_background": entry.radar, "lidar_background": entry.lidar or entry.radar}
        found: dict[str, Any] = dict(given)
        try:
            for field, search in searches.items():
                if not (field in given or getattr(entry, field) or (entry.background and field in starts)):
                    found[field] = _nearest(field, root, starts.get(field) or home, search)
        except RadarSafeError as error:
            entry = entry.failed(error)
        if calib := _coloradar_calib(home):
            found |= {field: calib for field in ("calibration", "extrinsics") if found.get(field, calib) is None}
        entries.append(replace(entry, **found))
    return sorted(entries, key=lambda entry: entry.name)


def find_extrinsics(scans: Path) -> Path | None:
    """The extrinsics that a scenario with these scans would take in its campaign."""
    scans = scans.resolve()
    root = [scans, *scans.parents][: CAMPAIGN_LEVELS + 1][-1]
    return _nearest("extrinsics", root, scans, partial(_named_files, field="extrinsics"))


def find_background(paths: Iterable[Path]) -> dict[str, Path]:
    """The empty room's capture and LiDAR recording, at or under `paths`."""
    found: dict[str, Path] = {}
    for path in paths:
        if not path.exists():
            raise RadarSafeError(path, "does not exist", "Check the path")
        if path.is_dir():
            recordings = list(find_recordings(path, all_empty=True))
        else:
            recordings = [path] * (path in _scans_in(path.parent))
        captures = [] if path.is_file() and recordings else find_captures(path)
        if not (captures or recordings):
            raise RadarSafeError(path, "holds neither a radar capture nor LiDAR scans", "Give the empty room's folder")
        for field, candidates in (("radar_background", captures), ("lidar_background", recordings)):
            if len(candidates) + (field in found) > 1:
                raise RadarSafeError(path, f"gives more than one {_spoken(field)}", "Name the one to use")
            if candidates:
                found[field] = candidates[0]
    return found


def find_recordings(root: Path, *, all_empty: bool = False) -> Recordings:
    recordings: Recordings = {}
    for folder in _folders(root):
        files = _scans_in(folder)
        apart = [file for file in files if _is_empty_room(file.name)]
        rest = [file for file in files if file not in apart]
        if not rest and (all_empty or _scope(root, folder)):  # empty/empty_0.pcd, empty/empty_1.pcd
            rest, apart = apart, []
        if len(rest) > 1 and _is_one_recording(folder, rest, apart):
            recordings |= {folder: rest} | {file: [file] for file in apart}
        else:
            recordings |= {file: [file] for file in files}
    return recordings


def _is_one_recording(folder: Path, files: list[Path], empty_rooms: list[Path]) -> bool:
    """Files of one scan each always belong together. Recordings do only if no capture or empty room is beside them."""
    if len(files) + len(empty_rooms) != len(scan_files(folder)):
        return False
    shared = empty_rooms or any(FILE_NAME.fullmatch(path.name) for path in folder.iterdir())
    return not (shared and any(scan_format(file) in RECORDINGS for file in files))


def _pair(root: Path, captures: list[Path], recordings: Recordings) -> Iterator[tuple[Entry, Path]]:
    """Each capture with the LiDAR in its own folder, or else of its name; then the LiDAR that no capture claims."""
    captures_under = Counter(folder for capture in captures for folder in _upward(root, capture))
    recordings_under, by_name = defaultdict(list), defaultdict(list)
    for path, files in recordings.items():
        for folder in _upward(root, path):
            recordings_under[folder].append(path)
        for candidate in dict.fromkeys([path, *files]):
            by_name[_bare_name(root, candidate)].append(candidate)
    claimed = set()
    for capture in captures:
        own = [folder for folder in _upward(root, capture) if captures_under[folder] == 1]
        home = next((folder for folder in own if recordings_under[folder] or _labels_in(folder)), None)
        lidar = recordings_under[home] if home else by_name[_bare_name(root, capture)]
        claimed.update(lidar)
        entry = Entry(_name(root, home or capture), capture, next(iter(lidar), None), home and _labels_in(home))
        if len(lidar) > 1:
            cause = f"has several LiDAR recordings ({', '.join(path.name for path in lidar[:4])})"
            remedy = f"Keep one file, or one folder of nothing but scans, {_LIST_REMEDY}"
            entry = entry.failed(RadarSafeError(home or capture, cause, remedy))
        elif not (lidar or entry.labels):
            remedy = f"Put the recording in the scenario's folder, {_LIST_REMEDY}"
            entry = entry.failed(RadarSafeError(capture, "has no LiDAR recording beside it", remedy))
        yield entry, home or capture
    for path, files in recordings.items():
        for stray in [] if path in claimed else [path] if claimed.isdisjoint(files) else set(files) - claimed:
            remedy = f"Put the capture in the scenario's folder, {_LIST_REMEDY}"
            alone = stray == path and not captures_under[path.parent] and recordings_under[path.parent] == [path]
            name = _name(root, stray.parent if alone and stray != root else stray)
            yield Entry(name, fault=RadarSafeError(stray, "has no radar capture beside it", remedy)), root


def _with_targets(root: Path, captures: list[Path]) -> Iterator[tuple[Entry, Path]]:
    """The scenarios of the highest list of targets above each capture, each with its place."""
    listed_in = cache(find_target_list)
    lists = {next(filter(None, map(listed_in, _upward(root, path)[::-1])), None) for path in (root, *captures)}
    if lists == {None}:
        remedy = "Put a CSV file with the columns radar and range_m beside the captures"
        raise RadarSafeError(root, "holds no list of targets", remedy)
    others = captures
    for path in sorted(filter(None, lists)):
        for entry in read_target_list(path, [capture for capture in captures if capture.is_relative_to(path.parent)]):
            home = entry.radar or path
            others = [at for at in others if not (at.is_relative_to(home) or at == home.parent)]
            within = path.parent != root and home.is_relative_to(root)
            yield replace(entry, name=_name(root, home)) if within else entry, home
    if others:
        names = ", ".join(_name(root, capture) for capture in others[:5])
        warn(f"{len(others)} capture(s) are in no list of targets, and are left out: {names}", root)


def _coloradar_calib(run: Path) -> Path | None:
    """ColoRadar keeps one `calib` folder for all its runs, somewhere above them."""
    above = run.parents if run.joinpath(*RUN_TO_FRAMES).is_dir() else ()
    return next((at / "calib" for at in above[:CAMPAIGN_LEVELS] if (at / "calib" / "transforms").is_dir()), None)


def _nearest(field: str, root: Path, path: Path, found_in: Callable[[Path], list[Path]]) -> Path | None:
    for folder in _upward(root, path) if path.is_relative_to(root) else [root]:
        found = found_in(folder)
        if len(found) > 1:
            names = ", ".join(str(path.relative_to(folder)) for path in found)
            remedy = f"Name one with --{field.rpartition('_')[2]}, {_LIST_REMEDY}"
            raise RadarSafeError(folder, f"holds more than one {_spoken(field)} ({names})", remedy)
        if found:
            return found[0]
    return None


def _named_files(folder: Path, field: str) -> list[Path]:
    """The calibration or extrinsics files in `folder` and in its calibration folder."""
    if not (folder.is_dir() and os.access(folder, os.R_OK)):
        return []
    inner = [path for path in sorted(folder.iterdir()) if path.is_dir() and path.name.lower() in _CALIBRATION_FOLDERS]
    files = [file for place in (folder, *inner) for file in sorted(place.iterdir()) if file.is_file()]
    coloradar = [place for place in inner if (place / "transforms").is_dir()]
    files = [file for file in files if not (file.name.startswith(".") or is_kept(file))]
    return [file for file in files if _holds(file) == field] or coloradar


def _holds(file: Path) -> str | None:
    """A file with one of our own names is taken whatever it holds, so that a damaged one is reported."""
    name, suffix = file.name.lower(), file.suffix.lower()
    with suppress(RadarSafeError):
        if name == "board.json" or (suffix == ".json" and alignment.FORMAT in read_text(file)):
            return "calibration"
        if name == "extrinsics.toml" or (suffix == ".toml" and "radar_in_lidar_frame" in read_text(file).lower()):
            return "extrinsics"
        if suffix == ".mat" and is_ti_calibration(file):
            return "calibration"
    return None


def _empty_rooms(root: Path, paths: Iterable[Path]) -> dict[Path | None, list[Path]]:
    """The recordings of an empty room, by the folder whose scenarios they serve."""
    rooms = defaultdict(list)
    for path in paths:
        rooms[_scope(root, path)].append(path)
    return rooms


def _scope(root: Path, path: Path) -> Path | None:
    """If `path` is an empty room or lies in one, the folder that holds that empty room; otherwise None."""
    return next((at.parent for at in _upward(root, path)[-2::-1] if _is_empty_room(at.name)), None)


def _is_empty_room(name: str) -> bool:
    words = set(re.findall(r"[^\W\d_]+", name.lower()))
    return bool(words & _EMPTY_WORDS) and words <= _EMPTY_WORDS | _SENSOR_WORDS | _PLACE_WORDS | _SUFFIX_WORDS


def _in_calibration(relative: Path) -> bool:
    return any(part.lower() in _CALIBRATION_FOLDERS for part in relative.parts)


def _folders(root: Path) -> Iterator[Path]:
    seen = set()
    for name, folders, _ in os.walk(root, followlinks=True):
        if os.path.realpath(name) in seen or _in_calibration(Path(name).relative_to(root)):
            folders.clear()
            continue
        seen.add(os.path.realpath(name))
        folders[:] = sorted(sub for sub in folders if not sub.startswith((".", "__MACOSX")))
        if Path(name).joinpath(*RUN_TO_FRAMES).is_dir():  # a ColoRadar run, whose other sensors have .bin files too
            folders[:] = [sub for sub in folders if sub == "lidar"]
        if radelft.is_scene(Path(name)):
            folders.clear()
            yield Path(name) / radelft.SCANS
        yield Path(name)


def _scans_in(folder: Path) -> list[Path]:
    try:
        files = scan_files(folder)
    except (RadarSafeError, OSError):
        return []
    radar = [file for file in files if FRAME_NAME.fullmatch(file.name)]
    if folder.name.lower() in ("lidar", "scans", "velodyne"):
        radar = []  # KITTI scans may be named like the radar's frames
    return [
        file for file in files if file.parent == folder and file not in radar and file.name.lower() not in _OUR_TABLES
    ]


def _labels_in(folder: Path) -> Path | None:
    return next((file for file in folder.glob("*") if file.name.lower() == "labels.csv"), None)


def _upward(root: Path, path: Path) -> list[Path]:
    """`path`, and its parents up to `root`."""
    return [path, *path.parents][: len(path.relative_to(root).parts) + 1]


def _bare_name(root: Path, path: Path) -> tuple[str, ...]:
    """The same for radar/s01, lidar/s01.pcap and s01_lidar.pcap."""
    relative = (path.with_suffix("") if path.is_file() else path).relative_to(root)
    return tuple(word for word in re.findall(r"[^\W_]+", str(relative).lower()) if word not in _SENSOR_WORDS)


def _name(root: Path, path: Path) -> str:
    parts = (path.with_suffix("") if path.is_file() else path).relative_to(root).parts
    return "/".join([part for part in parts if part.lower() not in _SENSOR_WORDS] or parts) or root.name


def _spoken(field: str) -> str:
    names = {"radar_background": "capture of the empty room", "lidar_background": "LiDAR recording of the empty room"}
    return names.get(field, f"{field} file")
