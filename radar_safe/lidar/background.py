"""What stays still in a room, from scans of it empty or with people on the move."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.lidar.geometry import find_floor
from radar_safe.lidar.range_image import NO_RETURN_M, REACH_M, RangeImage, Rays
from radar_safe.lidar.scan import Scan
from radar_safe.support.errors import RadarSafeError

MAX_SCANS = 32
_RAY_SCANS = 4  # enough to find the beams and the vertical, even if the first is incomplete
_FAR_QUANTILE = 0.75  # a ray may be blocked by people in up to this share of the scans
_NOISE_M = 0.10  # three times the sensor's 3 cm
_SLIDE_PER_M = 0.007  # firings fall up to 0.4 degrees from where they did, and so slide along slanted surfaces


@dataclass(frozen=True)
class LidarBackground:
    image: RangeImage
    floor: np.ndarray | None  # as `find_floor` gives it

    @classmethod
    def from_scans(cls, scans: Iterable[Scan]) -> "LidarBackground":
        """Keep the far surface of each ray, since nothing that a ray often passes through is fixed.

        A long recording is sampled evenly.
        """
        sample = _sample(scans)
        rays = Rays.from_points(np.concatenate([np.empty((0, 3)), *(scan.points_m for scan in sample[:_RAY_SCANS])]))
        images = [RangeImage.from_scan(scan, rays) for scan in sample]
        if not any(image.returned.any() for image in images):
            raise RadarSafeError("background", f"has no points within {REACH_M:.0f} m", "Give scans of the empty room")
        distances_m = np.array([image.distance_m for image in images])
        # Dark and shiny surfaces often give no return, so a ray is empty only if it mostly is.
        returns = np.sum(distances_m < NO_RETURN_M, axis=0)
        rank = np.where(2 * returns >= len(images), np.ceil(_FAR_QUANTILE * (returns - 1)), len(images) - 1)
        chosen = np.take_along_axis(np.argsort(distances_m, axis=0), rank.astype(int)[None], axis=0)[0]
        cells = (chosen, *np.indices(chosen.shape))
        points_m = np.array([image.points_m for image in images])[cells]
        step_columns = max(image.step_columns for image in images)
        image = RangeImage(rays, points_m, distances_m[cells], np.full(chosen.shape, np.nan), step_columns)
        return cls(image, find_floor(points_m[image.returned]))

    @cached_property
    def upside_down(self) -> "LidarBackground":
        image = self.image.upside_down()
        return LidarBackground(image, find_floor(image.points_m[image.returned]))

    def compare(self, image: RangeImage) -> "Change":
        changed = _unexplained(image, self.image)
        arrived = changed & (image.distance_m < self.image.distance_m)
        gone = _unexplained(self.image, image) & image.returned & (image.distance_m > self.image.distance_m)
        return Change(changed, arrived, gone)


@dataclass(frozen=True)
class Change:
    """How a scan differs from its background, as (beam, column)."""

    changed: np.ndarray  # returns that are not on the background
    arrived: np.ndarray  # those of them that are in front of it
    gone: np.ndarray  # rays that now pass through it


def _unexplained(image: RangeImage, other: RangeImage) -> np.ndarray:
    """(beam, column): the returns of `image` that `other` has neither on the same ray nor on one beside it."""
    tolerance_m = _NOISE_M + _SLIDE_PER_M * image.distance_m
    unexplained = image.returned.copy()
    step = max(image.step_columns, other.step_columns)
    for shift in range(-step, step + 1):
        unexplained &= np.abs(image.distance_m - np.roll(other.distance_m, shift, axis=1)) > tolerance_m
    return unexplained


def _sample(scans: Iterable[Scan]) -> list[Scan]:
    """Up to `MAX_SCANS` scans, evenly spaced, from a stream of unknown length."""
    kept: list[Scan] = []
    stride = 1
    for index, scan in enumerate(scans):
        if index % stride == 0:
            kept.append(scan)
        if len(kept) > MAX_SCANS:
            kept, stride = kept[::2], 2 * stride
    return kept
