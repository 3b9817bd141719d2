"""The MMWCAS-DSP-EVM's own capture folder: for each chip, numbered data files with an index each."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from radar_safe.radar.antennas import CHIP_RX, CHIPS
from radar_safe.radar.formats.index import WITHOUT_INDEX, read_index
from radar_safe.radar.formats.parts import Files, Part, is_empty, read_part, written_bytes
from radar_safe.radar.formats.reader import Reader, map_words
from radar_safe.radar.recording import Capture
from radar_safe.radar.settings.model import ArrayLayout, Settings
from radar_safe.support.errors import RadarSafeError, warn

FILE_NAME = re.compile(rf"(?!\.).*?({'|'.join(CHIPS)})_([0-9]{{1,9}})_(data|idx)\.bin", re.IGNORECASE)
NEW_RECORDING_S = 1.0  # arming the board again takes longer; a continuation file follows within a few frames


@dataclass(frozen=True)
class CascadeReader(Reader):
    parts: tuple[Part, ...]
    starts: np.ndarray  # (part,) the number of each one's first frame

    def stored(self, index: int) -> list[np.ndarray]:
        which = int(np.searchsorted(self.starts, index, side="right")) - 1
        part, wave = self.parts[which], self.settings.waveform
        shape = (wave.loops, self.settings.schedule.period, wave.samples, CHIP_RX, 2)
        offsets = part.rows[index - self.starts[which]] * self.settings.chip_frame_bytes
        return [map_words(path, int(at), shape).swapaxes(2, 3) for path, at in zip(part.data, offsets, strict=True)]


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
    settings = replace(settings, array=ArrayLayout())  # the board always stores all of a chip's receivers
    numbered = numbered_files(folder)
    inputs = (settings.path, *(path for files in numbered.values() for path in files.values()))
    named, path = FILE_NAME.fullmatch(only.name) if only else None, folder
    if named and len(own := _one_recording(numbered, int(named[2]), settings.waveform.frame_period_s)) < len(numbered):
        numbered, path = own, next(iter(own[min(own)].values()))  # the same path, whichever of its files was given
    numbered, settings = _without_empty_chips(folder, numbered, settings)
    parts = [part for number, files in numbered.items() if (part := read_part(folder, number, files, settings))]
    if not parts:
        remedy = f"Record again; or, if the recording was interrupted, {WITHOUT_INDEX}"
        raise RadarSafeError(path, "holds no frames: the index lists none, or the data are all zeros", remedy)
    for number in sorted(numbered.keys() - {part.number for part in parts}):
        if (data := numbered[number].get((settings.chips[0], "data"))) and written_bytes(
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


def _without_empty_chips(
    folder: Path, numbered: dict[int, Files], settings: Settings
) -> tuple[dict[int, Files], Settings]:
    """Leave out the receivers of a chip that stored nothing, if others did. Its transmitters may still have fired."""
    size = settings.chip_frame_bytes
    empty = [chip for chip in settings.chips if all(is_empty(files, chip, size) for files in numbered.values())]
    if len(empty) in (0, len(settings.chips)):
        return numbered, settings
    chips = tuple(chip for chip in settings.chips if chip not in empty)
    lost, kept = (", ".join(CHIPS[chip] for chip in each) for each in (empty, chips))
    warn(f"{lost} stored no frames, so only the receivers of {kept} are read", folder)
    numbered = {number: {key: files[key] for key in files if key[0] not in empty} for number, files in numbered.items()}
    return numbered, replace(settings, chips=chips)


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
