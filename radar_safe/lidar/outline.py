"""The outline of a thing that may be a person, measured beam by beam."""

from functools import cached_property

import numpy as np

from radar_safe.lidar.range_image import COLUMN_STEP_RAD, COLUMNS, RangeImage
from radar_safe.lidar.trunks import Cells, along_longest

ANKLE_M = 0.2  # lower returns may be the floor
_KNEE_M, _HIP_M = 0.5, 0.85
_NECK_M = 1.7  # its height on the tallest
_LEG_M = 0.09  # the width of a calf
_STRIDE_M = 0.3  # how far a leg reaches past the trunk
_BODY_DEPTH_M = 0.3  # head and arms lie within this of the trunk's surface; what is nearer still hides the body
_TORSO_RADIUS_M = 0.22  # half of a stout torso's width
_FLANK_M = 0.2  # the strip beside the trunk: room for an arm, and a gap
_RECESS_M = 0.2  # a wall that someone leans on is this far behind their front
_STEEPEST_RAD = np.radians(89)  # a tilted beam may point past the zenith
_HEAD_M = 0.2  # from the crown to the chin


class Outline:
    """The part of a range image around one trunk. Its arrays are (beam, column) unless they say otherwise."""

    def __init__(self, image: RangeImage, upright: Cells, height_m: np.ndarray, in_band: np.ndarray) -> None:
        """`upright` is the upright part of the trunk. The last two arguments cover the whole `image`.

        `height_m` is each cell's height above the floor, or NaN if it cannot be part of a body; `in_band` tells which
        cells are at a trunk's height.
        """
        beams, columns = upright
        self.image = image
        self.distance_m = float(np.median(image.distance_m[upright]))
        self.column_m = self.distance_m * COLUMN_STEP_RAD
        self.span_m = float(np.ptp(along_longest(image.top_view_m[upright])))
        self.axis_m = image.top_view_m[upright].mean(axis=0)
        floor_z_m = np.mean(image.points_m[upright][:, 2] - height_m[upright])
        middle = round(np.arctan2(self.axis_m[1], self.axis_m[0]) / COLUMN_STEP_RAD)
        elevation_rad = np.clip(image.rays.elevation_rad[:, middle], -_STEEPEST_RAD, _STEEPEST_RAD)
        self.height_m = self.distance_m * np.tan(elevation_rad) - floor_z_m  # (beam,), where each passes the trunk

        offsets = (columns - columns[0] + COLUMNS // 2) % COLUMNS - COLUMNS // 2
        margin = int(np.ceil(np.arctan2(_STRIDE_M, self.distance_m) / COLUMN_STEP_RAD))
        self.columns = (columns[0] + np.arange(offsets.min() - margin, offsets.max() + margin + 1)) % COLUMNS
        self.depth_m = image.distance_m[:, self.columns] - self.distance_m

        # The chest and the back stand out over the legs, so not all of a trunk is upright.
        off_axis_m = np.linalg.norm(image.top_view_m[:, self.columns] - self.axis_m, axis=-1)
        self.trunk = in_band[:, self.columns] & (off_axis_m < _TORSO_RADIUS_M)
        self.trunk[beams, offsets - offsets.min() + margin] = True
        self.trunk_beams = np.flatnonzero(self.trunk.any(axis=1))
        first, last = np.flatnonzero(self.trunk.any(axis=0))[[0, -1]]
        self.core = slice(first, last + 1)  # the trunk's columns

        reach_m = _BODY_DEPTH_M + np.where(self.height_m < _HIP_M, _STRIDE_M, 0)[:, None]
        self.body = self.trunk | (np.isfinite(height_m[:, self.columns]) & (np.abs(self.depth_m) < reach_m))
        self.hidden = ~self.body & (self.depth_m < -_BODY_DEPTH_M)

    @cached_property
    def top(self) -> int:
        """The highest beam that meets the body. One beam may miss the neck."""
        top = int(self.trunk_beams[-1])
        for beam in np.flatnonzero(self.body[:, self.core].any(axis=1)):
            if beam == top + 1 or (beam == top + 2 and self.height_m[top + 1] < _NECK_M):
                top = int(beam)
        return top

    @cached_property
    def up_to_top(self) -> np.ndarray:
        """(beam,): all but those that pass over the body."""
        return np.arange(len(self.height_m)) <= self.top

    @cached_property
    def top_is_seen(self) -> bool:
        """Whether a beam passes freely over the body."""
        return self.top < self.image.top_beam and self.hidden[self.top + 1, self.core].mean() < 0.5

    @cached_property
    def seen_m(self) -> tuple[float, float]:
        """The heights of the lowest and the highest beam that meet the body."""
        return self.height_m[self.body[:, self.core].any(axis=1).argmax()], self.height_m[self.top]

    @property
    def end_is_seen(self) -> bool:
        """Whether the beams reach over the head or down to the calves, which shows which way up the body is."""
        return self.top_is_seen or self.seen_m[0] < _KNEE_M

    @property
    def stature_m(self) -> tuple[float, float]:
        """The least and the most that it can be."""
        return self.height_m[self.top], self.height_m[self.top + 1] if self.top_is_seen else np.inf

    @cached_property
    def width_m(self) -> float:
        """Of what is in sight of the trunk, near its widest."""
        return float(np.quantile(self.trunk[self.trunk_beams].sum(axis=1), 0.75)) * self.column_m

    @property
    def widest_m(self) -> float:
        """Of what is in sight of the body above the knees."""
        return float(self.body[self.height_m > _KNEE_M].sum(axis=1).max(initial=0)) * self.column_m

    @property
    def head_widths_m(self) -> np.ndarray:
        """(beam,): the widths on those beams that meet the body near its top."""
        near_top = (self.height_m > self.height_m[self.top] - _HEAD_M) & self.up_to_top
        columns = self.body[near_top, self.core].sum(axis=1)
        return columns[columns > 0] * self.column_m

    @property
    def hollow_share(self) -> float:
        """The share of the beams between the floor and the top that pass right through."""
        beams = (self.height_m > ANKLE_M) & self.up_to_top
        beams[: self.image.bottom_beam] = False
        stopped = self.body.any(axis=1) | (self.hidden[:, self.core].mean(axis=1) >= 0.5)
        return float(np.sum(beams & ~stopped) / max(beams.sum(), 1))

    @property
    def legs_share(self) -> float:
        """The share of the beams below the hips that show legs: wide enough, and not part of something wider.

        If no beam is so low, it is 1.
        """
        beams = (self.height_m > ANKLE_M) & (self.height_m < _HIP_M)
        beams[: self.image.bottom_beam] = False
        if not beams.any():
            return 1.0
        wide_enough = self.body[beams].sum(axis=1) * self.column_m >= _LEG_M
        level = self.body[beams] & (np.abs(self.depth_m[beams]) < _BODY_DEPTH_M)
        goes_on = level[:, : self.core.start].all(axis=1) | level[:, self.core.stop :].all(axis=1)
        hidden = self.hidden[beams, self.core].mean(axis=1) >= 0.5
        return float(np.mean(wide_enough & ~goes_on & ~hidden))

    def share_of_body(self, cells: np.ndarray, *, below_hips: bool = False) -> float:
        """The share of the body, straight above and below the trunk, that is among the image's `cells`."""
        beams = self.height_m < _HIP_M if below_hips else self.up_to_top
        body = self.body[beams, self.core]
        return float(np.sum(body & cells[:, self.columns[self.core]][beams]) / max(body.sum(), 1))

    def share_below_hips(self, cells: np.ndarray) -> float:
        """The share of the image's `cells` among the rays that end on the legs, or before them."""
        beams = (self.height_m > ANKLE_M) & (self.height_m < _HIP_M)
        stopped = (self.body | self.hidden)[beams, self.core]
        return float(np.sum(stopped & cells[beams][:, self.columns[self.core]]) / max(stopped.sum(), 1))

    @property
    def returns(self) -> float:
        """How many firings met the body."""
        return self.body[: self.top + 1, self.core].sum() / self.image.step_columns

    def flanks(self, neighbours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shares (side,) of the trunk's beams that show free space beside it, and that cannot tell.

        They cannot where something nearer hides the trunk's edge, or where the image's `neighbours` touch it. The
        rest show the trunk's surface going on.
        """
        reach = int(np.ceil(_FLANK_M / self.column_m))
        blocked = self.hidden | (neighbours[:, self.columns] & (self.depth_m < _RECESS_M))
        free, unknown = [], []
        for side in (1, -1):
            edge = self.trunk[self.trunk_beams, ::side].argmax(axis=1)
            beside = (self.trunk_beams[:, None], np.maximum(edge[:, None] - np.arange(1, reach + 1), 0))
            touching = slice(self.image.step_columns + 1)
            is_hidden = self.hidden[:, ::side][beside][:, touching].any(axis=1)
            is_free = ~is_hidden & (self.depth_m[:, ::side][beside].max(axis=1) > _RECESS_M)
            free.append(is_free.mean())
            unknown.append(np.mean(~is_free & blocked[:, ::side][beside].any(axis=1)))
        return np.array(free), np.array(unknown)

    @cached_property
    def curve(self) -> tuple[float, float]:
        """How far the trunk bulges toward the LiDAR, and its roughness about that curve, for the median beam."""
        bulges_m, roughness_m = [], []
        for beam in self.trunk_beams:
            columns = np.flatnonzero(self.trunk[beam])
            if len(columns) >= 3:
                across = 2 * (columns - columns.mean()) / np.ptp(columns)
                terms = np.vander(across, 3)
                parabola = np.linalg.solve(terms.T @ terms, terms.T @ self.depth_m[beam, columns])
                bulges_m.append(parabola[0])
                roughness_m.append(np.median(np.abs(self.depth_m[beam, columns] - terms @ parabola)))
        return (float(np.median(bulges_m)), float(np.median(roughness_m))) if bulges_m else (0.0, 0.0)

    @property
    def unevenness_m(self) -> float:
        """How much the surface changes from beam to beam: a cabinet or a pillar is the same all the way up."""
        body = self.body[: self.top + 1][self.height_m[: self.top + 1] > ANKLE_M]
        return float(np.std(body.sum(axis=1)[body.any(axis=1)])) * self.column_m if body.any() else 0.0
