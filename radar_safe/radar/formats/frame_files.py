"""Captures with one `frame_<k>.bin` a frame: ColoRadar's cascade runs, and the output of mmwave-repack.

The two have the same size and axes but list the transmitters differently, which only their names and places show.
"""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from radar_safe.radar.antennas import BOARD_ORDER_RX, RECEIVERS, TRANSMITTERS
from radar_safe.radar.formats.coloradar import BOARD_ORDER_TX, UPSIDE_DOWN
from radar_safe.radar.formats.reader import Reader, map_words
from radar_safe.radar.recording import Capture
from radar_safe.radar.settings.model import ArrayLayout, Settings
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import read_text

FRAME_NAME = re.compile(r"frame_([0-9]{1,9})\.bin", re.IGNORECASE)
RUN_TO_FRAMES = ("cascade", "adc_samples", "data")  # ColoRadar's folders


@dataclass(frozen=True)
class FrameFileReader(Reader):
    paths: tuple[Path, ...]

    def stored(self, index: int) -> list[np.ndarray]:
        schedule = self.settings.schedule
        shape = (schedule.chirps, RECEIVERS, schedule.loops, self.settings.waveform.samples, 2)
        return [schedule.unroll(np.moveaxis(map_words(self.paths[index], 0, shape), 2, 0))]


def frame_files(folder: Path) -> dict[int, Path]:
    matches = ((FRAME_NAME.fullmatch(path.name), path) for path in folder.iterdir())
    return dict(sorted((int(match[1]), path) for match, path in matches if match))


def frames_folder(folder: Path) -> Path | None:
    """The folder of frames at or under `folder`, which may be any level of a ColoRadar run."""
    places = (folder.joinpath(*RUN_TO_FRAMES[level:]) for level in (3, 2, 1, 0))
    return next((place for place in places if place.is_dir() and frame_files(place)), None)


def open_frame_files(path: Path, folder: Path, settings: Settings) -> Capture:
    files, wave, schedule = frame_files(folder), settings.waveform, settings.schedule
    coloradar = _layout(folder, min(files), settings) == "coloradar"
    if len(settings.receivers) < RECEIVERS or (coloradar and not len(wave.slot_tx) == schedule.chirps == TRANSMITTERS):
        cause = "lists only some chips or transmitters, but frame files hold all of them"
        raise RadarSafeError(settings.path, cause, "Give the settings of this recording")
    inputs = (settings.path, *files.values())
    size, last = 4 * settings.chip_frame_bytes, files[max(files)]
    if len(files) > 1 and last.stat().st_size < size == files[min(files)].stat().st_size:
        del files[max(files)]
        warn(f"{last}: the last frame is cut short; keeping the {len(files)} whole ones")
    for file in files.values():
        if file.stat().st_size != size:
            cause = f"has {file.stat().st_size} bytes, but {settings.path.name} gives a frame {size}"
            raise RadarSafeError(file, cause, "Check the numbers of samples and loops, or copy the file again")
    numbers = np.array(list(files))
    if coloradar:
        schedule = replace(schedule, rows=tuple(np.argsort(BOARD_ORDER_TX).tolist()))
    as_stored = replace(settings, schedule=schedule, array=ArrayLayout(receivers=BOARD_ORDER_RX))
    reader = FrameFileReader(as_stored, tuple(files.values()))
    # The timestamps that mmwave-repack writes take the board's microseconds for nanoseconds, so they are not used.
    time_s = (numbers - numbers[0]) * wave.frame_period_s
    if coloradar and (stamps := folder.resolve().with_name("timestamps.txt")).is_file():
        time_s, inputs = _timestamps(stamps, numbers), (*inputs, stamps)
    elif coloradar:
        warn(f"{path}: has no timestamps.txt, so frames are taken to be {wave.frame_period_s:g} s apart")
    kind = "ColoRadar run" if coloradar else "mmwave-repack frames"
    since_s = np.round(time_s - time_s[0], 6)
    return Capture(path, kind, inputs, settings, reader, since_s, float(time_s[0]), (0,), coloradar and UPSIDE_DOWN)


def _layout(folder: Path, first: int, settings: Settings) -> str:
    if settings.layout:
        return settings.layout
    in_run = folder.resolve().parts[-2:] == RUN_TO_FRAMES[1:]
    from_coloradar = settings.path.name.lower() == "waveform_cfg.txt"
    if in_run and (first != 1 or from_coloradar):
        return "coloradar"
    if not in_run and first != 0 and not from_coloradar:
        return "repack"
    cause = "its frames could be ColoRadar's (from frame_0, in adc_samples/data) or mmwave-repack's (from frame_1)"
    raise RadarSafeError(folder, cause, 'Give --settings a TOML file with layout = "coloradar" or "repack"')


def _timestamps(path: Path, numbers: np.ndarray) -> np.ndarray:
    remedy = "Copy it again, or move it away to assume a steady frame rate"
    first = int(numbers[0] == 1)  # ColoRadar numbers its files from 0, and ColoRadar+ from 1
    try:
        time_s = np.array([float(word) for word in read_text(path).split()])[numbers - first]
    except (ValueError, IndexError) as error:
        raise RadarSafeError(path, f"does not hold a time for each frame up to {numbers[-1]}", remedy) from error
    if not (np.abs(time_s) < 1e11).all() or (np.diff(time_s) <= 0).any():
        raise RadarSafeError(path, "does not hold increasing times in seconds", remedy)
    return time_s
