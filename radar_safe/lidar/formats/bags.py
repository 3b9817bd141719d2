"""ROS 1 and ROS 2 bags of VelodyneScan or PointCloud2 messages."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.lidar.formats.packets import decode_packets
from radar_safe.lidar.scan import MIN_RANGE_M, Scan, check_count, choose_sensor, real_returns, sectors
from radar_safe.support.errors import RadarSafeError

_ROS1 = b"#ROSBAG V"
_SUFFIXES = {_ROS1: ".bag", b"SQLite format 3\0": ".db3", b"\x89MCAP": ".mcap"}
MAGIC = tuple(_SUFFIXES)
_PACKETS, _CLOUD = "velodyne_msgs/msg/VelodyneScan", "sensor_msgs/msg/PointCloud2"
# Bags from before ROS 2 Iron carry no definitions of their messages.
_DEFINITIONS = {
    "velodyne_msgs/msg/VelodynePacket": "builtin_interfaces/Time stamp\nuint8[1206] data",
    _PACKETS: "std_msgs/Header header\nvelodyne_msgs/VelodynePacket[] packets",
}
_FLOAT_FIELDS = {7: "f4", 8: "f8"}

Message = tuple[float, Any]


def read_bag(path: Path, sensor: str = "") -> Iterator[Scan]:
    """The scans on the only LiDAR topic (packets before clouds), or on the topic `sensor`."""
    try:
        with closing(_open(path)) as reader:
            connections = _choose_topic(path, reader.connections, sensor)
            messages = (
                (recorded_ns / 1e9, reader.deserialize(raw, connection.msgtype))
                for connection, recorded_ns, raw in reader.messages(connections)
            )
            container = f"ROS bag, {connections[0].topic}"
            if connections[0].msgtype == _PACKETS:
                packets = (
                    (_seconds(packet.stamp) or time_s, packet.data.tobytes())
                    for time_s, message in messages
                    for packet in message.packets
                )
                yield from decode_packets(path, packets, container)
            else:
                yield from _whole_turns(path, messages, container)
    except (RadarSafeError, Warning):
        raise
    except Exception as error:  # rosbags passes on whatever its database, YAML and compression libraries raise
        cause = f"is a cut or damaged bag ({' '.join(str(error).split())[:120] or type(error).__name__})"
        raise RadarSafeError(path, cause, "Copy it again, or repair it with ROS's `reindex`") from error


def _open(path: Path) -> Any:
    from rosbags import rosbag1
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS2_HUMBLE)
    for name, definition in _DEFINITIONS.items():
        store.register(get_types_from_msg(definition, name))
    suffix = path.suffix
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(16)
        suffix = next(known for magic, known in _SUFFIXES.items() if head.startswith(magic))
    if suffix == path.suffix:
        reader = AnyReader([path], default_typestore=store)
    elif suffix == ".bag":  # AnyReader goes by the name, which is .bag.active after an interrupted recording
        reader = AnyReader.__new__(AnyReader)
        vars(reader).update(paths=[path], is2=False, stack=None, connections=[], default_typestore=store)
        vars(reader).update(typestore=get_typestore(Stores.EMPTY), readers=[rosbag1.Reader(path)])
    else:
        raise RadarSafeError(path, "is a ROS 2 bag under another name", f"Give it the ending {suffix}")
    reader.open()
    return reader


def _choose_topic(path: Path, connections: list[Any], sensor: str) -> list[Any]:
    usable = [each for each in connections if each.msgtype in (_PACKETS, _CLOUD) and each.msgcount]
    if not usable:
        raise RadarSafeError(path, "has no VelodyneScan or PointCloud2 messages", "Record /velodyne_packets")
    if sensor:
        chosen = [each for each in usable if each.topic.strip("/") == sensor.strip("/")]
    else:
        chosen = [each for each in usable if each.msgtype == _PACKETS] or usable
    if len({each.topic for each in chosen}) != 1:
        raise choose_sensor(path, list({each.topic for each in usable}), sensor)
    return chosen


def _whole_turns(path: Path, messages: Iterable[Message], container: str) -> Iterator[Scan]:
    """Drivers may publish half a turn, or one packet, a message: join clouds until one goes over the same ground."""
    parts: list[np.ndarray] = []
    covered, last_covered, start_s, index = np.zeros(360, bool), 0, 0.0, 0
    for recorded_s, message in messages:
        points_m = _cloud_points(path, message)
        if not len(points_m):
            continue
        here = sectors(points_m, len(covered))
        if np.mean(covered[here]) > 0.6:
            yield Scan(str(index), start_s, real_returns(path, np.concatenate(parts)), container)
            parts, covered, last_covered, index = [], np.zeros_like(covered), int(covered.sum()), index + 1
        if not parts:
            start_s = _seconds(message.header.stamp) or recorded_s
        parts.append(points_m)
        covered |= here
    points_m = real_returns(path, np.concatenate([np.empty((0, 3)), *parts]))
    yield Scan(str(index), start_s, points_m, container, whole=bool(covered.sum() >= 0.9 * last_covered))


def _cloud_points(path: Path, message: Any) -> np.ndarray:
    """The returns (point, 3) of a PointCloud2, whatever its point size, padding and byte order."""
    check_count(path, message.height * message.width)
    fields = {field.name: field for field in message.fields if field.datatype in _FLOAT_FIELDS}
    if not {"x", "y", "z"} <= fields.keys():
        raise RadarSafeError(path, "has clouds without floating-point x, y and z", "Name another topic with --sensor")
    if not message.height * message.width:
        return np.empty((0, 3))
    order, shape = ">" if message.is_bigendian else "<", (message.height, message.width)
    strides = (max(message.row_step, message.width * message.point_step), message.point_step)
    columns = [
        np.ndarray(shape, order + _FLOAT_FIELDS[fields[axis].datatype], message.data, fields[axis].offset, strides)
        for axis in "xyz"
    ]
    points_m = np.stack(columns, axis=-1).reshape(-1, 3)
    return points_m[np.isfinite(points_m).all(axis=1) & (np.abs(points_m).max(axis=1) >= MIN_RANGE_M)]


def _seconds(stamp: Any) -> float:
    return stamp.sec + stamp.nanosec / 1e9
