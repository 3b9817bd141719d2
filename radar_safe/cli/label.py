"""`radar-safe label`."""

from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import print_table, progress_bar
from radar_safe.support.outputs import check_distinct, check_output
from radar_safe.support.pictures import PICTURE, check_picture_names


def command(
    scans: Annotated[Path, typer.Argument(help="A recording, a scan, or a folder of scans.")],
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
    from radar_safe.lidar.scans import scan_files
    from radar_safe.support.tables import check_table_name, table_kind, write_csv

    inputs = [*scan_files(scans), *(scan_files(background) if background else []), extrinsics, corrections]
    kind = table_kind(COLUMNS[:5], COLUMNS[5:], editable=True)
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
        typer.echo(f"{len(labels)} labels in {labels['scan'].nunique()} scans written to {out}")
    elif labels.empty:
        typer.echo("No people found.")
    else:
        print_table(labels)
    if plot:
        from radar_safe.lidar.plot import plot_labels

        fullest = labels["scan"].value_counts().idxmax() if len(labels) else None
        scan = next(scan for scan in open_scans(scans, pose, sensor) if fullest in (None, scan.name))
        plot_labels(scan, labels, pose, plot)
