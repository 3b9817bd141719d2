"""Where a body's ghosts fall without any wall: in its own direction, or at its side.

Each function gives a matrix `(body, cause)`. It is 1 where that ghost of the cause would lie, and falls to 0 away from
there. How strong such a ghost can be is not written here: the model has learned it.
"""

import numpy as np

from radar_safe.ranging.people.bodies import DEPTH_M, HALF_WIDTH_M, REACH_M, Bodies

FLOOR_BOUNCE_M = 2.0  # a bounce off the floor or the ceiling of an ordinary room adds at most this to the range


def shadow(bodies: Bodies) -> np.ndarray:
    """Behind the trunk, the room's echoes are dimmed, and a real body would be some 40 dB down."""
    return _is_behind(bodies) * closeness(_aside_m(bodies), HALF_WIDTH_M)


def shadow_edge(bodies: Bodies) -> np.ndarray:
    """The arms and diffraction change the room's echoes twice as far to the side."""
    return _is_behind(bodies) * closeness(_aside_m(bodies), 2 * HALF_WIDTH_M)


def floor_bounce(bodies: Bodies) -> np.ndarray:
    """The array measures y over range, so a floor or ceiling bounce lies between its body's azimuth and its y."""
    left_m = bodies.place_m.imag
    aside_m = np.minimum(_aside_m(bodies), abs(left_m[:, None] - left_m))
    return _is_behind(bodies) * closeness(aside_m, HALF_WIDTH_M) * closeness(_behind_m(bodies), FLOOR_BOUNCE_M)


def double_bounce(bodies: Bodies) -> np.ndarray:
    """Two or more trips between the board and a body put its echo at a multiple of its range.

    Each further trip falls with the fourth power of the range, so this is 1 only for a body at 1 m.
    """
    extra_trips = np.maximum(np.rint(_behind_m(bodies) / bodies.range_m), 1)
    misfit_m = _behind_m(bodies) / extra_trips - bodies.range_m
    return shadow(bodies) * closeness(misfit_m, DEPTH_M) / (extra_trips * bodies.range_m**2) ** 2


def limb(bodies: Bodies) -> np.ndarray:
    """An outstretched arm or leg, nearer or farther than its body."""
    return closeness(abs(bodies.place_m[:, None] - bodies.place_m), REACH_M) * (1 - np.eye(len(bodies)))


def closeness(apart: np.ndarray, width: float | np.ndarray) -> np.ndarray:
    """1 at no distance, and 4 dB less at `width`."""
    return np.exp(-((apart / width) ** 2))


def _is_behind(bodies: Bodies) -> np.ndarray:
    return _behind_m(bodies) > DEPTH_M


def _behind_m(bodies: Bodies) -> np.ndarray:
    return bodies.range_m[:, None] - bodies.range_m


def _aside_m(bodies: Bodies) -> np.ndarray:
    """How far each body's line of sight passes from each cause."""
    return abs(np.angle(bodies.place_m[:, None] / bodies.place_m)) * bodies.range_m
