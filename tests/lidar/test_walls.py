import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning
from radar_safe.lidar.beams import find_beams
from radar_safe.lidar.extrinsics import Extrinsics, save_extrinsics
from radar_safe.lidar.scan import Scan
from radar_safe.lidar.vertical import find_vertical
from radar_safe.lidar.walls import find_walls, read_walls
from tests.lidar.figures import turn_of
from tests.lidar.plans import PLANS, Plan, bare_corridor, box, crossings, errors_m, simulated_room, tilted

pytestmark = pytest.mark.filterwarnings("error")
ROOM_M = box(-1, -3, 9, 4)


def walls_of(plan):
    return find_walls(plan.case(np.random.default_rng(0))[0])


def is_behind(walls_m, *places_m):
    return (crossings(np.array(places_m, float), walls_m).min(axis=1) < 1).tolist()


@pytest.mark.parametrize("kind", ["lab", "corridor", *PLANS])
def test_walls_lie_where_the_true_ones_do(kind):
    rng = np.random.default_rng(3)
    scans, pose, true_m = PLANS[kind](rng).case(rng) if kind in PLANS else simulated_room(kind, rng)
    error_m = errors_m(find_walls(scans, pose), true_m)
    assert (
        np.mean(np.abs(error_m) < 0.05) > (0.75 if "30 degrees" in kind else 0.95 if "100 m" in kind else 0.97)
        and error_m.min() > -0.1
    )


@pytest.mark.parametrize(
    ("sides_m", "height_m"),
    [
        (box(2.5, -0.6, 3, 0.6), 2.0),  # stops every beam
        (box(4, -2, 4.1, 2), 1.6),  # a long screen
        (box(1.5, -0.2, 1.75, 0.2), 1.8),  # a person
    ],
)
def test_furniture_is_no_wall_and_the_wall_behind_it_is_bridged(sides_m, height_m):
    walls_m = walls_of(Plan(ROOM_M, ((sides_m, height_m),)))
    assert len(walls_m) == 4 and is_behind(walls_m, (8.8, 0), (9.2, 0)) == [False, True]


@pytest.mark.parametrize(
    ("sides_m", "height_m"),
    [(box(1.5, -0.9, 2, 0.9), 2.0), (box(6.3, -2.2, 6.7, 2.2), 1.9)],  # the second is under a ring on the ceiling
)
def test_furniture_that_hides_a_whole_wall_is_no_wall(sides_m, height_m):
    assert not any(is_behind(walls_of(Plan(ROOM_M, ((sides_m, height_m),))), (8.8, 0), (8.8, 2), (8.8, -2)))


def test_rings_on_floor_and_ceiling_are_no_wall():
    assert len(walls_of(Plan(box(-9, -9, 12, 10), ceiling_m=2.4, lidar_height_m=1.2))) == 4


def test_an_open_door_stays_open():
    partition_m = np.array([[(5, -4), (5, -0.45)], [(5, 0.45), (5, 4)]])
    walls_m = walls_of(Plan(np.concatenate([box(-1, -4, 9, 4), partition_m])))
    assert is_behind(walls_m, (7, 0), (7, 1.5), (7, -1.5), (9.5, 0)) == [False, True, True, True]


def test_a_corridor_goes_on_beyond_the_lidars_reach():
    walls_m = walls_of(Plan(box(-2, -1, 60, 1), reach_m=12))
    assert is_behind(walls_m, (20, 0.8), (20, 1.2), (20, -1.2)) == [False, True, True]


@pytest.mark.parametrize("furniture", [(), ((box(7, -2, 9, 2), 1.9),)])
def test_outdoors_gives_a_warning_and_no_walls(furniture):
    with pytest.warns(RadarSafeWarning, match="no walls"):
        assert walls_of(Plan(np.empty((0, 2, 2)), furniture, ceiling_m=np.inf)).shape == (0, 2, 2)


def test_a_bare_floor_or_no_scan_gives_no_walls():
    floor_m = np.random.default_rng(0).uniform([-9, -9, -1.2], [9, 9, -1.19], (5000, 3))
    for scans in ([Scan("", None, floor_m)], []):
        with pytest.warns(RadarSafeWarning, match="no walls"):
            assert not len(find_walls(scans))


def test_a_view_that_is_mostly_open_gives_a_warning():
    with pytest.warns(RadarSafeWarning, match="less than half"):
        walls_of(Plan(np.array([[(-3.0, 5), (3, 5)]]), ceiling_m=np.inf))


def test_a_pitched_radar_has_level_walls():
    scans = Plan(ROOM_M).case(np.random.default_rng(0))[0]
    assert np.abs(errors_m(find_walls(scans, Extrinsics(pitch_deg=12)), ROOM_M)).max() < 0.02


@pytest.mark.parametrize("seed", range(8))
def test_the_vertical_stands_in_a_bare_corridor(seed):
    """With returns to 3 m only, no floor fixes the tilt along it, so the LiDAR is then level."""
    rng = np.random.default_rng(seed)
    plan = tilted(bare_corridor(rng), rng, 0, 30) if seed % 2 else replace(bare_corridor(rng), reach_m=3 + 9 * seed)
    points_m = plan.case(rng)[0][0].points_m
    up = find_vertical(points_m, find_beams(points_m), np.array([0.0, 0, 1]))
    np.testing.assert_allclose(up, turn_of(0, plan.tilt_deg)[2], atol=0.005)


