"""The beams of a spinning LiDAR of any make. In its own frame each sweeps a cone, so they show in the elevations."""

import numpy as np

VLP16_RAD = np.radians(np.arange(-15, 16, 2))
_ON_BEAM_RAD, _ON_BEAM_M = np.radians(0.25), 0.015  # a laser's aim, and its offset of up to 11 mm from the origin
_ON_BEAM_SHARE = 0.9  # of the points
_BIN_DEG = 0.1
_MIN_APART_BINS = 9  # closer beams count as one: a degree is 0.26 m at the radar's farthest 15 m
_FAINTEST_SHARE = 0.05  # of the fullest bin; less is the blur of a beam on something near
_DISTINCT_SHARE = 0.8  # of the points, within a quarter of the spacing from a beam. Evenly spread points give half.
_BANDS_RAD = np.radians(np.arange(-89, 90, 2))
_MIN_BEAMS = 4
_SPARE_BEAMS = 8  # at each end, for those that meet only the sky until somebody comes


def elevation_rad(points_m: np.ndarray) -> np.ndarray:
    return np.arctan2(points_m[:, 2], np.hypot(points_m[:, 0], points_m[:, 1]))


def find_beams(points_m: np.ndarray) -> np.ndarray:
    """(beam,): the elevations of the beams that gave points (point, 3), ascending.

    Where no beams stand out, as they are very many or the cloud has been moved, bands of 2 degrees take their place.
    """
    seen_rad = elevation_rad(points_m)
    on_vlp16 = (off_beam_rad(seen_rad, VLP16_RAD) - _ON_BEAM_RAD) * np.hypot(*points_m[:, :2].T) < _ON_BEAM_M
    if on_vlp16.sum() >= _ON_BEAM_SHARE * len(seen_rad):
        return VLP16_RAD
    beams_rad = _peaks_rad(seen_rad)
    if len(beams_rad) < _MIN_BEAMS:
        return VLP16_RAD
    if np.mean(off_beam_rad(seen_rad, beams_rad) < np.median(np.diff(beams_rad)) / 4) < _DISTINCT_SHARE:
        beams_rad = _BANDS_RAD[np.unique(nearest_beam(seen_rad, _BANDS_RAD))]
    beams_rad = np.pad(beams_rad, _SPARE_BEAMS, "reflect", reflect_type="odd")
    return beams_rad[np.abs(beams_rad) < np.pi / 2]


def nearest_beam(seen_rad: np.ndarray, beams_rad: np.ndarray) -> np.ndarray:
    """(point,): the index of the beam that is nearest to each elevation."""
    return np.searchsorted((beams_rad[1:] + beams_rad[:-1]) / 2, seen_rad)


def off_beam_rad(seen_rad: np.ndarray, beams_rad: np.ndarray) -> np.ndarray:
    return np.abs(seen_rad - beams_rad[nearest_beam(seen_rad, beams_rad)])


def _peaks_rad(seen_rad: np.ndarray) -> np.ndarray:
    """The peaks of the elevations' histogram, by non-maximum suppression."""
    counts = np.bincount(np.rint((np.degrees(seen_rad) + 90) / _BIN_DEG).astype(int))
    least, peaks = _FAINTEST_SHARE * counts.max(), []
    while counts[peak := counts.argmax()] >= least:
        peaks.append(peak)
        counts[max(peak - _MIN_APART_BINS + 1, 0) : peak + _MIN_APART_BINS] = 0
    return np.radians(np.sort(peaks) * _BIN_DEG - 90)
