"""One frame's range profile with its detections."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import power_profile
from radar_safe.ranging.leakage import search_band
from radar_safe.ranging.options import RangeOptions
from radar_safe.support.files import PathLike
from radar_safe.support.pictures import save_picture

NAMED_ECHOES = 6  # the strongest get their range written above them, where there is room
SHOWN_DB = 110


def plot_profile(frame: Frame, echoes: pd.DataFrame, options: RangeOptions, name: str, path: PathLike) -> None:
    figure = draw_profile(frame, echoes, options, name)
    save_picture(figure, path)


def draw_profile(frame: Frame, echoes: pd.DataFrame, options: RangeOptions, name: str) -> Figure:
    """`frame` is as it was read, and `echoes` are its rows."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.subplots()
    if options.background is None:
        _draw_power(axes, frame, options, "Windowed FFT, mean over channels", "C0")
    else:
        _draw_power(axes, frame, options, "As recorded", "0.65")
        _draw_power(axes, options.background.split(frame, check_fit=False)[0], options, "Less the background", "C0")
    _draw_echoes(axes, echoes, options)
    edges_m = np.array([0, *search_band(frame.waveform), 1]) * frame.waveform.max_range_m - options.range_offset_m
    axes.axvspan(*edges_m[:2], color="0.92", zorder=0, label="Leakage, not searched")
    axes.axvspan(*edges_m[2:], color="0.92", zorder=0)
    bottom, top = axes.get_ylim()
    axes.set(xlabel="Range (m)", ylabel="Power (dB over one count)")
    axes.set(xlim=edges_m[[0, -1]], ylim=(max(bottom, top - SHOWN_DB), top + 3))
    axes.set_title(f"{name}, frame {frame.index}", parse_math=False)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


def _draw_power(axes: Axes, frame: Frame, options: RangeOptions, label: str, colour: str) -> None:
    if options.calibration is not None:
        frame = options.calibration.apply(frame)
    range_m, power = power_profile(frame)
    axes.plot(range_m - options.range_offset_m, 10 * np.log10(power), color=colour, linewidth=1, label=label)


def _draw_echoes(axes: Axes, echoes: pd.DataFrame, options: RangeOptions) -> None:
    if options.per_antenna:
        label = f"{options.method}: {len(echoes)} echoes over all antennas"
        axes.plot(echoes["range_m"], echoes["power_db"], ".", color="C3", markersize=2, alpha=0.4, label=label)
        return
    label = f"{options.method}: {len(echoes)} echo{'' if len(echoes) == 1 else 'es'}"
    axes.plot(echoes["range_m"], echoes["power_db"], "o", color="C3", markerfacecolor="none", label=label)
    room_m, named_m = 0.034 * axes.dataLim.width, [np.inf]
    for range_m, power_db in echoes.sort_values("power_db", ascending=False)[["range_m", "power_db"]].to_numpy():
        if len(named_m) <= NAMED_ECHOES and np.abs(np.array(named_m) - range_m).min() > room_m:
            named_m.append(range_m)
            axes.annotate(f"{range_m:.2f}", (range_m, power_db), (0, 6), textcoords="offset points", ha="center")
