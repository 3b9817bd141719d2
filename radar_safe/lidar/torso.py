"""The point of a torso that is nearest to the radar.

The nearest return will not do: it is noise, a hand or, on someone who stands side-on, the arm that covers the torso.
So the chest's rays are matched with templates, which are cross-sections of a body in many sizes and headings, with and
without arms. The result is the mean over all templates and places, weighted by their likelihood.
"""

from functools import cache
from itertools import product

import numpy as np
from scipy.sparse import csr_array

from radar_safe.lidar.outline import Outline
from radar_safe.lidar.range_image import AZIMUTH_RAD, COLUMN_STEP_RAD

_TORSO_LEVEL, _TORSO_STD = 0.68, 0.08  # as shares of the stature: the hips are at 0.5, the shoulders at 0.82
_TORSO_HALF, _TAPER_M = 0.16, 0.025  # at hips and shoulders, the surface lies this much behind that of the chest
_MIN_WEIGHT = 0.15  # beams with less would only cost time
_STATURES_M = (1.55, 1.65, 1.75, 1.85)  # of most adults
_TORSOS_M = ((0.09, 0.14), (0.11, 0.17), (0.125, 0.195), (0.15, 0.22))  # half depth and half width, slight to stout
_ROUND_TORSOS_M = (0.15, 0.18, 0.22)  # radii: a thick coat, or a rucksack
_HEADINGS_RAD = np.radians(np.arange(0, 180, 15))
_ARM_RADIUS_M = 0.045
_SWINGS_M = (0.0, -0.06, 0.06, -0.13, 0.13)  # of the arms at the chest's height, one forward and one back

_CELL_M = 0.015
_ACROSS_M = _CELL_M * np.arange(-28, 29)  # the templates' grid, from the torso's axis
_DEPTH_M = _CELL_M * np.arange(-20, 36)  # and from its front
_SHIFTS_ACROSS, _SHIFTS_DEPTH = np.arange(-10, 11), np.arange(-14, 7)  # the places tried, in cells
_SURFACE_STD_M = 0.022  # the sensor's noise, and the folds of clothes
_STRAY = 0.04  # the likelihood of a return before or beside the template, such as a hand's, beside 1 on it
_PIERCING = 0.01  # that of a ray which passes through it
_CLEAR_M = 0.3  # a ray that ends this far behind the front has passed the body
_INDEPENDENT_RAYS = 24  # more rays only repeat the ways in which a real body differs from a template
_MAX_RAYS = 96
_NEGLIGIBLE = -40  # a log-probability; smaller ones slow the arithmetic down


