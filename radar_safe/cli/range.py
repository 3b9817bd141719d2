from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.options import Jobs, Scheduler, Settings, UpsideDown, Weights
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.outputs import check_distinct
from radar_safe.support.pictures import PICTURE

# `points` and `view` take these too.
Captures = Annotated[
    list[Path], typer.Argument(metavar="CAPTURE", help="A capture's folder, several, or a tree of them.")
]
Out = Annotated[Path | None, typer.Option(metavar="FILE.csv", help="The file to write; without it, a table is shown.")]
Method = Annotated[str, typer.Option(metavar="NAME", help="safe, safe-paper, or a baseline such as nomp or fft-cfar.")]
Frames = Annotated[
    str | None,
    typer.Option(metavar="5|2:10|all", help="From 0; 2:10 ends at 9. Default: all but a recording's first."),
]
Background = Annotated[
    Path | None, typer.Option(metavar="CAPTURE", help="The empty room, to subtract from every frame.")
]
RangeOffset = Annotated[
    float,
    typer.Option("--range-offset", metavar="METRES", help="How much too long this radar reads; it is subtracted."),
]
PerAntenna = Annotated[
    bool, typer.Option("--per-antenna", help="A separate answer from each antenna, as in the paper.")
]
CalibrationFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The board's channel calibration; it gives azimuths.")
]
Moving = Annotated[bool, typer.Option("--moving", help="Add what moves, and a column of velocities.")]
People = Annotated[bool, typer.Option("--people", help="One row per person, in place of one per echo.")]
Track = Annotated[bool, typer.Option("--track", help="Number the people, bridge their gaps and smooth their rows.")]
Room = Annotated[
    Path | None,
    typer.Option(metavar="SCANS|FILE.csv", help="The walls, to remove ghosts: empty-room scans, or corners."),
]
Labels = Annotated[
    Path | None, typer.Option(metavar="FILE.csv", help="Labels from `radar-safe label`, for the top view.")
]
ExtrinsicsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The radar's pose, to place the labels and the room's scans.")
]


def command(
    captures: Captures,
    out: Out = None,
    method: Method = "safe",
    per_antenna: PerAntenna = False,
    frames: Frames = None,
    calibration: CalibrationFile = None,
    background: Background = None,
    moving: Moving = False,
    people: People = False,
    track: Track = False,
    room: Room = None,
    upside_down: UpsideDown = None,
    settings: Settings = None,
    weights: Weights = None,
    range_offset: RangeOffset = 0.0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the first frame ranged with its rows, or the tracks.")
    ] = None,
    doppler_plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the first frame's range-Doppler map.")
    ] = None,
    labels: Labels = None,
    extrinsics: ExtrinsicsFile = None,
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

    marks = None
    if labels:
        from radar_safe.lidar.plot import read_labels

        marks = read_labels(labels, extrinsics)
    options = RangeOptions(
        method, per_antenna, people, weights, range_offset, settings, upside_down, moving, track=track
    )
    options = options.load(calibration, background, room, extrinsics)
    batch = Batch(captures, options, frames)
    batch.inputs += filter(None, [labels])
    check_distinct(out, plot, doppler_plot)
    for picture in (plot, doppler_plot):
        batch.protect(picture, PICTURE)
    with range_output.run_batch(batch, frames, out, jobs, scheduler) as table:
        range_output.draw_pictures(batch, table, plot, doppler_plot, marks)
