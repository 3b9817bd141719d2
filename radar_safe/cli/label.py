"""`radar-safe label`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from radar_safe.cli.console import counted, print_table, progress_bar, say
from radar_safe.support.outputs import check_distinct, check_output
from radar_safe.support.pictures import PICTURE, check_picture_names

if TYPE_CHECKING:
    import pandas as pd


def command(
    scans: Annotated[Path, typer.Argument(help="A recording, a scan, a folder of scans, or a scenario's folder.")],
    background: Annotated[
        Path | None, typer.Option(help="Scans of the empty room, or a recording in which people keep moving.")
    ] = None,
    extrinsics: Annotated[
        Path | None,
        typer.Option(help="The radar's pose, from `calibrate lidar`. Without it the radar is at the LiDAR."),
    ] = None,
    corrections: Annotated[
        Path | None, typer.Option(help="An edited copy of the labels; its rows replace those of the scans it names.")
    ] = None,
    sensor: Annotated[str, typer.Option(help="The address, port or topic, if a recording holds several LiDARs.")] = "",
    out: Annotated[Path | None, typer.Option(help="The CSV file to write; without it, a table is shown.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A top view to draw, such as labels.png.")] = None,
) -> None:
    """Find the people in LiDAR scans, and their true ranges from the radar."""
    from radar_safe.lidar.corrections import COLUMNS
    from radar_safe.lidar.labels import label_scans, open_scans, resolve_extrinsics
    from radar_safe.lidar.scans import scan_files, scan_folder
    from radar_safe.support.tables import check_table_name, table_kind, write_csv

    scans, background = scan_folder(scans), background and scan_folder(background)
    inputs = [*scan_files(scans), *(scan_files(background) if background else []), extrinsics, corrections]
    kind = table_kind(COLUMNS)
    check_distinct(out, plot)
    check_table_name(out)
    check_picture_names(plot)
    check_output(out, kind, inputs)
    check_output(plot, PICTURE, inputs)
    pose = resolve_extrinsics(extrinsics)
    with progress_bar("Labelling") as progress:
        labels = label_scans(scans, background, pose, corrections=corrections, sensor=sensor, progress=progress)
    if out:
        write_csv(labels, out, kind)
        say(f"{_summary(labels)} Written to {out}")
    else:
        if len(labels):
            print_table(labels, decimals={"confidence": 2, "time_s": 3})
        say(_summary(labels))
    if plot:
        from radar_safe.lidar.plot import plot_labels

        fullest = labels["scan"].value_counts().idxmax() if len(labels) else None
        scan = next(scan for scan in open_scans(scans, pose, sensor) if fullest in (None, scan.name))
        plot_labels(scan, labels, pose, plot)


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
