from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, label_scans, read_scans, save_extrinsics
from radar_safe.lidar.corrections import DOUBTFUL_BELOW
from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics
from radar_safe.lidar.geometry import find_floor
from radar_safe.lidar.plot import plot_labels
from radar_safe.lidar.scan import Scan
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS
from radar_safe.support.errors import collect_warnings
from tests.lidar import scoring
from tests.lidar.figures import MAKES, SENSOR_HEIGHT_M, block, figure, hall, scan_of, true_range_m, turn_of

pytestmark = pytest.mark.filterwarnings("error::radar_safe.support.errors.RadarSafeWarning")
HALL = (hall(),)


def label(people, *, new=(), room=HALL, pose=None, **view):
    """With the empty `room` as the background; `new` things have come in with the people."""
    scan = scan_of([*room, *new, *(part for person in people for part in person)], **view)
    return label_scans([scan], [scan_of(room, seed=1, **view)], pose)


def assert_labelled(labels, people, height_m=SENSOR_HEIGHT_M):
    true_m = sorted(true_range_m(person[0], height_m) for person in people)
    np.testing.assert_allclose(np.sort(labels["range_m"]), true_m, atol=0.05)


def test_simulated_rooms_meet_the_target():
    score = scoring.simulated(range(9, 369, 30))  # labs with ten people
    assert score.within_target >= 0.95 and score.rows_per_person <= 1.02


@pytest.mark.parametrize("kind", ["ellipsoid", "cylinder"])
def test_walkers_who_face_any_way_are_ranged_to_the_torso_and_not_the_arm(kind):
    rng, errors_m = np.random.default_rng(0), []
    for _ in range(3):
        places = rng.uniform(2, 14, 20) * np.exp(2j * np.pi * np.arange(20) / 20)
        poses = rng.uniform([0, 1.55, 0.87, -0.4], [2 * np.pi, 1.92, 1.15, 0.4], (20, 4))
        people = [
            figure(at.real, at.imag, facing, kind=kind, stature_m=stature_m, girth=girth, swing=swing)
            for at, (facing, stature_m, girth, swing) in zip(places, poses, strict=True)
        ]
        labels = label(people, room=[hall(32, 32)])
        nearest = np.abs(labels[["x_m", "y_m"]].to_numpy() @ [1, 1j] - places[:, None]).argmin(axis=1)
        errors_m += list(labels["range_m"].to_numpy()[nearest] - [true_range_m(person[0]) for person in people])
        assert len(labels) <= 20
    assert np.mean(np.abs(errors_m) <= 0.05) >= 0.95


@pytest.mark.parametrize(("height_m", "step_deg"), [(0.5, 0.2), (1.2, 0.4), (1.6, 0.1)])
def test_range_is_to_the_near_surface_from_near_to_far(height_m, step_deg):
    people = [figure(0, 2, np.pi / 2), figure(-5, 0), figure(14, 0)]  # the last stands where the image wraps round
    assert_labelled(label(people, height_m=height_m, step_deg=step_deg), people, height_m)


def test_plain_cylinders_are_people_and_a_plain_box_is_doubtful():
    people = [[block(4, 0, (0.36, 0.36, 1.75), kind="cylinder")], [block(0, 6, (0.42, 0.25, 1.75))]]
    labels = label(people)
    assert_labelled(labels, people)
    assert list(labels["confidence"] < DOUBTFUL_BELOW) == [False, True]


@pytest.mark.parametrize("distance_m", [2.5, 4, 9])
def test_arms_out_change_nothing(distance_m):
    people = [figure(distance_m, 0, arms_out=True), figure(0, distance_m, 0.6, arms_out=True)]
    assert_labelled(label(people), people)


@pytest.mark.parametrize("distance_m", [3, 7, 13])
def test_neighbours_are_split(distance_m):
    people = [figure(distance_m, 0.57 * place) for place in (-1, 0, 1, 2)]
    assert_labelled(label(people), people)


def test_people_at_a_wall_in_a_corner_and_behind_a_counter_are_found():
    room = [hall(12, 8), block(-3, 0, (0.6, 3, 1.0))]
    people = [figure(5.87, 0), figure(3, 3.87, np.pi / 2), figure(5.7, -3.7, -0.6), figure(-3.7, 0)]
    assert_labelled(label(people, room=room), people)


