import dpkt
import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial import KDTree

from radar_safe import RadarSafeError, RadarSafeWarning, read_scans
from tests.lidar import spinning

pytestmark = pytest.mark.filterwarnings("error::radar_safe.support.errors.RadarSafeWarning")
CLOUD, PACKETS = "sensor_msgs/msg/PointCloud2", "velodyne_msgs/msg/VelodyneScan"


class Bag:
    """Writes messages with rosbags, as ROS 1 or ROS 2 would."""

    def __init__(self, kind):
        self.kind, self.store = kind, get_typestore(Stores.ROS1_NOETIC if kind == "ros1" else Stores.ROS2_HUMBLE)
        self.store.register(get_types_from_msg("time stamp\nuint8[1206] data", "velodyne_msgs/msg/VelodynePacket"))
        self.store.register(get_types_from_msg("std_msgs/Header header\nVelodynePacket[] packets", PACKETS))
        self.types = self.store.types

    def stamp(self, time_s):
        return self.types["builtin_interfaces/msg/Time"](int(time_s), round(time_s % 1 * 1e9))

    def header(self, time_s):
        return self.types["std_msgs/msg/Header"](*[0] * (self.kind == "ros1"), self.stamp(time_s), "velodyne")

    def cloud(self, time_s, points_m, step=22, number="<f4"):
        size = np.dtype(number).itemsize
        offsets = [2, 2 + size, 2 + 2 * size]
        rows = np.zeros(
            len(points_m), {"names": [*"xyz"], "formats": [number] * 3, "offsets": offsets, "itemsize": step}
        )
        rows["x"], rows["y"], rows["z"] = points_m.T
        field = self.types["sensor_msgs/msg/PointField"]
        fields = [field(axis, at, 7 if size == 4 else 8, 1) for axis, at in zip("xyz", offsets, strict=True)]
        layout = (1, len(rows), fields, number[0] == ">", step, rows.nbytes)
        return self.types[CLOUD](self.header(time_s), *layout, rows.view(np.uint8), False)

    def write(self, path, messages, recorded_s=None, odd_topic=False):
        if self.kind == "ros1":
            writer, serialize = rosbag1.Writer(path), self.store.serialize_ros1
        else:
            plugin = rosbag2.StoragePlugin[self.kind.upper()]
            writer, serialize = rosbag2.Writer(path, version=8, storage_plugin=plugin), self.store.serialize_cdr
        with writer:
            topics = {topic: message.__msgtype__ for topic, message in messages}
            links = {topic: writer.add_connection(topic, kind, typestore=self.store) for topic, kind in topics.items()}
            if odd_topic:
                writer.write(writer.add_connection("/button", "std_msgs/msg/Int8", msgdef="", md5sum="0" * 32), 1, b"1")
            for index, (topic, message) in enumerate(messages):
                recorded_ns = index + 1 if recorded_s is None else round(recorded_s[index] * 1e9)
                writer.write(links[topic], recorded_ns, serialize(message, topics[topic]))
        return path


@pytest.mark.parametrize(("kind", "step", "number"), [("ros1", 32, "<f4"), ("sqlite3", 18, ">f4"), ("mcap", 27, "<f8")])
def test_clouds_of_any_layout(tmp_path, cloud, kind, step, number):
    bag, padded = Bag(kind), np.vstack([cloud, np.full((5, 3), np.nan), np.zeros((5, 3))])
    path = bag.write(tmp_path / "a.bag.active", [("/points", bag.cloud(t, padded, step, number)) for t in (5.0, 5.5)])
    for given in [path, *(path.iterdir() if path.is_dir() else [])]:
        scans = list(read_scans(given))
        assert [(scan.name, scan.time_s) for scan in scans] == [("0", 5.0), ("1", 5.5)]
        np.testing.assert_array_equal(scans[1].points_m, cloud)


def test_half_turns_are_joined(tmp_path, cloud):
    bag, halves = Bag("ros1"), np.array_split(cloud, 2)
    path = bag.write(tmp_path / "a.bag", [("/points", bag.cloud(1 + i, halves[i % 2])) for i in range(5)])
    assert [(len(s.points_m), s.whole) for s in read_scans(path)] == [(len(cloud), True)] * 2 + [
        (len(halves[0]), False)
    ]


@pytest.mark.parametrize("kind", ["ros1", "mcap"])
def test_packets_equal_the_capture_and_come_before_clouds(tmp_path, scene, cloud, kind):
    bag = Bag(kind)
    with (scene[0] / "people.pcap").open("rb") as file:
        packet = bag.types["velodyne_msgs/msg/VelodynePacket"]
        packets = [packet(bag.stamp(t), np.frombuffer(frame[42:], np.uint8)) for t, frame in dpkt.pcap.Reader(file)]
    messages = [("/packets", bag.types[PACKETS](bag.header(1), packets[at : at + 50])) for at in range(0, 225, 50)]
    path = bag.write(tmp_path / "run", [*messages, ("/points", bag.cloud(1, cloud))])
    for scan, expected in zip(read_scans(path), read_scans(scene[0] / "people.pcap"), strict=True):
        np.testing.assert_array_equal(scan.points_m, expected.points_m)
    np.testing.assert_array_equal(next(read_scans(path, sensor="points")).points_m, cloud)


def test_two_lidars_and_a_cut_bag_are_refused(tmp_path, cloud):
    bag = Bag("ros1")
    path = bag.write(tmp_path / "a.bag", [(topic, bag.cloud(1, cloud)) for topic in ("/left", "/right")])
    with pytest.raises(RadarSafeError, match="several sensors /left, /right"):
        list(read_scans(path))
    path.write_bytes(path.read_bytes()[:6000])
    with pytest.raises(RadarSafeError, match="cut or damaged bag"):
        list(read_scans(path))


