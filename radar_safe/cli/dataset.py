from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import progress_bar
from radar_safe.cli.options import Jobs, Scheduler, Seed

SOME_SKIPPED = 3  # the exit status; 1 means that nothing was written, and 2 is for usage


def command(
    source: Annotated[Path, typer.Argument(help="A folder of scenarios, or a CSV file that lists them.")],
    out: Annotated[Path, typer.Option(metavar="FILE.h5", help="The dataset to write.")],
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
        str | None, typer.Option(metavar="5|2:10|all", help="The frames to store.", show_default="the one at 0.5 s")
    ] = None,
    clock_offset: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="The LiDAR's clock minus the board's.", show_default="both began together"
        ),
    ] = None,
    time_tolerance: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="How far a scan may be from its frame.", show_default="0.1")
    ] = None,
    seed: Seed = 0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Label radar captures with their LiDAR recordings, and store them in one HDF5 file."""
    from radar_safe.dataset.build import build_dataset
    from radar_safe.dataset.file import describe_dataset

    with progress_bar("Building scenarios") as progress:
        dataset = build_dataset(
            source,
            out,
            background=background or (),
            calibration=calibration,
            extrinsics=extrinsics,
            settings=settings,
            frames=frames,
            clock_offset_s=clock_offset,
            time_tolerance_s=time_tolerance,
            seed=seed,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
        )
    typer.echo(f"Wrote {out}")
    for name, fact in describe_dataset(out).items():
        typer.echo(f"  {name + ':':21} {fact}")
    if dataset.skipped:
        typer.echo(f"error: {out} lacks {len(dataset.skipped)} skipped scenario(s). Mend them and run again.", err=True)
        raise typer.Exit(SOME_SKIPPED)
