"""One frame's point cloud: every echo, split by direction."""

from dataclasses import replace

import numpy as np

from radar_safe.dsp.spectra import hann_response, squared
from radar_safe.ranging.beams import FEWEST_ELEMENTS, LEAST_SIDELOBE
from radar_safe.ranging.columns import Columns, by_range
from radar_safe.ranging.detections.detector import BEAM_FACTOR, TRAFFIC_M_PER_S, Detector
from radar_safe.ranging.detections.matched import is_slow
from radar_safe.ranging.detections.table import Detections
from radar_safe.ranging.moving.directions import Array, unmix
from radar_safe.ranging.moving.echoes import moving_echoes, row_columns, still_echoes
from radar_safe.ranging.moving.frame import DopplerFrame, fold
from radar_safe.ranging.options import RangeOptions
from radar_safe.support.errors import RadarSafeError, warn

STEPS = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])  # a cell and its neighbours, in range and Doppler bins
UNEXPLAINED_SHARE = 0.1  # of a peak's power; a point's own misfit leaves up to 0.05 in the next range bin
FARTHEST_BINS = 1.1  # a direction that peaks farther than this from its cell is the flank of another cell's point
SAME_BINS = 0.8  # in range and in Doppler: one direction found twice this close is one point
APART_BEAMS = 1.5  # a weaker path nearer than this to a point is that point's own width or misfit


def point_rows(frame: DopplerFrame, options: RangeOptions) -> Columns:
    """The rows of `points`, by range."""
    detector = Detector.of(frame, options.calibration, FEWEST_ELEMENTS)
    if detector.beams is None:
        source = options.calibration.source if options.calibration else "calibration"
        cause = "gives no directions for this capture, or too few of its channels lie side by side"
        raise RadarSafeError(source, cause, "Use `range --moving`, which needs no directions")
    array = Array(detector.matched.factors, detector.beams)
    movers, _ = moving_echoes(detector, options)
    echoes = movers.join(still_echoes(detector, movers, options)[1])
    points, up, unexplained = _split_cells(detector, array, echoes, ranged=True)
    hidden, hidden_up, _ = _split_cells(detector, array, unexplained, ranged=False)
    points, up = points.join(hidden), np.append(up, hidden_up)
    first = ~_is_repeated(points, array)
    points, up = points.take(first), up[first]

    columns, left = row_columns(detector, points), points.arrival
    ahead = np.sqrt(np.maximum(1 - left**2 - up**2, 0))
    if not array.has_elevation:
        warn("Elevation needs one of the raised transmitters, TX1 to TX3; it is left empty, and z_m is 0.")
    columns["azimuth_deg"] = np.degrees(np.arctan2(left, ahead))
    columns["elevation_deg"] = np.degrees(np.arcsin(up)) if array.has_elevation else np.full(len(up), np.nan)
    position_m = columns["range_m"] * np.array([ahead, left, up])
    return by_range(columns | dict(zip(("x_m", "y_m", "z_m"), position_m, strict=True)))


def _split_cells(
    detector: Detector, array: Array, cells: Detections, *, ranged: bool
) -> tuple[Detections, np.ndarray, Detections]:
    """The points in `cells`, their up cosines, and the cells beside movers that hold something from another direction.

    If `ranged`, a cell's only point keeps the cell's range: the method has placed it more finely than the window can.
    """
    about = detector.matched.amplitudes(cells.cell, cells.doppler, STEPS).mT  # (cell, step, channel)
    paths, source = _direct_paths(detector, array, cells, about[:, 0])
    cosines, strength, left_over = np.empty((len(paths), 2)), np.empty((len(paths), len(STEPS))), about.copy()
    alias_phase = detector.matched.firing_phase(cells.doppler[source] - paths.doppler)
    sharing = np.bincount(source)[source]
    for count in np.unique(sharing):  # cells with as many paths are fitted together
        at = np.flatnonzero(sharing == count).reshape(-1, count)
        cell = source[at[:, 0]]
        cosines[at], response = array.locate(about[cell, 0], cells.range_m[cell], paths.arrival[at], alias_phase[at])
        mixed = unmix(response, about[cell])
        strength[at], left_over[cell] = abs(mixed.mT), about[cell] - mixed @ response

    middle, nearer, farther, lower, higher = strength.T
    cells_off = _hann_offset(nearer, middle, farther) * ((sharing > 1) | (not ranged))
    bins_off = _hann_offset(lower, middle, higher)
    own = np.maximum(abs(cells_off), abs(bins_off)) < FARTHEST_BINS
    points = replace(
        paths, arrival=cosines[:, 0], amplitude=middle / hann_response(cells_off) / hann_response(bins_off)
    )

    left_power = squared(left_over).mean(axis=2)
    least = left_power[:, 0] + UNEXPLAINED_SHARE * cells.power + cells.noise * len(detector.row)
    cell, step = np.nonzero((left_power > least[:, None]) & ~is_slow(cells.doppler, cells.grid.waveform.loops)[:, None])
    return _moved(points, cells_off, bins_off).take(own), cosines[own, 1], _moved(cells.take(cell), *STEPS[step].T)


def _direct_paths(
    detector: Detector, array: Array, cells: Detections, amplitude: np.ndarray
) -> tuple[Detections, np.ndarray]:
    """The paths that have a place, in the order of their cells, and the cell of each."""
    paths, source = detector.split(cells, amplitude, np.where(np.rint(cells.doppler), TRAFFIC_M_PER_S, 0))
    least = np.maximum(BEAM_FACTOR * paths.noise, LEAST_SIDELOBE**2 * paths.power[source])
    kept = np.flatnonzero(paths.direct & (paths.power > least))
    beside = abs(paths.arrival[kept, None] - paths.arrival[kept]) < APART_BEAMS * array.beam_width
    kept = kept[~np.tril(beside & (source[kept, None] == source[kept]), -1).any(axis=1)]
    kept = kept[np.argsort(source[kept], kind="stable")]
    return paths.take(kept), source[kept]


def _is_repeated(points: Detections, array: Array) -> np.ndarray:
    """`(point,)`: whether an earlier point is the same one, found from another cell."""
    same = abs(points.cell[:, None] - points.cell) < SAME_BINS
    same &= abs(fold(points.doppler[:, None] - points.doppler, points.grid.waveform.loops)) < SAME_BINS
    same &= abs(points.arrival[:, None] - points.arrival) < array.beam_width
    return np.tril(same, -1).any(axis=1)


def _moved(cells: Detections, cells_off: np.ndarray, bins_off: np.ndarray) -> Detections:
    return replace(cells, cell=cells.cell + cells_off, doppler=cells.doppler + bins_off)


def _hann_offset(before: np.ndarray, middle: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where a tone peaks, in bins from the middle one of three amplitudes a bin apart; exact within one bin."""
    return 2 * (after - before) / (before + 2 * middle + after)
