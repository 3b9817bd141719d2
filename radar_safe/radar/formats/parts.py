"""The frames in a cascade capture's files of one number: those that every chip stored whole."""

from bisect import bisect_left
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_safe.radar.antennas import CHIPS
from radar_safe.radar.formats.index import WITHOUT_INDEX, Index, read_index
from radar_safe.radar.formats.reader import map_words
from radar_safe.radar.settings.model import Settings
from radar_safe.support.errors import RadarSafeError, warn

PACKED_RMS = 12_000  # counts; 12-bit fields read as 16-bit words are spread over the whole scale

Files = dict[tuple[int, str], Path]  # by chip and by "data" or "idx"


@dataclass(frozen=True)
class Part:
    """The frames in the files of one number."""

    number: int
    data: tuple[Path, ...]  # (chip,)
    rows: np.ndarray  # (frame, chip): the frame's place in each chip's file
    time_s: np.ndarray | None  # (frame,) on the board's clock; None without an index


def is_empty(files: Files, chip: int, frame_bytes: int) -> bool:
    """Whether the chip's data file exists but holds nothing. A missing file may be a copying error."""
    if (chip, "data") not in files:
        return False
    data = files[chip, "data"]
    index = read_index(files[chip, "idx"]) if (chip, "idx") in files else None
    return not (written_bytes(data, frame_bytes) if index is None else len(index.time_s) and data.stat().st_size)


def read_part(folder: Path, number: int, files: Files, settings: Settings) -> Part | None:
    """None if the files of this number hold no frames."""
    indexes = [read_index(files[chip, "idx"]) if (chip, "idx") in files else None for chip in settings.chips]
    known = [index for index in indexes if index is not None]
    if known and not any(len(index.time_s) for index in known):
        return None  # the board prepares the next files before it knows whether it needs them
    for index in known:
        if not len(index.time_s):
            raise RadarSafeError(index.path, "lists no frames, unlike the other chips' indexes", "Record again")
        index.check(settings)
    if known:
        known[0].check_period(settings)
    data = _data_files(folder, number, files, settings)
    if not known:
        return _unindexed_part(number, data, settings)
    if lacking := [path.name for path, index in zip(data, indexes, strict=True) if index is None]:
        warn(f"{folder}: no index for {', '.join(lacking)}; taking the frames to be those in {known[0].path.name}")
    rows, time_s = _common_frames([index or known[0] for index in indexes], settings.waveform.frame_period_s)
    whole = np.ones(len(rows), bool)
    for path, chip_rows in zip(data, rows.T, strict=True):
        held, listed = path.stat().st_size // settings.chip_frame_bytes, int(chip_rows[-1]) + 1
        if held < listed - 1 or held <= chip_rows[0]:
            cause = f"is cut short: it holds {held} whole frames of the {listed} in the index"
            raise RadarSafeError(path, cause, f"Copy it again, or {WITHOUT_INDEX}")
        if held < listed:
            warn(f"{path}: the last frame is cut short; keeping the {held} whole ones")
        whole &= chip_rows < held
    return Part(number, data, rows[whole], time_s[whole])


def _data_files(folder: Path, number: int, files: Files, settings: Settings) -> tuple[Path, ...]:
    if missing := [f"{CHIPS[chip]}_{number:04d}_data.bin" for chip in settings.chips if (chip, "data") not in files]:
        cause = f"{', '.join(missing)} {'is' if len(missing) == 1 else 'are'} missing"
        remedy = "Copy every chip's files from the board; if only some chips were in use, list them in the settings"
        raise RadarSafeError(folder, cause, remedy)
    if unused := [CHIPS[chip] for chip, kind in files if kind == "data" and chip not in settings.chips]:
        warn(f"{folder}: the data of {', '.join(unused)} is not read, as {settings.path.name} does not list it")
    return tuple(files[chip, "data"] for chip in settings.chips)


def _common_frames(indexes: list[Index], period_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The rows (frame, chip) and times of the frames that every chip stored: one chip may drop a frame alone."""
    time_s = indexes[0].time_s
    slack_s = np.diff(time_s).min(initial=period_s) / 2
    rows = [np.searchsorted(index.time_s, time_s - slack_s).clip(max=len(index.time_s) - 1) for index in indexes]
    common = np.ones(len(time_s), bool)
    for index, row in zip(indexes, rows, strict=True):
        common &= np.abs(index.time_s[row] - time_s) < slack_s
        if not common.any():
            cause = f"shares no frame time with {indexes[0].path.name}, so they are from different recordings"
            raise RadarSafeError(index.path, cause, "Copy all the files of one recording again")
    if (most := max(len(index.time_s) for index in indexes)) > common.sum():
        warn(f"{indexes[0].path.parent}: only {common.sum()} of {most} frames were stored by every chip; keeping those")
    return np.stack(rows, axis=1)[common], time_s[common]


def _unindexed_part(number: int, data: tuple[Path, ...], settings: Settings) -> Part | None:
    size = settings.chip_frame_bytes
    written = [written_bytes(path, size) for path in data]
    if not any(written):
        return None
    frames, shortest = min(written) // size, data[int(np.argmin(written))]
    if not frames:
        cause = f"holds less than one frame of {size} bytes, and has no index"
        raise RadarSafeError(shortest, cause, "Copy it again, and check the settings")
    if map_words(data[0], 0, (min(size // 2, 2**16),)).std() > PACKED_RMS:
        cause = "does not look like 16-bit samples; it may have 12-bit packing, which cannot be read"
        raise RadarSafeError(data[0], cause, "Record again with 16-bit data")
    warn(
        f"{data[0]}: has no index, as after an interrupted recording; its {frames} frames were counted from the data, "
        "their times assume that none was dropped, and the settings could not be checked"
    )
    if max(written) > frames * size:
        warn(f"{shortest}: the last frame is cut short; keeping the {frames} whole ones")
    return Part(number, data, np.arange(frames)[:, None].repeat(len(data), axis=1), None)


def written_bytes(path: Path, frame_bytes: int) -> int:
    """Where the samples end, to within 64 bytes: a preallocated file goes on with zeros."""
    size, block = path.stat().st_size, 64
    with path.open("rb") as file:

        def blank(offset: int) -> bool:
            file.seek(offset)
            return not any(file.read(block))

        # Frames are tried one by one from the end, as a blank frame in the middle would mislead a bisection.
        last = next((start for start in reversed(range(0, size, frame_bytes)) if not blank(start)), None)
        if last is None:
            return 0
        end = min(last + frame_bytes, size)
        if not blank(max(last, end - block)):
            return end
        return last + block * bisect_left(range(last, end - block, block), True, key=blank)
