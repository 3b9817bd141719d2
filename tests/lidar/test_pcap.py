import contextlib
import struct

import dpkt
import numpy as np
import pytest
import velodyne_decoder

from radar_safe import RadarSafeError, RadarSafeWarning, read_scans
from radar_safe.lidar.formats.packets import DUAL, PACKET
from radar_safe.lidar.scans import describe_scans

pytestmark = pytest.mark.filterwarnings("error::radar_safe.support.errors.RadarSafeWarning")


@pytest.fixture(scope="module")
def frames(scene):
    with (scene[0] / "people.pcap").open("rb") as file:
        return list(dpkt.pcap.Reader(file))


@pytest.fixture(scope="module")
def clean(scene):
    return list(read_scans(scene[0] / "people.pcap"))


def save(path, frames, writer=dpkt.pcap.Writer, **options):
    with path.open("wb") as file:
        writer(file, snaplen=65535, **options).writepkts(frames)
    return path


def assert_same(path, clean, **options):
    scans = list(read_scans(path, **options))
    assert [scan.name for scan in scans] == ["0", "1", "2"]
    for scan, expected in zip(scans, clean, strict=True):
        np.testing.assert_allclose(scan.points_m, expected.points_m, atol=0.02)
        assert scan.time_s == pytest.approx(expected.time_s, abs=1e-5)


def other_sensor(frame):
    return frame[:29] + b"\xca" + frame[30:]


def test_points_follow_the_manuals_formula(frames, clean):
    flag, azimuth, distance = struct.unpack_from("<3H", frames[10][1], 42)
    angle, down = np.radians(azimuth / 100), np.radians(-15)
    expected = distance / 500 * np.array([np.cos(down) * np.cos(angle), -np.cos(down) * np.sin(angle), np.sin(down)])
    assert flag == 0xEEFF and np.linalg.norm(clean[0].points_m - expected, axis=1).min() < 0.012


CHANGES = {
    "linux cooked": lambda frame: [bytes(14) + frame[12:]],
    "linux cooked 2": lambda frame: [frame[12:14] + bytes(18) + frame[14:]],
    "vlan and checksum": lambda frame: [frame[:12] + b"\x81\0\0\5" + frame[12:] + b"1234"],
    "foreign packets": lambda frame: [frame[:42] + bytes(1206), frame, b"hello", frame[:38] + bytes(516)],
    "each twice": lambda frame: [frame, frame],
    "calls itself an HDL-32E": lambda frame: [frame[:-1] + b"\x21"],
    "no factory bytes": lambda frame: [frame[:-2] + b"\0\0"],
}


@pytest.mark.parametrize("change", CHANGES)
def test_ordinary_captures_equal_the_clean_one(tmp_path, frames, clean, change):
    changed = [(time_s, each) for time_s, frame in frames for each in CHANGES[change](frame)]
    assert_same(save(tmp_path / "a.pcap", changed), clean)


def test_containers_are_recognised_by_content(tmp_path, frames, clean):
    assert_same(save(tmp_path / "ng.pcap", frames, dpkt.pcapng.Writer), clean)
    assert_same(save(tmp_path / "nano", frames, nano=True), clean)
    records = [struct.pack(">4I", int(t), round(t % 1 * 1e6), len(frame), len(frame)) + frame for t, frame in frames]
    (tmp_path / "big.cap").write_bytes(b"\xa1\xb2\xc3\xd4" + bytes(20) + b"".join(records))
    assert_same(tmp_path / "big.cap", clean)


def test_bare_packets_keep_time_across_the_hour(tmp_path, frames, clean):
    (tmp_path / "a.bin").write_bytes(b"".join(frame[42:] for _, frame in frames))
    assert clean[0].time_s < 3600 < clean[2].time_s
    assert_same(tmp_path / "a.bin", clean)


def test_dual_return_keeps_the_strongest(tmp_path, frames, clean):
    single = np.frombuffer(b"".join(frame[42:] for _, frame in frames), PACKET)
    dual = np.repeat(single, 2)
    dual["blocks"], dual["mode"] = np.repeat(single["blocks"], 2, axis=1).reshape(-1, 12), DUAL
    dual["microseconds"][1::2] += 663
    dual["blocks"]["returns"]["distance"][:, ::2, :5] += 1000  # the last return comes first, and is sometimes farther
    dual["blocks"]["returns"]["intensity"][:, ::2, :5] = 5
    dual.tofile(tmp_path / "dual.bin")
    distances_m = [
        np.sort(np.linalg.norm(s.points_m, axis=1)) for s in (next(read_scans(tmp_path / "dual.bin")), clean[0])
    ]
    np.testing.assert_allclose(*distances_m, atol=1e-3)


def test_two_sensors_must_be_told_apart(tmp_path, frames, clean):
    path = save(tmp_path / "a.pcap", [(t, each) for t, frame in frames for each in (other_sensor(frame), frame)])
    for sensor in ("", "2368", "10.0.0.1"):
        with pytest.raises(RadarSafeError, match=r"192.168.1.201:2368, 192.168.1.202:2368.*--sensor"):
            list(read_scans(path, sensor=sensor))
    assert_same(path, clean, sensor="192.168.1.201")


@pytest.mark.parametrize("lost_bytes", [100, 1255])
def test_a_cut_last_packet_is_named_and_whole_turns_are_kept(tmp_path, scene, clean, lost_bytes):
    (tmp_path / "a.pcap").write_bytes((scene[0] / "people.pcap").read_bytes()[: -30 * 1264 - lost_bytes])
    with pytest.warns(RadarSafeWarning, match="cut short"):
        scans = list(read_scans(tmp_path / "a.pcap"))
    assert [scan.whole for scan in scans] == [True, True, False]
    np.testing.assert_array_equal(scans[1].points_m, clean[1].points_m)


