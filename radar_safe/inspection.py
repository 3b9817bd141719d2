"""Recognising a path, and saying what it holds. Each kind's reader is imported only when it is needed."""

from collections.abc import Iterator
from pathlib import Path

from radar_safe.support.errors import RadarSafeError, UnknownFormatError
from radar_safe.support.files import PathLike


def describe(path: PathLike, settings: PathLike | None = None) -> dict[str, str]:
    """What `radar-safe info` shows, as names and texts."""
    return {name: value for facts in find_facts(Path(path), settings) for name, value in facts.items()}


def find_facts(path: Path, settings: PathLike | None) -> Iterator[dict[str, str]]:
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
    except UnknownFormatError as error:
        cause = "is not a capture, settings, LiDAR scans, a calibration, a dataset or weights in a known format"
        raise RadarSafeError(error.source, cause, "Check the path; the manual lists the formats") from error
