"""`radar-safe calibrate`, and its `lidar` command."""

from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli import calibrate_channels
from radar_safe.cli.console import print_table, progress_bar, say
from radar_safe.support.outputs import check_output

command = typer.Typer(help="Calibrate a board's channels, or the radar's pose against the LiDAR.", no_args_is_help=True)
command.command("channels")(calibrate_channels.command)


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
