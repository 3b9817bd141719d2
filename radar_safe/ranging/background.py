"""The empty room, and its coherent subtraction from a later frame."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import isclose

import numpy as np

from radar_safe.dsp.ranks import median
from radar_safe.dsp.spectra import TINY, mean_power, squared
from radar_safe.radar.antennas import name_channels
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.moving.frame import DopplerFrame, searched_cells
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike

STEADY = 0.02  # the least relative change expected of any echo; it keeps the leakage from ruling the fit
CHANGED = 0.15  # of an echo's amplitude; in simulated rooms, drift leaves about 0.02 and a nudge over 0.3
CLEAR = 10.0  # a range bin holds clutter when it has this many times the power of the quiet ones
STRAY = 10.0  # a channel with this many times the others' misfit is dead or clipping in one of the recordings
LOW_QUANTILE = 0.15  # people only add power to a bin, and their shadows only add change, so the low ones are typical
DRIFT_FITS = 3  # enough for a simulated board that was restarted between the recordings
STALE, RECORD_AGAIN = "the background no longer fits the capture", "Record it again, with the radar where it is now"
_CHIRP = {
    "samples": "samples per chirp",
    "slope_hz_per_s": "slope in Hz/s",
    "sample_rate_hz": "sample rate in Hz",
    "start_frequency_hz": "start frequency in Hz",
    "adc_start_s": "ADC start time in s",
}


@dataclass(frozen=True)
class Comparison:
    """A frame and the background, on the channels that work in both recordings."""

    frame: Frame
    room: Frame  # the background after each channel's drift
    new: Frame  # the frame less that
    change: float  # the share of its amplitude by which the clutter has typically changed


@dataclass(frozen=True, eq=False)
class Background:
    """An empty room's frames, uncalibrated as they were read."""

    frame: Frame  # their mean
    source: PathLike = "background"  # its name in messages
    frames: tuple[Frame, ...] = ()  # a few of them, which show what sways in the empty room
    doppler: DopplerFrame | None = None  # the Doppler bins of the first of those, which show what spins there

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
        """What is new in `frame`, with a warning if the background fits it badly."""
        compared = self.compare(frame)
        if compared.change > CHANGED:
            warn(f"{STALE}, so furniture may be listed. {RECORD_AGAIN}", self.source)
        return compared.new

    def compare(self, frame: Frame) -> Comparison:
        new, old = self._pair(frame)
        spectrum, room = range_spectra(frame.samples[new]), self._spectrum[old]
        gain = fit_drift(spectrum, room)
        drifted = gain * room
        valid = _works_alike(squared(spectrum - drifted), room)
        if (lost := np.delete(np.arange(len(frame.tx)), new[valid])).size:
            names = name_channels(frame.tx[lost], frame.rx[lost])
            warn(f"{self.source}: leaving out {names}, missing there or not working alike in both recordings.")
        change = _typical_change(spectrum[valid], drifted[valid], searched_cells(frame))
        size = abs(gain[valid]) / median(abs(gain[valid]).ravel() + TINY)
        if (scatter := 2 * float(median(abs(size - 1).ravel()))) > CHANGED:  # another board, as no drift is so uneven
            change = max(change, scatter)
        frame, room = frame.take(new[valid]), gain[valid] * self.frame.samples[old[valid]]
        return Comparison(frame, replace(frame, samples=room), replace(frame, samples=frame.samples - room), change)

    @cached_property
    def _spectrum(self) -> np.ndarray:
        return range_spectra(self.frame.samples)

    def _pair(self, frame: Frame) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the shared channels, in `frame` and in the background."""
        self.check(frame.waveform)
        new, old = self.frame.has(frame.tx, frame.rx), frame.has(self.frame.tx, self.frame.rx)
        if not new.any():
            cause = "the background has none of the capture's channels"
            raise RadarSafeError(self.source, cause, "Record the empty room with the capture's settings")
        return np.flatnonzero(new), np.flatnonzero(old)


def holds_clutter(power: np.ndarray) -> np.ndarray:
    """Which bins of a range profile `(bin,)` hold more than noise."""
    return power > CLEAR * np.sort(power)[int(LOW_QUANTILE * len(power))]


def fit_drift(spectrum: np.ndarray, room: np.ndarray) -> np.ndarray:
    """Each channel's complex gain `(channel, 1)` from `room` to `spectrum`, both `(channel, bin)`.

    A bin counts by the inverse of what the last fit left there, starting from no drift at all. So people, their shadows
    and moved things hardly pull the fit. Bins of mere noise do not count: they would pull every gain toward zero.
    """
    cross, power, own = spectrum * room.conj(), squared(room), squared(spectrum).sum(axis=0)
    room_power, gain = power.sum(axis=0), np.ones(len(room), np.complex64)
    clutter = holds_clutter(room_power)
    for _ in range(DRIFT_FITS):
        left = own - 2 * (gain.conj() @ cross).real + squared(gain) @ power  # |spectrum - gain room|^2, expanded
        weight = clutter / (abs(left) + STEADY**2 * room_power + TINY)
        gain = (cross @ weight + TINY) / (power @ weight + TINY)
    return gain[:, None]


def _works_alike(left: np.ndarray, room: np.ndarray) -> np.ndarray:
    """`(channel,)`: whether the power `left` `(channel, bin)` after subtracting `room` is like the other channels'."""
    misfit = np.mean(left / (median(left.T) + CHANGED**2 * squared(room) + TINY), axis=1)
    return misfit <= STRAY * median(misfit) + CHANGED


def _typical_change(spectrum: np.ndarray, room: np.ndarray, searched: np.ndarray) -> float:
    """The change in each bin is measured along the room's own pattern over the channels, to which people add little."""
    power, cross = mean_power(room)[searched], np.mean(spectrum * room.conj(), axis=0)[searched]
    clutter = holds_clutter(power)
    return float(np.quantile(abs(cross[clutter] / power[clutter] - 1), LOW_QUANTILE)) if clutter.any() else 0.0
