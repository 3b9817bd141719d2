"""Surfaces: the geometry against planes and brute force, and reports and poses on simulated rooms."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from radar_safe import RadarSafeError, build_dataset, calibrate_lidar, write_report
from radar_safe.evaluation.mesh import Mesh
from radar_safe.evaluation.report import rows as scoring
from radar_safe.evaluation.report.surfaces import chance_matches, densest_error_m
from tests.evaluation.campaigns import pose_errors, write_rooms, wrong_extrinsics

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")


def rays(azimuth_deg, elevation_deg):
    azimuth, elevation = np.radians(np.broadcast_arrays(azimuth_deg, elevation_deg)).reshape(2, -1)
    return np.column_stack(
        [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    )


def wall_and_floor():
    """Sixteen rings on a wall 10 m ahead and a floor 1.2 m down, and which points are the wall's."""
    directions = rays(np.arange(-40, 40, 0.4), np.arange(-15, 16, 2)[:, None])
    wall_m, floor_m = 10 / directions[:, 0], np.where(directions[:, 2] < 0, -1.2 / directions[:, 2], np.inf)
    return directions * np.minimum(wall_m, floor_m)[:, None], wall_m < floor_m


def test_a_ray_between_the_rings_meets_the_surface():
    range_m, incidence_deg, _ = Mesh(wall_and_floor()[0]).cast(3 * rays([0, 30, 0, 0, 60], [0, 4, -12, 25, 0]))
    cosine = np.cos(np.radians(30)) * np.cos(np.radians(4))
    assert range_m == pytest.approx([10, 10 / cosine, 1.2 / np.sin(np.radians(12)), np.nan, np.nan], 1e-4, nan_ok=True)
    assert incidence_deg[:3] == pytest.approx([0, np.degrees(np.arccos(cosine)), 78], abs=0.1)
    assert np.isnan(Mesh(np.empty((0, 3))).cast(rays(0, 0))[0]).all()


def test_chamfer_is_the_sum_of_two_means_without_the_ground():
    points_m, radar_m = wall_and_floor()[0], np.array([[9.5, 1, 0], [10.2, -3, 1], [4, 0, 0]])
    on_box = (abs(points_m[:, 1] / points_m[:, 0]) < 0.2) & (points_m[:, 2] < -0.05 * points_m[:, 0])
    points_m[on_box] *= 3 / points_m[on_box, :1]  # a low box 3 m ahead, whose upper edge is no ground
    apart_m = cdist(radar_m, points_m[points_m[:, 2] > -1.05])
    expected_m = apart_m.min(axis=0).mean() + apart_m.min(axis=1).mean()
    assert Mesh(points_m).chamfer_m(radar_m) == pytest.approx(expected_m)


@pytest.mark.parametrize("bias_m", [-0.8, 0, 0.06, 0.24])
def test_the_matching_is_centred_on_the_bias(bias_m):
    rng = np.random.default_rng(0)
    error_m = bias_m + np.append(rng.normal(0, 0.08, 2000), rng.uniform(-3, 6, 4000))
    assert densest_error_m(error_m, 0.25) == pytest.approx(bias_m, abs=0.006)


def test_chance_takes_the_other_echoes_directions():
    assert chance_matches(np.array([5.0, 5.1, 9]), np.array([5.0, 5.0, np.nan]), 0.25) == 1


@pytest.fixture(scope="module")
def rooms(tmp_path_factory):
    """Three rooms, through a board that reads 6 cm too long. Two loops give no Doppler bins."""
    folder = tmp_path_factory.mktemp("surfaces") / "rooms"
    write_rooms(folder, range(3), 0.06, loops=2, kinds=("lab", "office"))
    return folder


def test_a_wrong_pose_is_fitted_and_the_report_then_says_so(cli, rooms, tmp_path, no_figures):
    wrong = wrong_extrinsics(tmp_path / "wrong.toml", 3, 0.12 - 0.16j)
    build_dataset(rooms, tmp_path / "d.h5", truth="surfaces", extrinsics=wrong)
    assert cli("calibrate", "lidar", tmp_path / "d.h5", "--out", tmp_path / "fitted.toml").status == 0
    built = build_dataset(rooms, tmp_path / "d.h5", truth="surfaces", extrinsics=tmp_path / "fitted.toml")
    fitted = built.scenarios[0].extrinsics()
    assert np.all(np.abs(pose_errors(fitted)) < [0.5, 0.05])
    assert fitted.range_bias_m == pytest.approx(0.06, abs=0.025)
    assert write_report(built.path, tmp_path, methods="fft-cfar")["bias_m"][0] == pytest.approx(0, abs=0.02)
    assert "fitted on 3 of the scenarios" in (tmp_path / "index.html").read_text(encoding="utf-8")
    with pytest.raises(RadarSafeError, match="already holds"):
        calibrate_lidar(built.path, upside_down=True)


def test_the_bias_comes_back_and_a_wrong_mounting_is_no_better_than_chance(rooms, tmp_path, request):
    built = build_dataset(rooms, tmp_path / "d.h5", truth="surfaces")
    write_report(built.path, tmp_path, methods="fft-cfar")
    summary = json.loads((tmp_path / "summary.json").read_bytes())
    run, page = summary["runs"][0], (tmp_path / "index.html").read_text(encoding="utf-8")
    bias = run["overall"]["bias_m"]
    assert bias["low"] < 0.06 < bias["high"] and bias["value"] == pytest.approx(0.06, abs=0.02)
    assert sum(run["surfaces"][name]["value"] for name in ("on", "before", "behind", "no_surface")) == pytest.approx(1)
    assert run["surfaces"]["chance_matches"] < run["overall"]["matched"] / 3
    assert summary["diagnoses"] == [] and "people" not in page and "fitted on" not in page

    request.getfixturevalue("no_figures")
    build_dataset(rooms, built.path, truth="surfaces", upside_down=True)
    write_report(built.path, tmp_path, methods="fft-cfar")
    assert [each["cause"] for each in json.loads((tmp_path / "summary.json").read_bytes())["diagnoses"]] == ["chance"]


def test_echoes_are_on_before_or_behind(rooms, tmp_path, monkeypatch, no_figures):
    built = build_dataset(rooms, tmp_path / "d.h5", truth="surfaces")
    directions = rays([0, 10, 20, 5, -5, 0, 0, 0], [0, 0, 0, 0, 0, 30, -12, -12])
    floor_m = 1.2 / np.sin(np.radians(12))
    range_m = np.append(10 / directions[:5, 0] + [0.4, 0.42, 0.44, 0.1, 0.8], [5, floor_m + 0.4, floor_m + 4])
    found = pd.DataFrame(directions * range_m[:, None], columns=["x_m", "y_m", "z_m"])
    found = found.assign(range_m=range_m, azimuth_deg=0.0, snr_db=0.0)
    monkeypatch.setattr(scoring, "frame_rows", lambda *_: found)
    monkeypatch.setattr(type(built.scenarios[0]), "points_m", lambda *_: wall_and_floor()[0])
    assert write_report(built.path, tmp_path, methods="fft-cfar")["bias_m"][0] == pytest.approx(0.42, abs=1e-4)
    outcomes = pd.read_csv(tmp_path / "errors.csv")["outcome"][:8].tolist()
    assert outcomes == ["matched"] * 3 + ["before", "behind", "no surface", "no surface", "behind"]
