"""What a body does to the empty room's echoes: it dims those behind it, and its edge bends those beside it."""

import numpy as np

from radar_safe.dsp.spectra import squared
from radar_safe.ranging.beams import SINES, Beams
from radar_safe.ranging.people.paths import Paths

# A knife edge passes 0.225 / v of a wave's amplitude. Fresnel's v is 35 to 60 times the angle in radians, for a body
# some metres from both the radar and the clutter.
BENT_RAD = 0.005  # the share of the amplitude that is bent through an angle, times that angle
MOST_BENT = 0.5  # of the amplitude, on the line that grazes the edge


def added_power(new: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The power in the complex amplitudes `new` that no dimming or delay of the empty room's `room` can give."""
    return np.maximum(abs(new + room) - abs(room), 0) ** 2


def without_shadows(new: np.ndarray, room: np.ndarray) -> np.ndarray:
    """The size of the complex amplitudes `new`, less what any dimming of the empty room's `room` leaves in them."""
    dimmed = np.clip(-(new * room.conj()).real / (squared(room) + 1e-30), 0, 1)
    return abs(new + dimmed * room)


def bent_clutter(paths: Paths, room: np.ndarray, beams: Beams) -> np.ndarray:
    """`(path,)`: the power that an edge would bend into each direct path from the clutter in its cell.

    `room` `(cell, channel)` holds the empty room's focused range spectra.
    """
    echoes, power = paths.take(paths.direct), np.zeros(len(paths.cell))
    cells, cell = np.unique(echoes.cell, return_inverse=True)
    clutter = squared(room[cells] @ beams.weights.T)[cell]  # (echo, beam)
    beams_per_echo = squared(beams.weights.sum(axis=1)).sum()
    share = BENT_RAD / np.maximum(abs(echoes.arrival[:, None] - SINES), BENT_RAD / MOST_BENT)
    power[paths.direct] = np.vecdot(clutter, share**2) / beams_per_echo
    return power
