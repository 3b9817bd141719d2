"""From the points that are not background to the torsos of standing people."""

from dataclasses import dataclass

import numpy as np

from radar_safe.lidar.geometry import height_above, top_view_clusters

ANKLE_M = 0.2
OVERHEAD_M = 2.6
TORSO_M = (0.95, 1.40)  # above the floor, on anyone 1.55 to 1.95 m tall
STATURE_M = (1.2, 2.2)
_GAP_M = 0.2
_MAX_SPAN_M = 1.2  # a full stride
_MIN_APART_M = 0.4  # between the middles of two bodies
_BEAM_STEP_RAD = np.radians(2)
_FIRING_STEP_RAD = np.radians(0.3)
_ARM_M = 0.15
_PART_HIDDEN_M = 0.28  # narrower than a torso with its arms
_NOISE_M = 0.02  # by which noise alone lowers the first decile of the ranges
_TOP_BEAM_RAD = np.radians(14)


@dataclass(frozen=True)
class Body:
    points_m: np.ndarray  # (point, 3)
    torso_m: np.ndarray  # (point, 3), those at the torso's height
    height_m: np.ndarray  # (point,), above the floor

    @property
    def centre_m(self) -> np.ndarray:
        return np.median(self.torso_m, axis=0)

    def near_surface_m(self, radar_m: np.ndarray) -> np.ndarray:
        """The point (3,) of the torso nearest to the radar.

        The nearest return would be noise or a hand, so this is a low quantile over the middle of the torso. Where half
        of a turned body is hidden its nearest part is at the edge, and a quantile over all of it sets the limit.
        """
        along, across = _view_axes(self.centre_m - radar_m)
        depth_m, side_m = (self.torso_m - radar_m) @ along, (self.torso_m - radar_m) @ across
        middle_m = (side_m.min() + side_m.max()) / 2
        off_m = np.abs(side_m - middle_m)
        central = off_m <= max(0.3 * np.ptp(side_m), np.sort(off_m)[:3].max())
        near_m = np.quantile(depth_m[central], 0.3)
        if np.ptp(side_m) < _PART_HIDDEN_M:
            near_m = min(near_m, np.quantile(depth_m, 0.1) + _NOISE_M)
        point_m = radar_m + near_m * along + middle_m * across
        point_m[2] = np.clip(radar_m[2], self.torso_m[:, 2].min(), self.torso_m[:, 2].max())
        return point_m


def find_bodies(points_m: np.ndarray, floor: np.ndarray | None) -> list[Body]:
    """The clusters of `points_m` (point, 3) that have the size of a standing person and show some of the torso."""
    if floor is not None:
        height_m = height_above(floor, points_m)
        points_m = points_m[(height_m > ANKLE_M) & (height_m < OVERHEAD_M)]
    parts = [part for cluster in top_view_clusters(points_m, _GAP_M) for part in _split(cluster)]
    bodies = (_as_body(part, floor) for part in _rejoin(parts))
    return [body for body in bodies if body is not None]


def has_human_shape(body: Body, scan_m: np.ndarray) -> bool:
    """The stricter test for when furniture is not subtracted: as wide as a torso, free-standing, human in outline."""
    along, across = _view_axes(body.centre_m)
    distance_m, side_m = body.centre_m @ along, body.torso_m @ across
    if not 0.2 <= np.ptp(side_m) <= 0.68 or np.ptp(body.torso_m @ along) > 0.6:
        return False
    # A stretch of wall between two shadows, or at the end of one, has something nearer beside it at every height.
    ahead = scan_m[scan_m @ along > 0]
    level = np.abs(ahead[:, 2] / (ahead @ along) * distance_m - body.centre_m[2]) < 0.3
    bearing_m = ahead[level] @ across / (ahead[level] @ along) * distance_m
    margin_m, depth_m = 0.08 + 0.008 * distance_m, ahead[level] @ along - distance_m
    for beyond_m in (side_m.min() - bearing_m, bearing_m - side_m.max()):
        flank = (beyond_m > 0.02) & (beyond_m < margin_m)
        if flank.any() and np.median(depth_m[flank]) < 0.3:
            return False
    top_m = body.height_m.max()
    if _reaches_top_beam(body.points_m) or distance_m * _BEAM_STEP_RAD > 0.22:  # no beam is sure to meet the head
        return True
    crown_m = body.points_m[body.height_m > top_m - 0.08] @ across
    return top_m > 1.35 and (np.ptp(crown_m) < 0.8 * np.ptp(side_m) or _is_rounded(body))


def _is_rounded(body: Body) -> bool:
    """Whether it bulges smoothly toward the LiDAR. Cabinets have flat faces, and plants are rough."""
    along, across = _view_axes(body.centre_m)
    side_m, depth_m = body.points_m @ across, body.points_m @ along
    radius_m = np.ptp(side_m) / 2
    side_m = side_m - side_m.min() - radius_m
    off_m = depth_m + np.sqrt(np.maximum(radius_m**2 - side_m**2, 0))
    return bool(np.median(np.abs(off_m - np.median(off_m))) < 0.02)


