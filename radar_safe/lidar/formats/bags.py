"""ROS 1 and ROS 2 bags of VelodyneScan or PointCloud2 messages.

Only these two types are ever parsed, by their known definitions, so that no other topic can spoil a bag.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.lidar.formats.cloud_turns import Message, whole_turns
from radar_safe.lidar.formats.clouds import MAX_CLOUD_S, in_seconds, time_field
from radar_safe.lidar.formats.decoding import decode_packets
from radar_safe.lidar.formats.names import natural_order
from radar_safe.lidar.scan import Scan, check_count, choose_sensor, is_return
from radar_safe.support.errors import RadarSafeError, warn

_SUFFIXES = {b"#ROSBAG V": ".bag", b"SQLite format 3\0": ".db3", b"\x89MCAP": ".mcap"}
MAGIC = tuple(_SUFFIXES)
_PACKETS, _CLOUD = "velodyne_msgs/msg/VelodyneScan", "sensor_msgs/msg/PointCloud2"
_DEFINITIONS = {
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    _PACKETS: "std_msgs/Header header\nvelodyne_msgs/VelodynePacket[] packets",
}
_FIELD_TYPES = {5: "i4", 6: "u4", 7: "f4", 8: "f8"}  # of PointField's, those that can hold a coordinate or a time
_MAX_STEP_BACK_S = 0.5  # messages can arrive out of order, but not by this much
_MAX_LEAD_S = 5.0  # nor can a recorder catch up by this much at once

Recorded = tuple[float, Any]


def read_bag(path: Path, sensor: str = "") -> Iterator[Scan]:
    """The scans on the only LiDAR topic (packets before clouds), or on the topic `sensor`."""
    try:
        with ExitStack() as stack:
            readers, deserialize = _open(path, stack)
            topic, kind = _choose_topic(path, [each for reader in readers for each in reader.connections], sensor)
            messages = (
                (recorded_ns / 1e9, deserialize(raw, kind))
                for reader in readers
                if (wanted := [each for each in reader.connections if (each.topic, _kind(each)) == (topic, kind)])
                for _, recorded_ns, raw in reader.messages(wanted)
            )
            clock = _SteadyClock(path)
            if kind == _PACKETS:
                packets = (
                    (clock.time_s(packet.stamp, recorded_s), packet.data.tobytes())
                    for recorded_s, message in messages
                    for packet in message.packets
                )
                yield from decode_packets(path, packets, f"ROS bag, {topic}")
            else:
                yield from whole_turns(path, _clouds(path, messages, clock), f"ROS bag, {topic}")
    except (RadarSafeError, Warning):
        raise
    except Exception as error:  # rosbags passes on whatever its database, YAML and compression libraries raise
        cause = f"is a cut or damaged bag ({' '.join(str(error).split())[:120] or type(error).__name__})"
        raise RadarSafeError(path, cause, "Copy it again, or repair it with ROS's `reindex`") from error


class _SteadyClock:
    """The messages' stamps, carried over a jump of their clock by the times at which the bag recorded them."""

    def __init__(self, path: Path) -> None:
        self.path, self.shift_s = path, 0.0
        self.last_s: tuple[float, float] | None = None

    def time_s(self, stamp: Any, recorded_s: float) -> float:
        stamp_s = _seconds(stamp) or recorded_s
        if self.last_s is not None:
            step_s, recorded_step_s = stamp_s - self.last_s[0], recorded_s - self.last_s[1]
            if not -_MAX_STEP_BACK_S < step_s < recorded_step_s + _MAX_LEAD_S:
                warn("its messages' stamps jump, so the times at which they were recorded bridge the jump", self.path)
                self.shift_s += recorded_step_s - step_s
        self.last_s = stamp_s, recorded_s
        return stamp_s + self.shift_s


