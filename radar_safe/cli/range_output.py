"""The table and pictures of `radar-safe range`, made from its CSV file a part at a time."""

from pathlib import Path

import numpy as np
import pandas as pd
import typer

from radar_safe.ranging.batch import Batch
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import warn
from radar_safe.support.tables import read_table

ROWS_AT_ONCE = 5000
SAME_POSE_M = 0.02  # a spreadsheet may round to centimetres
_DECIMALS = {"time_s": 3, "range_m": 4, "beat_hz": 0, "power_db": 1, "snr_db": 1, "range_std_m": 5, "azimuth_deg": 1}


def show_table(path: Path) -> None:
    formatters = {name: f"{{:.{decimals}f}}".format for name, decimals in _DECIMALS.items()}
    with pd.read_csv(path, converters={"capture": str}, chunksize=ROWS_AT_ONCE) as parts:
        for part in parts:
            typer.echo(part.to_string(index=False, na_rep="", formatters=formatters))


def read_labels(path: Path, extrinsics: Path | None) -> pd.DataFrame:
    """The `range_m` and `azimuth_deg`, from the radar, of every scan's labels; azimuth needs a position."""
    from radar_safe.lidar.extrinsics import AT_LIDAR, load_extrinsics

    pose = load_extrinsics(extrinsics) if extrinsics else AT_LIDAR
    position = ["x_m", "y_m", "z_m"]
    labels = read_table(path, ["range_m"], position, numeric=[*position, "range_m"])
    lidar_m = labels[position].fillna({"z_m": pose.position_m[2]}).to_numpy()
    implied_m = pd.Series(pose.range_m(lidar_m), labels.index)
    if (implied_m - labels["range_m"]).abs().median() > SAME_POSE_M:
        warn(f"{path}: its ranges do not fit its positions; give the --extrinsics that the labels were made with")
    ahead_m, left_m, _ = pose.to_radar(lidar_m).T
    placed = {"range_m": labels["range_m"].fillna(implied_m), "azimuth_deg": np.degrees(np.arctan2(left_m, ahead_m))}
    return pd.DataFrame(placed).dropna(subset="range_m")


def draw_first_frame(
    batch: Batch, table: Path, plot: Path | None, doppler_plot: Path | None, labels: pd.DataFrame | None
) -> None:
    task = batch.valid_tasks[0]
    capture, index = task.capture, task.frames[0]
    if doppler_plot:
        from radar_safe.radar.doppler import plot_range_doppler

        plot_range_doppler(capture, index, doppler_plot)
    if plot is None:
        return
    rows = pd.read_csv(table, nrows=batch.rows[task.key]).query("frame == @index")
    name = capture.path.resolve().name
    frame, options = capture.frame(index), batch.options
    if options.people:
        from radar_safe.ranging.people.plot import plot_people

        plot_people(FrameSource.of_capture(capture), index, rows, options, name, plot, labels)
    else:
        from radar_safe.ranging.plots import plot_profile

        plot_profile(frame, rows, options, name, plot)
