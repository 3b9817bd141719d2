"""The pictures of `range` and `points`: a frame's range profile, its maps with the rows on them, and the tracks."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import power_profile, search_band
from radar_safe.ranging.beams import SINES
from radar_safe.ranging.maps import FrameMaps, cell_edges, still_frames
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.support import top_view
from radar_safe.support.errors import collect_warnings
from radar_safe.support.files import PathLike
from radar_safe.support.pictures import save_picture, short_name
from radar_safe.support.top_view import TopView, ahead_and_left_m, caption, finish_figure

NAMED_ECHOES = 6  # the strongest get their range written beside them
PROFILE_DB = 110  # the most that a profile's axis spans
MOST_COLUMNS = 300  # frames in the map behind the tracks, which is about twice as many pixels wide
_REASON_MARKERS = "sDv<>P*pd+12"
_POWER, _VELOCITY = "Power (dB over one count)", "Velocity (m/s, positive away)"


def plot_frame(
    capture: Capture,
    index: int,
    rows: pd.DataFrame,
    options: RangeOptions,
    path: PathLike,
    labels: pd.DataFrame | None = None,
) -> None:
    """The picture that suits `options`, with `rows` of frame `index`. `labels` have `range_m` and `azimuth_deg`."""
    if options.people or options.moving:
        save_picture(draw_maps(FrameMaps(capture, index, options), rows, labels), path)
    else:
        save_picture(draw_profile(capture.frame(index), rows, options, short_name(capture.path)), path)


def plot_tracks(
    capture: Capture, rows: pd.DataFrame, options: RangeOptions, path: PathLike, labels: pd.DataFrame | None = None
) -> None:
    """The tracked `rows` of one capture: range against time and, where they have azimuths, from above."""
    has_angles = rows["azimuth_deg"].notna().any()
    figure = Figure(figsize=(14 if has_angles else 10, 6), layout="constrained")
    axes = figure.add_subplot(1, 1 + has_angles, 1, xlabel="Time (s)", ylabel="Range (m)")
    _draw_range_time(axes, capture, rows, options)
    view = TopView(figure.add_subplot(1, 2, 2)) if has_angles else None
    for (number, track), colour in zip(rows.groupby("track"), cycle(top_view.TRACKS)):
        axes.plot(track["time_s"], track["range_m"], ":", color=colour, label="Hidden, and bridged")
        axes.plot(track["time_s"], track["range_m"].where(track["seen"]), ".-", color=colour, ms=3, label="Seen")
        caption(axes, str(number), track[["time_s", "range_m"]].to_numpy()[-1], colour)
        if view is not None:
            x_m, y_m = ahead_and_left_m(*track[["range_m", "azimuth_deg"]].to_numpy(float).T)
            view.plot(x_m, y_m, linestyle="-", marker="o", markevery=[-1], color=colour)
            view.caption(str(number), x_m[-1], y_m[-1], colour)
    if view is not None:
        view.axes.set_title("From above; a dot ends each track")
        _finish_top_view(view, capture, options, labels)
    finish_figure(figure, f"{short_name(capture.path)}: {rows['track'].nunique()} tracked")
    save_picture(figure, path)


def draw_profile(frame: Frame, echoes: pd.DataFrame, options: RangeOptions, name: str) -> Figure:
    """`frame` is as it was read, and `echoes` are its rows."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes = figure.add_subplot(xlabel="Range (m)", ylabel=_POWER)
    frames = still_frames(frame, options)
    for (label, still), colour in zip(frames.items(), ("0.65", "C0")[-len(frames) :], strict=True):
        range_m, power = power_profile(still)
        axes.plot(range_m - options.range_offset_m, 10 * np.log10(power), color=colour, linewidth=1, label=label)
    _draw_echoes(axes, echoes, options)
    edges_m = np.array([0, *search_band(frame.waveform), 1]) * frame.waveform.max_range_m - options.range_offset_m
    for leakage_m in (edges_m[:2], edges_m[2:]):
        axes.axvspan(*leakage_m, color="0.92", zorder=0, label="Leakage, not searched")
    bottom, top = axes.get_ylim()
    axes.set(xlim=edges_m[[0, -1]], ylim=(max(bottom, top - PROFILE_DB), top + 3))
    axes.grid(alpha=0.3)
    finish_figure(figure, f"{name}, frame {frame.index}")
    return figure


def draw_maps(maps: FrameMaps, rows: pd.DataFrame, labels: pd.DataFrame | None = None) -> Figure:
    """The frame from above, if it has people or angles, and its range-Doppler map, if it has velocities."""
    capture, options = maps.capture, maps.options
    from_above = options.people or maps.azimuth_db is not None
    count = from_above + options.moving
    figure = Figure(figsize=(3.5 + 5.5 * count, 6.5), layout="constrained")
    panels = figure.subplots(1, count, squeeze=False)[0]
    if from_above:
        view = TopView(panels[0])
        if maps.azimuth_db is not None:
            _draw_range_azimuth(view, maps, maps.azimuth_db)
        (_draw_people if options.people else _draw_scatterers)(view, maps, rows)
        _finish_top_view(view, capture, options, labels)
    if options.moving:
        _draw_range_doppler(panels[-1], maps, rows)
    finish_figure(figure, f"{short_name(capture.path)}, frame {maps.index}: {len(rows)} found")
    return figure


