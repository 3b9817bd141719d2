"""Which way is up for a tilted LiDAR: along the walls, and square to the floor, the ceiling and the tables."""

import numpy as np

from radar_safe.lidar.beams import elevation_rad, nearest_beam

_COLUMNS = 360
_PATCHES = (1, 3)  # beams, and twice as many degrees, to each side: for a corridor's floor, and for near walls
_NOISE_M = 0.03  # a VLP-16's accuracy
_MIN_SPAN_M = 0.25  # across a patch; with less, the noise turns its normal by over 7 degrees
_MIN_CLEARANCE_M = 0.25  # a plane nearer to the sensor is the fan of rays past an edge, and no surface
_BUILT_TO_RAD = np.radians(1)  # how true a real wall or floor is
_LEAN_SCALES_RAD = np.radians([30, 20, 10, 5, 3, 3])  # from the largest tilt down to the scatter of the normals
_NOISE_MARGIN = 3.0  # over the information that the normals' noise alone seems to give
_MIN_PATCHES = 10  # of the best kind, to fix one tilt


def find_vertical(points_m: np.ndarray, beams_rad: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The vertical as a unit vector, within 45 degrees of `guess`, for points (point, 3) in the LiDAR's frame.

    It is `guess` plus two tilts, which are fitted to the surfaces' normals by iteratively reweighted least squares.
    A tilt that the surfaces leave open, as two parallel walls do, stays zero.
    """
    normals, precision = _normals(points_m, beams_rad)
    sideways = np.linalg.svd(guess[None])[2][1:]  # (tilt, 3), square to the guess
    across, along = normals @ sideways.T, normals @ guess
    least_information = _NOISE_MARGIN * len(normals) + _MIN_PATCHES / _BUILT_TO_RAD**2
    up = guess
    for scale_rad in _LEAN_SCALES_RAD:
        rise_rad = np.arcsin(np.minimum(np.abs(normals @ up), 1))
        as_wall = precision * np.exp(-0.5 * (rise_rad / scale_rad) ** 2) * (rise_rad < np.pi / 4)
        as_floor = precision * np.exp(-0.5 * ((np.pi / 2 - rise_rad) / scale_rad) ** 2) * (rise_rad >= np.pi / 4)
        # A wall gives one equation, across . tilts = -along. A floor gives two, along * tilts = across.
        information = (across.T * as_wall) @ across + as_floor @ along**2 * np.eye(2)
        pull = ((as_floor - as_wall) * along) @ across
        strengths, directions = np.linalg.eigh(information)
        is_fixed = strengths > least_information
        tilts = directions[:, is_fixed] @ (pull @ directions[:, is_fixed] / strengths[is_fixed])
        up = (guess + tilts @ sideways) / np.hypot(1, np.linalg.norm(tilts))
    return up


def level_axes(up: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """(3, 3), whose columns point level ahead, left and `up`."""
    left = np.cross(up, ahead) / np.linalg.norm(np.cross(up, ahead))
    return np.column_stack([np.cross(left, up), left, up])


def _normals(points_m: np.ndarray, beams_rad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The normals (patch, 3) of the flat patches, each a cross of five returns, and one over their variances."""
    image_m = np.full((len(beams_rad), _COLUMNS, 3), np.nan)
    column = np.floor(np.arctan2(points_m[:, 1], points_m[:, 0]) / (2 * np.pi) * _COLUMNS).astype(int)
    image_m[nearest_beam(elevation_rad(points_m), beams_rad), column % _COLUMNS] = points_m
    crosses_m = []
    for reach in _PATCHES:
        middle_m = image_m[reach:-reach]
        left_m, right_m = np.roll(middle_m, 2 * reach, axis=1), np.roll(middle_m, -2 * reach, axis=1)
        ends_m = [left_m, right_m, image_m[: -2 * reach], image_m[2 * reach :]]
        crosses_m.append(np.reshape([middle_m, *ends_m], (5, -1, 3)))
    cross_m = np.concatenate(crosses_m, axis=1)  # (return, patch, 3)
    sides_m = cross_m[[2, 4]] - cross_m[[1, 3]]
    normals = np.cross(*sides_m)
    area_m2 = np.linalg.norm(normals, axis=1)
    with np.errstate(invalid="ignore"):
        normals /= area_m2[:, None]
        span_m = area_m2 / np.linalg.norm(sides_m, axis=2).max(axis=0)
    offsets_m = np.einsum("rpk,pk->rp", cross_m, normals)
    is_flat = np.ptp(offsets_m, axis=0) < _NOISE_M
    kept = is_flat & (span_m > _MIN_SPAN_M) & (np.abs(offsets_m[0]) > _MIN_CLEARANCE_M)
    return normals[kept], 1 / ((_NOISE_M / span_m[kept]) ** 2 + _BUILT_TO_RAD**2)
