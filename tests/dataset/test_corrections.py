"""Corrections to the labels of a campaign, and the scans that are stored to check them by."""

import shutil

import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, build_dataset, label_scans, open_dataset, read_scans
from radar_safe.dataset.corrections import apply_corrections, read_corrections
from radar_safe.dataset.folder import find_extrinsics
from radar_safe.lidar.extrinsics import Extrinsics, load_extrinsics

HEADER = "scenario,scan,action,x_m,y_m,z_m,new_x_m,new_y_m,new_z_m\n"
XYZ = ["x_m", "y_m", "z_m"]


@pytest.fixture(scope="module")
def plain(sample, tmp_path_factory):
    (scenario,) = build_dataset(sample, tmp_path_factory.mktemp("plain") / "d.h5")
    return scenario


@pytest.fixture(scope="module")
def pose(sample):
    return load_extrinsics(find_extrinsics(sample / "scenario/lidar.pcap"))


def positions_m(labels):
    return np.column_stack([labels[name] for name in XYZ])


def test_the_scan_that_labelled_a_frame_is_stored_and_is_dense_at_the_people(sample, plain, pose):
    scan = next(each for each in read_scans(sample / "scenario/lidar.pcap") if each.name == plain.scan_names()[0])
    whole_m, stored_m = pose.to_radar(scan.points_m), plain.points_m()
    assert plain.extrinsics() == pose and len(stored_m) < len(whole_m) / 5
    assert max(np.linalg.norm(whole_m - point_m, axis=1).min() for point_m in stored_m[::50]) < 1e-5
    for label_m in positions_m(plain.labels()):
        body_m = whole_m[np.linalg.norm(whole_m[:, :2] - label_m[:2], axis=1) < 0.4]
        assert np.linalg.norm(body_m[:, None] - stored_m, axis=2).min(axis=1).max() < 0.07


def test_one_file_removes_adds_moves_and_confirms(cli, sample, plain, pose, tmp_path):
    first, second, third = pose.to_lidar(positions_m(plain.labels()))
    rows = [
        f"5,remove,{first[0] + 0.1},{first[1]}",
        f"5.0,Move,{second[0]},{second[1]},,{second[0] + 0.5},{second[1]}",
        f"5,confirm,{third[0]},{third[1]}",
        "5,add,2,1,0.1",
        "5,add,12,1",
        "5,remove,12,1",  # a slip of the mouse, which counts as no change
        "5,remove,-5,0",
        f"0,remove,{third[0]},{third[1]}",
    ]
    (tmp_path / "c.csv").write_text(HEADER + "".join(f"scenario,{row}\n" for row in rows) + "other,5,add,3,0\n")
    result = cli("dataset", sample, "--corrections", tmp_path / "c.csv", "--out", tmp_path / "d.h5")
    assert result.status == 0 and "3 labels changed, 1 confirmed" in result.out
    for warning in ("line 8 changes nothing", "scan '0' of scenario labels no stored frame", "'other' is not in"):
        assert warning in " ".join(result.err.split())

    (scenario,) = open_dataset(tmp_path / "d.h5")
    labels = scenario.labels()
    expected = sorted(
        [([2, 1, 0.1], 1), (second + np.array([0.5, 0, 0]), 1), (third, 0)],
        key=lambda at: pose.range_m(np.array(at[0])),
    )
    expected_m = np.array([position_m for position_m, _ in expected])
    assert pose.to_lidar(positions_m(labels)) == pytest.approx(expected_m, abs=1e-3)
    assert labels["range_m"] == pytest.approx(pose.range_m(expected_m), abs=1e-3)
    assert labels[["corrected", "confidence"]].tolist() == [(mark, 1) for _, mark in expected]

    scenario.corrections().to_csv(tmp_path / "again.csv", index=False)
    assert len(read_corrections(tmp_path / "again.csv", ["scenario"])["scenario"]) == len(rows)


@pytest.mark.parametrize("scan", ["0", "5"])
def test_an_edit_in_labels_csv_is_counted_or_else_warned_of(sample, pose, tmp_path, recwarn, scan):
    shutil.copytree(sample, tmp_path / "in")
    scans = [each for each in read_scans(sample / "scenario/lidar.pcap") if each.name in ("0", "5")]
    table = label_scans(scans, sample / "empty/lidar.pcap", pose)
    nearest, moved = table.index[table["scan"] == scan][:2]
    table.loc[moved, "range_m"] += 0.2
    table.drop(nearest).to_csv(tmp_path / "in/scenario/labels.csv", index=False)
    (scenario,) = build_dataset(tmp_path / "in", tmp_path / "d.h5")
    warned = any("changes no label of a stored frame" in str(each.message) for each in recwarn)
    counts = (scenario.corrected_labels, scenario.labels()["corrected"].sum(), warned)
    assert counts == ((2, 1, False) if scan == "5" else (0, 0, True))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,5,delete,1,1", "line 2: action is 'delete'"),
        ("a,5,add,1,", "line 2 lacks a position"),
        ("a,5,move,1,1", "line 2 lacks a position"),
        ("a,5,add,3000,100", "line 2 is over 200 m away"),
    ],
)
def test_a_bad_row_is_refused(tmp_path, row, cause):
    (tmp_path / "c.csv").write_text(f"{HEADER}{row}\n")
    with pytest.raises(RadarSafeError, match=cause):
        read_corrections(tmp_path / "c.csv", ["a"])


def test_names_survive_a_spreadsheet(tmp_path):
    (tmp_path / "c.csv").write_text(f"{HEADER}7,5,add,1,1\n'=a,5,add,1,1\n")
    assert list(map(len, read_corrections(tmp_path / "c.csv", ["007", "=a", "b"]).values())) == [1, 1, 0]


def test_an_added_label_has_the_radars_height_and_its_range_bias(tmp_path):
    (tmp_path / "c.csv").write_text(f"{HEADER}a,5,add,4,4\n")
    pose = Extrinsics(position_m=(1, 0, 0.5), yaw_deg=90, range_bias_m=0.07)
    nobody = pd.DataFrame(columns=[*XYZ, "range_m"])
    labels, _ = apply_corrections(nobody, read_corrections(tmp_path / "c.csv", ["a"])["a"], pose)
    assert labels.to_numpy()[0] == pytest.approx([4, -3, 0, 5.07])
