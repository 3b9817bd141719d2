"""The paths in a still frame that are neither noise, nor sidelobes, nor a small change in the clutter."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from radar_safe.dsp.cfar import ordered_floor
from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.spectra import sidelobe_envelope, squared, wrap
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.ranging.beams import Beams
from radar_safe.ranging.leakage import search_band
from radar_safe.ranging.people.paths import Paths, measure_along, resolve_paths
from radar_safe.ranging.people.shadows import added_power, bent_clutter

BEAM_FACTOR = 20.0  # over a beam's noise power, which a frame gives some 50,000 chances to pass
LEAST_CHANGE = 0.12  # of the clutter's amplitude in the same cell: less than this is never a person
LEAST_POOLED_CHANGE = 0.05  # the same for pooled power, once the clutter's own pattern is taken out
GAIN_ERROR = 0.005  # errors in the fitted drift scatter this much of the clutter's amplitude into other beams
LEFT = 0.03  # a cell that keeps this little of its change has been left by someone; a chest's own fades are shallower
STRONG = 300.0  # clutter this far over the noise power shows how much the room has changed
ROUNDING = 1e-11  # in power: the error of single precision, which is all the noise of a frame less itself
FLOOR_BINS = 24  # to either side of a cell, for the noise along range
MAIN_LOBE_BINS = 2  # to either side of a peak, under the Hann window
# Low quantiles, because people only raise a cell's power and their shadows only raise its change.
FLOOR_QUANTILE, POOLED_FLOOR_QUANTILE, CHANGE_QUANTILE = 0.4, 0.2, 0.3
CHANGE_MARGIN, POOLED_CHANGE_MARGIN = 4, 3  # over the clutter's typical change; set on simulated people and rooms
POOLED_PADDING = 2  # cells per range bin


def detect_paths(
    new: Frame, clutter: Frame | None, beams: Beams, *, swaying: bool
) -> tuple[Paths, np.ndarray | None, np.ndarray | None]:
    """The paths in calibrated frames, and two arrays `(path,)` that need an empty room.

    They are its amplitude along each path, and the part of the path's power that may be its echoes, bent by an edge.
    With `swaying`, `clutter` comes from nearby frames, so it holds the people too and is no empty room.
    """
    waveform = new.waveform
    range_m = np.arange(waveform.samples) * waveform.range_bin_m
    spectrum = beams.focused_spectra(new)  # (cell, channel)
    inside = np.flatnonzero(_in_band(new, waveform.samples))
    paths = resolve_paths(spectrum[inside], range_m[inside], beams)
    cell, power = inside[paths.cell], paths.power

    pooled = squared(spectrum).mean(axis=1)
    rest = pooled / len(beams.rows)
    rest[cell] = paths.noise
    noise = _floor(rest, new, clutter, FLOOR_QUANTILE)
    local = np.maximum(rest, noise)
    paths = replace(paths, cell=cell, noise=noise[cell])
    threshold = BEAM_FACTOR * local[cell] + _range_sidelobes(pooled)[cell]
    if clutter is None:
        return paths.take(power > threshold), None, None

    room = beams.focused_spectra(clutter)
    here = measure_along(paths, room, beams)
    room_power = squared(room).mean(axis=1)
    change = max(LEAST_CHANGE, 0 if swaying else CHANGE_MARGIN * _typical_change(spectrum, room, local, inside))
    threshold += change**2 * squared(here) + GAIN_ERROR**2 * room_power[cell]
    # An echo that has gone, or that someone now hides, leaves its own negative behind.
    gone = squared(paths.amplitude + here) < (LEFT * power if swaying else squared(here))
    keep = (power > threshold) & ~gone
    paths, here = paths.take(keep), here[keep]
    if swaying:
        return paths, None, None
    return paths, here, np.minimum(bent_clutter(paths, room, beams), added_power(paths.amplitude, here))


def detect_pooled(new: Frame, clutter: Frame | None, *, swaying: bool) -> Paths:
    """The peaks of the mean power over the channels, which needs no calibration and gives no directions."""
    spectrum = range_spectra(new.samples, POOLED_PADDING).T
    (cells, channels), power = spectrum.shape, squared(spectrum).mean(axis=1)
    noise, in_band = _floor(power, new, clutter, POOLED_FLOOR_QUANTILE), _in_band(new, cells)
    threshold = noise * (1.7 + 8 / np.sqrt(channels) + 20 / channels)  # a real floor's ripple, and noise's own spread
    if clutter is not None:
        room = range_spectra(clutter.samples, POOLED_PADDING).T
        room_power, change = squared(room).mean(axis=1), LEAST_CHANGE
        if swaying:
            threshold[squared(spectrum + room).mean(axis=1) < LEFT * power] = np.inf
        else:
            if channels >= 16:  # clutter that grew, faded or went keeps its pattern over the channels
                power = power - squared(np.vecdot(room, spectrum) / channels) / (room_power + 1e-3 * noise)
                change = LEAST_POOLED_CHANGE
            strong = in_band & (room_power > STRONG * noise)
            if strong.any():
                typical = np.sqrt(max(np.median((power - noise)[strong] / room_power[strong]), 0))
                change = max(change, POOLED_CHANGE_MARGIN * typical)
        threshold += change**2 * ndimage.maximum_filter1d(room_power, 3)
    level = np.log(np.maximum(power, 1e-3 * noise))
    cell = np.flatnonzero(in_band & (power > threshold) & (level == ndimage.maximum_filter1d(level, 3)))
    envelope = sidelobe_envelope((cell[:, None] - cell) / POOLED_PADDING)
    cell = cell[power[cell] > (envelope**2 * (power[cell] > power[cell, None])) @ power[cell]]
    range_m = (cell + vertex(level[cell - 1], level[cell], level[cell + 1])) / cells * new.waveform.max_range_m
    unknown, direct = np.full(len(cell), np.nan), np.ones(len(cell), bool)
    return Paths(cell, range_m, unknown, unknown, direct, np.sqrt(power[cell]), noise[cell])


def _in_band(frame: Frame, cells: int) -> np.ndarray:
    low, high = search_band(frame.waveform)
    frequency = np.arange(cells) / cells
    return (frequency > low) & (frequency < high)


def _floor(power: np.ndarray, new: Frame, clutter: Frame | None, quantile: float) -> np.ndarray:
    """A low quantile of `power` `(cell,)` along range, and never less than the rounding error."""
    rounding = ROUNDING * max(float(squared(each.samples).mean()) for each in (new, clutter) if each is not None)
    reach = min(FLOOR_BINS * len(power) // new.waveform.samples, len(power) // 4)
    return np.maximum(ordered_floor(power, reach, quantile), rounding + 1e-30)


def _range_sidelobes(power: np.ndarray) -> np.ndarray:
    """A bound on what the cells of `power` `(cell,)` put into each other, beyond the window's main lobe."""
    offset = wrap(np.arange(len(power)) / len(power)) * len(power)
    envelope = np.where(abs(offset) > MAIN_LOBE_BINS + 0.5, sidelobe_envelope(offset) ** 2, 0)
    return np.convolve(np.tile(power, 2), envelope, "valid")[1:]


def _typical_change(spectrum: np.ndarray, room: np.ndarray, noise: np.ndarray, inside: np.ndarray) -> float:
    """The share of its amplitude by which the clutter has changed where nobody hides it: a low quantile."""
    room_power = squared(room).mean(axis=1)
    strong = inside[room_power[inside] > STRONG * noise[inside]]
    if not len(strong):
        return 0.0
    change = abs(np.vecdot(room[strong], spectrum[strong])) / room.shape[1] / room_power[strong]
    return float(np.quantile(change, CHANGE_QUANTILE))
