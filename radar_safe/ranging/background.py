"""The empty room, and its coherent subtraction from a later frame."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose

import numpy as np

from radar_safe.errors import RadarSafeError, warn
from radar_safe.files import PathLike
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.spectra import range_spectrum, squared

STEADY = 0.02  # the least relative change expected of any echo; it keeps the leakage from ruling the fit
CLEAR = 4.0  # a range bin holds clutter when it has this much of the quietest bins' power
POOR_FIT = 0.35  # the share of the clutter bins that may change by half or more without a warning
_CHIRP = {
    "samples": "samples per chirp",
    "slope_hz_per_s": "slope in Hz/s",
    "sample_rate_hz": "sample rate in Hz",
    "start_frequency_hz": "start frequency in Hz",
    "adc_start_s": "ADC start time in s",
}


@dataclass(frozen=True)
class Background:
    """The mean of an empty room's frames, uncalibrated as they were read."""

    frame: Frame
    source: PathLike = "background"  # its name in messages

    @classmethod
    def from_frames(cls, frames: Iterable[Frame], source: PathLike = "background") -> "Background":
        """Average `frames`, one at a time, over the channels that all of them have."""
        mean = None
        for count, frame in enumerate(frames, 1):
            if mean is None:
                mean = frame
                continue
            new, old = cls(mean, source)._pair(frame)
            mean = replace(
                _take(mean, old), samples=mean.samples[old] + (frame.samples[new] - mean.samples[old]) / count
            )
        if mean is None:
            raise RadarSafeError(source, "has no frames", "Record the empty room for a few frames")
        if not (np.isfinite(mean.samples).all() and mean.samples.any()):
            raise RadarSafeError(source, "holds NaN samples, or only zeros", "Record the empty room again")
        return cls(mean, source)

    def check(self, waveform: Waveform) -> None:
        """Refuse another chirp. Loops, frame rate and transmitter order may differ."""
        for field, name in _CHIRP.items():
            own, other = getattr(self.frame.waveform, field), getattr(waveform, field)
            if not isclose(own, other, rel_tol=1e-5):
                cause = f"the background has another waveform than the capture ({name}: {own:g} against {other:g})"
                raise RadarSafeError(self.source, cause, "Record the empty room with the capture's settings")

    def subtract(self, frame: Frame) -> Frame:
        """What is new in `frame`, on the channels that the background has too."""
        return self.split(frame)[0]

    def split(self, frame: Frame, *, check_fit: bool = True) -> tuple[Frame, Frame]:
        """What is new in `frame`, and the background as it stands in `frame` after each channel's drift."""
        new, old = self._pair(frame)
        if len(new) < len(frame.tx):
            warn(f"{self.source}: the background lacks {len(frame.tx) - len(new)} of the channels; they are left out.")
        frame = _take(frame, new)
        spectrum, room = range_spectrum(frame.samples), self._spectrum[old]
        gain = _drift(spectrum, room)
        if check_fit and _changed_share(spectrum, gain * room) > POOR_FIT:
            warn(
                f"{self.source}: the background no longer fits the capture, so furniture may be listed as people. "
                "Record the empty room again, with the radar where it is now."
            )
        clutter = gain * self.frame.samples[old]
        return replace(frame, samples=frame.samples - clutter), replace(frame, samples=clutter)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return range_spectrum(self.frame.samples)

    def _pair(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the shared channels, in `frame` and in the background."""
        self.check(frame.waveform)
        keys = (16 * np.asarray(each.tx, int) + each.rx for each in (frame, self.frame))
        _, new, old = np.intersect1d(*keys, return_indices=True)
        if len(new) == 0:
            cause = "the background has none of the capture's channels"
            raise RadarSafeError(self.source, cause, "Record the empty room with the capture's settings")
        return new, old


def _take(frame: Frame, rows: np.ndarray) -> Frame:
    return replace(frame, samples=frame.samples[rows], tx=frame.tx[rows], rx=frame.rx[rows])


def _drift(spectrum: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Each channel's complex gain `(channel, 1)` from `room` to `spectrum`, both `(channel, bin)`.

    A bin counts by the inverse of what the last fit left there, so people and moved things hardly pull the fit.
    """
    cross, power = spectrum * room.conj(), squared(room)
    steady = STEADY**2 * power.mean(axis=0) + 1e-9 * power.mean()
    gain = np.ones((len(room), 1), np.complex64)
    for _ in range(3):
        weight = 1 / (squared(spectrum - gain * room).mean(axis=0) + steady)
        gain = ((cross @ weight) / np.maximum(power @ weight, 1e-20))[:, None].astype(np.complex64)
    return gain


def _changed_share(spectrum: np.ndarray, room: np.ndarray) -> float:
    """The share of the clutter bins whose pattern over the channels is no longer in `spectrum`.

    People add to a bin without taking its pattern away, so a full room does not count as a changed one.
    """
    power, left = squared(room).mean(axis=0), squared(spectrum - room).mean(axis=0)
    clutter = (power > CLEAR * np.quantile(power, 0.1)) & (power > 0.1 * left)
    if not clutter.any():
        return 0.0
    kept = np.mean(spectrum * room.conj(), axis=0)[clutter] / power[clutter]
    return float(np.mean(abs(kept - 1) > 0.5))
