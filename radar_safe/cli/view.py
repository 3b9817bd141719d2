from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli import range as of_range
from radar_safe.cli.console import progress_bar, say
from radar_safe.cli.options import Jobs, Scheduler, Settings, UpsideDown, Weights


def command(
    context: typer.Context,
    path: Annotated[Path, typer.Argument(help="A capture, or a dataset.")],
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page to write.")] = Path("view.html"),
    method: of_range.Method = "safe",
    weights: Weights = None,
    per_antenna: of_range.PerAntenna = False,
    frames: of_range.Frames = None,
    calibration: of_range.CalibrationFile = None,
    background: of_range.Background = None,
    moving: of_range.Moving = False,
    people: of_range.People = False,
    track: of_range.Track = False,
    room: of_range.Room = None,
    upside_down: UpsideDown = None,
    settings: Settings = None,
    range_offset_m: of_range.RangeOffset = 0.0,
    labels: of_range.Labels = None,
    extrinsics: of_range.ExtrinsicsFile = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Write one page for looking through a capture, or for checking and correcting a dataset's labels.

    A capture takes the options of `range`. A dataset holds its own, and takes only --method and --weights.
    """
    from radar_safe.view.write import write_view

    with progress_bar("Drawing") as progress:
        write_view(**context.params, progress=progress)
    say(f"Wrote {out} ({out.stat().st_size / 1e6:.1f} MB). Open it in a browser.")
