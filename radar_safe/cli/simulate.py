from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import progress_bar
from radar_safe.cli.options import Seed
from radar_safe.support.errors import RadarSafeError


def command(
    out: Annotated[Path, typer.Argument(help="A new folder.")],
    people: Annotated[
        list[int] | None, typer.Option(metavar="K", help="People in a scenario; repeat for more.", show_default="3")
    ] = None,
    repeats: Annotated[
        int | None, typer.Option(metavar="N", help="Scenarios for each number of people.", show_default="1")
    ] = None,
    campaign: Annotated[
        bool, typer.Option("--campaign", help="The paper's campaign: 1 to 10 people, ten scenarios each (0.5 GB).")
    ] = False,
    reflector: Annotated[
        list[float] | None,
        typer.Option(metavar="METRES", help="A point reflector in place of the room and people; repeat for more."),
    ] = None,
    frames: Annotated[int, typer.Option(metavar="N", help="Frames in each capture, ten a second.")] = 10,
    loops: Annotated[int, typer.Option(metavar="N", help="Loops in each frame; 64 gives full-size frames.")] = 2,
    seed: Seed = 0,
) -> None:
    """Write simulated radar captures and LiDAR recordings in the devices' own formats, with their truth."""
    from radar_safe.simulation.campaign import simulate

    if sum(map(bool, (people, campaign, reflector))) > 1 or (reflector and repeats is not None):
        raise RadarSafeError("simulate", "was asked for two kinds of scene", "Give --people, --campaign or --reflector")
    with progress_bar("Simulating") as progress:
        truth = simulate(
            out,
            people=range(1, 11) if campaign else people or 3,
            repeats=(10 if campaign else 1) if repeats is None else repeats,
            reflectors_m=reflector or (),
            frames=frames,
            loops=loops,
            seed=seed,
            progress=progress,
        )
    names = truth["scenario"].unique()
    what = "1 scenario" if len(names) == 1 else f"{len(names)} scenarios"
    typer.echo(f"Wrote {what} to {out}. The first capture is {out / names[0] / 'radar'}, with truth.csv beside it.")
