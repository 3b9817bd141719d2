"""The MMWCAS-DSP-EVM's own capture folder: for each chip, numbered data files with an index each."""

import re
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from radar_safe.radar.antennas import CHIPS
from radar_safe.radar.formats.index import WITHOUT_INDEX, Index, read_index
from radar_safe.radar.formats.words import map_words, to_complex
from radar_safe.radar.recording import Capture
from radar_safe.radar.settings.model import Settings
from radar_safe.support.errors import RadarSafeError, warn

FILE_NAME = re.compile(rf"(?!\.).*?({'|'.join(CHIPS)})_([0-9]{{1,9}})_(data|idx)\.bin", re.IGNORECASE)
NEW_RECORDING_S = 1.0  # arming the board again takes longer; a continuation file follows within a few frames
PACKED_RMS = 12_000  # counts; 12-bit fields read as 16-bit words are spread over the whole scale

Files = dict[tuple[int, str], Path]  # by chip and by "data" or "idx"


@dataclass(frozen=True)
class Part:
    """The frames in the files of one number."""

    number: int
    data: tuple[Path, ...]  # (chip,)
    rows: np.ndarray  # (frame, chip): the frame's place in each chip's file
    time_s: np.ndarray | None  # (frame,) on the board's clock; None without an index


@dataclass(frozen=True)
class CascadeReader:
    settings: Settings
    parts: tuple[Part, ...]
    starts: np.ndarray  # (part,) the number of each one's first frame

    def mean(self, index: int) -> np.ndarray:
        sums = [np.add.reduce(words, axis=0, dtype=np.int32, keepdims=True) for words in self._words(index)]
        return self._arrange(sums)[0] * np.float32(1 / self.settings.waveform.loops)

    def chirps(self, index: int, loops: slice) -> np.ndarray:
        return self._arrange([words[loops] for words in self._words(index)])

    def _words(self, index: int) -> list[np.ndarray]:
        """For each chip, (loop, slot, sample, receiver, I and Q)."""
        which = int(np.searchsorted(self.starts, index, side="right")) - 1
        part, wave = self.parts[which], self.settings.waveform
        shape = (wave.loops, len(wave.slot_tx), wave.samples, 4, 2)
        offsets = part.rows[index - self.starts[which]] * self.settings.chip_frame_bytes
        return [map_words(path, int(offset), shape) for path, offset in zip(part.data, offsets, strict=True)]

    def _arrange(self, chips: list[np.ndarray]) -> np.ndarray:
        wave, loops = self.settings.waveform, len(chips[0])
        rank = np.argsort(np.argsort(wave.slot_tx))
        samples = np.empty((loops, len(rank), len(chips), 4, wave.samples), np.complex64)
        for chip, words in enumerate(chips):
            samples[:, rank, chip] = to_complex(words).swapaxes(2, 3)
        return samples.reshape(loops, -1, wave.samples)


def numbered_files(folder: Path) -> dict[int, Files]:
    found: dict[int, Files] = {}
    for path in sorted(folder.iterdir()):
        if match := FILE_NAME.fullmatch(path.name):
            files = found.setdefault(int(match[2]), {})
            other = files.setdefault((CHIPS.index(match[1].lower()), match[3].lower()), path)
            if other != path:
                cause = f"{other.name} and {path.name} are for the same chip and number"
                raise RadarSafeError(folder, cause, "Keep each capture in a folder of its own")
    return dict(sorted(found.items()))


def open_cascade(folder: Path, settings: Settings, only: Path | None = None) -> Capture:
    """Open every recording in `folder`, or just the one to which the file `only` belongs."""
    numbered = numbered_files(folder)
    inputs = (settings.path, *(path for files in numbered.values() for path in files.values()))
    named, path = FILE_NAME.fullmatch(only.name) if only else None, folder
    if named and len(own := _one_recording(numbered, int(named[2]), settings.waveform.frame_period_s)) < len(numbered):
        numbered, path = own, next(iter(own[min(own)].values()))  # the same path, whichever of its files was given
    parts = [part for number, files in numbered.items() if (part := _part(folder, number, files, settings))]
    if not parts:
        remedy = f"Record again; or, if the recording was interrupted, {WITHOUT_INDEX}"
        raise RadarSafeError(path, "holds no frames: the index lists none, or the data are all zeros", remedy)
    for number in sorted(numbered.keys() - {part.number for part in parts}):
        if (data := numbered[number].get((settings.chips[0], "data"))) and _written_bytes(
            data, settings.chip_frame_bytes
        ):
            warn(f"{data}: left out, as its index lists no frames; to read its samples, {WITHOUT_INDEX}")
    recordings = _split_recordings(parts, settings.waveform.frame_period_s)
    starts = np.cumsum([0, *(len(part.rows) for part in parts)])
    firsts = np.cumsum([0, *(sum(len(part.rows) for part in each) for each in recordings[:-1])]).tolist()
    if len(recordings) > 1:
        warn(
            f"{folder}: holds {len(recordings)} separate recordings, from frames {', '.join(map(str, firsts))}, all "
            f"read with {settings.path.name}; give a data file, such as {recordings[1][0].data[0].name}, to read one"
        )
    time_s = _times(parts, settings.waveform.frame_period_s)
    reader = CascadeReader(settings, tuple(parts), starts[:-1])
    since_s = np.round(time_s - time_s[0], 6)
    return Capture(path, "MMWCAS capture", inputs, settings, reader, since_s, float(time_s[0]), tuple(firsts))


def _one_recording(numbered: dict[int, Files], wanted: int, period_s: float) -> dict[int, Files]:
    """The files recorded with number `wanted`, by the clock alone: the others may be damaged or have other settings."""
    own: dict[int, Files] = {}
    before_s = None
    for number, files in numbered.items():
        index = None
        with suppress(RadarSafeError):
            index = next((read_index(path) for (_, kind), path in files.items() if kind == "idx"), None)
        time_s = None if index is None else index.time_s
        if time_s is None or len(time_s):
            if not _continues(before_s, time_s, period_s):
                if wanted in own:
                    break
                own = {}
            before_s = time_s
        own[number] = files
    return own


def _part(folder: Path, number: int, files: Files, settings: Settings) -> Part | None:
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
    written = [_written_bytes(path, size) for path in data]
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


def _written_bytes(path: Path, frame_bytes: int) -> int:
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


def _split_recordings(parts: list[Part], period_s: float) -> list[list[Part]]:
    """Running the capture again into the same folder continues the numbering; only the clock shows it."""
    recordings = [[parts[0]]]
    for part in parts[1:]:
        if not _continues(recordings[-1][-1].time_s, part.time_s, period_s):
            recordings.append([])
        recordings[-1].append(part)
    return recordings


def _continues(before_s: np.ndarray | None, time_s: np.ndarray | None, period_s: float) -> bool:
    """Whether a file's frames follow on from those before; without an index, they are taken to."""
    return (
        before_s is None or time_s is None or bool(0 < time_s[0] - before_s[-1] <= max(NEW_RECORDING_S, 5 * period_s))
    )


def _times(parts: list[Part], period_s: float) -> np.ndarray:
    """Increasing times; where the clock is unknown or was restarted, frames follow on at the frame period."""
    times: list[np.ndarray] = []
    for part in parts:
        time_s = np.arange(len(part.rows)) * period_s if part.time_s is None else part.time_s
        if times and (part.time_s is None or time_s[0] <= times[-1][-1]):
            time_s = time_s - time_s[0] + times[-1][-1] + period_s
        times.append(time_s)
    return np.concatenate(times)
