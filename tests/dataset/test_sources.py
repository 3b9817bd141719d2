"""Finding scenarios reads only names and first bytes, so these trees hold stubs."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from radar_safe import RadarSafeError, read_scans
from radar_safe.dataset.entry import read_list
from radar_safe.dataset.folder import find_background, find_scenarios
from radar_safe.dataset.pairing import ClockOffset
from radar_safe.ranging.moving.clouds import FIRST_LINE
from radar_safe.support.outputs import kept_name

DATA = "master_0000_data.bin"
PCAP = bytes.fromhex("d4c3b2a1")


def tree(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(PCAP if name.lower().endswith((".pcap", ".dump")) else b"stub")
    return root


def found(root, *fields):
    return {
        entry.name: [(path := getattr(entry, field)) and path.relative_to(root).as_posix() for field in fields]
        for entry in find_scenarios(root, {})
        if not entry.fault
    }


@pytest.mark.parametrize(
    ("files", "radar", "lidar"),
    [
        (["{}/radar/" + DATA, "{}/lidar.pcap", "{}/notes.txt", "{}/._lidar.pcap"], "s1/radar", "s1/lidar.pcap"),
        (["{}/" + DATA, "{}/VLP16.dump"], "s1", "s1/VLP16.dump"),
        (["{}/take 1/" + DATA.upper(), "{}/clouds/0.pcd", "{}/clouds/1.pcd"], "s1/take 1", "s1/clouds"),
        (["{}/r/" + DATA, "{}/bag/metadata.yaml", "{}/bag/0.db3"], "s1/r", "s1/bag"),
        (["radar/{}/" + DATA, "lidar/{}.pcap"], "radar/s1", "lidar/s1.pcap"),
        (["radar/{}/" + DATA, "lidar/{}/0.bin", "lidar/{}/1.bin"], "radar/s1", "lidar/s1"),
        (["{}/" + DATA, "{}_lidar.pcap"], "s1", "s1_lidar.pcap"),
        (
            ["{}/cascade/adc_samples/data/frame_0.bin", "{}/single_chip/pointclouds/data/radar_pointcloud_0.bin"]
            + [f"{{}}/lidar/pointclouds/lidar_pointcloud_{k}.bin" for k in (0, 1)],
            "s1",
            "s1/lidar/pointclouds",
        ),
    ],
)
def test_ordinary_layouts(tmp_path, files, radar, lidar):
    tree(tmp_path, *(file.format(name) for name in ("s1", "s2") for file in files))
    assert len(find_scenarios(tmp_path, {})) == 2
    second = [path.replace("s1", "s2") for path in (radar, lidar)]
    assert found(tmp_path, "radar", "lidar") == {"s1": [radar, lidar], "s2": second}


def test_each_scenario_takes_the_nearest_empty_room_and_calibration(tmp_path):
    rooms = ["Empty Room", "monday/a", "tuesday/b", "tuesday/00_background", "tuesday/no_background"]
    tree(tmp_path, *(f"{room}/{file}" for room in rooms for file in (DATA, "x.pcap")), "monday/a/empty.pcap")
    tree(tmp_path, "calibration/board.json", f"calibration/reflector/{DATA}", "tuesday/b/board.json")
    tuesday = ["tuesday/00_background", "tuesday/00_background/x.pcap"]
    assert found(tmp_path, "radar_background", "lidar_background", "calibration") == {
        "monday/a": ["Empty Room", "monday/a/empty.pcap", "calibration/board.json"],
        "tuesday/b": [*tuesday, "tuesday/b/board.json"],
        "tuesday/no_background": [*tuesday, "calibration/board.json"],
    }


def test_our_own_outputs_beside_the_recordings_are_not_taken_for_inputs(tmp_path):
    tree(tmp_path, f"s1/radar/{DATA}", "s1/lidar.pcap", "s1/clouds/frame_000001.pcd", "extrinsics.toml")
    (tmp_path / "s1/clouds/frame_000001.pcd").write_text(FIRST_LINE)
    kept_name(tmp_path / "extrinsics.toml").write_text("[radar_in_lidar_frame]")
    assert found(tmp_path, "lidar", "extrinsics") == {"s1": ["s1/lidar.pcap", "extrinsics.toml"]}


def test_half_a_scenario_or_an_ambiguous_one_is_a_fault(tmp_path):
    tree(tmp_path, f"a/{DATA}", "b/x.pcap", f"c/{DATA}", "c/x.pcap", "c/more/y.pcap", "photos/1.jpg")
    tree(tmp_path, f"d/{DATA}", "d/x.pcap", "d/empty1.pcap", "d/empty2.pcap")
    causes = {entry.name: entry.fault.cause for entry in find_scenarios(tmp_path, {})}
    assert list(causes) == ["a", "b", "c", "d"]
    for cause, words in zip(causes.values(), ["no LiDAR", "no radar", "several", "more than one"], strict=True):
        assert words in cause


def test_a_given_background_overrides_and_comes_whole_or_in_halves(tmp_path):
    tree(tmp_path, f"room/radar/{DATA}", "room/x.pcap", f"in/a/{DATA}", "in/a/x.pcap", f"in/empty/{DATA}")
    given = {"radar_background": tmp_path / "room/radar", "lidar_background": tmp_path / "room/x.pcap"}
    assert find_background([tmp_path / "room"]) == find_background(given.values()) == given
    (entry,) = find_scenarios(tmp_path / "in", given)
    assert entry.radar_background == tmp_path / "room/radar"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_list_as_a_spreadsheet_saves_it(tmp_path, encoding):
    text = (
        "Monday;;;;\r\n\r\nScenario;RADAR;LiDAR;Clock offset (s);People\r\n'=1+1;café\\radar;a.pcap;12,5;3\r\n;;;;\r\n"
    )
    (tmp_path / "list.csv").write_bytes((text + ";b/radar;b.pcap;;\r\n").encode(encoding))
    first, second = read_list(tmp_path / "list.csv")
    assert (first.name, first.clock_offset, first.people) == ("=1+1", ClockOffset("clocks", 12.5), 3)
    assert first.radar == tmp_path / "café" / "radar"
    assert (second.name, second.lidar, second.clock_offset) == ("b", tmp_path / "b.pcap", None)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("scenario,radar,lidar\na,x,1\nb,./x,2\n", "lines 2 and 3 have the same capture"),
        ("scenario,radar,lidar\na,x,1\na,y,2\n", "same name"),
        ("radar,lidar,people\nx,1,2.5\n", "people is 2.5"),
        ("radar,lidar,upside_down\nx,1,perhaps\n", "line 2: upside_down is 'perhaps'"),
        ("radar,lidar,clock_offset_s\nx,1,3 s\n", "line 2: clock_offset_s is '3 s'"),
        ("radar\nx\n", "no column named lidar"),
        ("radar,lidar\n", "no scenario"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, text, cause):
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(RadarSafeError, match=cause):
        read_list(tmp_path / "list.csv")


def test_a_list_gives_each_scenario_its_mounting_and_kind_of_offset(tmp_path):
    (tmp_path / "list.csv").write_text("radar,lidar,Upside down,Clock offset\na,1,TRUE,Auto\nb,2,no,end - 2\nc,3,,\n")
    read = [(entry.upside_down, entry.clock_offset) for entry in read_list(tmp_path / "list.csv")]
    assert read == [(True, ClockOffset("auto")), (False, ClockOffset("end", -2)), (None, None)]


def test_single_scans_are_one_recording_whatever_lies_beside_them(tmp_path):
    tree(tmp_path, f"a/{DATA}", "a/0.pcd", "a/1.pcd", f"b/{DATA}", "b/l/0.pcd", "b/l/1.pcd", "b/l/empty.pcd")
    tree(tmp_path, "empty_lab/empty_0.pcd", "empty_lab/empty_1.pcd")
    assert found(tmp_path, "lidar", "lidar_background") == {"a": ["a", "empty_lab"], "b": ["b/l", "b/l/empty.pcd"]}
    assert find_background([tmp_path / "empty_lab"]) == {"lidar_background": tmp_path / "empty_lab"}


def test_numbered_arrays_are_told_apart_as_frames_and_scans(sample, tmp_path):
    tree(tmp_path, "s/radar/notes.txt", "s/lidar/notes.txt")
    shutil.copy(Path(__file__).parents[1] / "radar/samples/settings_v1.toml", tmp_path / "s/radar")
    points_m = next(read_scans(sample / "scenario/lidar.pcap")).points_m
    for number in range(2):
        np.save(tmp_path / f"s/radar/{number}.npy", np.ones((192, 32), np.complex64))
        np.save(tmp_path / f"s/lidar/{number}.npy", points_m)
    assert found(tmp_path, "radar", "lidar") == {"s": ["s/radar", "s/lidar"]}
