from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from radar_safe.cli.console import counted, print_table, progress_bar, say
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.outputs import check_distinct, check_output
from radar_safe.support.pictures import PICTURE

if TYPE_CHECKING:
    import pandas as pd

    from radar_safe.lidar.scan import Scan


def command(
    scans: Annotated[Path, typer.Argument(help="A recording, a scan, a folder of scans, or a scenario's folder.")],
    background: Annotated[
        Path | None, typer.Option(help="Scans of the empty room, or a recording in which people keep moving.")
    ] = None,
    extrinsics: Annotated[
        Path | None,
        typer.Option(help="The radar's pose, from `calibrate lidar`.", show_default="as `dataset` finds it, if any"),
    ] = None,
    corrections: Annotated[
        Path | None, typer.Option(help="An edited copy of the labels; its rows replace those of the scans it names.")
    ] = None,
    sensor: Annotated[str, typer.Option(help="The address, port or topic, if a recording holds several LiDARs.")] = "",
    out: Annotated[Path | None, typer.Option(help="The CSV file to write; without it, a table is shown.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A top view to draw, such as labels.png.")] = None,
    plot_scan: Annotated[
        str | None,
        typer.Option(metavar="SCAN", help="The scan to draw, as the labels name it.", show_default="the fullest"),
    ] = None,
) -> None:
    """Find the people in LiDAR scans, and their true ranges from the radar."""
    from radar_safe.dataset.folder import find_extrinsics
    from radar_safe.lidar.corrections import COLUMNS
    from radar_safe.lidar.extrinsics import load_extrinsics
    from radar_safe.lidar.labels import label_scans, open_scans
    from radar_safe.lidar.scans import scan_files, scan_folder
    from radar_safe.support.tables import table_kind, write_csv

    scans, background = scan_folder(scans), background and scan_folder(background)
    inputs = [*scan_files(scans), *(scan_files(background) if background else []), corrections]
    pose_file = extrinsics or find_extrinsics(scans)
    kind = table_kind(COLUMNS)
    check_distinct(out, plot)
    check_output(out, kind, [*inputs, pose_file])
    check_output(plot, PICTURE, inputs)
    if plot_scan is not None and not plot:
        raise RadarSafeError("--plot-scan", "needs a picture to draw", "Add --plot labels.png")
    pose = load_extrinsics(pose_file)
    drawn = None if plot_scan is None else _named_scan(scans, open_scans(scans, pose, sensor), plot_scan)
    with progress_bar("Labelling") as progress:
        labels = label_scans(scans, background, pose, corrections=corrections, sensor=sensor, progress=progress)
    if out:
        write_csv(labels, out, kind)
    elif len(labels):
        print_table(labels, decimals={"confidence": 2, "time_s": 3})
    if pose_file and not extrinsics:
        say(f"The radar's pose is from {pose_file}")
    say(_summary(labels) + (f" Written to {out}" if out else ""))
    if plot:
        from radar_safe.lidar.plot import plot_labels

        fullest = labels["scan"].value_counts().idxmax() if len(labels) else None
        drawn = drawn or _named_scan(scans, open_scans(scans, pose, sensor), fullest)
        plot_labels(drawn, labels, pose, plot, scans)


def _named_scan(path: Path, scans: Iterable["Scan"], name: str | None) -> "Scan":
    """With no name, the first."""
    names = []
    for scan in scans:
        if name in (None, scan.name):
            return scan
        names.append(scan.name)
    raise RadarSafeError(path, f"has no whole scan named {name}", f"Give one from {names[0]} to {names[-1]}")


def _summary(labels: "pd.DataFrame") -> str:
    from radar_safe.lidar.corrections import DOUBTFUL_BELOW

    if labels.empty:
        return "No people found."
    counts = labels["scan"].value_counts()
    people = counted(counts.max(), "person", "people")
    if counts.min() < counts.max():
        people = f"{counts.min()} to {people}"
    scans = "1 scan" if len(counts) == 1 else f"each of {len(counts)} scans"
    doubtful = int((labels["confidence"] < DOUBTFUL_BELOW).sum())
    return f"{people} in {scans}: {counted(len(labels), 'label')}, {doubtful or 'none'} doubtful."
