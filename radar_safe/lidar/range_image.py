"""A scan as a range image: a row for each beam, and a column for each step of azimuth.

Unlike a cloud of points, it shows where a ray passed through empty space, and where something nearer stopped it.
Its points and azimuths are in level axes, so that a standing person fills the same columns on every beam.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.lidar.beams import elevation_rad, find_beams, nearest_beam
from radar_safe.lidar.scan import Scan
from radar_safe.lidar.vertical import find_vertical, level_axes

REACH_M = 30.0  # beyond it a person gets two beams at most
COLUMNS = 1800
COLUMN_STEP_RAD = 2 * np.pi / COLUMNS  # the VLP-16's firing step at 600 rpm
AZIMUTH_RAD = COLUMN_STEP_RAD * np.arange(COLUMNS)
NO_RETURN_M = 1000.0  # the distance given to a ray that met nothing within reach
_MAX_STEP_COLUMNS = 5  # a thinned cloud may have a point for each degree
_EDGE_M = 0.10  # a larger jump between two firings is an edge: the sensor's noise is 3 cm
_GRAZING_SLOPE = 1.5  # depth for each metre across, on a surface that is turned 56 degrees away
_LEVEL_RAD = np.radians(4)  # a smaller tilt moves a torso's ends by under 2 cm, and may be the slope of the ground
_LEAN_M = 0.15  # between two beams on one upright surface: a torso's half depth
_FURNITURE_M = 0.6  # taller than a lamp, or the wall above a door
_FURNITURE_COLUMNS = 30  # a cupboard 8 m away
_PLAINLY_MORE = 1.5  # real furnished rooms give 2.3 and more
_HALF_TURN = np.array([1, -1, -1])  # about x


@dataclass(frozen=True)
class Rays:
    """Where the rays of a range image point."""

    beams_rad: np.ndarray  # (beam,): ascending elevations in the LiDAR's frame; upside down, the rows are reversed
    axes: np.ndarray  # (3, 3): its columns point level ahead, left and up, in the LiDAR's frame

    @classmethod
    def from_points(cls, points_m: np.ndarray) -> "Rays":
        """An empty room looks much the same upside down, so the LiDAR's top is taken to be its higher end."""
        ahead, _, top = np.eye(3)
        beams_rad = find_beams(points_m)
        up = find_vertical(points_m, beams_rad, top)
        return cls(beams_rad, np.eye(3) if up @ top > np.cos(_LEVEL_RAD) else level_axes(up, ahead))

    @cached_property
    def elevation_rad(self) -> np.ndarray:
        """(beam, column): above the horizon, from the lowest beam up. It is where a column cuts a beam's cone."""
        is_upright = self.axes[2, 2] > 0
        spin_x, spin_y, spin_z = self.axes[2] if is_upright else -self.axes[2]
        beams_rad = self.beams_rad if is_upright else -self.beams_rad[::-1]
        lean = spin_x * np.cos(AZIMUTH_RAD) + spin_y * np.sin(AZIMUTH_RAD)
        sine = np.clip(np.sin(beams_rad)[:, None] / np.hypot(lean, spin_z), -1, 1)
        return np.arcsin(sine) - np.arctan2(lean, spin_z)

    @cached_property
    def gap_rad(self) -> np.ndarray:
        """(beam, column): from one beam to the next."""
        return np.gradient(self.elevation_rad, axis=0)