def _open(path: Path, stack: ExitStack) -> tuple[list[Any], Callable[[bytes, str], Any]]:
    """The open readers of the bag's files, and the function that parses their messages."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    suffix = ""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(16)
        suffix = next(known for magic, known in _SUFFIXES.items() if head.startswith(magic))
    store = get_typestore(Stores.ROS1_NOETIC if suffix == ".bag" else Stores.ROS2_HUMBLE)
    for name, definition in _DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    if suffix == ".bag":
        return [stack.enter_context(rosbag1.Reader(path))], store.deserialize_ros1
    if suffix and suffix != path.suffix:
        raise RadarSafeError(path, "is a ROS 2 bag under another name", f"Give it the ending {suffix}")
    files = [path] if suffix else _storage_files(path)
    return [stack.enter_context(rosbag2.Reader(file)) for file in files], store.deserialize_cdr


def _storage_files(folder: Path) -> list[Path]:
    """A ROS 2 bag's files. Its metadata is often stale or in another dialect, and only a compressed bag needs it."""
    metadata = (folder / "metadata.yaml").read_text(encoding="utf-8", errors="replace")
    files = sorted((file for file in folder.glob("[!.]*") if file.suffix in (".db3", ".mcap")), key=natural_order)
    if not files or re.search(r"compression_mode:\W*(file|message)", metadata, re.IGNORECASE):
        return [folder]
    listed = set(re.findall(r"[^\s/\"']+\.(?:db3|mcap)\b", metadata))
    if len(files) < len(listed):
        warn(f"holds {len(files)} of the {len(listed)} files that its metadata.yaml lists", folder)
    return files


def _kind(connection: Any) -> str:
    """The first releases of ROS 2 left "msg" out of a type's name."""
    package, *_, name = connection.msgtype.split("/") * 2
    return f"{package}/msg/{name}"


def _choose_topic(path: Path, connections: list[Any], sensor: str) -> tuple[str, str]:
    """The topic, and the type of its messages."""
    usable = {(each.topic, _kind(each)) for each in connections if _kind(each) in (_PACKETS, _CLOUD) and each.msgcount}
    if not usable:
        raise RadarSafeError(path, "has no VelodyneScan or PointCloud2 messages", "Record /velodyne_packets")
    if sensor:
        chosen = {(topic, kind) for topic, kind in usable if topic.strip("/") == sensor.strip("/")}
    else:
        chosen = {(topic, kind) for topic, kind in usable if kind == _PACKETS} or usable
    if len(chosen) != 1:
        raise choose_sensor(path, [topic for topic, _ in usable], sensor)
    return chosen.pop()


def _clouds(path: Path, messages: Iterable[Recorded], clock: _SteadyClock) -> Iterator[Message]:
    """The clouds that hold a return."""
    for recorded_s, message in messages:
        check_count(path, message.height * message.width)
        if not message.height * message.width:
            continue
        fields = {field.name.lower(): field for field in message.fields if field.datatype in _FIELD_TYPES}
        if not all(axis in fields and _FIELD_TYPES[fields[axis].datatype][0] == "f" for axis in "xyz"):
            cause = "has clouds without floating-point x, y and z"
            raise RadarSafeError(path, cause, "Name another topic with --sensor")
        points_m = np.column_stack([_column(message, fields[axis]) for axis in "xyz"])
        if not (returned := is_return(points_m)).any():
            continue
        stamp_s, point_time_s = clock.time_s(message.header.stamp, recorded_s), None
        if (name := time_field(fields)) and (
            times_s := in_seconds(_column(message, fields[name]), points_m)
        ) is not None:
            for origin_s in (0.0, _seconds(message.header.stamp)):  # drivers count from the stamp, or on its clock
                if np.abs(times_s[returned] - origin_s).max() <= MAX_CLOUD_S:
                    point_time_s = stamp_s + (times_s[returned] - origin_s)
        yield Message(stamp_s, recorded_s - stamp_s, points_m[returned].astype(float), point_time_s)


def _column(message: Any, field: Any) -> np.ndarray:
    """One field (point,) of a PointCloud2, whatever its point size, padding and byte order."""
    number = np.dtype((">" if message.is_bigendian else "<") + _FIELD_TYPES[field.datatype])
    if field.offset + number.itemsize > message.point_step:
        raise ValueError(f"its field {field.name} lies outside the point")
    row_step = message.width * message.point_step
    if row_step < message.row_step <= len(message.data) // message.height:  # some drivers state a wrong row_step
        row_step = message.row_step
    shape = (message.height, message.width)
    return np.ndarray(shape, number, message.data, field.offset, (row_step, message.point_step)).ravel()


def _seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec / 1e9
