import math
from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import counted, print_facts, print_table, progress_bar, say
from radar_safe.cli.options import Jobs, Scheduler, Seed, UpsideDown

SOME_SKIPPED = 3  # the exit status; 1 means that nothing was written, and 2 is for usage


def command(
    context: typer.Context,
    source: Annotated[Path, typer.Argument(help="A folder of scenarios, or a CSV file that lists them.")],
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The dataset to write.")],
    truth: Annotated[
        str,
        typer.Option(
            metavar="people|targets|surfaces",
            help="People whom the LiDAR labels, targets whose ranges a CSV file lists, or all that the LiDAR sees.",
        ),
    ] = "people",
    corrections: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Corrected labels, as the page of `view` saves them.")
    ] = None,
    background: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="The empty room: one folder with its capture and scans, or each in turn.",
            show_default="SOURCE/empty",
        ),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The board's calibration.", show_default="found in SOURCE")
    ] = None,
    extrinsics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The radar's pose.", show_default="found in SOURCE")
    ] = None,
    settings: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The waveform, for captures that have no settings file.")
    ] = None,
    frames: Annotated[
        str | None,
        typer.Option(
            metavar="5|2:10|all",
            help="The frames to store.",
            show_default="the one at 0.5 s; 20 for targets or surfaces",
        ),
    ] = None,
    clock_offset_s: Annotated[
        str | None,
        typer.Option(
            "--clock-offset",
            metavar="SECONDS",
            help="The LiDAR's clock minus the board's. Or auto, to measure it from walkers; start or end, if both "
            "began or ended together; start+20, if the radar began 20 s later.",
            show_default="both began together",
        ),
    ] = None,
    time_tolerance_s: Annotated[
        float | None,
        typer.Option(
            "--time-tolerance", metavar="SECONDS", help="How far a scan may be from its frame.", show_default="0.1"
        ),
    ] = None,
    room: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="The walls: scans of the empty room, or a CSV file of corners.",
            show_default="the background's scans",
        ),
    ] = None,
    upside_down: UpsideDown = None,
    moving: Annotated[
        bool, typer.Option("--moving", help="Also store the Doppler bins of what moves, and the labels' velocities.")
    ] = False,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Label radar captures with their LiDAR recordings, and store them in one HDF5 file."""
    from radar_safe.dataset.build import build_dataset
    from radar_safe.dataset.file import dataset_facts
    from radar_safe.dataset.overview import scenario_table

    with progress_bar("Building scenarios") as progress:
        dataset = build_dataset(**context.params, progress=progress)
    say(f"Wrote {out}")
    print_facts(dataset_facts(dataset))
    table, files = scenario_table(out, source)
    say("")
    print_table(table, {"radar_s": 1, "lidar_s": 1, "nearest_m": 3})
    print_facts(files)
    for scenario in dataset:
        if math.isfinite(std_s := scenario.clock_offset_std_s):
            lead_s = scenario.lidar_lead_s
            order = "after" if lead_s < 0 else "before"
            say(
                f"{scenario.name}: clock offset {scenario.clock_offset_s:.3f} s +/- {std_s:.3f} s; the LiDAR began "
                f"{abs(lead_s):.3f} s {order} the radar (--clock-offset start{lead_s:+.3f})"
            )
    if corrections is not None:
        changed = counted(sum(scenario.corrected_labels for scenario in dataset), "label")
        say(f"{corrections}: {changed} changed, {sum(scenario.confirmed_labels for scenario in dataset)} confirmed")
    if dataset.skipped:
        lacking = counted(len(dataset.skipped), "skipped scenario")
        say(f"error: {out} lacks {lacking}. Mend the faults named and run again.", err=True)
        raise typer.Exit(SOME_SKIPPED)