@dataclass(frozen=True)
class RangeImage:
    rays: Rays
    points_m: np.ndarray  # (beam, column, 3), NaN for no return
    distance_m: np.ndarray  # (beam, column), measured level, so that it is the same all the way up a wall
    time_s: np.ndarray  # (beam, column), NaN if unknown
    step_columns: int  # between two firings of a beam

    @classmethod
    def from_scan(cls, scan: Scan, rays: Rays | None = None) -> "RangeImage":
        """Each cell takes its nearest return, or else that of the firing beside it."""
        rays = rays or Rays.from_points(scan.points_m)
        level_m, cell_count = scan.points_m @ rays.axes, len(rays.beams_rad) * COLUMNS
        distance_m = np.hypot(level_m[:, 0], level_m[:, 1])
        beam = nearest_beam(elevation_rad(scan.points_m), rays.beams_rad)
        beam = beam if rays.axes[2, 2] > 0 else len(rays.beams_rad) - 1 - beam
        column = np.rint(np.arctan2(level_m[:, 1], level_m[:, 0]) / COLUMN_STEP_RAD) % COLUMNS
        kept = np.flatnonzero(distance_m < REACH_M)
        cell = (beam * COLUMNS + column)[kept].astype(int)
        nearest_m = np.full(cell_count, NO_RETURN_M)
        np.minimum.at(nearest_m, cell, distance_m[kept])
        is_nearest = distance_m[kept] == nearest_m[cell]
        point = np.full(cell_count, -1)
        point[cell[is_nearest]] = kept[is_nearest]
        point, step_columns = _fill_between_firings(point.reshape(-1, COLUMNS))

        times_s = scan.point_time_s
        if times_s is None:
            times_s = np.full(len(distance_m), np.nan if scan.time_s is None else scan.time_s)
        # An empty cell's index is -1, which picks the value that is appended here.
        points_m = np.vstack([level_m, np.full(3, np.nan)])[point]
        distance_m, times_s = np.append(distance_m, NO_RETURN_M)[point], np.append(times_s, np.nan)[point]
        return cls(rays, points_m, distance_m, times_s, step_columns)

    def upside_down(self) -> "RangeImage":
        """The same scan, if the LiDAR hangs the other way up."""
        cells = np.s_[::-1, -np.arange(COLUMNS)]
        rays, points_m = Rays(self.rays.beams_rad, self.rays.axes * _HALF_TURN), self.points_m[cells] * _HALF_TURN
        return RangeImage(rays, points_m, self.distance_m[cells], self.time_s[cells], self.step_columns)

    @cached_property
    def returned(self) -> np.ndarray:
        """(beam, column): which rays met something."""
        return self.distance_m < NO_RETURN_M

    @cached_property
    def top_beam(self) -> int:
        """The highest beam with a return."""
        return int(np.flatnonzero(self.returned.any(axis=1)).max(initial=0))

    @cached_property
    def bottom_beam(self) -> int:
        return int(self.returned.any(axis=1).argmax())

    @cached_property
    def top_view_m(self) -> np.ndarray:
        """(beam, column, 2): x and y on the cell's own ray, which spreads coarse firings evenly over a surface."""
        return self.distance_m[..., None] * np.column_stack([np.cos(AZIMUTH_RAD), np.sin(AZIMUTH_RAD)])

    @cached_property
    def upright_rad(self) -> np.ndarray:
        """(2, beam, column): how far each cell's surface goes on straight down, and straight up."""
        joined = np.abs(np.diff(self.distance_m, axis=0)) < _LEAN_M
        steps_rad = np.diff(self.rays.elevation_rad, axis=0)
        below_rad, above_rad = upright_rad = np.zeros((2, *self.distance_m.shape))
        for beam in range(1, len(below_rad)):
            below_rad[beam] = joined[beam - 1] * (below_rad[beam - 1] + steps_rad[beam - 1])
            above_rad[-1 - beam] = joined[-beam] * (above_rad[-beam] + steps_rad[-beam])
        return upright_rad

    def way_up(self) -> int:
        """1 if the room is plainly upright, -1 if it is plainly upside down, and else 0.

        Furniture and people stand on the floor, so beams pass over them more often than under them.
        """
        below_m, above_m = self.upright_rad * self.distance_m
        farther_m = np.diff(self.distance_m, axis=0) * (self.returned[1:] & self.returned[:-1])
        over = np.sum((farther_m > _LEAN_M) & (below_m[:-1] > _FURNITURE_M))
        under = np.sum((farther_m < -_LEAN_M) & (above_m[1:] > _FURNITURE_M))
        is_plain = max(over, under) > _PLAINLY_MORE * min(over, under) + _FURNITURE_COLUMNS
        return int(np.sign(over - under)) if is_plain else 0

    def share(self, cells: np.ndarray) -> float:
        """The share of `cells` (beam, column) in the length that the beams sweep, so that near things count no more."""
        return float(self.distance_m[cells & self.returned].sum() / max(self.distance_m[self.returned].sum(), 1))

    def surface_length_m(self, on_surface: np.ndarray) -> np.ndarray:
        """(beam, column): the distance between the two ends of the unbroken surface that each beam sweeps.

        Cells that are not `on_surface` (beam, column) break it, as edges do.
        """
        firing_m = self.distance_m * self.step_columns * COLUMN_STEP_RAD
        jump_m = np.abs(self.distance_m - np.roll(self.distance_m, 1, axis=1))
        starts = (jump_m > np.maximum(_EDGE_M, _GRAZING_SLOPE * firing_m)) | ~on_surface | ~np.roll(on_surface, 1, 1)
        length_m = np.full(starts.shape, NO_RETURN_M)  # a beam without an edge sweeps the walls all round
        for beam in np.flatnonzero(starts.any(axis=1)):
            first = np.flatnonzero(starts[beam])
            last = np.roll(first, -1) - 1
            chord_m = np.linalg.norm(self.top_view_m[beam, first] - self.top_view_m[beam, last], axis=1)
            chord_m[(last - first) % COLUMNS > COLUMNS // 2] = NO_RETURN_M  # its ends meet behind the sensor
            length_m[beam] = chord_m[np.cumsum(starts[beam]) - 1]
        return length_m


def _fill_between_firings(point: np.ndarray) -> tuple[np.ndarray, int]:
    """The points' indices (beam, column) with the gaps between firings closed, and the firing step in columns."""
    gaps = np.diff(np.flatnonzero(point >= 0))
    step_columns = int(min(np.median(gaps), _MAX_STEP_COLUMNS)) if len(gaps) else 1
    filled = point
    for shift in range(1, step_columns // 2 + 2):
        for side in (shift, -shift):
            # The last shift only closes holes, such as a lost return: it must not widen what stands against the sky.
            between = shift <= step_columns // 2 or np.roll(filled, -np.sign(side), axis=1) >= 0
            filled = np.where((filled < 0) & between, np.roll(point, side, axis=1), filled)
    return filled, step_columns
