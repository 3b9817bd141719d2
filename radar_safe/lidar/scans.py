"""Scans from a file or folder in any known format, recognised by content."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from radar_safe.lidar.formats import bags, pcap
from radar_safe.lidar.formats.packets import read_dump
from radar_safe.lidar.formats.point_files import is_kitti, read_kitti, read_pcd, read_ply
from radar_safe.lidar.formats.veloview import is_point_table, read_point_table
from radar_safe.lidar.scan import Scan, from_veloview, real_returns
from radar_safe.support.errors import RadarSafeError, UnknownFormatError
from radar_safe.support.files import PathLike, read_text

__all__ = ["RECORDINGS", "Scan", "describe_scans", "read_scans", "scan_files", "scan_folder", "scan_format"]

_POINT_READERS = {"PCD": read_pcd, "PLY": read_ply, "KITTI bin": read_kitti}
RECORDINGS = ("pcap", "bag", "packets")
# In a folder, a file with such a name must be a scan; others that are none, such as notes and labels, are passed over.
_SCAN_NAME = re.compile(r"(\.(pcap|pcapng|pcd|ply|bin|bag|db3|mcap)|\(Frame \d+\)\.csv)$", re.IGNORECASE)
_RADAR_NAME = re.compile(r"(master|slave\d)_\d+_(data|idx)\.bin$", re.IGNORECASE)
_MIN_TABLE_BYTES = 4096
_PACKED = (b"PK\x03\x04", b"\x1f\x8b\x08", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")


def read_scans(path: PathLike, *, axes: str = "ros", sensor: str = "") -> Iterator[Scan]:
    """Yield each scan: `.name`, `.time_s` (or None) and `.points_m` (point, 3), with x forward, y left and z up.

    A recording may end with part of a turn, whose `.whole` is False. `axes` is "veloview" if point files that do not
    state their axes have y forward. `sensor` picks one of several in a recording, by address, port or topic.
    """
    if axes not in ("ros", "veloview"):
        raise RadarSafeError("axes", f"{axes!r} is not known", 'Use "ros" (x forward) or "veloview" (y forward)')
    try:
        files = _sources(Path(path))
        times_s = _listed_times(files) if Path(path).is_dir() else {}
        previous_s = None
        for file in files:
            kind = _recognise(file)
            if kind in RECORDINGS:
                for scan in _read_recording(file, kind, sensor):
                    yield replace(scan, name=f"{file.name}:{scan.name}") if len(files) > 1 else scan
                continue
            scan = _read_single(file, kind, axes)
            if scan.time_s is None:
                scan = replace(scan, time_s=times_s.get(file, _time_in_name(file)))
            elif previous_s is not None:  # VeloView's clock wraps every hour
                scan = replace(scan, time_s=previous_s + (scan.time_s - previous_s + 1800) % 3600 - 1800)
            previous_s = scan.time_s
            yield scan
    except OSError as error:
        raise RadarSafeError(error.filename or path, f"cannot be read ({error.strerror})", "Check the path") from error


def scan_files(path: PathLike) -> list[Path]:
    """The files that `read_scans` would read."""
    sources = _sources(Path(path))
    return [file for source in sources for file in (sorted(source.iterdir()) if source.is_dir() else [source])]


def scan_folder(path: Path) -> Path:
    """`path`, or the one folder in it that holds scans, as a scenario's folder may have."""
    if not path.is_dir() or _holds_scans(path):
        return path
    inner = [folder for folder in sorted(path.iterdir()) if folder.is_dir() and _holds_scans(folder)]
    if len(inner) > 1:
        cause = f"holds several folders of scans ({', '.join(folder.name for folder in inner[:3])})"
        raise RadarSafeError(path, cause, "Give one of them")
    return inner[0] if inner else path


def scan_format(path: Path) -> str | None:
    """The format of a file or bag folder by its first bytes, or None if it is no scan."""
    if path.is_dir():
        return "bag" if (path / "metadata.yaml").is_file() else None
    kind = _recognise(path)
    return None if kind == "packed" or (kind == "KITTI bin" and not is_kitti(path)) else kind


def describe_scans(path: PathLike, sensor: str = "") -> dict[str, str]:
    """What `info` shows. Every scan is read, so that damage comes to light."""
    kinds, counts, times_s, low_deg, high_deg = {}, [], [], 90.0, -90.0
    partial = 0
    for scan in read_scans(path, sensor=sensor):
        kinds[scan.kind], partial = True, partial + (not scan.whole)
        counts += [len(scan.points_m)] * scan.whole
        times_s += [] if scan.time_s is None else [scan.time_s]
        elevation_deg = np.degrees(np.arctan2(scan.points_m[:, 2], np.hypot(*scan.points_m[:, :2].T)))
        low, high = np.percentile(elevation_deg, [1, 99])
        low_deg, high_deg = min(low_deg, low), max(high_deg, high)
    facts = {"format": "; ".join(kinds), "scans": str(len(counts) + partial)}
    if partial:
        facts["partial turns"] = f"{partial}, not labelled"
    facts["points a scan"] = f"{min(counts)} to {max(counts)}" if min(counts) < max(counts) else str(counts[0])
    facts["elevations"] = f"{low_deg:.0f} to {high_deg:.0f} degrees"
    facts["times"] = f"{times_s[0]:.3f} to {times_s[-1]:.3f} s" if times_s else "none stored"
    if len(times_s) > 1 and (step_s := np.median(np.diff(times_s))) > 0:
        facts["rate"] = f"{1 / step_s:.1f} scans a second"
    return facts