def test_lost_packets_are_named(tmp_path, frames):
    with pytest.warns(RadarSafeWarning, match="packets were lost"):
        list(read_scans(save(tmp_path / "a.pcap", frames[:90] + frames[95:])))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frames: [], "no whole VLP-16"),
        (lambda frames: frames[:40], "before one whole turn"),
        (lambda frames: [(t, frame[:96]) for t, frame in frames], "snap length"),
        (lambda frames: [(t, frame[:-1] + b"\x28") for t, frame in frames], "VLP-32C"),
    ],
)
def test_useless_captures_are_refused(tmp_path, frames, change, cause):
    with pytest.raises(RadarSafeError, match=cause):
        list(read_scans(save(tmp_path / "a.pcap", change(frames))))


def test_an_absurd_record_is_refused(tmp_path):
    (tmp_path / "a.pcap").write_bytes(b"\xd4\xc3\xb2\xa1" + bytes(28) + b"\xff" * 80)
    with pytest.raises(RadarSafeError, match="damaged near byte"):
        list(read_scans(tmp_path / "a.pcap"))


def test_damage_raises_only_our_error(tmp_path, frames, survives_damage):
    survives_damage(save(tmp_path / "a.pcap", frames[:80]))
    survives_damage(save(tmp_path / "a.pcapng", frames[:80], dpkt.pcapng.Writer))
    (tmp_path / "a.bin").write_bytes(b"".join(frame[42:] for _, frame in frames[:80]))
    survives_damage(tmp_path / "a.bin")


@pytest.mark.parametrize(
    ("name", "model", "scans", "elevations"),
    [
        ("corridor_wrong_product_byte.pcap", "VLP-16", "51", "-15 to 15"),
        ("vlp16_gps.pcap", "VLP-16", "4", "-15 to 15"),
        ("hdl32.pcap", "HDL-32E", "3", "-30 to 11"),
        ("bare_packets.bin", "VLP-16", "14", "to 15"),
        ("dual_return_ros2", "dual return", "4", "to 15"),
    ],
)
def test_real_recordings(shared, name, model, scans, elevations):
    facts = describe_scans(shared / "data/lidar/formats" / name)
    assert model in facts["format"] and facts["scans"] == scans and elevations in facts["elevations"]


def test_real_capture_has_every_point_that_the_librarys_own_reader_finds(shared):
    path = shared / "data/lidar/formats/vlp16_gps.pcap"
    ours = np.concatenate([scan.points_m for scan in read_scans(path)])
    theirs = np.concatenate([points[:, :3] for _, points in velodyne_decoder.read_pcap(path)])
    assert len(ours) == 18790 + 18701 + 18678 + 17317
    np.testing.assert_allclose(ours, theirs, atol=0.02)


def test_two_sensors_at_one_address_are_refused(tmp_path, frames):
    mixed = [each for pair in zip(frames, frames[30:], strict=False) for each in pair]
    with pytest.raises(RadarSafeError, match="several sensors"):
        list(read_scans(save(tmp_path / "a.pcap", mixed)))


def test_a_wide_gap_in_the_first_turn_is_not_a_narrow_view(tmp_path, frames):
    with pytest.warns(RadarSafeWarning, match="packets were lost"):
        list(read_scans(save(tmp_path / "a.pcap", frames[:20] + frames[45:])))


def test_a_zeroed_stretch_is_not_the_end_of_the_file(tmp_path, frames):
    whole = save(tmp_path / "a.pcap", frames).read_bytes()
    (tmp_path / "a.pcap").write_bytes(whole[:150_000] + bytes(4096) + whole[154_096:])
    with pytest.raises(RadarSafeError, match="damaged near byte"):
        list(read_scans(tmp_path / "a.pcap"))


@pytest.mark.parametrize("at", [42, 143, 545])
def test_a_damaged_flag_or_azimuth_in_a_capture_is_named(tmp_path, frames, at):
    time_s, frame = frames[0]
    damaged = (time_s, frame[:at] + bytes([frame[at] ^ 4]) + frame[at + 1 :])
    with pytest.warns(RadarSafeWarning, match="damaged packets"):
        list(read_scans(save(tmp_path / "a.pcap", [damaged, *frames[1:]])))


def test_one_damaged_record_time_moves_no_scan(tmp_path, frames, clean):
    assert_same(save(tmp_path / "a.pcap", [(frames[0][0] + 999, frames[0][1]), *frames[1:]]), clean)


@pytest.mark.parametrize("writer", [dpkt.pcap.Writer, dpkt.pcapng.Writer])
def test_a_damaged_container_header_changes_no_point_in_silence(tmp_path, frames, writer):
    whole = save(tmp_path / "a", frames[:160], writer).read_bytes()
    expected = np.concatenate([scan.points_m for scan in read_scans(tmp_path / "a")])
    start = whole.index(frames[100][1])
    for at in range(start - 28, start):
        if at < start - 16 and writer is dpkt.pcap.Writer:
            continue
        (tmp_path / "a").write_bytes(whole[:at] + bytes([whole[at] ^ 8]) + whole[at + 1 :])
        with contextlib.suppress(RadarSafeError, RadarSafeWarning):
            np.testing.assert_array_equal(np.concatenate([s.points_m for s in read_scans(tmp_path / "a")]), expected)


def test_describing_takes_the_sensor(tmp_path, frames):
    path = save(tmp_path / "a.pcap", [(t, each) for t, frame in frames for each in (other_sensor(frame), frame)])
    assert describe_scans(path, sensor="192.168.1.202")["scans"] == "3"
