"""Captures saved as one plain array, in a `.npy` or `.mat` file."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from radar_safe.radar.formats.matfile import is_mat, read_mat
from radar_safe.radar.formats.words import to_complex
from radar_safe.radar.recording import Capture
from radar_safe.radar.settings.model import Settings
from radar_safe.support.errors import RadarSafeError

SUFFIXES = (".npy", ".mat")
_ORDER = ("frame", "loop", "tx", "slot", "rx", "channel", "sample", "iq")
_NAME_AXES = 'Name them in the TOML settings, such as axes = ["frame", "loop", "tx", "rx", "sample"]'


@dataclass(frozen=True)
class ArrayReader:
    path: Path
    settings: Settings
    axes: tuple[str, ...]

    def mean(self, index: int) -> np.ndarray:
        return self.chirps(index, slice(None)).mean(axis=0)

    def chirps(self, index: int, loops: slice) -> np.ndarray:
        array = _load(self.path, self.settings.variable)
        array = array.transpose([self.axes.index(name) for name in _ORDER if name in self.axes])
        array = array[index] if "frame" in self.axes else array
        array = array[loops] if "loop" in self.axes else array[None]
        if "slot" in self.axes:
            array = array[:, np.argsort(self.settings.waveform.slot_tx)]
        samples = to_complex(array) if "iq" in self.axes else np.array(array, np.complex64, order="C")
        return np.asarray(samples).reshape(len(samples), -1, self.settings.waveform.samples)


def open_array(path: Path, settings: Settings) -> Capture:
    array = _load(path, settings.variable)
    if not array.size:
        raise RadarSafeError(path, "the array is empty", "Export the samples again")
    axes = _axes(path, array, settings)
    frames = array.shape[axes.index("frame")] if "frame" in axes else 1
    time_s = np.round(np.arange(frames) * settings.waveform.frame_period_s, 6)
    kind = f"array ({', '.join(axes)})"
    return Capture(path, kind, (path, settings.path), settings, ArrayReader(path, settings, axes), time_s, 0.0, (0,))


def _axes(path: Path, array: np.ndarray, settings: Settings) -> tuple[str, ...]:
    wave, receivers = settings.waveform, len(settings.receivers)
    sizes = {"loop": wave.loops, "tx": len(wave.slot_tx), "slot": len(wave.slot_tx), "rx": receivers}
    sizes |= {"channel": len(wave.slot_tx) * receivers, "sample": wave.samples, "iq": 2}
    axes = settings.axes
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
        raise RadarSafeError(path, cause, "Check the axes and sizes in the settings")
    if (array.dtype.kind == "c") == ("iq" in axes):
        cause = f"holds {array.dtype} values, but samples are complex, or real with an iq axis"
        raise RadarSafeError(path, cause, "Export both I and Q, and check the axes in the settings")
    return axes


def _load(path: Path, variable: str) -> np.ndarray:
    if is_mat(path):
        return _load_mat(path, variable, path.stat().st_mtime_ns)
    try:
        array = np.lib.format.open_memmap(path, mode="r")  # refuses pickles, and shapes larger than the file
    except Exception as error:  # the header is parsed as Python, which fails in many ways
        cause = f"is not a whole .npy or .mat array of numbers ({' '.join(str(error).split())[:100]})"
        raise RadarSafeError(path, cause, "Save the samples again with numpy.save") from error
    if array.dtype.kind not in "ifc":
        raise RadarSafeError(path, f"holds {array.dtype} values", "Save the samples as complex or signed numbers")
    return array


@lru_cache(maxsize=1)
def _load_mat(path: Path, variable: str, _modified: int) -> np.ndarray:
    arrays = read_mat(path, (variable.split(".")[0],) if variable else None)
    names = [name for name, array in arrays.items() if (name == variable if variable else array.size >= 64)]
    if len(names) != 1:
        cause = f"has no array named {variable}" if variable else f"holds {len(names)} arrays that could be the samples"
        raise RadarSafeError(path, cause, 'Name the right one in the TOML settings, as variable = "adcData"')
    return arrays[names[0]]
