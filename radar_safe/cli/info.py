"""`radar-safe info`: recognise a path, and say what it holds."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from radar_safe.cli.options import Settings
from radar_safe.errors import RadarSafeError
from radar_safe.files import PathLike


def command(
    path: Annotated[Path, typer.Argument(help="A capture, settings, scans, a calibration, a dataset or weights.")],
    settings: Settings = None,
) -> None:
    """Say what a capture, scan, calibration or dataset holds, and what is wrong with it."""
    for facts in _facts(path, settings):
        print_facts(facts)


def print_facts(facts: dict[str, str]) -> None:
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        typer.echo(f"{name:{width}}  {value}")


def describe(path: PathLike, settings: PathLike | None = None) -> dict[str, str]:
    """What `radar-safe info` shows, as names and texts."""
    return {name: value for facts in _facts(Path(path), settings) for name, value in facts.items()}


def _facts(path: Path, settings: PathLike | None) -> Iterator[dict[str, str]]:
    """A generator, so that what can be told of a damaged capture comes out before its error."""
    from radar_safe.radar import describe as radar
    from radar_safe.radar.capture import open_capture

    if not path.exists():
        raise RadarSafeError(path, "does not exist", "Check the path")
    if settings is None and not radar.is_capture(path):
        yield radar.describe_other(path) or _describe_elsewhere(path)
        return
    try:
        capture = open_capture(path, settings)
    except RadarSafeError:
        yield radar.describe_remains(path, settings)
        raise
    yield radar.describe_capture(capture)


def _describe_elsewhere(path: Path) -> dict[str, str]:
    suffix = path.suffix.lower() if path.is_file() else ""
    if suffix == ".safetensors":
        from radar_safe.tones.weights_file import describe_weights

        return describe_weights(path)
    if suffix == ".toml":
        from radar_safe.lidar.extrinsics import describe_extrinsics

        return describe_extrinsics(path)
    if path.is_file():
        with path.open("rb") as file:
            is_hdf5 = file.read(4) == b"\x89HDF"
        if is_hdf5 or suffix in (".h5", ".hdf5"):
            from radar_safe.dataset.file import describe_dataset

            return describe_dataset(path)
    from radar_safe.lidar.scans import describe_scans

    try:
        return describe_scans(path)
    except RadarSafeError as error:
        if not error.cause.startswith(("is not a LiDAR scan", "holds no LiDAR scans")):
            raise
        cause = "is not a capture, settings, LiDAR scans, a calibration, a dataset or weights in a known format"
        raise RadarSafeError(error.source, cause, "Check the path; the manual lists the formats") from error
