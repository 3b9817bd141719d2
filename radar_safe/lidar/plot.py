"""The labels from above: over one scan, or placed for the radar's pictures."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import Wedge

from radar_safe.lidar.corrections import DOUBTFUL_BELOW, POSITION
from radar_safe.lidar.extrinsics import Extrinsics, load_extrinsics
from radar_safe.lidar.scan import Scan
from radar_safe.support import top_view
from radar_safe.support.errors import warn
from radar_safe.support.files import PathLike
from radar_safe.support.pictures import save_picture, short_name
from radar_safe.support.tables import read_table

SAME_POSE_M = 0.02  # a spreadsheet may round to centimetres
LEAST_REACH_M = 16.0  # of the scan that is drawn: a little beyond the span of TI's default chirp


def read_labels(path: PathLike, extrinsics: PathLike | None) -> pd.DataFrame:
    """The `range_m` and `azimuth_deg`, from the radar, of every scan's labels; azimuth needs a position."""
    pose = load_extrinsics(extrinsics)
    labels = read_table(path, ["range_m"], POSITION, numeric=[*POSITION, "range_m"])
    lidar_m = labels[POSITION].fillna({"z_m": pose.position_m[2]}).to_numpy()
    implied_m = pd.Series(pose.range_m(lidar_m), labels.index)
    if (implied_m - labels["range_m"]).abs().median() > SAME_POSE_M:
        warn("its ranges do not fit its positions; give the --extrinsics that the labels were made with", path)
    ahead_m, left_m, _ = pose.to_radar(lidar_m).T
    placed = {"range_m": labels["range_m"].fillna(implied_m), "azimuth_deg": np.degrees(np.arctan2(left_m, ahead_m))}
    return pd.DataFrame(placed).dropna(subset="range_m")


def plot_labels(
    scan: Scan, labels: pd.DataFrame, extrinsics: Extrinsics, path: PathLike, source: PathLike | None = None
) -> None:
    """Draw `scan` of `source` in the LiDAR's frame, with the radar's view, the scan's labels, and all other labels."""
    placed = labels.dropna(subset="x_m")
    here, doubtful = placed["scan"] == scan.name, placed["confidence"] < DOUBTFUL_BELOW
    radar_m, reach_m = np.array(extrinsics.position_m[:2]), max([LEAST_REACH_M, *(placed["range_m"] + 1)])
    figure = Figure(figsize=(8, 8), layout="constrained")
    view = top_view.TopView(figure.subplots(), radar_m, extrinsics.yaw_deg)
    left_deg = 90 - extrinsics.yaw_deg + np.array([-0.5, 0.5]) * extrinsics.field_of_view_deg  # from y toward x
    view.axes.add_artist(Wedge(tuple(radar_m[::-1]), reach_m, *left_deg, alpha=0.08, label="Radar's field of view"))
    near_m = scan.points_m[np.linalg.norm(scan.points_m[:, :2] - radar_m, axis=1) < reach_m]
    view.plot(near_m[:, 0], near_m[:, 1], marker=".", color="0.4", markersize=1.5, rasterized=True, zorder=1.5)
    view.plot(0, 0, marker="+", color="black", markersize=11, label="LiDAR")
    for chosen, marker, size, colour, name in (
        (~here & ~doubtful, ".", 4, top_view.LABEL, "Labels of other scans"),
        (~here & doubtful, "x", 4, top_view.DOUBTFUL, "Doubtful in other scans"),
        (here & ~doubtful, "o", 13, top_view.LABEL, "Labels"),
        (here & doubtful, "D", 11, top_view.DOUBTFUL, "Doubtful labels"),
    ):
        x_m, y_m = placed.loc[chosen, ["x_m", "y_m"]].to_numpy(float).T
        view.plot(x_m, y_m, marker=marker, markersize=size, color=colour, fillstyle="none", mew=1.5, label=name)
    for label, is_doubtful in zip(placed[here].itertuples(), doubtful[here], strict=True):
        view.caption(f"{label.range_m:.2f} m{' ?' * is_doubtful}", label.x_m, label.y_m, "black")
    view.finish()
    name = f"{short_name(source)}, scan" if source else "Scan"
    top_view.finish_figure(figure, f"{name} {scan.name}: {here.sum()} labelled, with ranges from the radar")
    save_picture(figure, path)
