"""Scans from a file or folder in any known format, recognised by content."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from radar_safe.lidar.beams import elevation_rad
from radar_safe.lidar.formats import bags, clouds, pcap, text
from radar_safe.lidar.formats.arrays import NPY_MAGIC, is_kitti, read_kitti, read_npy
from radar_safe.lidar.formats.decoding import read_dump
from radar_safe.lidar.formats.names import file_times, is_coloradar, natural_order
from radar_safe.lidar.formats.packets import count_flags
from radar_safe.lidar.formats.point_files import read_pcd, read_ply
from radar_safe.lidar.scan import Scan, from_veloview, is_return, make_scan
from radar_safe.support.errors import RadarSafeError, UnknownFormatError, warn
from radar_safe.support.files import PathLike

_CLOUD_READERS = {
    "PCD": read_pcd,
    "PLY": read_ply,
    "KITTI bin": read_kitti,
    "npy": read_npy,
    "CSV": text.read_point_table,
    "text": text.read_number_rows,
}
RECORDINGS = ("pcap", "bag", "packets")
_BARE_NUMBERS = ("npy", "text")
_HEAD_BYTES = 4096
# In a folder, a file with such a name must be a scan; others that are none, such as notes and labels, are passed over.
_SCAN_NAME = re.compile(r"(\.(pcap|pcapng|pcd|ply|bin|bag|db3|mcap)|\(Frame \d+\)\.csv)$", re.IGNORECASE)
_RADAR_NAME = re.compile(r"(master|slave\d)_\d+_(data|idx)\.bin$", re.IGNORECASE)
_RADAR_CLOUD = b"# .PCD v0.7 from radar-safe points"  # how the files of `points --clouds` start
_MIN_TABLE_BYTES = 4096
_PACKED = (b"PK\x03\x04", b"\x1f\x8b\x08", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")


def read_scans(path: PathLike, *, axes: str = "ros", sensor: str = "") -> Iterator[Scan]:
    """Yield each scan: `.name`, `.time_s` (or None) and `.points_m` (point, 3), with x forward, y left and z up.

    Where the file tells when each point was measured, that is `.point_time_s` (point,), and `.time_s` is when the beams
    pointed straight ahead. `.whole` is False for part of a turn, as at the end of a recording.

    Args:
        path: a recording, a file of one scan, or a folder of either.
        axes: "ros" if point files that do not state their axes have x forward, or "veloview" if they have y forward.
        sensor: the address, port or topic of one LiDAR in a recording of several.
    """
    if (axes := axes.lower()) not in ("ros", "veloview"):
        raise RadarSafeError("axes", f"{axes!r} is not known", 'Use "ros" (x forward) or "veloview" (y forward)')
    try:
        files = _sources(Path(path))
        times_s = file_times(files)
        files.sort(key=lambda file: times_s.get(file, 0.0))
        previous = None
        for file in files:
            kind = _recognise(file)
            if kind in RECORDINGS:
                for index, scan in enumerate(_read_recording(file, kind, sensor)):
                    if kind == "bag" and not index:
                        _check_frame(file, scan)
                    yield replace(scan, name=f"{file.name}:{scan.name}") if len(files) > 1 else scan
                continue
            scan = _read_single(file, kind, axes, times_s.get(file), previous)
            if not is_coloradar(files):  # its LiDAR is no Velodyne
                _check_frame(path, scan)
                _check_one_turn(path, scan, previous)
            yield (previous := scan)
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
    """The format of a file or bag folder by its content, or None if it is no scan."""
    if path.is_dir():
        return "bag" if (path / "metadata.yaml").is_file() else None
    kind = _recognise(path)
    if kind in _BARE_NUMBERS:
        try:
            _CLOUD_READERS[kind](path)
        except RadarSafeError:
            return None
    return None if kind == "packed" or (kind == "KITTI bin" and not is_kitti(path)) else kind


def describe_scans(path: PathLike, sensor: str = "") -> dict[str, str]:
    """What `info` shows. Every scan is read, so that damage comes to light."""
    kinds, counts, times_s, low_deg, high_deg = {}, [], [], 90.0, -90.0
    partial = 0
    for scan in read_scans(path, sensor=sensor):
        kinds[scan.kind], partial = True, partial + (not scan.whole)
        counts += [len(scan.points_m)] * scan.whole
        times_s += [] if scan.time_s is None else [scan.time_s]
        low, high = np.percentile(np.degrees(elevation_rad(scan.points_m)), [1, 99])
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
    files = [file for file in files if _is_meant_as_scan(file)] or _bare_scans(files)
    if not files:
        raise UnknownFormatError(
            path, "holds no LiDAR scans", "Give a recording, or the folder that holds the scan files"
        )
    return sorted(files, key=natural_order)


def _holds_scans(folder: Path) -> bool:
    try:
        return bool(_sources(folder))
    except UnknownFormatError:
        return False


def _is_meant_as_scan(file: Path) -> bool:
    """Not the radar's files or point clouds, nor a short table of positions, which may share the scans' folder."""
    if _SCAN_NAME.search(file.name):
        return not (_RADAR_NAME.search(file.name) or _is_radar_cloud(file))
    kind = None if _recognise(file) in _BARE_NUMBERS else scan_format(file)
    return file.stat().st_size > _MIN_TABLE_BYTES if kind == "CSV" else kind is not None


def _is_radar_cloud(file: Path) -> bool:
    if file.suffix != ".pcd":
        return False
    with file.open("rb") as opened:
        return opened.read(len(_RADAR_CLOUD)) == _RADAR_CLOUD


def _bare_scans(files: list[Path]) -> list[Path]:
    """Bare numbers may also be poses or radar frames. A numbered series counts if its first files are scans."""
    bare = sorted(
        file for file in files if file.stat().st_size > _MIN_TABLE_BYTES and _recognise(file) in _BARE_NUMBERS
    )
    series: dict[str, list[Path]] = {}
    for file in bare:
        series.setdefault(re.sub(r"\d+", "0", file.name), []).append(file)
    return [file for alike in series.values() if any(map(scan_format, alike[:3])) for file in alike]


def _recognise(path: Path) -> str:
    """The format, from the first bytes. KITTI's has no mark, so it is whatever is left."""
    if path.is_dir():
        return "bag"
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    marks = {
        "pcap": head.startswith(pcap.MAGIC),
        "bag": head.startswith(bags.MAGIC),
        "packets": count_flags(head) > 6 or head[0:2] == head[100:102] == b"\xff\xee",
        "PLY": re.match(rb"(\xef\xbb\xbf)?ply\s", head),
        "PCD": re.search(rb"(?m)^(\xef\xbb\xbf)?(# \.PCD|(?i:FIELDS|COLUMNS)\s[\s\S]*^(?i:DATA)\s|FIELDS\s)", head),
        "npy": head.startswith(NPY_MAGIC),
        "packed": head.startswith(_PACKED),
        "CSV": text.is_point_table(head),
        "text": text.is_number_rows(head),
    }
    return next((kind for kind, marked in marks.items() if marked), "KITTI bin")


