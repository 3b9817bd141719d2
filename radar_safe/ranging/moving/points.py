"""One frame's point cloud: every echo, split by direction."""

from dataclasses import replace

import numpy as np
import pandas as pd

from radar_safe.dsp.spectra import wrap
from radar_safe.ranging.moving.directions import Array, unmixing
from radar_safe.ranging.moving.echoes import by_range, echo_columns, moving_echoes, still_echoes
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.moving.matched import MatchedFilter
from radar_safe.ranging.moving.peaks import Peaks, RangeDopplerMap, hann_response
from radar_safe.ranging.options import RangeOptions
from radar_safe.support.errors import RadarSafeError, warn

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
    """The points in the cells of `echoes`, strongest first, and their left and up cosines `(point, 2)`."""
    steps = ((0, 0), (-1, 0), (1, 0), (0, -1), (0, 1))
    about = np.stack([matched.amplitudes(echoes, *step) for step in steps], axis=2)  # (echo, channel, step)
    points, cosines = echoes.take(slice(0)), np.empty((0, 2))
    for index, range_m in enumerate(matched.range_m(echoes)):
        found = array.directions(about[index, :, 0], range_m, echoes.noise[index])
        middle, nearer, farther, lower, higher = abs(unmixing(array.response(found, range_m)) @ about[index]).T
        cells_off, bins_off = _hann_offset(nearer, middle, farther), _hann_offset(lower, middle, higher)
        own = np.maximum(abs(cells_off), abs(bins_off)) < FARTHEST_BINS
        if len(found) == 1:  # the method's range is then this point's, and finer than the window can tell
            cells_off, own = 0 * cells_off, abs(bins_off) < FARTHEST_BINS
        power = (middle / hann_response(cells_off) / hann_response(bins_off)) ** 2
        cell = echoes.take(np.full(len(found), index))
        split = replace(cell, cell=cell.cell + cells_off, doppler=cell.doppler + bins_off, power=power)
        points, cosines = points.join(split.take(own)), np.vstack([cosines, found[own]])

    strongest = np.argsort(-points.power, kind="stable")
    points, cosines, loops = points.take(strongest), cosines[strongest], matched.waveform.loops
    same = abs(points.cell[:, None] - points.cell) < SAME_BINS
    same &= abs(wrap((points.doppler[:, None] - points.doppler) / loops)) * loops < SAME_BINS
    same &= abs(cosines[:, None, 0] - cosines[:, 0]) < array.beam_width
    first = ~np.tril(same, -1).any(axis=1)
    return points.take(first), cosines[first]


def _hann_offset(before: np.ndarray, middle: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where a tone peaks, in bins from the middle one of three amplitudes a bin apart; exact within one bin."""
    return 2 * (after - before) / (before + 2 * middle + after)