def _draw_echoes(axes: Axes, echoes: pd.DataFrame, options: RangeOptions) -> None:
    label = f"{options.method}: {len(echoes)} echo{'' if len(echoes) == 1 else 'es'}"
    marks = echoes["range_m"], echoes["power_db"]
    if options.per_antenna:
        axes.plot(*marks, ".", color=top_view.ROW, markersize=2, alpha=0.4, label=f"{label} over all antennas")
        return
    axes.plot(*marks, "o", color=top_view.ROW, fillstyle="none", label=label)
    for range_m, power_db in echoes.sort_values("power_db")[["range_m", "power_db"]].to_numpy()[-NAMED_ECHOES:]:
        caption(axes, f"{range_m:.2f}", (range_m, power_db), "black")


def _draw_people(view: TopView, maps: FrameMaps, people: pd.DataFrame) -> None:
    view.rows(people, [f"{range_m:.2f} m" for range_m in people["range_m"]], label="People", color=top_view.ROW)
    with collect_warnings():  # ranging this frame has given them already
        bodies = frame_rows(FrameSource.of_capture(maps.capture), maps.index, replace(maps.options, rejected=True))
    rejected = bodies.dropna(subset="reason")
    if rejected["azimuth_deg"].isna().all():
        view.rows(rejected, rejected["reason"], label="Rejected", color=top_view.REJECTED)
        return
    for (reason, alike), marker in zip(rejected.groupby("reason"), cycle(_REASON_MARKERS)):
        view.rows(alike, label=f"Rejected: {reason}", color=top_view.REJECTED, marker=marker, markersize=7)


def _draw_scatterers(view: TopView, maps: FrameMaps, rows: pd.DataFrame) -> None:
    """Each beam of the map is a cone, so a raised point is drawn at its cone's angle, nearer to straight ahead."""
    if "y_m" in rows:
        rows = rows.assign(azimuth_deg=np.degrees(np.arcsin((rows["y_m"] / rows["range_m"]).to_numpy(float))))
    x_m, y_m = ahead_and_left_m(*rows[["range_m", "azimuth_deg"]].to_numpy(float).T)
    view.plot(x_m, y_m)
    _draw_by_velocity(view.axes, y_m, x_m, maps, rows)


def _draw_by_velocity(axes: Axes, across: np.ndarray, up: np.ndarray, maps: FrameMaps, rows: pd.DataFrame) -> None:
    """What lies in Doppler bin zero counts as still."""
    side = np.sign(np.rint(rows["velocity_m_per_s"].to_numpy(float) / np.diff(maps.velocity_m_per_s)[0]))
    for sign, label, colour in ((0, "Still", "white"), (1, "Receding", top_view.ROW), (-1, "Approaching", "yellow")):
        if (chosen := side == sign).any():
            axes.plot(across[chosen], up[chosen], "o", color=colour, markeredgecolor="black", ms=5, label=label)


def _draw_range_azimuth(view: TopView, maps: FrameMaps, power_db: np.ndarray) -> None:
    edges_m = cell_edges(maps.range_m).clip(0)
    x_m, y_m = ahead_and_left_m(edges_m, np.degrees(np.arcsin(cell_edges(SINES)))[:, None])
    _draw_power(view.axes, y_m, x_m, power_db, maps.span_db(power_db))


def _draw_range_doppler(axes: Axes, maps: FrameMaps, rows: pd.DataFrame) -> None:
    """The map repeats beyond the Doppler limit, and is drawn as far as the fastest row."""
    assert maps.doppler_db is not None
    range_m, velocity = rows[["range_m", "velocity_m_per_s"]].to_numpy(float).T
    loops, bin_m_per_s = len(maps.doppler_db), np.diff(maps.velocity_m_per_s)[0]
    reach = max(loops // 2, round(abs(velocity).max(initial=0) / bin_m_per_s) + 1)
    bins = np.arange(-reach, reach + 1)
    power_db = maps.doppler_db[(bins + loops // 2) % loops]
    _draw_power(axes, maps.range_m, bins * bin_m_per_s, power_db, maps.span_db(power_db))
    for side in (-1, 1) if reach > loops // 2 else ():
        axes.axhline(side * loops / 2 * bin_m_per_s, color="0.4", linestyle=":", label="Doppler limit")
    _draw_by_velocity(axes, range_m, velocity, maps, rows)
    axes.set(xlabel="Range (m)", ylabel=_VELOCITY, xlim=(0, maps.reach_m(rows)))


def _draw_range_time(axes: Axes, capture: Capture, rows: pd.DataFrame, options: RangeOptions) -> None:
    span = f"{rows['frame'].min()}:{rows['frame'].max() + 1}" if len(rows) else None
    indices = capture.select(span)
    indices = indices[:: -(-len(indices) // MOST_COLUMNS)]
    maps = FrameMaps(capture, indices[0], options)
    power_db = np.array([FrameMaps(capture, index, options).profiles_db[maps.searched_profile] for index in indices])
    _draw_power(axes, capture.time_s[indices], maps.range_m, power_db.T, maps.span_db(power_db))
    axes.set(title=maps.searched_profile, ylim=(0, maps.reach_m(rows)))


def _draw_power(axes: Axes, across: np.ndarray, up: np.ndarray, power_db: np.ndarray, span_db: tuple) -> None:
    mesh = axes.pcolormesh(across, up, power_db, clim=span_db, cmap="Blues", rasterized=True, zorder=0)
    axes.figure.colorbar(mesh, shrink=0.6, label=_POWER)


def _finish_top_view(view: TopView, capture: Capture, options: RangeOptions, labels: pd.DataFrame | None) -> None:
    view.walls(options.walls_m)
    if labels is not None:
        view.rows(labels, label="LiDAR labels", color=top_view.LABEL, marker="x", markersize=7)
    view.finish(capture.waveform.max_range_m)
