"""Recognising a path, and saying what it holds. Each kind's reader is imported only when it is needed."""

from collections.abc import Iterator
from pathlib import Path

from radar_safe.support.errors import RadarSafeError, UnknownFormatError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import head

_SETTINGS_SUFFIXES = (".json", ".toml", ".lua", ".txt", ".log")


def describe(path: PathLike, settings: PathLike | None = None, *, sensor: str = "") -> dict[str, str]:
    """What `radar-safe info` shows, as names and texts.

    Args:
        path: A capture, a scenario's folder, settings, LiDAR scans, a calibration, a dataset or weights.
        settings: The waveform's file, for a capture that lacks its own.
        sensor: The address, port or topic of one LiDAR, if a recording holds several.
    """
    return {name: value for facts in find_facts(Path(path), settings, sensor) for name, value in facts.items()}


def find_facts(path: Path, settings: PathLike | None, sensor: str) -> Iterator[dict[str, str]]:
    """A generator, so that what can be told of a damaged capture comes out before its error."""
    from radar_safe.radar import describe as radar
    from radar_safe.radar.capture import find_captures, open_capture

    if not path.exists():
        raise RadarSafeError(path, "does not exist", "Check the path")
    if settings is None and not radar.is_capture(path):
        facts = radar.describe_other(path)
        yield facts or _describe_elsewhere(path, sensor)
        if facts and len(find_captures(path)) == 1:
            yield _describe_lidar_beside(path, sensor)
        return
    try:
        capture = open_capture(path, settings)
    except RadarSafeError:
        yield radar.describe_remains(path, settings)
        raise
    yield radar.describe_capture(capture)
    yield _describe_lidar_beside(path, sensor)


def _describe_lidar_beside(folder: Path, sensor: str) -> dict[str, str]:
    """The LiDAR recording in a scenario's folder, as `dataset` would find it."""
    from radar_safe.radar.formats.cascade import FILE_NAME

    inside = folder.iterdir() if folder.is_dir() else ()
    if all(FILE_NAME.fullmatch(path.name) or path.suffix.lower() in _SETTINGS_SUFFIXES for path in inside):
        return {}  # a bare capture, which need not wait for the LiDAR's readers to load
    from radar_safe.dataset.folder import find_recordings
    from radar_safe.lidar.scans import describe_scans

    recordings = list(find_recordings(folder))
    names = ", ".join(path.relative_to(folder).as_posix() for path in recordings)
    if len(recordings) != 1:
        return {"LiDAR": names} if recordings else {}
    return {"LiDAR": names} | {f"LiDAR {name}": fact for name, fact in describe_scans(recordings[0], sensor).items()}


def _describe_elsewhere(path: Path, sensor: str) -> dict[str, str]:
    suffix = path.suffix.lower() if path.is_file() else ""
    if suffix == ".safetensors":
        from radar_safe.tones.weights_file import describe_weights

        return describe_weights(path)
    if suffix == ".toml":
        from radar_safe.lidar.extrinsics import describe_extrinsics

        return describe_extrinsics(path)
    if suffix in (".h5", ".hdf5") or (path.is_file() and b"\x89HDF\r\n" in head(path)):  # a user block may come first
        from radar_safe.dataset.file import describe_dataset

        return describe_dataset(path)
    from radar_safe.lidar.scans import describe_scans
    from radar_safe.lidar.walls import is_corner_table, read_walls

    if suffix == ".csv" and is_corner_table(path) and b"z" not in head(path).lower():  # a point cloud has heights too
        corners = ", ".join(f"({x_m:.2f}, {y_m:.2f})" for x_m, y_m in read_walls(path)[:, 0])
        return {"format": "a room's corners", "corners, m": corners}
    try:
        return describe_scans(path, sensor)
    except UnknownFormatError as error:
        cause = "is not a capture, settings, LiDAR scans, a calibration, a dataset or weights in a known format"
        raise RadarSafeError(error.source, cause, "Check the path; the manual lists the formats") from error
