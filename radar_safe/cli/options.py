"""Options that several commands share, so that they are spelled and explained alike."""

from pathlib import Path
from typing import Annotated

import typer

Jobs = Annotated[int, typer.Option("--jobs", min=1, metavar="N", help="Processes to use on this machine.")]
Scheduler = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Run on an existing Dask cluster that shares these files."),
]
Weights = Annotated[
    Path | None,
    typer.Option("--weights", metavar="FILE", help="Weights from `radar-safe train`, in place of the shipped ones."),
]
UpsideDown = Annotated[
    bool | None,
    typer.Option(
        "--upside-down/--upright",
        help="How the board was mounted. Upright, its receivers are on top.",
        show_default="upright, but ColoRadar upside down",
    ),
]
Seed = Annotated[int, typer.Option("--seed", min=0, metavar="N", help="The same seed gives the same result.")]
Settings = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The waveform (.mmwave.json, TOML or Studio's log), if not beside the samples."),
]


def split_list(values: list[str]) -> list[str]:
    """The items of an option that may be repeated, or given with commas."""
    return ",".join(values).replace(",", " ").split()
