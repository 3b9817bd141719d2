"""The labels from above, over one scan."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.scan import Scan
from radar_safe.support.files import PathLike
from radar_safe.support.pictures import CAPTION_BOX, save_picture

_RADAR, _PEOPLE = "#1f6fb2", "#d1362f"


def plot_labels(scan: Scan, labels: pd.DataFrame, extrinsics: Extrinsics, path: PathLike) -> None:
    """Draw `scan`, the radar with its field of view, the scan's labels with their ranges, and all other labels."""
    placed = labels.dropna(subset="x_m")
    here, others = placed[placed["scan"] == scan.name], placed[placed["scan"] != scan.name]
    radar_m, reach_m = np.array(extrinsics.position_m[:2]), max([14.0, *placed["range_m"]]) + 2
    shown_m = scan.points_m[np.linalg.norm(scan.points_m[:, :2] - radar_m, axis=1) < reach_m]
    figure = Figure(figsize=(8, 8), layout="constrained")
    axes = figure.add_subplot(aspect="equal", xlabel="LiDAR x, forward (m)", ylabel="LiDAR y, left (m)")
    axes.set_title(f"Scan {scan.name}: {len(here)} labelled, with ranges from the radar", parse_math=False)
    heading_deg, half_deg = extrinsics.yaw_deg, extrinsics.field_of_view_deg / 2
    view = Wedge(tuple(radar_m), reach_m, heading_deg - half_deg, heading_deg + half_deg, color=_RADAR, alpha=0.08)
    axes.add_artist(view).set_label("radar's field of view")
    axes.plot(*shown_m[:, :2].T, ".", color="0.4", markersize=1.5, rasterized=True)
    axes.plot(0, 0, "+", color="black", markersize=11, label="LiDAR")
    axes.plot(*radar_m, linestyle="", marker=(3, 0, heading_deg - 90), color=_RADAR, markersize=11, label="radar")
    if len(others):
        axes.plot(others["x_m"], others["y_m"], ".", color="#f0a030", markersize=4, label="labels of other scans")
    axes.plot(here["x_m"], here["y_m"], "o", color=_PEOPLE, fillstyle="none", markersize=13, label="labels")
    for x_m, y_m, range_m in here[["x_m", "y_m", "range_m"]].to_numpy():
        axes.annotate(
            f"{range_m:.2f} m", (x_m, y_m), (8, 6), textcoords="offset points", color=_PEOPLE, bbox=CAPTION_BOX
        )
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    save_picture(figure, path)
