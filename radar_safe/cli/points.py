from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import counted, say
from radar_safe.cli.options import Jobs, Scheduler, Settings, UpsideDown, Weights
from radar_safe.cli.range import Background, Captures, Frames, Method, Out, RangeOffset
from radar_safe.support.outputs import check_distinct
from radar_safe.support.pictures import PICTURE


def command(
    captures: Captures,
    calibration: Annotated[Path, typer.Option(metavar="FILE", help="The board's channel calibration.")],
    out: Out = None,
    clouds: Annotated[Path | None, typer.Option(metavar="DIR", help="Write a PCD file for each frame here.")] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the first frame's range-azimuth and range-Doppler maps."),
    ] = None,
    method: Method = "safe",
    frames: Frames = None,
    background: Background = None,
    upside_down: UpsideDown = None,
    settings: Settings = None,
    weights: Weights = None,
    range_offset: RangeOffset = 0.0,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
) -> None:
    """Make point clouds: each scatterer's position and velocity."""
    from radar_safe.cli.range_output import draw_pictures, run_batch
    from radar_safe.ranging.batch import Batch
    from radar_safe.ranging.moving.clouds import check_clouds, write_clouds
    from radar_safe.ranging.options import RangeOptions

    options = RangeOptions(method, False, False, weights, range_offset, settings, upside_down, moving=True, points=True)
    batch = Batch(captures, options.load(calibration, background), frames)
    check_distinct(out, plot, clouds)
    batch.protect(plot, PICTURE)
    if clouds:
        check_clouds(batch, clouds)
    with run_batch(batch, frames, out, jobs, scheduler) as table:
        if clouds:
            say(f"{counted(write_clouds(batch, table, clouds), 'cloud')} written to {clouds}")
        draw_pictures(batch, table, plot)
