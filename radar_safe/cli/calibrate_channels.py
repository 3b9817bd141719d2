"""`radar-safe calibrate channels`."""

from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import print_facts
from radar_safe.cli.options import Settings
from radar_safe.support.outputs import check_output


def command(
    capture: Annotated[Path, typer.Argument(help="A capture of a corner reflector straight ahead, about 5 m away.")],
    out: Annotated[Path, typer.Option(help="The calibration to write, as JSON.")] = Path("board.json"),
    distance: Annotated[
        float | None, typer.Option(help="The reflector's taped distance in metres, if other echoes are strong.")
    ] = None,
    frames: Annotated[str | None, typer.Option(help="Frames to average, such as 2:10; 16 at most are used.")] = None,
    settings: Settings = None,
) -> None:
    """Make a board's channel calibration from a capture of a corner reflector."""
    from radar_safe.radar.calibration.files import CALIBRATION, save_calibration
    from radar_safe.radar.calibration.reflector import calibrate_channels
    from radar_safe.radar.capture import open_capture
    from radar_safe.radar.describe import describe_calibration

    opened = open_capture(capture, settings)
    check_output(out, CALIBRATION, opened.files)
    calibration = calibrate_channels(opened, distance, frames)
    save_calibration(calibration, out)
    print_facts(describe_calibration(calibration) | {"written to": str(out)})