def near_surface(outline: Outline, radar_m: np.ndarray) -> tuple[np.ndarray, float]:
    """The torso's point (3,) nearest to the radar, and when the LiDAR saw it (NaN if that is unknown).

    Places in the level plane are complex here: the depth behind the trunk's median, and the distance to the left.
    """
    bearing = np.angle(complex(*outline.axis_m))
    weights = _match(*_rays(outline, bearing))
    shifts_m = _CELL_M * (_SHIFTS_DEPTH[:, None] + 1j * _SHIFTS_ACROSS).ravel()
    toward_radar_m = complex(*radar_m[:2]) * np.exp(-1j * bearing) - outline.distance_m
    torsos_m = _templates()[0]
    nearest_m = torsos_m[np.arange(len(torsos_m)), np.abs(torsos_m - toward_radar_m).argmin(axis=1)]
    place_m = weights.sum(axis=1) @ shifts_m + weights.sum(axis=0) @ nearest_m
    point_m = (outline.distance_m + place_m.real) * np.exp(1j * (bearing + place_m.imag / outline.distance_m))

    trunk_z_m = outline.image.points_m[:, outline.columns, 2][outline.trunk]
    z_m = np.clip(radar_m[2], trunk_z_m.min(), trunk_z_m.max())
    # Not the mean of two times: a body where the turn begins has returns that are a whole turn apart.
    times_s = np.sort(outline.image.time_s[:, outline.columns][outline.trunk])
    return np.array([point_m.real, point_m.imag, z_m]), float(times_s[len(times_s) // 2])


def _off_level(outline: Outline) -> np.ndarray:
    """(beam,): how far each passes above the middle of the torso, as a share of the likely stature."""
    return outline.height_m / np.mean(np.clip(_STATURES_M, *outline.stature_m)) - _TORSO_LEVEL


def _beam_weights(outline: Outline) -> np.ndarray:
    """(beam,): 1 for the beam that comes nearest to the middle of the torso, and less toward the hips and the neck."""
    log_weights = -0.5 * (_off_level(outline) / _TORSO_STD) ** 2
    log_weights[~outline.body[:, outline.core].any(axis=1)] = -np.inf
    return np.exp(log_weights - log_weights.max())


def _rays(outline: Outline, bearing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(ray,): where the firings pass the body, their depths, and their weights. Hidden ones tell nothing."""
    points_m, cell_azimuth = outline.image.points_m[:, outline.columns], AZIMUTH_RAD[outline.columns]
    azimuth = np.arctan2(points_m[..., 1], points_m[..., 0])
    azimuth = np.where(np.isnan(azimuth), cell_azimuth, azimuth)
    is_firing = np.cos(azimuth - cell_azimuth) >= np.cos(COLUMN_STEP_RAD * 0.501)  # not a copy of the next cell
    across_m = outline.distance_m * np.angle(np.exp(1j * (azimuth - bearing)))
    taper_m = _TAPER_M * np.minimum((_off_level(outline) / _TORSO_HALF) ** 2, 1)
    depth_m = np.where(outline.body, outline.depth_m - taper_m[:, None], np.inf)
    weights = np.broadcast_to(_beam_weights(outline)[:, None], depth_m.shape)
    on_raised_arm = outline.body & ~outline.trunk & outline.trunk.any(axis=1, keepdims=True)
    used = is_firing & ~outline.hidden & ~on_raised_arm & (weights > _MIN_WEIGHT) & (np.abs(across_m) < _ACROSS_M[-1])
    order = np.argsort(across_m[used])
    order = order[np.unique(np.linspace(0, len(order) - 1, _MAX_RAYS).astype(int))] if len(order) else order
    return across_m[used][order], depth_m[used][order], weights[used][order]


def _match(across_m: np.ndarray, depth_m: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """(shift, template): the probability of each template at each shift in depth and across."""

    def cells(values_m: np.ndarray, grid_m: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        return np.clip(np.rint((values_m - grid_m[0]) / _CELL_M) - shifts[:, None], 0, len(grid_m) - 1).astype(int)

    across, depth = cells(across_m, _ACROSS_M, _SHIFTS_ACROSS), cells(depth_m, _DEPTH_M, _SHIFTS_DEPTH)
    cell = (depth[:, None] * len(_ACROSS_M) + across).reshape(len(depth) * len(across), -1)  # (shift, ray)
    _, log_prior, log_likelihood = _templates()
    weights = weights * min(1, _INDEPENDENT_RAYS / max(weights.sum(), 1))
    rays = csr_array(
        (np.tile(weights.astype(np.float32), len(cell)), cell.ravel(), len(weights) * np.arange(len(cell) + 1)),
        shape=(len(cell), len(log_likelihood)),
    )
    log_posterior = rays @ log_likelihood + log_prior
    posterior = np.exp(np.maximum(log_posterior - log_posterior.max(), _NEGLIGIBLE))
    return posterior / posterior.sum()


@cache
def _templates() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The torsos' rims (template, point), the log-priors (template,), and a ray's log-likelihood by where it ends.

    That is (cell, template), with the cells by depth and then across. A rim's points are complex, with the front at 0.
    """
    circle = np.exp(2j * np.pi * np.arange(160) / 160)
    square = circle / np.maximum(np.abs(circle.real), np.abs(circle.imag))
    sections = [(radius_m * circle, np.empty(0), len(_HEADINGS_RAD) / 4) for radius_m in _ROUND_TORSOS_M]
    for (depth_m, width_m), heading in product(_TORSOS_M, np.exp(1j * _HEADINGS_RAD)):
        oval, oblong = (heading * (depth_m * rim.real + 1j * width_m * rim.imag) for rim in (circle, square))
        sections += [(oval, np.empty(0), 0.5), (oblong, np.empty(0), 0.05)]
        for swing_m in _SWINGS_M:
            shoulder_m = heading * (swing_m + 1j * (width_m + _ARM_RADIUS_M))
            arms = np.add.outer([shoulder_m, -shoulder_m], _ARM_RADIUS_M * circle[::4]).ravel()
            sections.append((oval, arms, 0.25 if swing_m else 1.0))
    torsos_m = np.array([torso - torso.real.min() for torso, _, _ in sections])
    likelihoods = [_likelihood(np.r_[torso, arms] - torso.real.min()) for torso, arms, _ in sections]
    priors = np.array([prior for _, _, prior in sections], np.float32)
    return torsos_m, np.log(priors), np.log(np.stack(likelihoods, axis=-1), dtype=np.float32).reshape(-1, len(priors))


def _likelihood(rim_m: np.ndarray) -> np.ndarray:
    """(depth, across): how well a ray that ends in each cell agrees with a body of that rim."""
    surface_m = np.full(len(_ACROSS_M), np.inf)
    np.minimum.at(surface_m, np.rint((rim_m.imag - _ACROSS_M[0]) / _CELL_M).astype(int), rim_m.real)
    behind_m = _DEPTH_M[:, None] - surface_m
    on_body = np.exp(-0.5 * (behind_m / _SURFACE_STD_M) ** 2)
    passed = np.isinf(surface_m) & (_DEPTH_M[:, None] > _CLEAR_M)
    sharp = np.maximum(on_body + passed, np.where(behind_m < 0, _STRAY, _PIERCING))
    padded = np.pad(sharp, [(0, 0), (1, 1)], "edge")
    return (padded[:, :-2] + 2 * sharp + padded[:, 2:]) / 4  # an edge may fall in the next cell