def _as_body(points_m: np.ndarray, floor: np.ndarray | None) -> Body | None:
    distance_m = float(np.hypot(*points_m[:, :2].mean(axis=0)))
    if len(points_m) < max(4, 40 / max(distance_m, 1.0)) or np.ptp(_along_longest(points_m)) > _MAX_SPAN_M:
        return None
    beam_gap_m, overtops = distance_m * _BEAM_STEP_RAD, _reaches_top_beam(points_m)
    height_m = _guess_heights(points_m, overtops, beam_gap_m) if floor is None else height_above(floor, points_m)
    top_m = height_m.max()
    if top_m > STATURE_M[1] or (top_m + beam_gap_m < STATURE_M[0] and not overtops):
        return None
    # Close to the sensor its beams span little height, and all of them may pass below or above the torso.
    if np.ptp(height_m) + beam_gap_m < min(0.5, 0.3 * distance_m):
        return None
    low_m = min(TORSO_M[0], top_m - 0.2) if overtops else TORSO_M[0]
    slack_m = max(0.0, beam_gap_m - (TORSO_M[1] - TORSO_M[0])) / 2 + 0.05 * (beam_gap_m > 0.3)
    torso = (height_m >= low_m - slack_m) & (height_m <= TORSO_M[1] + slack_m)
    if torso.sum() < 2:
        return None
    # An arm that shows past someone else would give a range up to 25 cm too long.
    width_m = np.ptp(points_m[torso] @ _view_axes(points_m.mean(axis=0))[1])
    return Body(points_m, points_m[torso], height_m) if width_m + distance_m * _FIRING_STEP_RAD > _ARM_M else None


def _guess_heights(points_m: np.ndarray, overtops: bool, beam_gap_m: float) -> np.ndarray:
    """With no floor in sight: as if the top were that of a 1.7 m person or, if it is above the beams, at least that."""
    below_top_m = points_m[:, 2].max() - points_m[:, 2]
    top_m = min(1.7, 1.2 + points_m[:, 2].max()) if overtops else 1.7 - beam_gap_m / 2
    return max(top_m, below_top_m.max()) - below_top_m


def _reaches_top_beam(points_m: np.ndarray) -> bool:
    return bool(np.arctan2(points_m[:, 2], np.hypot(*points_m[:, :2].T)).max() > _TOP_BEAM_RAD)


def _split(points_m: np.ndarray) -> list[np.ndarray]:
    """Cut a cluster where its points thin out between two bodies. A wall has no such dip, and stays too wide."""
    position_m = _along_longest(points_m)
    if not 0.65 < np.ptp(position_m) < 8.0:
        return [points_m]
    cuts_m = np.arange(position_m.min(), position_m.max(), 0.02)
    density = np.exp(-0.5 * ((cuts_m[:, None] - position_m) / 0.06) ** 2).sum(axis=1)
    dip = density / np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    deep_enough = 0.6 if np.ptp(position_m) < _MAX_SPAN_M else 0.8  # what cannot be one person needs less proof
    for at in np.argsort(dip)[: np.sum(dip < deep_enough)]:
        first = position_m < cuts_m[at]
        if np.median(position_m[~first]) - np.median(position_m[first]) >= _MIN_APART_M:
            return _split(points_m[first]) + _split(points_m[~first])
    return [points_m]


def _rejoin(parts: list[np.ndarray]) -> list[np.ndarray]:
    """Give a limb, or the half of a body beyond a thin shadow, back to the larger part beside it."""
    joined: list[np.ndarray] = []
    centres_m = np.empty((0, 2))
    for part in sorted(parts, key=len, reverse=True):
        centre_m = np.median(part[:, :2], axis=0)
        apart_m = np.linalg.norm(centres_m - centre_m, axis=1)
        if len(joined) and apart_m.min() < _MIN_APART_M:
            joined[apart_m.argmin()] = np.concatenate([joined[apart_m.argmin()], part])
        else:
            joined.append(part)
            centres_m = np.vstack([centres_m, centre_m])
    return joined


def _along_longest(points_m: np.ndarray) -> np.ndarray:
    """(point,): positions along the longest axis of the top view."""
    flat_m = points_m[:, :2] - points_m[:, :2].mean(axis=0)
    return flat_m @ np.linalg.eigh(flat_m.T @ flat_m)[1][:, -1]


def _view_axes(toward_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Level unit vectors (3,) along a line of sight and to its left."""
    bearing = np.arctan2(toward_m[1], toward_m[0])
    return np.array([np.cos(bearing), np.sin(bearing), 0.0]), np.array([-np.sin(bearing), np.cos(bearing), 0.0])