def _sources(path: Path) -> list[Path]:
    """The scan files or recordings in natural order, so that frame 10 follows frame 9."""
    if not path.exists():
        raise RadarSafeError(path, "does not exist", "Check the path")
    if path.name == "metadata.yaml":
        return [path.parent]
    if not path.is_dir() or (path / "metadata.yaml").is_file():
        return [path]
    for inner in (path / "lidar" / "pointclouds", path / "pointclouds"):  # a ColoRadar run, or its lidar folder
        if inner.is_dir():
            return _sources(inner)
    files = [file for file in path.iterdir() if file.is_file() and not file.name.startswith(".")]
    files = [file for file in files if _is_meant_as_scan(file)]
    if not files:
        raise UnknownFormatError(
            path, "holds no LiDAR scans", "Give a recording, or the folder that holds the scan files"
        )
    return sorted(files, key=lambda file: (re.sub(r"\d+", lambda run: run[0].zfill(30), file.name.lower()), file.name))


def _holds_scans(folder: Path) -> bool:
    try:
        return bool(_sources(folder))
    except UnknownFormatError:
        return False


def _is_meant_as_scan(file: Path) -> bool:
    """Not the radar's files, nor a short table of positions, which may share the scans' folder."""
    if _SCAN_NAME.search(file.name):
        return not _RADAR_NAME.search(file.name)
    kind = scan_format(file)
    return file.stat().st_size > _MIN_TABLE_BYTES if kind == "CSV" else kind is not None


def _recognise(path: Path) -> str:
    """The format, from the first bytes. KITTI's has no mark, so it is whatever is left."""
    if path.is_dir():
        return "bag"
    with path.open("rb") as file:
        head = file.read(2048)
    marks = {
        "pcap": head.startswith(pcap.MAGIC),
        "bag": head.startswith(bags.MAGIC),
        "packets": head[0:2] == head[100:102] == b"\xff\xee",
        "PLY": re.match(rb"(\xef\xbb\xbf)?ply\s", head),
        "PCD": re.search(rb"(?m)^(\xef\xbb\xbf)?(# \.PCD|FIELDS\s)", head),
        "CSV": is_point_table(head),
        "packed": head.startswith(_PACKED),
    }
    return next((kind for kind, marked in marks.items() if marked), "KITTI bin")


def _read_recording(path: Path, kind: str, sensor: str) -> Iterator[Scan]:
    if kind == "packets":
        return read_dump(path)
    return pcap.read_pcap(path, sensor) if kind == "pcap" else bags.read_bag(path, sensor)


def _read_single(path: Path, kind: str, axes: str) -> Scan:
    if kind == "packed":
        raise RadarSafeError(path, "is a compressed archive", "Unpack it, and give the file or folder inside")
    if not path.stat().st_size:
        raise RadarSafeError(path, "is empty", "Copy or record it again")
    if kind == "KITTI bin" and path.suffix.lower() in (".csv", ".txt"):
        raise RadarSafeError(path, "has no header that names its coordinates", "Add a first row with x, y and z")
    points_m, time_s, turned = read_point_table(path) if kind == "CSV" else (_POINT_READERS[kind](path), None, False)
    points_m = real_returns(path, points_m)
    if axes == "veloview" and not turned:
        points_m = from_veloview(points_m)
    return Scan(path.name, time_s, points_m, "VeloView CSV" if turned else kind)


def _time_in_name(path: Path) -> float | None:
    """ROS's exporters name a file by its Unix time."""
    return float(path.stem) if re.fullmatch(r"[0-9]{10}\.[0-9]+", path.stem) else None


def _listed_times(files: list[Path]) -> dict[Path, float]:
    """ColoRadar's timestamps.txt, beside its folder of scans: line k is the time of the file numbered k."""
    listing = files[0].parent.parent / "timestamps.txt"
    if files[0].parent.name != "pointclouds" or not listing.is_file():
        return {}
    words = read_text(listing).split()
    try:
        times_s = {file: float(words[int(file.stem.rpartition("_")[2])]) for file in files}
    except (ValueError, IndexError):
        times_s = {}
    if not times_s or not np.isfinite(list(times_s.values())).all():
        raise RadarSafeError(listing, "does not give a time in seconds for every scan", "Restore ColoRadar's file")
    return times_s
