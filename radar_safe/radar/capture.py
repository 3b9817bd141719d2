"""Recognising and opening captures."""

import os
from pathlib import Path

from radar_safe.radar.formats.arrays import SUFFIXES, frame_arrays, open_arrays
from radar_safe.radar.formats.cascade import FILE_NAME, numbered_files, open_cascade
from radar_safe.radar.formats.frame_files import FRAME_NAME, RUN_TO_FRAMES, frames_folder, open_frame_files
from radar_safe.radar.formats.matfile import is_ti_calibration
from radar_safe.radar.recording import Capture
from radar_safe.radar.settings.files import (
    check_against_own,
    find_settings,
    read_settings,
    settings_files,
    settings_kind,
)
from radar_safe.radar.settings.model import Settings
from radar_safe.radar.settings.studio import single_chip_error
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike

__all__ = ["Capture", "find_captures", "open_capture"]


def open_capture(path: PathLike, settings: PathLike | None = None) -> Capture:
    """Open a capture of any format. No samples are read until a frame is asked for.

    Args:
        path: an MMWCAS capture folder or a file in it, a ColoRadar run, mmwave-repack's frames, a .npy or .mat array,
            a folder with one array a frame, or a folder that has one capture somewhere inside it.
        settings: a `.mmwave.json`, a TOML file or Studio's log; by default one is looked for beside the samples.
    """
    path = Path(path)
    if not path.exists():
        raise RadarSafeError(path, "does not exist", "Check the path")
    try:
        capture = _open(path, None if settings is None else Path(settings))
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
        raise RadarSafeError(error.filename or path, cause, "Check that it is there and may be read") from error
    if capture.settings.doubt:
        warn(capture.settings.doubt, capture.settings.path)
    if skipped := capture.settings.schedule.skipped:
        reason = "a transmitter's first chirp in a loop is used, and twelve chirps at most"
        warn(f"each loop has {skipped} more chirp{'s' * (skipped > 1)} than are read: {reason}", capture.settings.path)
    return capture


def _open(path: Path, given: Path | None) -> Capture:
    if path.is_file() and path.suffix.lower() in SUFFIXES:
        return _open_array(path, given)
    folder = path if path.is_dir() else path.parent
    if settings_kind(path):
        given = given or path
    elif path != folder and not (FILE_NAME.fullmatch(path.name) or FRAME_NAME.fullmatch(path.name)):
        raise _not_a_capture(path, [path])
    if numbered_files(folder):
        return open_cascade(folder, _settings(given, [folder], on_cascade=True), path)
    if frames := frames_folder(folder):
        above = frames.resolve().parents
        if len(above) > 1 and above[1].name == "single_chip":
            raise single_chip_error(path)
        # ColoRadar keeps `calib` above its runs; mmwave-repack writes into a folder inside the capture.
        places = [place for place in above[:1] if numbered_files(place)]
        places += [place / "calib" for place in above[:6] if (place / "calib").is_dir()]
        return open_frame_files(folder, frames, _settings(given, [frames, folder, *places]))
    if arrays := frame_arrays(folder):
        return open_arrays(folder, arrays, _settings(given, [folder]))
    if path == folder and (inside := find_captures(folder)) and inside != [folder]:
        return _open(_only(folder, inside), given)
    for found in [given] if given else settings_files(folder):
        read_settings(found)  # these may say why there is nothing to read
    raise _not_a_capture(folder, list(folder.iterdir()))


def _open_array(path: Path, given: Path | None) -> Capture:
    if is_ti_calibration(path):
        raise RadarSafeError(path, "is a TI calibration, not a capture", "Give it with --calibration")
    if not (own := path.with_suffix(".toml")).is_file():
        return open_arrays(path, {0: path}, _settings(given, [path.parent]))
    settings = read_settings(given or own)
    check_against_own(settings, [own] if given else [])
    return open_arrays(path, {0: path}, settings)


def _settings(given: Path | None, places: list[Path], on_cascade: bool = False) -> Settings:
    """The settings that the user named, held against the capture's own in `places`; or else those."""
    if given is None:
        return find_settings(*places, on_cascade=on_cascade)
    settings = read_settings(given, on_cascade)
    check_against_own(settings, next(filter(None, map(settings_files, places)), []), on_cascade)
    return settings


def _only(folder: Path, captures: list[Path]) -> Path:
    if len(captures) > 1:
        names = ", ".join(capture.relative_to(folder).as_posix() for capture in captures[:4])
        cause = f"holds {len(captures)} captures ({names}{', ...' * (len(captures) > 4)})"
        raise RadarSafeError(folder, cause, "Give one of them")
    return captures[0]


def is_single_chip_data(path: Path) -> bool:
    """By the name that Studio gives a DCA1000's samples."""
    return path.name.lower().startswith("adc_data") and path.suffix.lower() == ".bin"


def _not_a_capture(path: Path, files: list[Path]) -> RadarSafeError:
    if any(map(is_single_chip_data, files)):
        return single_chip_error(path)
    cause = "holds no radar capture" if path.is_dir() else "is not part of a radar capture"
    remedy = (
        "Give the folder with master_0000_data.bin, a ColoRadar run, a folder of frame_1.bin, or a .npy or .mat file"
    )
    return RadarSafeError(path, cause, remedy)


def find_captures(root: PathLike) -> list[Path]:
    """Every capture at or under `root`, by name.

    In a tree, an array counts if it has a `.toml` of its name, and a folder of numbered arrays if it has settings.
    """
    if not Path(root).is_dir():
        return [Path(root)]
    found: list[Path] = []
    seen: set[str] = set()
    for name, folders, files in os.walk(root, followlinks=True):
        folder = Path(name)
        if os.path.realpath(name) in seen:
            folders.clear()
            continue
        seen.add(os.path.realpath(name))
        folders[:] = sorted(sub for sub in folders if not sub.startswith((".", "__MACOSX")))
        arrays = [folder / file for file in sorted(files) if file.lower().endswith(SUFFIXES) and file[0] != "."]
        if any(map(FILE_NAME.fullmatch, files)):
            found.append(folder)
        elif folder.joinpath(*RUN_TO_FRAMES).is_dir():
            found.append(folder)
            folders.clear()
        elif any(map(FRAME_NAME.fullmatch, files)):
            found += [folder] * (folder.parent not in found)  # else they are that capture's frames, repacked
        elif len(arrays) > 1 and settings_files(folder) and frame_arrays(folder):
            found.append(folder)
        found += [array for array in arrays if array.with_suffix(".toml").is_file()]
    return found
