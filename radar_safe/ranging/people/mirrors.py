"""Walls and panels as mirrors: those of a map, and those that the bounces in a frame give away.

Places are complex numbers, x + jy, in metres. A body at distance d with its image at d' gives two one-way bounces at
the range (d + d') / 2. One leaves toward the body and arrives from the image, and the other goes the opposite way.
"""

import numpy as np

from radar_safe.dsp.spectra import wrap
from radar_safe.ranging.detections.table import Detections
from radar_safe.ranging.people.bodies import CLOSEST_M, DEPTH_M, HALF_WIDTH_M, REACH_M, Bodies
from radar_safe.ranging.people.ghosts import closeness

NEAREST_WALL_M = 0.1  # an outline that passes nearer than this has the radar mounted on it
WALL_END_M = 0.3  # how far a wall is taken to run on past its ends, which closes the corners of a scanned room
SINE_ERROR = 0.015  # of a path's direction, from the search's steps and the calibration


def depth_behind_m(place: np.ndarray, walls_m: np.ndarray | None) -> np.ndarray:
    """How far each place lies behind a wall that its line of sight meets; negative in front, and -inf if none."""
    start, end = (np.zeros((0, 2, 2)) if walls_m is None else walls_m).transpose(1, 0, 2) @ np.array([1, 1j])
    length_m, along = abs(end - start), np.exp(1j * np.angle(end - start))
    start, seen = start / along, place[:, None] / along  # now each wall runs along the real axis
    facing = (start.imag * seen.imag > 0) & (abs(start.imag) > NEAREST_WALL_M) & (length_m > 0)
    crossing_m = seen.real * start.imag / np.where(facing, seen.imag, 1) - start.real
    met = facing & (crossing_m > -WALL_END_M) & (crossing_m < length_m + WALL_END_M)
    return np.where(met, abs(seen.imag) - abs(start.imag), -np.inf).max(axis=1, initial=-np.inf)


def wall_planes(walls_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each wall's point nearest to the radar, were it endless, and its normal away from the radar."""
    start, end = walls_m.transpose(1, 0, 2) @ np.array([1, 1j])
    along = np.exp(1j * np.angle(end - start))
    point = 1j * along * (start / along).imag
    point = point[(abs(point) > NEAREST_WALL_M) & (end != start)]
    return point, point / abs(point)


def one_way_bounces(found: Detections, bodies: Bodies, causes: np.ndarray, period: float) -> np.ndarray:
    """`(body, cause)`: the power of the weaker of the two bounces that would make the body the cause's image.

    `causes` are the indices of those worth trying. `period` is that of the transmitters' beam, in sine.
    """
    tolerance = SINE_ERROR + HALF_WIDTH_M / bodies.range_m
    leaves = _departure_gap(found.departure[:, None], bodies.sine, period) < tolerance  # (detection, body)
    arrives = abs(found.arrival[:, None] - bodies.sine) < tolerance
    power = np.zeros((len(bodies), len(bodies)))
    for cause in causes:
        near = np.flatnonzero(leaves[:, cause] | arrives[:, cause])
        behind_m = bodies.range_m - bodies.range_m[cause]
        halfway = abs(found.range_m[near, None] - (bodies.range_m - behind_m / 2)) < HALF_WIDTH_M
        # A bounce can pass for a direct echo, but halfway to a near neighbour lie the two bodies' own echoes.
        halfway &= ~found.direct[near, None] | (behind_m > 2 * CLOSEST_M)
        out = (found.power * leaves[:, cause])[near] @ (arrives[near] & halfway)
        back = (found.power * arrives[:, cause])[near] @ (leaves[near] & halfway)
        is_aside = abs(bodies.sine - bodies.sine[cause]) * bodies.range_m[cause] > CLOSEST_M
        power[:, cause] = np.minimum(out, back) * (behind_m > 0) * is_aside
    return power


def aliased_bounce(bodies: Bodies, period: float) -> np.ndarray:
    """`(body, cause)`, up to 1: where a one-way bounce off the cause would pass for a direct echo.

    The transmitters stand two wavelengths apart, so they cannot tell directions that differ by `period` in sine.
    """
    gap = _departure_gap(bodies.sine[:, None], bodies.sine, period)
    is_behind = bodies.range_m[:, None] > bodies.range_m + DEPTH_M
    return np.nan_to_num(closeness(gap, SINE_ERROR + HALF_WIDTH_M / bodies.range_m) * is_behind)


def twin_power(found: Detections, bodies: Bodies, period: float) -> np.ndarray:
    """`(body,)`: the power of the opposite way round, if the body is such a bounce. It lies at the same range."""
    is_level = abs(found.range_m - bodies.range_m[:, None]) < HALF_WIDTH_M
    is_elsewhere = abs(found.arrival - bodies.sine[:, None]) > period / 2
    leaves = _departure_gap(found.departure, bodies.sine[:, None], period) < 2 * SINE_ERROR
    return (is_level & is_elsewhere & leaves) @ found.power


def shown_planes(place: np.ndarray, body: np.ndarray, cause: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `wall_planes`, for the mirrors that would make each `body` the image of its `cause`, both indices."""
    normal = np.exp(1j * np.angle(place[body] - place[cause]))
    return (place[body] + place[cause]) / 2, normal


def images(place: np.ndarray, point: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """`(body, plane, cause)`, up to 1: where a body lies beyond a plane, at the image of a cause."""
    beyond_m = depth_beyond_m(place, point, normal)
    mirrored = place[:, None] - 2 * beyond_m * normal
    return closeness(abs(mirrored[..., None] - place), REACH_M) * (beyond_m > HALF_WIDTH_M)[..., None]


def depth_beyond_m(place: np.ndarray, point: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """`(body, plane)`."""
    return ((place[:, None] - point) / normal).real


def _departure_gap(one: np.ndarray, other: np.ndarray, period: float) -> np.ndarray:
    """How far apart two sines are for the transmitters. A lone transmitter tells no directions apart."""
    return abs(wrap((one - other) / period)) * period if np.isfinite(period) else 0 * (one - other)
