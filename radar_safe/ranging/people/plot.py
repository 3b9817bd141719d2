"""One frame's people from above, with the radar at the bottom looking up."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radar_safe.dsp.spectra import squared
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra
from radar_safe.ranging.beams import SINES, beams_of
from radar_safe.ranging.leakage import search_band
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.finder import find_candidates
from radar_safe.ranging.people.ghosts import find_ghosts
from radar_safe.ranging.source import FrameSource
from radar_safe.support.files import PathLike
from radar_safe.support.pictures import CAPTION_BOX, save_picture

SHOWN_DB = 50
_ARC_DEG = np.linspace(-60, 60, 61)  # where a range without an azimuth is drawn


def plot_people(
    source: FrameSource,
    index: int,
    people: pd.DataFrame,
    options: RangeOptions,
    name: str,
    path: PathLike,
    labels: pd.DataFrame | None,
) -> None:
    """Draw `people`, the rows of a frame, over the room's echoes, with its walls and the ghosts that were removed."""
    frame = source.frame(index)
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    axes = figure.subplots()
    if options.calibration is not None:
        _draw_room(
            axes, options.background.frame if options.background else frame, options.calibration, options.range_offset_m
        )
    found = find_candidates(source, index, options)
    ghosts = found.bodies.take(find_ghosts(found.bodies, options, found.paths, found.bent_power(found.bodies)))
    draw_walls(axes, options.walls_m)
    draw_ghosts(axes, ghosts.range_m - options.range_offset_m, ghosts.sine)
    draw_people(axes, people, labels)
    if options.walls_m is not None and len(options.walls_m):
        far_wall_m = min(options.walls_m[..., 0].max() + 1, frame.waveform.max_range_m)
        axes.set_ylim(top=max(axes.get_ylim()[1], far_wall_m))
    axes.set_title(f"{name}, frame {frame.index}: {len(people)} found", parse_math=False)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    save_picture(figure, path)


def draw_people(axes: Axes, people: pd.DataFrame, labels: pd.DataFrame | None = None) -> None:
    """Both tables have `range_m`, and may have `azimuth_deg` from the radar; a range without one is an arc."""
    axes.plot(0, 0, "^", color="black", markersize=11, label="Radar")
    if labels is not None:
        _draw_rows(axes, labels, "LiDAR labels", color="C2", marker="x", linestyle="--")
    for left_m, ahead_m, range_m in _draw_rows(axes, people, "People", color="C3", marker="o", linestyle="-"):
        axes.annotate(
            f"{range_m:.2f} m", (left_m, ahead_m), (9, 5), textcoords="offset points", color="C3", bbox=CAPTION_BOX
        )
    reach_m = max([6.0, *people["range_m"], *(() if labels is None else labels["range_m"])]) + 1.5
    axes.set(xlim=(reach_m, -reach_m), ylim=(-0.5, reach_m), aspect="equal")
    axes.set(xlabel="y, left of the radar (m)", ylabel="x, ahead (m)")
    axes.grid(alpha=0.3)


def draw_walls(axes: Axes, walls_m: np.ndarray | None) -> None:
    if walls_m is not None and len(walls_m):
        axes.plot(walls_m[..., 1].T, walls_m[..., 0].T, color="black", linewidth=2)[0].set_label("Walls")


def draw_ghosts(axes: Axes, range_m: np.ndarray, sine: np.ndarray) -> None:
    rows = pd.DataFrame({"range_m": range_m, "azimuth_deg": np.degrees(np.arcsin(sine))})
    _draw_rows(axes, rows, "Rejected echoes", color="grey", marker="s", linestyle=":")


def _draw_rows(axes: Axes, rows: pd.DataFrame, label: str, color: str, marker: str, linestyle: str) -> np.ndarray:
    """Returns `(row, 3)`: where each row's caption belongs, and its range."""
    range_m, azimuth_deg = rows.reindex(columns=["range_m", "azimuth_deg"]).to_numpy(float).T
    known = ~np.isnan(azimuth_deg)
    if known.any():
        left_m, ahead_m = _place(range_m[known], azimuth_deg[known])
        axes.plot(left_m, ahead_m, marker, color=color, fillstyle="none", markersize=11, label=label)
    if not known.all():
        arcs = axes.plot(*_place(range_m[~known], _ARC_DEG[:, None]), color=color, linestyle=linestyle, linewidth=1)
        arcs[0].set_label(f"{label}, azimuth unknown")
    staggered_deg = 40.0 - 20 * (np.arange(len(rows)) % 5)
    return np.column_stack([*_place(range_m, np.where(known, azimuth_deg, staggered_deg)), range_m])


def _draw_room(axes: Axes, frame: Frame, calibration: Calibration, range_offset_m: float) -> None:
    frame = calibration.apply(frame)
    beams = beams_of(frame, calibration)
    if beams is None:
        return
    power = squared(beams.scan(range_spectra(frame.samples[beams.rows], 2)))
    low, high = (round(edge * power.shape[1]) for edge in search_band(frame.waveform))
    level_db = 10 * np.log10(power[:-1, low:high] + 1e-20)
    edges_m = (np.arange(low, high + 1) - 0.5) / power.shape[1] * frame.waveform.max_range_m - range_offset_m
    edges_deg = np.degrees(np.arcsin(SINES - (SINES[1] - SINES[0]) / 2))
    top_db = level_db.max()
    mesh = axes.pcolormesh(
        *_place(edges_m, edges_deg[:, None]),
        level_db,
        cmap="Blues",
        vmin=top_db - SHOWN_DB,
        vmax=top_db,
        rasterized=True,
    )
    axes.figure.colorbar(mesh, shrink=0.6, label="The room's echoes (dB over one count)")


def _place(range_m: np.ndarray, azimuth_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return range_m * np.sin(np.radians(azimuth_deg)), range_m * np.cos(np.radians(azimuth_deg))