def test_damage_raises_only_our_error(tmp_path, cloud, survives_damage):
    bag = Bag("ros1")
    survives_damage(bag.write(tmp_path / "a.bag", [("/points", bag.cloud(1, cloud[:20]))]), examples=15)


def test_real_dual_return_bag_agrees_with_nebulas_decoding(shared):
    folder = shared / "data/lidar/formats"
    ours = list(read_scans(folder / "dual_return_ros2"))[-1].points_m
    theirs = next(read_scans(folder / "dual_return_last_scan.pcd")).points_m
    assert len(theirs) == 14831 and 0.97 < len(ours) / len(theirs) < 1
    assert np.quantile(KDTree(theirs).query(ours)[0], 0.95) < 0.03


@pytest.mark.parametrize("stamped_by", [0, -1])
@pytest.mark.parametrize(("rpm", "view_deg"), [(600, 80), (1200, 360), (300, 360), (480, 360)])
def test_the_drivers_76_packets_become_turns_with_true_times(tmp_path, rpm, view_deg, stamped_by):
    bag, points_m = Bag("ros1"), spinning.points(4.2 * rpm / 600 * 360 / view_deg, rpm, view_deg, start_deg=20)[::5]
    parts = [points_m[at : at + 5837] for at in range(0, 4 * 5837, 5837)]
    times_s = [spinning.true_time_s(part) for part in parts]
    messages = [("/points", bag.cloud(t[stamped_by], part)) for t, part in zip(times_s, parts, strict=True)]
    scans = list(read_scans(bag.write(tmp_path / "a.bag", messages, [t[-1] + 0.002 for t in times_s])))
    whole = [scan for scan in scans if scan.whole]
    assert sum(len(scan.points_m) for scan in scans) == 4 * 5837 and len(whole) >= max(len(scans) - 2, 2)
    np.testing.assert_allclose(np.diff([scan.time_s for scan in whole]), 60 / rpm, atol=1e-3)
    for scan in whole:
        assert np.ptp(scan.point_time_s) == pytest.approx(60 / rpm * view_deg / 360, rel=0.02)
        np.testing.assert_allclose(scan.point_time_s, spinning.true_time_s(scan.points_m), rtol=0, atol=1e-3)


def test_a_lone_cloud_of_several_turns_is_split_with_a_warning(tmp_path):
    bag = Bag("ros1")
    with pytest.warns(RadarSafeWarning, match="several turns"):
        assert len(list(read_scans(bag.write(tmp_path / "a.bag", [("/p", bag.cloud(1, spinning.points(2.5)))])))) == 3


@pytest.mark.parametrize(("name", "number", "scale"), [("time", "<f4", 1), ("t", "<u4", 1e9), ("timestamp", "<f8", 0)])
def test_a_time_field_gives_the_points_times(tmp_path, name, number, scale):
    bag, points_m = Bag("ros1"), spinning.points(1)[::7]
    message, time_s = bag.cloud(spinning.START_S, points_m), spinning.true_time_s(points_m)
    values = np.abs(time_s - spinning.START_S) * scale if scale else time_s
    np.ndarray(len(points_m), number, message.data, 14, (22,))[:] = values
    message.fields.append(bag.types["sensor_msgs/msg/PointField"](name, 14, {"<u4": 6, "<f4": 7, "<f8": 8}[number], 1))
    (scan,) = read_scans(bag.write(tmp_path / "a.bag", [("/points", message)]))
    np.testing.assert_allclose(scan.point_time_s, time_s, rtol=0, atol=1e-5)
    assert scan.time_s - spinning.START_S == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize("jump_s", [-3600, 3600])
def test_a_jump_of_the_stamps_is_bridged(tmp_path, cloud, jump_s):
    bag, times_s = Bag("ros1"), 9000 + np.arange(4) / 10
    messages = [("/points", bag.cloud(t + jump_s * (t > 9000.15), cloud)) for t in times_s]
    with pytest.warns(RadarSafeWarning, match="stamps jump"):
        scans = list(read_scans(bag.write(tmp_path / "a.bag", messages, times_s + 50)))
    np.testing.assert_allclose([scan.time_s for scan in scans], times_s, rtol=0, atol=1e-6)


def test_a_cloud_in_another_frame_is_named(tmp_path, cloud):
    bag = Bag("ros1")
    with pytest.warns(RadarSafeWarning, match="another frame"):
        list(read_scans(bag.write(tmp_path / "a.bag", [("/points", bag.cloud(1, np.add(cloud, [0.4, 0, 1])))])))


def test_a_topic_with_no_definition_does_no_harm(tmp_path, cloud):
    bag = Bag("ros1")
    assert len(list(read_scans(bag.write(tmp_path / "a.bag", [("/p", bag.cloud(1, cloud))], odd_topic=True)))) == 1


@pytest.mark.parametrize("kind", ["sqlite3", "mcap"])
def test_odd_metadata_does_no_harm(tmp_path, cloud, kind):
    bag = Bag(kind)
    path = bag.write(tmp_path / "run", [("/points", bag.cloud(1, cloud))])
    text = (path / "metadata.yaml").read_text()
    for odd in ("", "{", text.replace("version: 8", "version: 12"), text.replace("count: 1", "count: 0")):
        (path / "metadata.yaml").write_text(odd)
        assert len(list(read_scans(path))) == 1
    (path / "metadata.yaml").write_text(text + "# run_1.db3")
    with pytest.warns(RadarSafeWarning, match="1 of the 2 files"):
        list(read_scans(path))