@pytest.mark.parametrize("make", ["32 over 90 degrees", "128 over 90 degrees"])
def test_the_rings_of_steep_and_dense_beams_are_no_wall(make):
    walls_m = walls_of(Plan(box(-1, -2, 5, 2.5), ceiling_m=2.4, make=make))
    assert len(walls_m) == 4 and np.abs(errors_m(walls_m, box(-1, -2, 5, 2.5))).max() < 0.02


def test_a_lidar_may_hang_upside_down_if_the_extrinsics_say_so():
    scans = replace(Plan(ROOM_M, ((box(4, -2, 4.1, 2), 1.6),)), tilt_deg=(0, 180)).case(np.random.default_rng(0))[0]
    with pytest.warns(RadarSafeWarning, match="upside down"):
        find_walls(scans)
    assert np.abs(errors_m(find_walls(scans, Extrinsics(roll_deg=180)), ROOM_M)).max() < 0.02


@pytest.mark.parametrize("header", ["x,y,z", "x_m,y_m,z_m"])
def test_a_scenarios_csv_cloud_is_placed_by_the_extrinsics(tmp_path, header):
    (tmp_path / "lidar").mkdir()
    points_m = Plan(ROOM_M).case(np.random.default_rng(0))[0][0].points_m
    np.savetxt(tmp_path / "lidar/a.csv", points_m, "%.3f", ",", header=header, comments="")
    save_extrinsics(Extrinsics(position_m=(1, 2, 0), yaw_deg=-90), tmp_path / "pose.toml")  # it looks along -y
    walls_m = read_walls(tmp_path, tmp_path / "pose.toml")
    assert np.abs(errors_m(walls_m, box(-2, -2, 5, 8))).max() < 0.02
    np.testing.assert_array_equal(walls_m, read_walls(tmp_path / "lidar/a.csv", tmp_path / "pose.toml"))


@pytest.mark.parametrize(
    "text",
    [
        "x_m,y_m\n-1,-3\n9,-3\n9,4\n-1,4\n",
        "x_m,y_m\n-1,-3\n9,-3\n9,4\n-1,4\n-1,-3\n",
        "corner;X (m);Y (m)\na;-1,0;-3\nb;9;-3\nc;9;4\nd;-1;4\n",
        "x,y,z\n-1,-3,0\n9,-3,0\n9,4,0\n-1,4,0\n",
    ],
)
def test_corners_make_a_closed_outline_that_extrinsics_do_not_move(tmp_path, text):
    (tmp_path / "room.csv").write_text(text)
    np.testing.assert_array_equal(read_walls(tmp_path / "room.csv", Extrinsics(yaw_deg=30)), ROOM_M)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "has 0 different corners"),
        ("-1,-3 9,-3 -1,-3", "has 2 different corners"),
        ("-1,-3 9,4 9,-3 -1,4", "lines 2 and 4 cross"),
        ("-1,-3 9, 9,4 -1,4", "line 3 lacks"),
        ("1,1 9,1 9,4 1,4", "outside this room"),
        ("-1000,-3000 9000,-3000 9000,4000", "not millimetres"),
        ("-1,0 2,0 5,0", "enclose less"),
    ],
)
def test_bad_corners_are_refused(tmp_path, rows, cause):
    (tmp_path / "room.csv").write_text("\n".join(["x_m,y_m", *rows.split()]))
    with pytest.raises(RadarSafeError, match=rf"room\.csv: .*{cause}"):
        read_walls(tmp_path / "room.csv")


def test_the_radar_may_hang_on_a_wall_of_an_l_shaped_room(tmp_path):
    (tmp_path / "room.csv").write_text("x_m,y_m\n0,-2\n0,6\n3,6\n3,1\n8,1\n8,-2\n")
    assert len(read_walls(tmp_path / "room.csv")) == 6


def test_finding_walls_loads_no_heavy_library(scene):
    code = "import sys; from radar_safe.lidar.walls import read_walls as r; print(len(r(sys.argv[1])), *sys.modules)"
    shown = subprocess.check_output([sys.executable, "-c", code, scene[0] / "empty.pcap"], text=True).split()
    assert shown[0] == "4" and not {"open3d", "torch", "scipy"} & set(shown)


def test_real_people_stand_inside_real_walls_that_stay_put(shared):
    folder = shared / "data/lidar/indoors"
    walls_m = {day: read_walls(folder / day) for day in ("day_1", "day_2", "day_3")}
    for day, people in pd.read_csv(folder / "labels.csv").groupby("day"):
        assert not any(is_behind(walls_m[day], *people[["x_m", "y_m"]].to_numpy()))
    assert all(is_behind(walls_m["day_1"], (7.5, -2), (2, 2.2), (3, -7.8), (-3, -1)))
    with np.errstate(invalid="ignore"):
        assert np.nanmedian(np.abs(errors_m(walls_m["day_3"], walls_m["day_2"]))) < 0.05
