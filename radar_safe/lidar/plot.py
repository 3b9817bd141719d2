"""The labels from above, over one scan."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from radar_safe.lidar.corrections import DOUBTFUL_BELOW
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.scan import Scan
from radar_safe.support.files import PathLike
from radar_safe.support.pictures import CAPTION_BOX, save_picture

_RADAR, _PEOPLE, _OTHERS, _DOUBTFUL = "#1f6fb2", "#d1362f", "#f0a030", "#7b3294"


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
    doubtful = others["confidence"] < DOUBTFUL_BELOW
    for group, marker, colour, name in (
        (others[~doubtful], ".", _OTHERS, "labels of other scans"),
        (others[doubtful], "x", _DOUBTFUL, "doubtful in other scans"),
    ):
        if len(group):
            axes.plot(group["x_m"], group["y_m"], marker, color=colour, markersize=4, label=name)
    doubtful = here["confidence"] < DOUBTFUL_BELOW
    for group, marker, colour, name, ending in (
        (here[~doubtful], "o", _PEOPLE, "labels", ""),
        (here[doubtful], "D", _DOUBTFUL, "doubtful labels", " ?"),
    ):
        if len(group):
            axes.plot(group["x_m"], group["y_m"], marker, color=colour, fillstyle="none", markersize=13, label=name)
        for x_m, y_m, range_m in group[["x_m", "y_m", "range_m"]].to_numpy():
            text = f"{range_m:.2f} m{ending}"
            axes.annotate(text, (x_m, y_m), (8, 6), textcoords="offset points", color=colour, bbox=CAPTION_BOX)
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    save_picture(figure, path)
