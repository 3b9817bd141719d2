"""One frame's point cloud: every echo, split by direction."""

from dataclasses import replace

import numpy as np
import pandas as pd

from radar_safe.dsp.spectra import squared, wrap
from radar_safe.ranging.moving.directions import Array, unmixing
from radar_safe.ranging.moving.echoes import by_range, echo_columns, moving_echoes, still_echoes
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.moving.matched import MatchedFilter, is_slow
from radar_safe.ranging.moving.peaks import Peaks, RangeDopplerMap, hann_response
from radar_safe.ranging.options import RangeOptions
from radar_safe.support.errors import RadarSafeError, warn

STEPS = np.array([(0, 0), (-1, 0), (1, 0), (0, -1), (0, 1)])  # a cell and its neighbours, in range and Doppler bins
UNEXPLAINED_SHARE = 0.1  # of a peak's power; a point's own misfit leaves up to 0.05 in the next range bin
FARTHEST_BINS = 1.1  # a direction that peaks farther than this from its cell is the flank of another cell's point
SAME_BINS = 0.8  # in range and in Doppler: one direction found twice this close is one point


def point_rows(frame: DopplerFrame, options: RangeOptions) -> pd.DataFrame:
    """The rows of `points`, by range."""
    matched, power = MatchedFilter.of(frame, options.calibration), RangeDopplerMap.of(frame)
    if matched.beams is None:
        source = options.calibration.source if options.calibration else "calibration"
        cause = "gives no directions for this capture, or too few of its channels lie side by side"
        raise RadarSafeError(source, cause, "Use `range --moving`, which needs no directions")
    array = Array(matched.calibrated, matched.beams)
    movers, _ = moving_echoes(matched, power, options)
    _, still = still_echoes(matched, power, movers, options)
    points, cosines = scatterers(matched, array, movers.join(still))

    columns = echo_columns(matched, points)
    left, up = cosines.T
    ahead = np.sqrt(np.maximum(1 - left**2 - up**2, 0))
    if not array.has_elevation:
        warn("Elevation needs one of the raised transmitters, TX1 to TX3; it is left empty, and z_m is 0.")
    columns["azimuth_deg"] = np.degrees(np.arctan2(left, ahead))
    columns["elevation_deg"] = np.degrees(np.arcsin(up)) if array.has_elevation else np.full(len(up), np.nan)
    position_m = columns["range_m"] * np.array([ahead, left, up])
    return by_range(columns | dict(zip(("x_m", "y_m", "z_m"), position_m, strict=True)))


def scatterers(matched: MatchedFilter, array: Array, echoes: Peaks) -> tuple[Peaks, np.ndarray]:
    """The points in and beside the cells of `echoes`, and their left and up cosines `(point, 2)`."""
    points, cosines, unexplained = _split_cells(matched, array, echoes, ranged=True)
    hidden, hidden_cosines, _ = _split_cells(matched, array, unexplained, ranged=False)
    points, cosines = points.join(hidden), np.vstack([cosines, hidden_cosines])

    loops = matched.waveform.loops
    same = abs(points.cell[:, None] - points.cell) < SAME_BINS
    same &= abs(wrap((points.doppler[:, None] - points.doppler) / loops)) * loops < SAME_BINS
    same &= abs(cosines[:, None, 0] - cosines[:, 0]) < array.beam_width
    first = ~np.tril(same, -1).any(axis=1)
    return points.take(first), cosines[first]


def _split_cells(
    matched: MatchedFilter, array: Array, cells: Peaks, *, ranged: bool
) -> tuple[Peaks, np.ndarray, Peaks]:
    """The points in `cells`, their cosines, and the cells beside movers that hold something from another direction.

    If `ranged`, a cell's only point keeps the cell's range: the method has placed it more finely than the window can.
    """
    about = np.stack([matched.amplitudes(cells, *step) for step in STEPS], axis=2)  # (cell, channel, step)
    moves = ~is_slow(cells, matched.waveform)
    points, cosines, unexplained = cells.take(slice(0)), np.empty((0, 2)), cells.take(slice(0))
    for index, range_m in enumerate(matched.range_m(cells)):
        found = array.directions(about[index, :, 0], range_m, cells.noise[index])
        response = array.response(found, range_m)
        strength = unmixing(response) @ about[index]
        middle, nearer, farther, lower, higher = abs(strength).T
        cells_off = _hann_offset(nearer, middle, farther) * (len(found) > 1 or not ranged)
        bins_off = _hann_offset(lower, middle, higher)
        own = np.maximum(abs(cells_off), abs(bins_off)) < FARTHEST_BINS
        cells_off, bins_off = cells_off[own], bins_off[own]
        power = (middle[own] / hann_response(cells_off) / hann_response(bins_off)) ** 2
        points = points.join(replace(_moved(cells, index, cells_off, bins_off), power=power))
        cosines = np.vstack([cosines, found[own]])

        left_over = squared(about[index] - response @ strength).mean(axis=0)
        beside = left_over > left_over[0] + UNEXPLAINED_SHARE * cells.power[index] + cells.noise[index]
        unexplained = unexplained.join(_moved(cells, index, *STEPS[beside & moves[index]].T))
    return points, cosines, unexplained


def _moved(cells: Peaks, index: int, cells_off: np.ndarray, bins_off: np.ndarray) -> Peaks:
    """Copies of one of `cells`, each moved by its own offsets."""
    copies = cells.take(np.full(len(cells_off), index))
    return replace(copies, cell=copies.cell + cells_off, doppler=copies.doppler + bins_off)


def _hann_offset(before: np.ndarray, middle: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where a tone peaks, in bins from the middle one of three amplitudes a bin apart; exact within one bin."""
    return 2 * (after - before) / (before + 2 * middle + after)
