"""`radar-safe range`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated

import typer

from radar_safe.cli.console import progress_bar
from radar_safe.cli.options import Jobs, Scheduler, Settings, UpsideDown, Weights
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.outputs import check_distinct
from radar_safe.support.pictures import PICTURE, check_picture_names

if TYPE_CHECKING:
    from radar_safe.ranging.batch import Batch, BatchResult


def command(
    captures: Annotated[
        list[Path], typer.Argument(metavar="CAPTURE", help="A capture's folder, several, or a tree of them.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="The file to write; without it, a table is shown.")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="safe, safe-paper, or a baseline such as nomp or fft-cfar.")
    ] = "safe",
    per_antenna: Annotated[
        bool, typer.Option("--per-antenna", help="A separate answer from each antenna, as in the paper.")
    ] = False,
    frames: Annotated[
        str | None,
        typer.Option(metavar="5|2:10|all", help="From 0; 2:10 ends at 9. Default: all but a recording's first."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The board's channel calibration; it gives azimuths.")
    ] = None,
    background: Annotated[
        Path | None, typer.Option(metavar="CAPTURE", help="The empty room, to subtract from every frame.")
    ] = None,
    people: Annotated[bool, typer.Option("--people", help="One row per person, in place of one per echo.")] = False,
    room: Annotated[
        Path | None,
        typer.Option(metavar="SCANS|FILE.csv", help="The walls, to remove ghosts: empty-room scans, or corners."),
    ] = None,
    upside_down: UpsideDown = None,
    settings: Settings = None,
    weights: Weights = None,
    range_offset: Annotated[
        float, typer.Option(metavar="METRES", help="How much too long this radar reads; it is subtracted.")
    ] = 0.0,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the first frame ranged: its profile, or with --people a top view."),
    ] = None,
    doppler_plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw that frame's range-Doppler map.")
    ] = None,
    labels: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Labels from `radar-safe label`, for the top view.")
    ] = None,
    extrinsics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The radar's pose, to place the labels and the room's scans.")
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Find the echoes or the people in radar captures, and their ranges in metres."""
    if labels and not (people and plot):
        raise RadarSafeError(labels, "labels are only drawn in the top view", "Add --people and --plot")
    if extrinsics and not (labels or room):
        raise RadarSafeError(extrinsics, "only places the LiDAR's labels and scans", "Add --labels or --room")
    from radar_safe.cli import range_output
    from radar_safe.ranging.batch import Batch
    from radar_safe.ranging.options import RangeOptions

    check_picture_names(plot, doppler_plot)
    marks = range_output.read_labels(labels, extrinsics) if labels else None
    options = RangeOptions(method, per_antenna, people, weights, range_offset, settings, upside_down)
    options = options.load(calibration, background, room, extrinsics)
    batch = Batch.plan(captures, options, frames)
    batch.inputs += filter(None, [labels])
    check_distinct(out, plot, doppler_plot)
    for picture in (plot, doppler_plot):
        batch.protect(picture, PICTURE)
    if frames is None and _skips_first_frame(batch):
        typer.echo("The first frame of a recording is skipped, as TI does; --frames all keeps it.", err=True)
    with TemporaryDirectory() as scratch:
        table = out or Path(scratch, "ranges.csv")
        with progress_bar("Frames") as progress:
            result = batch.write(table, jobs=jobs, scheduler=scheduler, progress=progress)
        if out:
            typer.echo(f"{_summary(result, people)}, written to {out}")
        elif result.rows:
            range_output.show_table(table)
        else:
            typer.echo(_summary(result, people))
        range_output.draw_first_frame(batch, table, plot, doppler_plot, marks)
    if result.skipped:
        total = len(result.skipped) + result.captures
        typer.echo(f"error: {len(result.skipped)} of {total} captures were skipped; see the reasons above.", err=True)
        raise typer.Exit(1)


def _skips_first_frame(batch: "Batch") -> bool:
    """Not so for a capture's only frame, nor for formats whose first frame is sound."""
    first_task = {task.capture: task for task in reversed(batch.tasks)}
    return any(capture.first_frames and task.frames[0] > 0 for capture, task in first_task.items())


def _summary(result: "BatchResult", people: bool) -> str:
    def count(number: int, one: str, many: str) -> str:
        return f"{number} {one if number == 1 else many}"

    text = count(result.rows, "person", "people") if people else count(result.rows, "echo", "echoes")
    text += f" in {count(result.frames, 'frame', 'frames')}"
    text += f" of {result.captures} captures" if result.captures > 1 else ""
    return text + (f" ({result.resumed_frames} from an interrupted run)" if result.resumed_frames else "")
