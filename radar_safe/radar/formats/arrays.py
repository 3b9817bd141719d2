"""Captures saved as plain arrays: one `.npy` or `.mat` file, or a folder with one for each frame."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from radar_safe.radar.antennas import BOARD_ORDER_RX, CHIP_RX, RECEIVERS
from radar_safe.radar.formats.matfile import is_mat, is_ti_calibration, read_mat
from radar_safe.radar.formats.reader import Reader
from radar_safe.radar.recording import Capture
from radar_safe.radar.settings.model import Settings
from radar_safe.support.errors import RadarSafeError, warn

SUFFIXES = (".npy", ".mat")
TI_VARIABLE, TI_AXES = "adcdata", ("sample", "loop", "rx", "slot")  # what TI's example leaves after calibrating
MAX_FRAME_NUMBER = 10**7  # a larger number in a file's name is a date or a time
_NUMBERED = re.compile(r"(?!\.)(.*\D)?([0-9]{1,20})(\D*\.(?:npy|mat))", re.IGNORECASE)
_ORDER = ("frame", "loop", "tx", "slot", "rx", "channel", "sample", "iq")
_NAME_AXES = 'Name them in the TOML settings, such as axes = ["frame", "loop", "tx", "rx", "sample"]'


@dataclass(frozen=True)
class ArrayReader(Reader):
    paths: tuple[Path, ...]  # one for all frames, or one for each
    axes: tuple[str, ...]
    shape: tuple[int, ...]

    def stored(self, index: int) -> list[np.ndarray]:
        path, layout = self.paths[0 if "frame" in self.axes else index], self.settings.array
        _, array = _load(path, layout.variable)
        if array.shape != self.shape or (array.dtype.kind == "c") == ("iq" in self.axes):
            cause = f"holds {array.dtype} values of shape {array.shape}, unlike the capture's first frame"
            raise RadarSafeError(path, cause, "Keep only one recording's frames in the folder")
        array = array.transpose([self.axes.index(name) for name in _ORDER if name in self.axes])
        array = array[index] if "frame" in self.axes else array
        array = array if "loop" in self.axes else array[None]
        array = array if "iq" in self.axes else array[..., None].view(array.real.dtype)
        shape = (-1, self.settings.schedule.period, len(self.settings.receivers), self.settings.waveform.samples, 2)
        return [np.asarray(array).reshape(shape)]


def open_arrays(path: Path, files: dict[int, Path], settings: Settings) -> Capture:
    """The capture at `path`, from its one file or its files by frame number."""
    paths = tuple(files.values())
    name, array = _load(paths[0], settings.array.variable)
    if not array.size:
        raise RadarSafeError(paths[0], "the array is empty", "Export the samples again")
    settings = _with_few_receivers(settings, array.shape)
    axes = _axes(paths[0], array, settings)
    if "frame" in axes and len(paths) > 1:
        raise RadarSafeError(path, "each of its arrays is a capture, with a frame axis", "Name the files to read")
    numbers = np.arange(array.shape[axes.index("frame")] if "frame" in axes else len(paths))
    if len(paths) > 1 and max(files) < MAX_FRAME_NUMBER:
        numbers = np.array(list(files)) - min(files)
    if name.split(".")[-1].lower() == TI_VARIABLE and tuple(axis for axis in axes if axis != "frame") == TI_AXES:
        settings = _as_ti_left_it(settings, path)
    settings = replace(settings, waveform=replace(settings.waveform, precalibrated=bool(settings.array.calibrated)))
    time_s = np.round(numbers * settings.waveform.frame_period_s, 6)
    kind = f"{'one array a frame' if len(paths) > 1 else 'array'} ({', '.join(axes)})"
    slots = len(settings.waveform.slot_tx)
    by_transmitter = replace(settings.schedule, period=slots, rows=tuple(range(slots)))
    as_stored = settings if "slot" in axes else replace(settings, schedule=by_transmitter)
    reader = ArrayReader(as_stored, paths, axes, array.shape)
    return Capture(path, kind, (*paths, settings.path), settings, reader, time_s, first_frames=(0,))


def _with_few_receivers(settings: Settings, shape: tuple[int, ...]) -> Settings:
    """Named axes may show fewer receivers than a chip has. Unless the settings list them, no angle is known."""
    sizes, wave = dict(zip(settings.array.axes, shape, strict=False)), settings.waveform
    count = sizes.get("rx", sizes.get("channel", 0) // len(wave.slot_tx))
    if settings.array.receivers or not 0 < count < CHIP_RX:
        return settings
    layout = replace(settings.array, receivers=tuple(settings.receivers[:count]))
    return replace(settings, array=layout, waveform=replace(wave, antennas_known=False))


def _as_ti_left_it(settings: Settings, path: Path) -> Settings:
    """TI's example calibrates `adcData`, then sorts its receivers by position; the settings may say otherwise."""
    layout = settings.array
    if len(settings.receivers) < RECEIVERS:
        return settings
    calibrated = layout.calibrated is not False
    if layout.calibrated is None:
        order = "" if layout.receivers else ", with receivers in the order 13-16, 1-4, 9-12, 5-8"
        warn(
            f"adcData is taken as TI's example leaves it: already calibrated{order}. Confirm this with "
            f"`calibrated = true` in {settings.path.name}, or write `calibrated = false` for raw samples",
            path,
        )
    receivers = layout.receivers or (BOARD_ORDER_RX if calibrated else ())
    return replace(settings, array=replace(layout, calibrated=calibrated, receivers=receivers))