@pytest.mark.parametrize("height_m", [0.8, 1.2, 1.55])
def test_a_room_too_small_to_show_its_floor(height_m):
    room, people = [hall(4.2, 4)], [figure(1.7, 0.5), figure(-1, 1.5, 2.0)]
    assert find_floor(scan_of(room, height_m=height_m).points_m) is None
    assert_labelled(label(people, room=room, height_m=height_m), people, height_m)


def test_a_table_top_is_not_the_floor():
    room, people = [hall(7, 6), block(-2.2, 0, (1.8, 4, 0.75))], [figure(2, 1), figure(2.5, -1)]
    assert find_floor(scan_of(room, height_m=1.4).points_m) is None
    assert_labelled(label(people, room=room, height_m=1.4), people, 1.4)


@pytest.mark.parametrize("make", [make for make in MAKES if make not in ("VLP-16", "128 over 45 degrees")])
def test_other_makes_are_read_and_labelled_without_a_warning(tmp_path, make):
    view, people = {"beams_deg": MAKES[make], "step_deg": 0.6}, [figure(3, 1), figure(6, -2, 1.0)]
    assert_labelled(label(people, room=[hall(16, 12)], new=NO_PEOPLE["chair"], **view), people)
    np.save(tmp_path / "a.npy", scan_of([hall(16, 12)], **view).points_m)
    with collect_warnings() as warned:
        next(read_scans(tmp_path / "a.npy"))
    assert ["another make" in str(each) for each in warned] == [True] * (len(MAKES[make]) == 8)


def test_beams_that_met_only_the_sky_in_the_background_still_count():
    ground, people = [block(0, 0, (80, 80, 1), above_m=-1)], [figure(3, 1)]
    labels = label(people, room=ground, beams_deg=MAKES["32 over 90 degrees"], step_deg=0.6, height_m=0.7)
    assert_labelled(labels, people, 0.7)
    assert labels["confidence"][0] > DOUBTFUL_BELOW


@pytest.mark.parametrize(
    ("tilt_deg", "height_m", "warnings"),
    [
        ((13, 0), 1.5, []),
        ((0, -30), 1.1, ["tilted by 30"]),
        ((24, 0), 2.3, ["tilted by 24"]),
        ((0, 180), 1.2, ["upside down"]),
        ((-8, 170), 0.9, ["upside down"]),
        ((22, 180), 2.4, ["upside down", "tilted by 22"]),
    ],
)
def test_a_tilted_or_hanging_lidar_labels_in_its_own_frame(tilt_deg, height_m, warnings):
    people = [figure(3, 0.4), figure(5, -0.6, 1.0)]
    with collect_warnings() as warned:
        labels = label(people, room=[hall(16, 12)], tilt_deg=tilt_deg, height_m=height_m, step_deg=0.4)
    assert_labelled(labels, people, height_m)
    places_m = labels[["x_m", "y_m", "z_m"]].to_numpy() @ turn_of(0, tilt_deg).T
    np.testing.assert_allclose(places_m[:, :2], [[2.89, 0.39], [4.84, -0.6]], atol=0.1)
    assert all(part in str(each) for part, each in zip(warnings, warned, strict=True))


def test_extrinsics_that_tell_of_a_hanging_lidar_place_the_radar_and_bring_no_warning():
    pose = Extrinsics(position_m=(0, 3, 0), roll_deg=180)  # 3 m to the right in the room
    labels = label([[block(4, 0, (0.36, 0.36, 1.75), kind="cylinder")]], pose=pose, tilt_deg=(0, 180), step_deg=0.4)
    np.testing.assert_allclose(labels[["x_m", "y_m", "range_m"]], [[3.856, 0.108, 4.82]], atol=0.03)


def test_with_no_background_the_furniture_tells_that_the_lidar_hangs():
    shapes = [hall(16, 12), block(-5, 0, (0.6, 3, 1.5)), *(person := figure(4, 1))]
    with collect_warnings() as warned:
        assert_labelled(label_scans([scan_of(shapes, tilt_deg=(5, 180), step_deg=0.4)]), [person])
    assert "seems to be upside down" in str(warned[-1])


