"""Where someone may be standing: separate upright surfaces at the height of a torso."""

import numpy as np
from scipy.spatial import KDTree

from radar_safe.lidar.geometry import top_view_clusters
from radar_safe.lidar.range_image import COLUMN_STEP_RAD, RangeImage

Cells = tuple[np.ndarray, np.ndarray]  # their beams and their columns

_TRUNK_M = (0.90, 1.40)  # above the floor: from the hips to the shoulders of anyone 1.55 to 1.95 m tall
_MAX_SPAN_M = 1.0  # shoulders of 0.55 m, and an arm that swings forward on one side and back on the other
_UPRIGHT_M = 0.3  # more than the height of a raised arm, less than that of a torso
_FILLS_VIEW_RAD = np.radians(15)  # half of a VLP-16's view, which within 1 m is less than `_UPRIGHT_M`
_NEAR_BAND_M = 0.2  # of a body so close that the beams pass below or above its torso
_GAP_M = 0.15  # an arm hangs closer than this to the torso
MIN_APART_M = 0.4  # between the middles of two bodies
_VEHICLE_M, _VEHICLE_GAP_M = 1.5, 0.5  # a car's least width, and the gaps that glass and shadows leave in it
_CHEST_M = 1.1  # a bonnet is lower, and every adult's shoulders are higher
_STEP_M = 0.4  # how far a leg reaches from under the body
_BONNET_M2 = 0.25  # more than both legs of someone whose upper body is hidden
_ROW_SPAN_M = (0.65, 8.0)  # of a row of people: from two side-on, to over ten abreast
_DENSITY_STEP_M, _DENSITY_BLUR_M = 0.02, 0.06  # the blur closes the gap between an arm and its torso
_TOO_WIDE_M = 0.8  # what can hardly be one person needs less proof to be cut
_DIP, _DIP_IF_TOO_WIDE = 0.6, 0.8  # the density between two people, as a share of that on them


def upright_cells(image: RangeImage) -> np.ndarray:
    """(beam, column): the returns from surfaces that go on up or down, unlike floors, table tops and raised arms."""
    extent_rad = image.upright_rad.sum(axis=0)
    return image.returned & ((extent_rad * image.distance_m >= _UPRIGHT_M) | (extent_rad > _FILLS_VIEW_RAD))


def trunk_cells(image: RangeImage, height_m: np.ndarray) -> np.ndarray:
    """(beam, column): the returns at a trunk's height, or as near to it as the beams come."""
    elevation_rad = image.rays.elevation_rad
    slack_m = np.maximum(image.distance_m * image.rays.gap_rad - np.ptp(_TRUNK_M), 0) / 2
    highest_m = height_m + image.distance_m * (elevation_rad[image.top_beam] - elevation_rad)
    lowest_m = height_m + image.distance_m * (elevation_rad[image.bottom_beam] - elevation_rad)
    low_m = np.minimum(_TRUNK_M[0] - slack_m, highest_m - _NEAR_BAND_M)
    high_m = np.maximum(_TRUNK_M[1] + slack_m, lowest_m + _NEAR_BAND_M)
    return (height_m >= low_m) & (height_m <= high_m)


def vehicle_cells(image: RangeImage, cells: np.ndarray, upright: np.ndarray, height_m: np.ndarray) -> np.ndarray:
    """(beam, column): those of `cells` that are part of a large object, much of which is low with no chest above it.

    A car's pillars and seats have a person's size, but no group of people has a bonnet.
    """
    cells = cells & np.isfinite(height_m)
    places_m, is_low = image.top_view_m[cells], height_m[cells] < _CHEST_M
    at_chest = (height_m >= _CHEST_M) | (np.arange(len(cells))[:, None] == image.top_beam)
    is_chest = (upright & at_chest)[cells]
    area_m2 = image.distance_m[cells] ** 2 * image.rays.gap_rad[cells] * COLUMN_STEP_RAD
    on_vehicle = np.zeros(len(places_m), bool)
    for part in top_view_clusters(places_m, _VEHICLE_GAP_M):
        if np.ptp(along_longest(places_m[part])) > _VEHICLE_M:
            low, high = part[is_low[part]], part[is_chest[part]]
            uncovered = KDTree(places_m[high]).query(places_m[low])[0] > _STEP_M
            on_vehicle[part] = area_m2[low[uncovered]].sum() > _BONNET_M2
    cells[cells] = on_vehicle
    return cells


def find_trunks(image: RangeImage, cells: np.ndarray) -> list[Cells]:
    """Each group of `cells` (beam, column) that is no longer than a trunk from above."""
    beams, columns = np.nonzero(cells)
    places_m = image.top_view_m[cells]
    parts = [part for cluster in top_view_clusters(places_m, _GAP_M) for part in _split(places_m, cluster)]
    parts = [part for part in parts if np.ptp(along_longest(places_m[part])) <= _MAX_SPAN_M]
    return [(beams[part], columns[part]) for part in _rejoin(places_m, parts)]


def along_longest(places_m: np.ndarray) -> np.ndarray:
    """(place,): the positions of `places_m` (place, 2) along their longest axis."""
    x_m, y_m = (places_m - places_m.mean(axis=0)).T
    angle = np.arctan2(2 * x_m @ y_m, x_m @ x_m - y_m @ y_m) / 2
    return x_m * np.cos(angle) + y_m * np.sin(angle)


def _split(places_m: np.ndarray, part: np.ndarray) -> list[np.ndarray]:
    """Cut a cluster where it thins out between two bodies. A wall has no such dip, and stays too wide."""
    position_m = along_longest(places_m[part])
    span_m = np.ptp(position_m)
    if not _ROW_SPAN_M[0] < span_m < _ROW_SPAN_M[1]:
        return [part]
    step = np.rint((position_m - position_m.min()) / _DENSITY_STEP_M).astype(int)
    blur = np.exp(-0.5 * np.linspace(-3, 3, 2 * round(3 * _DENSITY_BLUR_M / _DENSITY_STEP_M) + 1) ** 2)
    density = np.convolve(np.bincount(step), blur, "same")
    dip = density / np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    deep_enough = dip < (_DIP if span_m < _TOO_WIDE_M else _DIP_IF_TOO_WIDE)
    cuts = np.flatnonzero(deep_enough & (dip <= np.roll(dip, 1)) & (dip <= np.roll(dip, -1)))
    for cut in cuts[np.argsort(dip[cuts])]:
        first = step < cut
        if np.median(position_m[~first]) - np.median(position_m[first]) >= MIN_APART_M:
            return _split(places_m, part[first]) + _split(places_m, part[~first])
    return [part]


def _rejoin(places_m: np.ndarray, parts: list[np.ndarray]) -> list[np.ndarray]:
    """Give a limb, or the half of a body beyond a thin shadow, back to the larger part beside it."""
    joined: list[np.ndarray] = []
    centres_m = np.empty((0, 2))
    for part in sorted(parts, key=len, reverse=True):
        centre_m = places_m[part].mean(axis=0)
        apart_m = np.linalg.norm(centres_m - centre_m, axis=1)
        if len(joined) and apart_m.min() < MIN_APART_M:
            joined[apart_m.argmin()] = np.concatenate([joined[apart_m.argmin()], part])
        else:
            joined.append(part)
            centres_m = np.vstack([centres_m, centre_m])
    return joined
