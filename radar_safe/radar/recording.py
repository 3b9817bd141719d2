"""A capture of any format: its frames, their times, and the choice among them."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from radar_safe.radar.antennas import channels, name_channels
from radar_safe.radar.formats.reader import Reader
from radar_safe.radar.frame import Frame
from radar_safe.radar.interference import Mended, find_bursts, is_calm, mend
from radar_safe.radar.profile import range_spectra
from radar_safe.radar.quality import FULL_SCALE, check_iq, clipped_share, dead_channels, is_unsigned, noisy_channels
from radar_safe.radar.settings.model import Settings
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError, warn

MOST_CLIPPED = 0.5  # of the channels; if more clip, the rest would be a poor array


@dataclass(frozen=True, eq=False)
class Capture:
    """An opened capture. It holds no samples: each frame is read when it is asked for."""

    path: Path
    format: str
    files: tuple[Path, ...]  # every input, the settings among them
    settings: Settings
    reader: Reader
    time_s: np.ndarray  # (frame,) since the first frame
    start_s: float = 0.0  # the first frame, on the board's clock
    first_frames: tuple[int, ...] = ()  # those that start a recording, which TI does not trust
    upside_down: bool = False  # how the board was mounted

    def __len__(self) -> int:
        return len(self.time_s)

    def __repr__(self) -> str:
        return f"<{self.format} {str(self.path)!r}: {len(self)} frames>"

    @property
    def waveform(self) -> Waveform:
        return self.settings.waveform

    @cached_property
    def channels(self) -> tuple[np.ndarray, np.ndarray]:
        """The tx and rx, from 0, of each recorded channel, dead ones included."""
        return channels(self.waveform.slot_tx, self.settings.receivers)

    @cached_property
    def stored_loops(self) -> int:
        """It is 1 if the file holds only the mean over the waveform's loops."""
        return len(self.reader.stored(0)[0])

    def select(self, frames: str | int | None = None) -> list[int]:
        """The frames meant by "5", "2:10" (10 left out), "::5", "1,4" or "all", less any that hold only zeros.

        None means all but the first of each recording, unless no other holds samples.
        """
        if frames is None:
            firsts = set(self.first_frames)
            chosen = [index for index in range(len(self)) if index not in firsts]
            if all(map(self.is_blank, chosen)):
                chosen = list(range(len(self)))
        else:
            chosen = sorted({index for part in str(frames).split(",") for index in self._parse(part)})
        blank = {index for index in chosen if self.is_blank(index)}
        if len(blank) == len(chosen):
            raise self._blank_error(chosen)
        if blank:
            warn(f"only zeros were recorded in {name_frames(sorted(blank))}, left out", self.path)
        return [index for index in chosen if index not in blank]

    def is_blank(self, index: int) -> bool:
        return not any(values[0].any() or values.any() for values in self.reader.stored(index))

    def frame(self, index: int) -> Frame:
        """The zero-Doppler signals of one frame, without the dead channels, nor the few that clip or are noisy."""
        self._check(index)
        samples, peak = self.reader.mean(index)
        if not np.isfinite(samples.view(np.float32)).all():
            raise RadarSafeError(self.path, f"frame {index} holds NaN or infinite samples", "Export the samples again")
        if mended := self.mended(index):
            samples = mended.chirps.mean(axis=0)
            warn(f"frame {index}: interference from another radar hit {mended}; their samples were mended", self.path)
        tx, rx = self.channels
        dead = dead_channels(samples, len(self.waveform.slot_tx))
        if dead.all():
            raise self._blank_error([index])
        clipped = np.zeros(len(tx), bool)
        if peak >= FULL_SCALE:  # a still scene clips from the first loop on; a later burst is thinned out by the mean
            first_loop = mended.chirps[:1] if mended else self.reader.chirps(index, slice(1))
            clipped = (clipped_share(first_loop) > 0) & ~dead
        few = clipped.sum() <= MOST_CLIPPED * (~dead).sum()
        if clipped.any():
            names, action = name_channels(tx[clipped], rx[clipped]), ", and is left out" if few else ""
            warn(f"clipping on {names} can make false echoes{action}; lower the receiver gain", self.path)
        if dead.any():
            warn(f"no signal on {name_channels(tx[dead], rx[dead])}, left out as dead", self.path)
        keep = ~(dead | (clipped & few))
        size = np.abs(range_spectra(samples))
        if (noisy := noisy_channels(size, keep) & ~clipped).any():
            warn(f"far more noise on {name_channels(tx[noisy], rx[noisy])} than on the rest, left out", self.path)
        if not (keep := keep & ~noisy).all():
            samples, size, tx, rx = samples[keep], size[keep], tx[keep], rx[keep]
        check_iq(samples, size, self.waveform, self.path)
        return Frame(samples, tx, rx, self.waveform, int(index), float(self.time_s[index]), self.upside_down)

    def chirps(self, index: int) -> np.ndarray:
        """(loop, channel, sample) complex64 in ADC counts: every chirp of one frame, on all of `channels`.

        As in `frame`, samples that interference has hit are mended.
        """
        self._check(index)
        return mended.chirps.copy() if (mended := self.mended(index)) else self.reader.chirps(index)

    def mended(self, index: int) -> Mended | None:
        """The frame's chirps if interference has hit them, or else None."""
        return _mended(self, index)

    def _parse(self, part: str) -> range:
        text = "".join(part.lower().split())
        if text == "all":
            return range(len(self))
        if re.fullmatch(r"[0-9]{1,18}", text):
            self._check(int(text))
            return range(int(text), int(text) + 1)
        if not re.fullmatch(r"[0-9]{0,18}:[0-9]{0,18}(:[1-9][0-9]{0,17})?", text):
            raise RadarSafeError("--frames", f"{part!r} is not a choice of frames", "Write it like 5, 2:10 or all")
        span = slice(*(int(number) if number else None for number in text.split(":")))
        chosen = range(len(self))[span]
        if not chosen:
            raise RadarSafeError(self.path, f"no frame lies in {text}", f"Choose from 0 to {len(self) - 1}")
        if (span.stop or 0) > len(self):
            warn(f"frames {text} were asked for, but the last is {len(self) - 1}", self.path)
        return chosen

    def _check(self, index: int) -> None:
        if not 0 <= index < len(self):
            raise RadarSafeError(self.path, f"has no frame {index}", f"Choose from 0 to {len(self) - 1}")

    def _blank_error(self, frames: list[int]) -> RadarSafeError:
        cause = f"no signal, only zeros or a constant, was recorded in {name_frames(frames)}"
        return RadarSafeError(self.path, cause, "Choose other frames, or record again")


@lru_cache(maxsize=1)
def _mended(capture: Capture, index: int) -> Mended | None:
    """Interference reaches all receivers, so one of them is enough to show that a frame is clean."""
    values, slots = capture.reader.one_receiver(index), len(capture.waveform.slot_tx)
    if is_unsigned(values):  # each change of sign would pass for a burst
        cause = "I and Q run from 0 to 65535, as signed words do when read as unsigned, which makes false echoes"
        warn(f"{cause}; subtract 65536 from the values over 32767", capture.path)
        return None
    if is_calm(values) or not find_bursts(values.astype(np.float32, order="C").view(np.complex64)[..., 0], slots).any():
        return None
    chirps = capture.reader.chirps(index)
    hit = find_bursts(chirps, slots)
    return mend(chirps, hit) if hit.any() else None


def name_frames(frames: list[int]) -> str:
    if len(frames) == 1:
        return f"frame {frames[0]}"
    return f"{len(frames)} frames ({', '.join(map(str, frames[:5]))}{', ...' if len(frames) > 5 else ''})"
