from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import print_facts, print_table, progress_bar, say
from radar_safe.cli.options import Settings
from radar_safe.support.outputs import check_output

command = typer.Typer(help="Calibrate a board's channels, or the radar's pose against the LiDAR.", no_args_is_help=True)


@command.command()
def channels(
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


@command.command()
def lidar(
    pairs: Annotated[
        Path,
        typer.Argument(
            help="A dataset of people or surfaces. Or a CSV with a row for each reflector placement: lidar_x_m, "
            "lidar_y_m, lidar_z_m, and range_m with azimuth_deg, or radar_x_m with radar_y_m."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The extrinsics file (TOML) to write; without it, it is shown.")
    ] = None,
    radar_z_m: Annotated[
        float | None, typer.Option(help="The radar's height above the LiDAR; by default, that of the reflectors.")
    ] = None,
    axes: Annotated[
        str, typer.Option(help="Of the LiDAR's columns and point files: ros (x forward) or veloview (y forward).")
    ] = "ros",
    upside_down: Annotated[
        bool,
        typer.Option("--upside-down", help="The board was upside down, and the pairs were ranged without this flag."),
    ] = False,
) -> None:
    """Fit the radar's pose and range bias to a dataset, or to places where both sensors saw a reflector."""
    from radar_safe.evaluation.alignment.calibrate import calibrate_lidar
    from radar_safe.lidar.extrinsics import EXTRINSICS, save_extrinsics

    check_output(out, EXTRINSICS, [pairs])
    with progress_bar("Ranging frames") as progress:
        fit = calibrate_lidar(pairs, radar_z_m=radar_z_m, axes=axes, upside_down=upside_down, progress=progress)
    print_table(fit.pairs)
    if fit.extrinsics.fitted_on:
        say(f"\nRMSE {fit.rmse_m:.4f} m over {fit.extrinsics.origin}. Build the dataset again with these extrinsics.")
    else:
        say(f"\nRMSE {fit.rmse_m:.4f} m over {fit.pairs['used'].sum()} of {len(fit.pairs)} pairs")
    if out:
        save_extrinsics(fit.extrinsics, out)
        say(f"Extrinsics written to {out}")
    else:
        typer.echo(f"\n{fit.extrinsics.to_text()}", nl=False)
