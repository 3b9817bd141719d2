"""Recognising and opening captures."""

import os
from pathlib import Path

from radar_safe.radar.formats.arrays import SUFFIXES, open_array
from radar_safe.radar.formats.cascade import FILE_NAME, numbered_files, open_cascade
from radar_safe.radar.formats.frame_files import FRAME_NAME, RUN_TO_FRAMES, frames_folder, open_frame_files
from radar_safe.radar.formats.matfile import is_ti_calibration
from radar_safe.radar.recording import Capture
from radar_safe.radar.settings.files import find_settings, read_settings, settings_files, settings_kind
from radar_safe.radar.settings.model import Settings
from radar_safe.radar.settings.studio import single_chip_error
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike

__all__ = ["Capture", "find_captures", "open_capture"]


def open_capture(path: PathLike, settings: PathLike | None = None) -> Capture:
    """Open an MMWCAS capture folder or a file in it, a ColoRadar run, mmwave-repack's frames, or a .npy or .mat array.

    `settings` names a `.mmwave.json`, a TOML file or Studio's log; by default one is looked for beside the samples.
    """
    path = Path(path)
    if not path.exists():
        raise RadarSafeError(path, "does not exist", "Check the path")
    try:
        return _open(path, None if settings is None else read_settings(settings))
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
        raise RadarSafeError(error.filename or path, cause, "Check that it is there and may be read") from error


def _open(path: Path, settings: Settings | None) -> Capture:
    if path.is_file() and path.suffix.lower() in SUFFIXES:
        if is_ti_calibration(path):
            raise RadarSafeError(path, "is a TI calibration, not a capture", "Give it with --calibration")
        own = path.with_suffix(".toml")
        return open_array(path, settings or (read_settings(own) if own.is_file() else find_settings(path.parent)))
    folder = path if path.is_dir() else path.parent
    if settings_kind(path):
        settings = settings or read_settings(path)
    elif path != folder and not (FILE_NAME.fullmatch(path.name) or FRAME_NAME.fullmatch(path.name)):
        raise _not_a_capture(path, [path])
    if numbered_files(folder):
        return open_cascade(folder, settings or find_settings(folder), path)
    if frames := frames_folder(folder):
        above = frames.resolve().parents
        if len(above) > 1 and above[1].name == "single_chip":
            raise single_chip_error(path)
        # ColoRadar keeps `calib` above its runs; mmwave-repack writes into a folder inside the capture.
        places = [place for place in above[:1] if numbered_files(place)]
        places += [place / "calib" for place in above[:6] if (place / "calib").is_dir()]
        return open_frame_files(folder, frames, settings or find_settings(frames, folder, *places))
    for found in settings_files(folder):
        read_settings(found)  # these may say why there is nothing to read
    raise _not_a_capture(folder, list(folder.iterdir()))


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
    """Every capture at or under `root`, by name. In a tree, an array counts if it has a `.toml` of its name."""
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
        if any(map(FILE_NAME.fullmatch, files)):
            found.append(folder)
        elif folder.joinpath(*RUN_TO_FRAMES).is_dir():
            found.append(folder)
            folders.clear()
        elif any(map(FRAME_NAME.fullmatch, files)) and folder.parent not in found:  # else they are its frames, repacked
            found.append(folder)
        arrays = (folder / file for file in sorted(files) if file.lower().endswith(SUFFIXES) and file[0] != ".")
        found += [array for array in arrays if array.with_suffix(".toml").is_file()]
    return found
