"""The detections that are more than a small change of the room, with how new and how alive each one is."""

from dataclasses import dataclass

import numpy as np

from radar_safe.dsp.spectra import squared
from radar_safe.ranging.beams import SINES, Beams
from radar_safe.ranging.detections.table import Detections
from radar_safe.ranging.people.contrast import ANY_CHANGE, Contrast

LEAST_CHANGE = 0.1  # of the room's amplitude along the same path: still clutter is assumed to change by 0.02
CHANGE_MARGIN = 5.0  # over the room's typical change, which is a low quantile
GAIN_ERROR = 0.005  # errors in the fitted drift scatter this much of the room's amplitude into other beams
VACATED = 0.03  # a path that keeps this little of its change has been left by someone; a chest's fades are shallower
LEAST_SWAY = 0.01  # of a living body's power: a phase that moves by 0.1 radian, which takes 0.03 mm
# A knife edge passes 0.225 / v of a wave's amplitude. Fresnel's v is 35 to 60 times the angle in radians, for a body
# some metres from both the radar and the clutter.
DIFFRACTED_RAD = 0.005  # the share of the amplitude that is diffracted through an angle, times that angle


@dataclass(frozen=True)
class Echoes:
    """Every array is `(detection,)`, and a power in one channel."""

    found: Detections
    room: np.ndarray  # along the same path in what was subtracted
    present: np.ndarray  # along it in the frame as it was recorded
    added: np.ndarray  # the part of the detection that no dimming or delay of the empty room's echoes can give
    diffracted: np.ndarray  # what an edge in front could turn into its direction from the room's other echoes
    sway: np.ndarray  # of its change between nearby frames, all of it for a mover; NaN if that is not known

    @property
    def alive(self) -> np.ndarray:
        """The most of each detection that can be a person's."""
        return np.fmin(self.added, self.sway / LEAST_SWAY)


def find_echoes(contrast: Contrast) -> Echoes:
    detector = contrast.detector
    found = detector.detect()
    is_still, unknown = found.doppler == 0, np.full(len(found), np.nan)
    if contrast.room is None:
        return Echoes(found, 0 * found.power, found.power, found.power, 0 * found.power, unknown)

    spectrum = detector.spectrum(contrast.room)
    room = detector.measure_along(found, spectrum)
    present = squared(found.amplitude + room)
    change = np.clip(CHANGE_MARGIN * contrast.change, LEAST_CHANGE, ANY_CHANGE)
    scattered = GAIN_ERROR**2 * squared(spectrum).mean(axis=1)[found.cell] * is_still
    is_clear = found.power > change**2 * squared(room) + scattered
    # An echo that has gone, or that someone now hides, leaves its own negative behind.
    is_there = present > (squared(room) if contrast.is_background else VACATED * found.power)
    keep = is_clear & is_there
    found, room, present, is_still, sway = found.take(keep), room[keep], present[keep], is_still[keep], unknown[keep]

    # The nearby frames hold the people too, so a person need not add to what they hold.
    added = (np.sqrt(present) - abs(room)) ** 2 if contrast.is_background else found.power
    diffracted = np.minimum(_diffracted(found, spectrum, detector.beams), added)
    if contrast.sways:
        changes = squared(detector.measure_along(found, np.array(contrast.sways)))
        sway = np.where(is_still, np.mean(changes, axis=0) / 2, found.power)
    return Echoes(found, squared(room), present, added, diffracted, sway)


def _diffracted(found: Detections, room: np.ndarray, beams: Beams | None) -> np.ndarray:
    """From the room's spectrum `(cell, channel)`. On the line that grazes it, an edge passes half the amplitude."""
    power, seen = np.zeros(len(found)), found.direct & (found.doppler == 0)
    if beams is not None:
        cells, cell = np.unique(found.cell[seen], return_inverse=True)
        clutter = squared(room[cells] @ beams.weights.T)[cell]  # (echo, beam)
        share = DIFFRACTED_RAD / np.maximum(abs(found.arrival[seen, None] - SINES), 2 * DIFFRACTED_RAD)
        power[seen] = np.vecdot(clutter, share**2) / squared(beams.weights.sum(axis=1)).sum()
    return power