def test_a_cloud_that_was_turned_off_its_beams_is_still_labelled():
    people = [figure(4, 1)]
    scans = [scan_of([hall(16, 12), *each], step_deg=0.4) for each in (people[0], [])]
    assert_labelled(label_scans(*([Scan("0", None, scan.points_m @ turn_of(0, (9, 0)))] for scan in scans)), people)


def test_legs_alone_are_doubtful():
    with pytest.warns(RadarSafeWarning, match="tilted by 28"):
        labels = label([figure(2.5, 0)], tilt_deg=(28, 0), height_m=1.3, step_deg=0.4)
    assert len(labels) and labels["confidence"].max() < DOUBTFUL_BELOW


NO_PEOPLE = {
    "chair": [block(4, 3, (0.5, 0.5, 1.1))],
    "patch on two beams": [block(5.5, 2, (0.02, 0.2, 0.3), above_m=0.95)],
    "screen on a thin stand": [block(4, 3, (0.05, 0.5, 0.5), above_m=1.1)],
    "door": [block(4, 3, (0.05, 0.95, 2.05), yaw=0.9)],
    "pole": [block(4, 3, (0.08, 0.08, 1.8), kind="cylinder")],
    "car with pillars between its windows": [
        block(0, 6, (4.2, 1.7, 0.75), above_m=0.2),
        *(block(x_m, y_m, (0.3, 0.2, 0.6), above_m=0.95) for x_m in (-1.1, 0, 1.1) for y_m in (5.25, 6.75)),
    ],
}


@pytest.mark.parametrize("thing", NO_PEOPLE)
def test_other_new_things_get_no_label(thing):
    assert_labelled(label([person := figure(3, -1)], new=NO_PEOPLE[thing]), [person])


def test_a_hidden_person_gets_no_label_and_a_glimpsed_one_a_doubtful_one():
    people = [figure(3, 0), figure(6, 0.2)]
    assert_labelled(label(people), people[:1])
    labels = label([figure(6, -0.14)], room=[hall(), block(3, -1, (0.1, 2, 2.5))])
    assert len(labels) == 1 and labels["confidence"][0] < DOUBTFUL_BELOW


def test_a_strip_of_ground_and_an_empty_scan_hold_nobody():
    strip_m = np.column_stack([np.full(10, 15), np.linspace(-0.25, 0.25, 10), np.full(10, -1.31)])
    with pytest.warns(RadarSafeWarning, match="shape alone"):
        assert label_scans([Scan("a", None, strip_m), Scan("b", None, strip_m + 99)]).empty


def test_shape_alone_says_so_and_passes_over_furniture():
    people = [figure(3, -1), figure(9, 0, 1.0), [block(-4, 0, (0.4, 0.4, 1.7), kind="cylinder")]]
    furniture = [
        block(0, 4, (0.4, 0.4, 1.7)),
        block(4, 3, (0.9, 0.5, 1.9)),
        block(0, -5, (0.4, 0.4, 3), kind="cylinder"),
    ]
    with pytest.warns(RadarSafeWarning, match="shape alone"):
        labels = label_scans([scan_of([hall(), *furniture, *(part for person in people for part in person)])])
    assert_labelled(labels, people)
    assert list(labels["confidence"] < DOUBTFUL_BELOW) == [False, True, False]  # the cylinder could be a pillar


def test_a_recording_of_a_walker_is_its_own_background_even_if_they_linger():
    walk = [figure(4 + step, 1 - step) for step in (0, 1, 2, 2, 2, 2)]
    scans = [scan_of([hall(), *person], seed=seed) for seed, person in enumerate(walk)]
    assert_labelled(label_scans(scans, scans), walk)
    with pytest.warns(RadarSafeWarning, match="stand still"):
        assert label_scans(scans[:1], scans[:1]).empty


def test_a_person_in_the_background_is_named_and_leaves_no_phantom_on_the_wall():
    room, people = hall(9, 8), [figure(2, -2)]
    with pytest.warns(RadarSafeWarning, match=r"holds? a person at x 3\.\d, y 1\.0 m"):
        assert_labelled(label_scans([scan_of([room, *people[0]])], [scan_of([room, *figure(3.5, 1)], seed=1)]), people)


