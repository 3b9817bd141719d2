import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radar_safe import RadarSafeError, RadarSafeWarning, calibrate_lidar
from radar_safe.lidar.extrinsics import Extrinsics, load_extrinsics
from radar_safe.lidar.reflectors import fit_extrinsics
from tests.lidar.scoring import reflector_pairs

pytestmark = pytest.mark.filterwarnings("error::radar_safe.support.errors.RadarSafeWarning")
POSE = Extrinsics(position_m=(0.3, -0.4, -0.2), yaw_deg=25, range_bias_m=0.08)


def placements(pose=POSE, count=20, seed=0, spread_rad=0.9):
    rng = np.random.default_rng(seed)
    range_m, azimuth = rng.uniform(2, 9, count), rng.uniform(-spread_rad, spread_rad, count)
    lidar_m = pose.to_lidar(range_m[:, None] * np.column_stack([np.cos(azimuth), np.sin(azimuth), 0 * azimuth]))
    table = pd.DataFrame(lidar_m + rng.normal(0, 0.004, (count, 3)), columns=["lidar_x_m", "lidar_y_m", "lidar_z_m"])
    return table.assign(range_m=range_m + pose.range_bias_m, azimuth_deg=np.degrees(azimuth))


def fit(folder, table, **options):
    table.to_csv(folder / "pairs.csv", index=False)
    return calibrate_lidar(folder / "pairs.csv", **options)


def assert_close(found, pose, tolerance_m=0.02):
    assert [*found.position_m, found.range_bias_m] == pytest.approx(
        [*pose.position_m, pose.range_bias_m], abs=tolerance_m
    )


@settings(max_examples=8)
@given(st.floats(-179, 179), st.integers(1, 7), st.integers(0, 99))
def test_any_heading_is_found_despite_outliers(tmp_path_factory, yaw_deg, outliers, seed):
    table = placements(pose := POSE.model_copy(update={"yaw_deg": yaw_deg}), seed=seed)
    table.loc[: outliers - 1, "range_m"] += 0.5
    with pytest.warns(RadarSafeWarning, match=f"{outliers} of 20"):
        found = fit(tmp_path_factory.mktemp("pairs"), table)
    assert_close(found.extrinsics, pose)
    assert found.extrinsics.yaw_deg == pytest.approx(yaw_deg, abs=0.1)
    assert list(found.pairs["line"][~found.pairs["used"]]) == list(range(2, outliers + 2))


def test_noisy_bearings_do_not_spoil_the_ranges(tmp_path):
    table = placements()
    table["azimuth_deg"] += np.random.default_rng(1).normal(0, 0.7, len(table))
    assert fit(tmp_path, table).pairs["range_residual_m"].std() < 0.005


def test_ranges_alone_give_position_and_bias(tmp_path):
    with pytest.warns(RadarSafeWarning, match="no heading"):
        assert_close(fit(tmp_path, placements().drop(columns="azimuth_deg")).extrinsics, POSE, 0.03)


def test_veloview_axes_are_turned_and_recorded(tmp_path):
    table = placements()
    found = fit(tmp_path, table.assign(lidar_x_m=-table["lidar_y_m"], lidar_y_m=table["lidar_x_m"]), axes="veloview")
    assert_close(found.extrinsics, POSE)
    assert found.extrinsics.scan_axes == "veloview"


def test_a_bias_that_cannot_be_seen_is_not_fitted(tmp_path):
    with pytest.warns(RadarSafeWarning, match="cannot tell a range bias"):
        found = fit(tmp_path, placements(spread_rad=0.005))
    assert found.extrinsics.range_bias_m == 0 and found.rmse_m < 0.01


def test_mirrored_pairs_give_the_pose_and_blame_the_mounting_unless_it_is_given(cli, tmp_path):
    table = placements()
    with pytest.warns(RadarSafeWarning, match="mirror image.*upside down"):
        found = fit(tmp_path, table.assign(azimuth_deg=-table["azimuth_deg"])).extrinsics
    assert_close(found, POSE)
    assert found.yaw_deg == pytest.approx(POSE.yaw_deg, abs=0.1)
    result = cli("calibrate", "lidar", tmp_path / "pairs.csv", "--upside-down", "--out", tmp_path / "pose.toml")
    assert (result.status, result.err) == (0, "") and load_extrinsics(tmp_path / "pose.toml") == found


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda table: table[:2], "needs 3"),
        (lambda table: table.iloc[[0] * 5], "too close together"),
        (lambda table: table.assign(range_m=table["range_m"].to_numpy()[::-1]), "no pose fits"),
        (lambda table: table.assign(range_m=1000 * table["range_m"]), "line 2: range_m"),
        (lambda table: table.iloc[:, :3], "no radar positions"),
    ],
)
def test_useless_pairs_are_refused(tmp_path, change, cause):
    with pytest.raises(RadarSafeError, match=cause):
        fit(tmp_path, change(placements()))


def test_the_command_takes_cartesian_pairs_from_a_spreadsheet(cli, tmp_path):
    table = placements()
    place = table.pop("range_m") * np.exp(1j * np.radians(table.pop("azimuth_deg")))
    table.assign(Radar_X_m=np.real(place), Radar_Y_m=np.imag(place)).to_csv(tmp_path / "p.csv", sep=";", decimal=",")
    result = cli("calibrate", "lidar", tmp_path / "p.csv", "--out", tmp_path / "pose.toml")
    assert result.status == 0 and "residual_m" in result.out and "20 of 20" in result.out
    assert_close(load_extrinsics(tmp_path / "pose.toml"), POSE)


def test_real_pairs_fit_with_and_without_the_planted_outliers(shared):
    folder = shared / "data/lidar/reflector_pairs"
    clean_pairs, spoilt_pairs = reflector_pairs(folder), reflector_pairs(folder, "_with_error")
    planted = np.abs(np.hstack(clean_pairs) - np.hstack(spoilt_pairs)).max(axis=1) > 0.01
    clean = fit_extrinsics(*clean_pairs)
    with pytest.warns(RadarSafeWarning, match="4 of 29"):
        spoilt = fit_extrinsics(*spoilt_pairs)
    assert max(clean.rmse_m, spoilt.rmse_m) < 0.02 and list(spoilt.pairs["used"]) == list(~planted)
    assert_close(spoilt.extrinsics, clean.extrinsics)
    np.testing.assert_allclose(clean.extrinsics.to_radar(np.zeros(3))[:2], [-2.55, 0.18], atol=0.07)
