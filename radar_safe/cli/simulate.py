from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import counted, progress_bar, say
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
    room: Annotated[
        str, typer.Option(metavar="KIND", help="lab (plasterboard), office (glass) or corridor (concrete).")
    ] = "lab",
    speed: Annotated[float, typer.Option(metavar="M/S", help="How fast the people walk; at 0 they stand.")] = 0.0,
    gain: Annotated[float, typer.Option(metavar="DB", help="Make every echo this much stronger.")] = 0.0,
    upside_down: Annotated[bool, typer.Option("--upside-down", help="Mount the board upside down.")] = False,
    lidar_lead: Annotated[
        float, typer.Option(metavar="SECONDS", help="Start the LiDAR this long before the radar; negative for after.")
    ] = 0.0,
    lived_in: Annotated[
        bool, typer.Option("--lived-in", help="A room that is lived in, with all the features of --with.")
    ] = False,
    features: Annotated[
        str | None,
        typer.Option(
            "--with", metavar="A,B", help="Some of: panels, fan, curtain, moved, nudged, seated, children, stops."
        ),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Write simulated radar captures and LiDAR recordings in the devices' own formats, with their truth."""
    from radar_safe.simulation.campaign import simulate

    if sum(map(bool, (people, campaign, reflector))) > 1 or (reflector and repeats is not None):
        raise RadarSafeError("simulate", "was asked for two kinds of scene", "Give --people, --campaign or --reflector")
    if reflector and (speed or lidar_lead or lived_in or features or room != "lab"):
        cause = "puts reflectors in free space, with no room, walkers or LiDAR"
        raise RadarSafeError("--reflector", cause, "Leave out --room, --speed, --lidar-lead, --lived-in and --with")
    with progress_bar("Simulating") as progress:
        truth = simulate(
            out,
            people=range(1, 11) if campaign else people or 3,
            repeats=(10 if campaign else 1) if repeats is None else repeats,
            reflectors_m=reflector or (),
            frames=frames,
            loops=loops,
            room=room,
            speed_m_per_s=speed,
            gain_db=gain,
            upside_down=upside_down,
            lidar_lead_s=lidar_lead,
            seed=seed,
            lived_in=lived_in if features is None else features,
            progress=progress,
        )
    names = truth["scenario"].unique()
    first = out / names[0] / "radar"
    say(f"Wrote {counted(len(names), 'scenario')} to {out}. The first capture is {first}, with truth.csv beside it.")