def test_a_person_in_the_background_leaves_no_phantom_on_a_wall_that_is_seen_at_a_slant():
    room, people = hall(30, 6), [figure(2, -1)]
    background = [scan_of([room, *figure(3, 1.1), *figure(5, -1.6), *figure(-4, 1.3), *figure(-6, -1.8)], seed=1)]
    with pytest.warns(RadarSafeWarning):
        labels = label_scans([scan_of([room, *people[0]], seed=seed) for seed in range(2, 6)], background)
    assert_labelled(labels, 4 * people)


def test_an_old_background_is_noticed_and_moved_furniture_is_never_sure():
    def furnished(shift_m):
        sizes_m = [(0.5, 1.6, 1.9), (0.4, 0.4, 1.7), (0.6, 1.4, 1.2), (0.5, 1.2, 1.9)]
        return [
            hall(12, 10),
            *(block(x_m + shift_m, -3, size_m, 1.4) for x_m, size_m in zip((-4, -2, 0, 3), sizes_m, strict=True)),
        ]

    with pytest.warns(RadarSafeWarning, match="does not fit scan 0 .* out of date"):
        labels = label_scans([scan_of([*furnished(0.9), *figure(3, 1)])], [scan_of(furnished(0), seed=1)])
    assert_labelled(labels[labels["confidence"] >= DOUBTFUL_BELOW], [figure(3, 1)])


def test_a_moved_lidar_and_a_cut_scan_are_noticed():
    shapes, empty = [hall(), *(person := figure(4, 1))], [scan_of(HALL)]
    with pytest.warns(RadarSafeWarning, match="does not fit scan 0"):
        assert_labelled(label_scans([scan_of(shapes, yaw_deg=4)], empty), [person])
    with pytest.warns(RadarSafeWarning, match="only part"):
        label_scans([Scan("0", None, scan_of(shapes).points_m[:20000])], empty)


def test_extrinsics_move_the_origin_add_the_bias_and_limit_the_view():
    pose = Extrinsics(position_m=(0.5, -0.4, 0), yaw_deg=90, range_bias_m=0.2)
    people = [[block(x_m, y_m, (0.36, 0.36, 1.75), kind="cylinder")] for x_m, y_m in [(-2.5, 3.6), (0, -4)]]
    with pytest.warns(RadarSafeWarning, match="1 person was outside the radar's field of view of 140"):
        labels = label(people, pose=pose)
    np.testing.assert_allclose(labels[["x_m", "y_m", "range_m"]], [[-2.392, 3.456, 5.02]], atol=0.025)


@pytest.mark.parametrize(
    ("yaw_deg", "axes", "cause"),
    [(-90, "ros", 'scan_axes = "veloview"'), (90, "veloview", 'scan_axes = "ros"'), (180, "ros", "yaw_deg .* by 180")],
)
def test_people_out_of_view_bring_the_likely_cause(yaw_deg, axes, cause):
    with pytest.warns(RadarSafeWarning, match=f"people in a scan were outside.*{cause}"):
        label([figure(4, 0), figure(5, 3), figure(6, -3.5)], pose=Extrinsics(scan_axes=axes), yaw_deg=yaw_deg)


def test_each_label_has_the_time_at_which_the_beams_met_that_person():
    scan = scan_of([hall(), *figure(0, -3), *figure(0, 4), *figure(-5, 0.03)])
    timed = replace(scan, time_s=100.05, point_time_s=np.linspace(100, 100.1, len(scan.points_m)))
    labels = label_scans([timed, replace(scan, time_s=7.0), scan], [scan_of(HALL)])
    np.testing.assert_allclose(labels["time_s"], [100.025, 100.075, 100.1, 7, 7, 7, *[np.nan] * 3], rtol=0, atol=0.002)


def test_the_plot_marks_doubtful_labels(tmp_path, monkeypatch):
    monkeypatch.setattr("radar_safe.lidar.plot.save_picture", lambda figure, _: drawn.append(figure))
    drawn, labels = [], pd.DataFrame({"scan": "0", "x_m": [3, 4], "y_m": 0, "range_m": [3, 4], "confidence": [1, 0.3]})
    plot_labels(scan_of(HALL), labels, AT_LIDAR, tmp_path / "a.png")
    assert [text.get_text() for text in drawn[0].axes[0].texts] == ["3.00 m", "4.00 m ?"]
    assert "Doubtful labels" in [text.get_text() for text in drawn[0].legends[0].texts]


