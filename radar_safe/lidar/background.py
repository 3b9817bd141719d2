"""What stays still in a room, from scans of it empty or with people on the move."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from radar_safe.lidar.geometry import distance_to, find_floor, thin
from radar_safe.lidar.scan import Scan, sectors
from radar_safe.support.errors import RadarSafeError

REACH_M = 30.0  # beyond it a person gets two beams at most
MAX_SCANS = 32
_VOXEL_M = 0.08
_STILL_SHARE = 0.5


@dataclass(frozen=True)
class LidarBackground:
    points_m: np.ndarray  # (point, 3)
    floor: np.ndarray | None  # as `find_floor` gives it

    @classmethod
    def from_scans(cls, scans: Iterable[Scan]) -> "LidarBackground":
        """Keep the surfaces that more than half of the scans see; a long recording is sampled evenly."""
        clouds = [thin(within_reach(scan.points_m), _VOXEL_M) for scan in _sample(scans)]
        if not any(map(len, clouds)):
            raise RadarSafeError("background", f"has no points within {REACH_M:.0f} m", "Give scans of the empty room")
        points_m = thin(np.concatenate(clouds), _VOXEL_M)
        if len(clouds) > 1:
            seen = sum(distance_to(points_m, cloud) < tolerance_m(points_m) for cloud in clouds)
            points_m = points_m[seen > _STILL_SHARE * len(clouds)]
        return cls(points_m, find_floor(points_m))

    def explains(self, points_m: np.ndarray) -> np.ndarray:
        """(point,): which points lie on the background."""
        return distance_to(points_m, self.points_m) < tolerance_m(points_m)

    def stands_over(self, points_m: np.ndarray) -> np.ndarray:
        """(point,): which points are within a beam's spacing above or below the background.

        A slight tilt slides the beams along walls, onto parts that the background never saw.
        """
        squash = [1, 1, 0.25]
        return distance_to(points_m * squash, self.points_m * squash) < tolerance_m(points_m)

    def unseen_deg(self, points_m: np.ndarray) -> int:
        """How much of the background's view a scan lacks."""
        return 5 * int(np.sum(sectors(self.points_m, 72) & ~sectors(points_m, 72)))


def within_reach(points_m: np.ndarray) -> np.ndarray:
    return points_m[np.linalg.norm(points_m, axis=1) < REACH_M]


def tolerance_m(points_m: np.ndarray) -> np.ndarray:
    """How far a still surface's point may be from the last time it was seen: noise, and the gap between firings."""
    return 0.10 + 0.007 * np.linalg.norm(points_m, axis=1)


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
