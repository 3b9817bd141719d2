import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, label_scans, save_extrinsics
from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics
from radar_safe.lidar.geometry import find_floor
from radar_safe.lidar.scan import Scan
from radar_safe.simulation.room import Person, Room, Solid
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS, sweep
from tools import lidar_study

pytestmark = pytest.mark.filterwarnings("error::radar_safe.support.errors.RadarSafeWarning")


def hall(sensor_height_m=1.2, size_m=(32, 20), furniture=()):
    return Room(Solid((0, 0, 1.5 - sensor_height_m), (*size_m, 3)), furniture)


def standing(room, *places_m):
    return [Person(x_m, y_m, room.floor_z_m, facing_rad=np.arctan2(y_m, x_m)) for x_m, y_m in places_m]


def scan_of(room, people=(), pose=AT_LIDAR):
    return Scan("0", None, sweep(room, people, pose).points_m(np.random.default_rng(len(people))))


def assert_labelled(labels, people):
    np.testing.assert_allclose(labels["range_m"], sorted(person.range_m for person in people), atol=0.04)


def test_simulated_rooms_meet_the_target():
    figures = lidar_study.simulated(range(500, 520))
    assert figures["within_5_cm"] >= 0.98 and figures["false"] < 0.02


@pytest.mark.parametrize("sensor_height_m", [0.5, 1.2, 1.6])
def test_range_is_to_the_near_surface_from_near_to_far(sensor_height_m):
    room = hall(sensor_height_m)
    people = standing(room, (0, 2), (-5, 0), (14, 0))  # the second stands where each turn begins
    assert_labelled(label_scans([scan_of(room, people)], [scan_of(room)]), people)


def test_a_table_top_is_not_the_floor():
    room = hall(1.4, (7, 6), (Solid((-2.2, 0, -1.025), (1.8, 4, 0.75)),))
    people = standing(room, (2, 1), (2.5, -1))
    assert find_floor(scan_of(room).points_m) is None
    assert_labelled(label_scans([scan_of(room, people)], [scan_of(room)]), people)


@pytest.mark.parametrize("distance_m", [3, 7, 13])
def test_neighbours_are_split(distance_m):
    people = standing(room := hall(), *[(distance_m, 0.55 * place) for place in (-1, 0, 1, 2)])
    assert_labelled(label_scans([scan_of(room, people)], [scan_of(room)]), people)


def test_neither_a_hidden_person_nor_a_new_chair_is_labelled():
    people = standing(room := hall(), (3, 0), (6, 0.3))
    changed = hall(furniture=(Solid((4, 3, -0.75), (0.5, 0.5, 0.9)),))
    assert_labelled(label_scans([scan_of(changed, people)], [scan_of(room)]), people[:1])


def test_a_recording_of_a_walker_is_its_own_background():
    walk = standing(room := hall(), *[(4 + step, 1 - step) for step in range(4)])
    scans = [scan_of(room, [person]) for person in walk]
    assert_labelled(label_scans(scans, scans), walk)
    with pytest.warns(RadarSafeWarning, match="stand still"):
        assert label_scans(scans[:1], scans[:1]).empty


def test_shape_alone_says_so_and_passes_over_a_cabinet():
    room = hall(furniture=(Solid((4, 3, -0.3), (0.5, 0.5, 1.8)),))
    people = standing(room, (3, -1), (9, 0))
    with pytest.warns(RadarSafeWarning, match="shape alone"):
        assert_labelled(label_scans([scan_of(room, people)]), people)


def test_a_moved_lidar_and_a_cut_scan_are_noticed():
    people = standing(room := hall(), (4, 1))
    with pytest.warns(RadarSafeWarning, match="does not fit scan 0"):
        assert_labelled(label_scans([scan_of(room, people, Extrinsics(yaw_deg=4))], [scan_of(room)]), people)
    with pytest.warns(RadarSafeWarning, match="only part"):
        label_scans([Scan("0", None, scan_of(room, people).points_m[:20000])], [scan_of(room)])


def test_extrinsics_move_the_origin_add_the_bias_and_limit_the_view():
    pose = Extrinsics(position_m=(0.5, -0.4, -0.1), yaw_deg=90, range_bias_m=0.2)
    people = standing(room := hall(), (5, 1), (-4, 0))
    labels = label_scans([scan_of(room, people, pose)], [scan_of(room, (), pose)], pose)
    assert list(labels["range_m"]) == pytest.approx([people[0].range_m + 0.2], abs=0.02)
    np.testing.assert_allclose(labels[["x_m", "y_m"]], [[0.5 - 0.977, -0.4 + 4.882]], atol=0.05)


def test_real_people_meet_the_target_and_a_moved_view_is_noticed(shared):
    folder = shared / "data/lidar/people"
    background = lidar_study.LidarBackground.from_scans(lidar_study.read_scans(folder))
    figures = lidar_study.real_people(folder, label_scans(folder, background))
    assert figures["found"] >= 0.97 and figures["spread_m"] <= 0.07 and figures["rows_per_box"] <= 1.6
    with pytest.warns(RadarSafeWarning, match=r"does not fit scan 028.bin .*030.bin"):
        assert len(label_scans(shared / "data/lidar/people_other_view", background)) <= 6


def test_the_command_writes_labels_and_takes_them_back_corrected(cli, scene, tmp_path):
    folder, people = scene
    save_extrinsics(DEFAULT_EXTRINSICS, tmp_path / "pose.toml")
    label = (
        "label",
        folder / "people.pcap",
        "--background",
        folder / "empty.pcap",
        "--extrinsics",
        tmp_path / "pose.toml",
    )
    result = cli(*label, "--out", tmp_path / "a.csv", "--plot", tmp_path / "a.png")
    labels = pd.read_csv(tmp_path / "a.csv")
    assert (result.status, result.err) == (0, "") and (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert list(labels) == ["scan", "x_m", "y_m", "z_m", "range_m", "confidence", "time_s"]
    assert_labelled(labels[labels["scan"] == 2], people)
    labels.drop(index=4).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert "is also an input" in cli(*label, "--corrections", tmp_path / "a.csv", "--out", tmp_path / "a.csv").err
    assert cli(*label, "--corrections", tmp_path / "a.csv", "--out", tmp_path / "b.csv").status == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "b.csv"), labels.drop(index=4).reset_index(drop=True))


def test_missing_scans_are_named(tmp_path):
    for path, cause in ((tmp_path / "none.pcap", "does not exist"), (tmp_path, "holds no LiDAR scans")):
        with pytest.raises(RadarSafeError, match=cause):
            label_scans(path)


def test_shape_alone_takes_a_rounded_figure_whose_head_does_not_stand_out():
    room = hall(furniture=(Solid((4, 0, -0.35), (0.4, 0.4, 1.7), rounded=True), Solid((0, 4, -0.35), (0.4, 0.4, 1.7))))
    with pytest.warns(RadarSafeWarning, match="shape alone"):
        np.testing.assert_allclose(label_scans([scan_of(room)])[["x_m", "y_m"]], [[3.8, 0]], atol=0.03)