@pytest.mark.parametrize(
    ("case", "found", "rows"),
    [
        ("Indoors, as their own background", 0.98, 1.1),
        ("Indoors, with the old background", 0.98, 2.2),
        ("Indoors, no background", 0.85, 2.5),
        ("The yard, as its own background", 0.97, 1.3),
    ],
)
def test_real_people_meet_the_targets(shared, case, found, rows):
    with collect_warnings() as warned:
        score = scoring.real(shared / "data/lidar", case)
    assert bool(warned) == ("own background" not in case)
    assert score.found >= found and score.rows_per_person <= rows and score.errors_m.std() <= 0.07


def test_real_scans_give_the_same_ranges_upside_down(shared):
    scans = list(read_scans(shared / "data/lidar/indoors/day_3"))
    hanging = [replace(scan, points_m=scan.points_m * [1, -1, -1]) for scan in scans]
    with pytest.warns(RadarSafeWarning, match="upside down"):
        labels = label_scans(hanging[:2], hanging)
    np.testing.assert_allclose(labels["range_m"], label_scans(scans[:2], scans)["range_m"], atol=0.03)


def test_a_real_old_background_and_a_real_tilt_are_noticed(shared):
    data = shared / "data/lidar"
    with pytest.warns(RadarSafeWarning, match="out of date"):
        label_scans(data / "indoors/day_3/00.bin", data / "indoors/day_2")
    with pytest.warns(RadarSafeWarning, match=r"does not fit scan 028.bin .*030.bin"):
        assert len(label_scans(data / "people_other_view", data / "people")) <= 6


def test_the_command_takes_a_scenarios_folder_and_counts_each_person_once(cli, tmp_path):
    for folder, people, count in (("walk", figure(4, 0), 7), ("empty", [], 1)):
        (tmp_path / folder / "lidar").mkdir(parents=True)
        points_m = np.pad(scan_of([hall(), *people]).points_m, [(0, 0), (0, 1)]).astype("<f4")
        for index in range(count):
            points_m.tofile(tmp_path / folder / "lidar" / f"{index}.bin")
    result = cli("label", tmp_path / "walk", "--background", tmp_path / "empty")
    assert result.out.endswith("1 person in each of 7 scans: 7 labels, none doubtful.\n")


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
    np.testing.assert_allclose(labels.loc[labels["scan"] == 2, "range_m"], [each.range_m for each in people], atol=0.05)
    labels.drop(index=4).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    assert "is also an input" in cli(*label, "--corrections", tmp_path / "a.csv", "--out", tmp_path / "a.csv").err
    assert cli(*label, "--corrections", tmp_path / "a.csv", "--out", tmp_path / "b.csv").status == 0
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "b.csv"), labels.drop(index=4).reset_index(drop=True))


def test_the_command_finds_the_campaigns_extrinsics_and_plots_a_chosen_scan(cli, scene, tmp_path, monkeypatch):
    monkeypatch.setattr("radar_safe.lidar.plot.plot_labels", lambda scan, _, pose, *__: drawn.append((scan.name, pose)))
    drawn, scans = [], tmp_path / "walk" / "lidar.pcap"
    scans.parent.mkdir()
    scans.write_bytes((scene[0] / "people.pcap").read_bytes())
    save_extrinsics(DEFAULT_EXTRINSICS, tmp_path / "calibration" / "rig.toml")
    label = ("label", scans.parent, "--background", scene[0] / "empty.pcap", "--plot", tmp_path / "a.png")
    assert "rig.toml" in cli(*label, "--plot-scan", 2).out and drawn == [("2", DEFAULT_EXTRINSICS)]
    assert "no whole scan named 3. Give one from 0 to 2" in cli(*label, "--plot-scan", 3).err


def test_missing_scans_are_named(tmp_path):
    for path, cause in ((tmp_path / "none.pcap", "does not exist"), (tmp_path, "holds no LiDAR scans")):
        with pytest.raises(RadarSafeError, match=cause):
            label_scans(path)
