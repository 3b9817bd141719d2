"""The `radar-safe` program. Command files import their heavy libraries inside the command, so help is instant.

A command that passes on `context.params` names its parameters as the library's function does.
"""

import atexit
import gc
import sys
import warnings
from importlib import import_module
from typing import Annotated

import typer

from radar_safe import __version__
from radar_safe.cli.console import say, show_warnings_once
from radar_safe.support.errors import RadarSafeError

COMMANDS = (
    "range",
    "points",
    "label",
    "info",
    "simulate",
    "calibrate",
    "dataset",
    "view",
    "report",
    "train",
    "benchmark",
    "demo",
)
OBJECTS_PER_COLLECTION = 20_000  # at Python's 700, collecting takes a tenth of a short command

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    _command = import_module(f"radar_safe.cli.{_name}").command
    if isinstance(_command, typer.Typer):
        app.add_typer(_command, name=_name)
    else:
        app.command(_name)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"radar-safe {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Ranges, LiDAR-labelled datasets and accuracy reports from TI MMWCAS cascade radar captures."""


def _skip_last_collection() -> None:
    """Garbage collection at exit takes an eighth of a short command. Without it the LiDAR decoder reports leaks."""
    if "velodyne_decoder" not in sys.modules:
        gc.freeze()


def main(args: list[str] | None = None) -> None:
    if args is None:  # run as the program, so the process is ours to set up
        gc.set_threshold(OBJECTS_PER_COLLECTION)
        atexit.register(_skip_last_collection)
    with warnings.catch_warnings():
        show_warnings_once()
        try:
            app(args, prog_name="radar-safe")
        except (RadarSafeError, OSError) as error:
            say(f"error: {error}", err=True)
            sys.exit(1)
