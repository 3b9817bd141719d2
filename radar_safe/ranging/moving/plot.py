"""One frame's range-Doppler map and, with a calibration, its range-azimuth map, each with the frame's rows."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.figure import Figure

from radar_safe.dsp.spectra import squared
from radar_safe.ranging.beams import SINES
from radar_safe.ranging.moving.frame import DopplerFrame, searched_cells
from radar_safe.ranging.moving.matched import MatchedFilter
from radar_safe.ranging.moving.peaks import RangeDopplerMap, doppler_bin_m_per_s
from radar_safe.ranging.options import RangeOptions
from radar_safe.support.files import PathLike
from radar_safe.support.pictures import save_picture

SHOWN_DB = 60
MARKS = {"cmap": "coolwarm", "edgecolors": "black", "linewidths": 0.6, "s": 28, "zorder": 3}


def plot_moving(
    frame: DopplerFrame,
    rows: pd.DataFrame,
    options: RangeOptions,
    name: str,
    path: PathLike,
    labels: pd.DataFrame | None,
) -> None:
    save_picture(draw_moving(frame, rows, options, name, labels), path)


def draw_moving(
    frame: DopplerFrame, rows: pd.DataFrame, options: RangeOptions, name: str, labels: pd.DataFrame | None = None
) -> Figure:
    """`frame` is as it was read, `rows` are its rows, and `labels` have a `range_m` and an `azimuth_deg`."""
    if options.background is not None:
        frame = frame.with_still(options.background.split(frame.still, check_fit=False)[0])
    matched, wave = MatchedFilter.of(frame, options.calibration), frame.still.waveform
    range_m = (np.arange(wave.samples) - matched.shift_cells) * wave.range_bin_m - options.range_offset_m
    reach_m = min(1.25 * np.max(rows["range_m"].to_numpy(float)) + 1, range_m[-1]) if len(rows) else range_m[-1]
    velocity = rows["velocity_m_per_s"].to_numpy(float)
    fastest = max(abs(velocity).max(initial=0), doppler_bin_m_per_s(wave) * wave.loops / 8)
    colours = {"c": velocity, "vmin": -fastest, "vmax": fastest, **MARKS}

    figure = Figure(figsize=(9, 5) if matched.beams is None else (14, 5.5), layout="constrained")
    axes = figure.add_subplot(1, 1, 1) if matched.beams is None else figure.add_subplot(1, 2, 2)
    figure.colorbar(_draw_range_doppler(axes, frame, range_m, fastest), label="Power (dB over one count)")
    marks = axes.scatter(rows["range_m"], velocity, **colours)
    axes.set_xlim(0, reach_m)
    if labels is not None:
        axes.plot(labels["range_m"], 0 * labels["range_m"], "x", color="C2")
    if matched.beams is not None:
        axes = figure.add_subplot(1, 2, 1)
        _draw_range_azimuth(axes, matched, range_m, reach_m)
        axes.scatter(*_left_and_ahead_m(rows), **colours)
        figure.colorbar(marks, ax=axes, label="Velocity (m/s, positive away)")
        if options.walls_m is not None:
            axes.add_collection(LineCollection(list(options.walls_m[..., ::-1]), colors="C1"), autolim=False)
        if labels is not None:
            axes.plot(*_left_and_ahead_m(labels), "x", color="C2", label="LiDAR labels")
            axes.legend(loc="lower left")
    figure.suptitle(f"{name}, frame {frame.still.index}", parse_math=False)
    return figure


def _draw_range_doppler(axes: Axes, frame: DopplerFrame, range_m: np.ndarray, fastest_m_per_s: float) -> QuadMesh:
    """The map repeats beyond the Doppler limit, and is drawn as far as the fastest row."""
    wave = frame.still.waveform
    bin_m_per_s = doppler_bin_m_per_s(wave)
    reach = max(wave.loops // 2, int(1.1 * fastest_m_per_s / bin_m_per_s))
    bins = np.arange(-reach, reach + 1)
    mesh = _draw_power(axes, range_m, bins * bin_m_per_s, RangeDopplerMap.of(frame).whole[bins % wave.loops], frame)
    if reach > wave.loops // 2:
        for side in (-1, 1):
            axes.axhline(side * wave.loops / 2 * bin_m_per_s, color="0.4", linestyle=":")
    axes.set(title="Range-Doppler map", xlabel="Range (m)", ylabel="Velocity (m/s, positive away)")
    return mesh


def _draw_range_azimuth(axes: Axes, matched: MatchedFilter, range_m: np.ndarray, reach_m: float) -> None:
    """Seen from above. Each cell shows its strongest Doppler bin, taken to be within the Doppler limit."""
    frame, wave, beams = matched.frame, matched.waveform, matched.beams
    assert beams is not None
    power = np.zeros((len(SINES), wave.samples))
    for doppler, spectrum in zip([0, *frame.bins], [frame.still_spectrum, *frame.spectra], strict=True):
        power = np.maximum(power, squared(beams.scan(matched.calibrate(spectrum, doppler)[beams.rows])))

    sines = np.linspace(-1, 1, len(SINES) + 1)
    edges_m = np.maximum(np.append(range_m, range_m[-1] + wave.range_bin_m) - wave.range_bin_m / 2, 0)
    _draw_power(axes, np.outer(sines, edges_m), np.outer(np.sqrt(1 - sines**2), edges_m), power, frame)
    axes.set(title="Range-azimuth map, from above", xlabel="y, to the left (m)", ylabel="x, ahead (m)")
    axes.set(xlim=(0.75 * reach_m, -0.75 * reach_m), ylim=(0, reach_m), aspect="equal")


def _draw_power(axes: Axes, x: np.ndarray, y: np.ndarray, power: np.ndarray, frame: DopplerFrame) -> QuadMesh:
    """The leakage does not set the scale."""
    power_db = 10 * np.log10(power + 1e-30)
    top_db = power_db[:, searched_cells(frame.still)].max()
    bottom_db = min(max(top_db - SHOWN_DB, np.median(power_db)), top_db - 20)
    return axes.pcolormesh(x, y, power_db, vmin=bottom_db, vmax=top_db, cmap="Greys", rasterized=True)


def _left_and_ahead_m(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Where the map shows each row. Its beams are cones, so a raised point shows nearer to straight ahead."""
    range_m, sine = rows["range_m"].to_numpy(float), np.sin(np.radians(rows["azimuth_deg"].to_numpy(float)))
    left_m = rows["y_m"].to_numpy(float) if "y_m" in rows else range_m * sine
    return left_m, np.sqrt(np.maximum(range_m**2 - left_m**2, 0))
