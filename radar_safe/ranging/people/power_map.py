"""What is new in a frame, by beam and range, and the local threshold that a person must pass there."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from radar_safe.dsp.spectra import squared
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.ranging.beams import LEAST_SIDELOBE, SINES, Beams
from radar_safe.ranging.leakage import search_band

PADDING = 2  # cells per range bin
BEAM_FACTOR = 22.0  # over a beam's noise power, which a frame gives some 50,000 chances to pass
LEAST_CHANGE = 0.12  # of the clutter's amplitude in the same cell: less than this is never a person
LEAST_POOLED_CHANGE = 0.05  # the same for pooled power, once the clutter's own pattern is taken out
GAIN_ERROR = 0.005  # errors in the fitted drift scatter this much of the clutter's amplitude into other beams
STRONG = 300.0  # clutter this far over the noise power shows how much the room has changed


@dataclass(frozen=True)
class PowerMap:
    """Every field is `(beam, cell)`; powers are in squared ADC counts. Pooled power has a single beam."""

    power: np.ndarray
    noise: np.ndarray
    threshold: np.ndarray
    dimmed: np.ndarray  # bool: whether the frame holds clearly less than the empty room did

    def cell_of(self, frequency: np.ndarray, sine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest beam and cell."""
        beams, cells = self.power.shape
        beam = np.rint(np.interp(np.nan_to_num(sine), SINES, np.linspace(0, beams - 1, len(SINES))))
        return beam.astype(int), np.rint(frequency * cells).astype(int) % cells


def beam_map(new: Frame, clutter: Frame | None, beams: Beams, *, swaying: bool) -> PowerMap:
    """From calibrated frames. With `swaying`, `clutter` comes from nearby frames, so it holds the people too."""
    field = beams.scan(range_spectra(new.samples[beams.rows], PADDING))
    power = squared(field)
    # Few beams at one range hold people, so their median is the noise, less the sidelobes of a gappy array.
    across = np.median(power[::2], axis=0) / np.log(2)
    local = across - 4 * np.median(beams.pattern) ** 2 * power.max(axis=0)
    noise = np.maximum(ndimage.uniform_filter1d(local, 3, mode="wrap"), _floor(across, new, clutter, 0.4))
    threshold = np.broadcast_to(BEAM_FACTOR * noise + LEAST_SIDELOBE**2 * power.max(axis=0), power.shape)
    dimmed = np.zeros(power.shape, bool)
    if clutter is not None:
        room = beams.scan(range_spectra(clutter.samples[beams.rows], PADDING))
        room_power = squared(room)
        change = max(LEAST_CHANGE, 0 if swaying else 4 * _typical_change(power, room_power, noise, new))
        threshold = threshold + change**2 * ndimage.maximum_filter(room_power, 3)
        threshold += GAIN_ERROR**2 * room_power.max(axis=0)
        # An echo that has gone, or that someone now hides, leaves its own negative behind.
        if swaying:
            gone = squared(field + room) < 0.1 * power
        else:
            gone, dimmed = squared(field + 0.7 * room) < 0.2 * room_power, squared(field + room) < 0.6 * room_power
        threshold = np.where(gone, np.inf, threshold)
    return PowerMap(power, np.broadcast_to(noise, power.shape), threshold, dimmed)


def pooled_map(new: Frame, clutter: Frame | None, *, swaying: bool) -> PowerMap:
    """The mean power over the channels, which needs no calibration."""
    spectrum = range_spectra(new.samples, PADDING)
    channels, power = len(spectrum), squared(spectrum).mean(axis=0)
    noise = _floor(power, new, clutter, 0.2)
    threshold = noise * (1.7 + 8 / np.sqrt(channels) + 20 / channels)
    if clutter is not None:
        room = range_spectra(clutter.samples, PADDING)
        room_power, least = squared(room).mean(axis=0), LEAST_CHANGE
        if swaying:
            threshold = np.where(squared(spectrum + room).mean(axis=0) < 0.25 * power, np.inf, threshold)
        elif channels >= 16:  # clutter that grew, faded or went keeps its pattern over the channels
            power = power - squared(np.mean(spectrum * room.conj(), axis=0)) / (room_power + 1e-3 * noise)
            least = LEAST_POOLED_CHANGE
        change = max(least, 0 if swaying else 3 * _typical_change(power - noise, room_power, noise, new))
        threshold = threshold + change**2 * ndimage.maximum_filter1d(room_power, 3)
    return PowerMap(
        np.maximum(power, 1e-3 * noise)[None], noise[None], threshold[None], np.zeros((1, len(power)), bool)
    )


def _floor(power: np.ndarray, new: Frame, clutter: Frame | None, quantile: float) -> np.ndarray:
    """A low quantile of `power` `(cell,)` along range, and never less than the rounding error of single precision."""
    rounding = 1e-11 * max(float(squared(each.samples).mean()) for each in (new, clutter) if each is not None)
    running = ndimage.percentile_filter(power, 100 * quantile, min(48 * PADDING, len(power) // 2), mode="wrap")
    return np.maximum(running, rounding + 1e-30)


def _typical_change(power: np.ndarray, room_power: np.ndarray, noise: np.ndarray, frame: Frame) -> float:
    """The median of what is left of strong clutter, as a share of its amplitude; the leakage is no guide to it."""
    low, high = search_band(frame.waveform)
    frequency = np.arange(power.shape[-1]) / power.shape[-1]
    strong = (room_power > STRONG * noise) & (frequency > low) & (frequency < high)
    return float(np.sqrt(max(np.median(power[strong] / room_power[strong]), 0))) if strong.any() else 0.0