def frame_arrays(folder: Path) -> dict[int, Path]:
    """By number, the folder's two or more arrays of samples whose names differ only in that number."""
    series: dict[tuple[str, str], dict[int, Path]] = defaultdict(dict)
    for path in folder.iterdir():
        if (match := _NUMBERED.fullmatch(path.name)) and not path.with_suffix(".toml").is_file():
            series[(match[1] or "").lower(), match[3].lower()][int(match[2])] = path
    found = [files for files in series.values() if len(files) > 1 and _may_be_samples(files[min(files)])]
    return dict(sorted(found[0].items())) if len(found) == 1 else {}


def _may_be_samples(path: Path) -> bool:
    """LiDAR scans are numbered arrays too, but are real and have two axes, or three of which the last is x, y, z."""
    with suppress(RadarSafeError, OSError):
        if is_mat(path):
            return not is_ti_calibration(path)
        _, array = _load(path, "")
        return array.dtype.kind == "c" or (array.ndim > 2 and 2 in array.shape)
    return False


def _axes(path: Path, array: np.ndarray, settings: Settings) -> tuple[str, ...]:
    wave, receivers, axes = settings.waveform, len(settings.receivers), settings.array.axes
    sizes = {"tx": len(wave.slot_tx), "slot": settings.schedule.chirps, "rx": receivers}
    sizes |= {"channel": len(wave.slot_tx) * receivers, "sample": wave.samples, "iq": 2}
    sizes["loop"] = settings.schedule.loops if "slot" in axes else wave.loops
    if not axes:
        for usual in (("channel", "sample"), ("tx", "rx", "sample")):
            if array.shape[-len(usual) :] == tuple(sizes[name] for name in usual) and array.ndim <= len(usual) + 1:
                axes = ("frame", *usual)[-array.ndim :]
        if not axes or (axes[0] == "frame" and len(array) == wave.loops > 1):
            raise RadarSafeError(path, f"the meaning of the axes of its shape {array.shape} is not certain", _NAME_AXES)
    antennas = sorted(set(axes) - {"frame", "loop", "iq"})
    known = (["channel", "sample"], ["rx", "sample", "tx"], ["rx", "sample", "slot"])
    if len(set(axes)) < len(axes) or antennas not in known:
        cause = "axes must have sample and either channel, or rx with tx or slot, each once"
        raise RadarSafeError(settings.path, cause, "Mend the list")
    if len(axes) != array.ndim or any(
        sizes.get(name, size) != size for name, size in zip(axes, array.shape, strict=True)
    ):
        wanted = ", ".join(f"{name} {sizes.get(name, 'any')}" for name in axes)
        cause = f"has shape {array.shape}, but {settings.path.name} gives ({wanted})"
        raise RadarSafeError(path, cause, "Check the axes, sizes and receivers in the settings")
    if (array.dtype.kind == "c") == ("iq" in axes):
        cause = f"holds {array.dtype} values, but samples are complex, or real with an iq axis"
        raise RadarSafeError(path, cause, "Export both I and Q, and check the axes in the settings")
    return axes


def _load(path: Path, variable: str) -> tuple[str, np.ndarray]:
    """The array's name, if it has one, and the array. A `.npy` file is mapped only while the array is in use."""
    if is_mat(path):
        return _load_mat(path, variable, path.stat().st_mtime_ns)
    try:
        array = np.lib.format.open_memmap(path, mode="r")  # refuses pickles, and shapes larger than the file
    except Exception as error:  # the header is parsed as Python, which fails in many ways
        cause = f"is not a whole .npy or .mat array of numbers ({' '.join(str(error).split())[:100]})"
        raise RadarSafeError(path, cause, "Save the samples again with numpy.save") from error
    if array.dtype.kind not in "ifc":
        raise RadarSafeError(path, f"holds {array.dtype} values", "Save the samples as complex or signed numbers")
    return "", array


@lru_cache(maxsize=1)
def _load_mat(path: Path, variable: str, _modified: int) -> tuple[str, np.ndarray]:
    arrays = read_mat(path, (variable.split(".")[0],)) if variable else {}
    if variable in arrays:
        return variable, arrays[variable]
    arrays = read_mat(path)
    if variable:
        names = [name for name in arrays if name.lower() == variable.lower()]
    else:
        names = [name for name, array in arrays.items() if array.size >= 64]
    if len(names) != 1:
        cause = f"has no array named {variable}" if variable else f"holds {len(names)} arrays that could be the samples"
        raise RadarSafeError(path, cause, 'Name the right one in the TOML settings, as variable = "adcData"')
    return names[0], arrays[names[0]]
