from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.console import print_facts
from radar_safe.cli.options import Settings
from radar_safe.inspection import find_facts


def command(
    path: Annotated[Path, typer.Argument(help="A capture, settings, scans, a calibration, a dataset or weights.")],
    settings: Settings = None,
    sensor: Annotated[
        str, typer.Option(metavar="NAME", help="The address, port or topic of one of several LiDARs.")
    ] = "",
) -> None:
    """Say what a capture, scan, calibration or dataset holds, and what is wrong with it."""
    for facts in find_facts(path, settings, sensor):
        print_facts(facts)
