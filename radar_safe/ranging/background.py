"""The empty room, and its coherent subtraction from a later frame."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose
from typing import TYPE_CHECKING

import numpy as np

from radar_safe.dsp.ranks import median
from radar_safe.dsp.spectra import squared
from radar_safe.radar.antennas import channel_numbers, name_channels
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike

if TYPE_CHECKING:
    from radar_safe.ranging.moving.frame import DopplerFrame

STEADY = 0.02  # the least relative change expected of any echo; it keeps the leakage from ruling the fit
CLEAR = 4.0  # a range bin holds clutter when it has this much of the quietest bins' power
CHANGED, POOR_FIT = 0.15, 0.3  # warn when the second share of the clutter bins has changed by the first
STRAY = 10.0  # a channel with this many times the others' misfit is dead or clipping in one of the recordings
_CHIRP = {
    "samples": "samples per chirp",
    "slope_hz_per_s": "slope in Hz/s",
    "sample_rate_hz": "sample rate in Hz",
    "start_frequency_hz": "start frequency in Hz",
    "adc_start_s": "ADC start time in s",
}


@dataclass(frozen=True, eq=False)
class Background:
    """An empty room's frames, uncalibrated as they were read."""

    frame: Frame  # their mean
    source: PathLike = "background"  # its name in messages
    frames: tuple[Frame, ...] = ()  # a few of them, which show what sways in the empty room
    doppler: "DopplerFrame | None" = None  # the Doppler bins of the first of those, which show what spins there

    @classmethod
    def from_frames(cls, frames: Iterable[Frame], source: PathLike = "background") -> "Background":
        """Average `frames`, one at a time, over the channels that all of them have."""
        mean = None
        for count, frame in enumerate(frames, 1):
            if mean is None:
                mean = frame
                continue
            new, old = cls(mean, source)._pair(frame)
            mean = replace(mean.take(old), samples=mean.samples[old] + (frame.samples[new] - mean.samples[old]) / count)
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
        spectrum, room = range_spectra(frame.samples[new]), self._spectrum[old]
        gain, misfit = _drift(spectrum, room)
        valid = misfit <= STRAY * np.median(misfit) + 0.1
        if (lost := np.setdiff1d(np.arange(len(frame.tx)), new[valid])).size:
            names = name_channels(frame.tx[lost], frame.rx[lost])
            warn(f"{self.source}: leaving out {names}, missing there or not working alike in both recordings.")
        if check_fit and not _fits(spectrum[valid], room[valid], gain[valid]):
            warn(
                f"{self.source}: the background no longer fits the capture, so furniture may be listed as people. "
                "Record the empty room again, with the radar where it is now."
            )
        frame, clutter = frame.take(new[valid]), gain[valid] * self.frame.samples[old[valid]]
        return replace(frame, samples=frame.samples - clutter), replace(frame, samples=clutter)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return range_spectra(self.frame.samples)

    def _pair(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the shared channels, in `frame` and in the background."""
        self.check(frame.waveform)
        given, own = (channel_numbers(each.tx, each.rx) for each in (frame, self.frame))
        _, new, old = np.intersect1d(given, own, return_indices=True)
        if len(new) == 0:
            cause = "the background has none of the capture's channels"
            raise RadarSafeError(self.source, cause, "Record the empty room with the capture's settings")
        return new, old


def _drift(spectrum: np.ndarray, room: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's complex gain `(channel, 1)` from `room` to `spectrum`, both `(channel, bin)`, and its misfit.

    A bin counts by the inverse of what the last fit left there, starting from no drift at all. So people, their shadows
    and moved things hardly pull the fit.
    Bins of mere noise do not count: they would pull every gain toward zero.
    """
    cross, power = spectrum * room.conj(), squared(room)
    pooled = power.mean(axis=0)
    steady = STEADY**2 * pooled + 1e-9 * pooled.mean() + 1e-20
    clutter = _holds_clutter(pooled).astype(np.float32)
    weight = clutter / (squared(spectrum - room).mean(axis=0) + steady)
    for _ in range(3):
        gain = ((cross @ weight) / np.maximum(power @ weight, 1e-20))[:, None].astype(np.complex64)
        left = squared(spectrum - gain * room)
        weight = clutter / (left.mean(axis=0) + steady)
    return gain, np.mean(left / (median(left.T) + steady + CHANGED**2 * power), axis=1)


def _holds_clutter(power: np.ndarray) -> np.ndarray:
    return power > CLEAR * np.quantile(power, 0.1)


def _fits(spectrum: np.ndarray, room: np.ndarray, gain: np.ndarray) -> bool:
    """Whether the gains look like drift, and most clutter bins' patterns over the channels are still in `spectrum`.

    People add to a bin without taking its pattern away, and their shadows take it away without putting another in its
    place. So a full room does not count as a changed one.
    """
    if not gain.any():  # a room without echoes, or a frame without samples
        return True
    size, room = abs(gain), gain * room
    power, left = squared(room).mean(axis=0), squared(spectrum - room).mean(axis=0)
    clutter = _holds_clutter(power) & (power > 0.1 * left)
    if not clutter.any():
        return bool(np.median(left) <= 10 * np.median(power))
    kept = np.mean(spectrum * room.conj(), axis=0)
    change = abs(kept - power)[clutter] / power[clutter]
    replaced = (squared(spectrum).mean(axis=0) - abs(kept) > abs(kept - power) / 2)[clutter]
    chance = np.sqrt(4 * left[clutter] / power[clutter] / len(room))  # what an unrelated echo may seem to change
    strong = power > 300 * np.quantile(left, 0.1)
    if strong.any() and np.quantile(left[strong] / power[strong], 0.1) > CHANGED**2:
        return False  # hardly any strong echo cancels
    scattered = abs(size - np.median(size)) > 2 * CHANGED * np.median(size)
    return bool(max(np.mean(replaced & (change > CHANGED + chance)), scattered.mean()) <= POOR_FIT)