def _read_recording(path: Path, kind: str, sensor: str) -> Iterator[Scan]:
    if kind == "packets":
        return read_dump(path)
    return pcap.read_pcap(path, sensor) if kind == "pcap" else bags.read_bag(path, sensor)


def _read_single(path: Path, kind: str, axes: str, stamp_s: float | None, previous: Scan | None) -> Scan:
    if kind == "packed":
        raise RadarSafeError(path, "is a compressed archive", "Unpack it, and give the file or folder inside")
    if not path.stat().st_size:
        raise RadarSafeError(path, "is empty", "Copy or record it again")
    if kind == "KITTI bin" and path.suffix.lower() in (".csv", ".txt"):
        raise RadarSafeError(path, "has no header that names its coordinates", "Add a first row with x, y and z")
    cloud = _CLOUD_READERS[kind](path)
    if cloud.is_veloview:
        return make_scan(path, path.name, "VeloView CSV", cloud.points_m, stamp_s, _past_the_hour(cloud, previous))
    points_m = from_veloview(cloud.points_m) if axes == "veloview" else cloud.points_m
    return make_scan(path, path.name, kind, points_m, stamp_s, _on_known_clock(cloud, stamp_s))


def _on_known_clock(cloud: clouds.Cloud, stamp_s: float | None) -> np.ndarray | None:
    """The points' times, if they count from the time in the file's name, or are Unix times that agree with it."""
    if cloud.time_s is None:
        return None
    typical_s = np.median(cloud.time_s[is_return(cloud.points_m)])
    if stamp_s is None:
        return cloud.time_s if clouds.UNIX_TIMES_S[0] < typical_s < clouds.UNIX_TIMES_S[1] else None
    if abs(typical_s) <= clouds.MAX_CLOUD_S:
        return stamp_s + cloud.time_s
    return cloud.time_s if abs(typical_s - stamp_s) <= clouds.MAX_CLOUD_S else None


def _past_the_hour(cloud: clouds.Cloud, previous: Scan | None) -> np.ndarray | None:
    """The points' times, continued from the previous scan's. VeloView's start again every hour."""
    if cloud.time_s is None or previous is None or not previous.time_s:
        return cloud.time_s
    hours = round((previous.time_s - cloud.time_s.max()) / text.HOUR_S)
    return cloud.time_s + max(hours, 0) * text.HOUR_S


def _check_frame(source: PathLike, scan: Scan) -> None:
    if clouds.beam_fit(scan.points_m) < clouds.MIN_BEAM_FIT:
        warn(
            "its points do not lie on a VLP-16's beams about the origin. That does no harm if the LiDAR is another "
            "make, with another spacing. If they are in another frame, such as base_link, distances count from there: "
            "export them in the LiDAR's own frame",
            source,
        )


def _check_one_turn(source: PathLike, scan: Scan, previous: Scan | None) -> None:
    if clouds.holds_several_turns(scan.points_m):
        warn("a file holds several turns of the LiDAR, so whoever moved is smeared. Give the recording instead", source)
    elif previous and clouds.continues_turn(previous.points_m, scan.points_m):
        warn("a file holds only part of a turn of the LiDAR, so it may lack people. Give the recording instead", source)
