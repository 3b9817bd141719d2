from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from radar_safe import RadarSafeError
from radar_safe.lidar.extrinsics import Extrinsics, load_extrinsics

SAMPLE = Path(__file__).parent / "samples/extrinsics_v1.toml"
ANGLE = st.floats(-180, 180)


def test_version_1_opens_and_means_radar_to_lidar():
    pose = load_extrinsics(SAMPLE)
    ahead_m = pose.to_lidar(np.array([3.0, 0, 0]))
    np.testing.assert_allclose(ahead_m, [1, 5, -0.5])
    assert pose.range_m(ahead_m) == pytest.approx(3.05)
    assert (pose.scan_axes, pose.sensor, pose.field_of_view_deg) == ("veloview", "192.168.1.201", 100)


def test_version_2_names_the_scenarios_of_its_fit_and_is_written_only_for_them():
    pose = load_extrinsics(SAMPLE.with_name("extrinsics_v2.toml"))
    assert pose == load_extrinsics(SAMPLE).model_copy(update={"fitted_on": ("0123abcd" * 4, "f" * 32)})
    assert Extrinsics.from_text(pose.to_text()) == pose and "version = 2" in pose.to_text()
    assert "version = 1" in load_extrinsics(SAMPLE).to_text()


def test_letter_case_does_not_matter(tmp_path):
    (tmp_path / "a.toml").write_text(SAMPLE.read_text().replace('"veloview"', '"VeloView"').replace("yaw_", "Yaw_"))
    assert load_extrinsics(tmp_path / "a.toml") == load_extrinsics(SAMPLE)


@given(ANGLE, ANGLE, ANGLE, st.text(st.characters(categories=["L", "P", "S"])))
def test_rotation_and_round_trip(yaw, pitch, roll, origin):
    pose = Extrinsics(position_m=(1, 2, 3), yaw_deg=yaw, pitch_deg=pitch, roll_deg=roll, origin=origin)
    np.testing.assert_allclose(
        pose.rotation, Rotation.from_euler("ZYX", [yaw, pitch, roll], True).as_matrix(), atol=1e-9
    )
    assert Extrinsics.from_text(pose.to_text()) == pose


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("version = 1", "version = 3", "newer"),
        ("yaw_deg", "yaw", "yaw is not a known key"),
        ("0.05", "nan", "range_bias_m"),
        ("1.0, 2.0", "1000, 2000", "position_m.*metres"),
        ("radar_in_lidar_frame", "lidar_in_radar_frame", "radar_in_lidar_frame"),
        ("0.05", "0,05", "TOML"),
        pytest.param("yaw_deg", "a." * 900 + "yaw_deg", "TOML", id="deeply nested key"),
    ],
)
def test_mistakes_are_named(old, new, cause):
    with pytest.raises(RadarSafeError, match=cause):
        Extrinsics.from_text(SAMPLE.read_text().replace(old, new))


@given(st.integers(0, 280), st.integers(0, 20), st.text(max_size=3))
def test_damage_raises_only_our_error(at, lost, typed):
    text = SAMPLE.read_text()
    with suppress(RadarSafeError):
        assert np.isfinite(Extrinsics.from_text(text[:at] + typed + text[at + lost :]).rotation).all()


@pytest.mark.parametrize("radar", ["cascade", "radar"])
def test_coloradar_transforms(tmp_path, radar):
    (tmp_path / "transforms").mkdir()
    (tmp_path / "transforms/base_to_lidar.txt").write_text("1 0 0\n0 0 0.7071068 0.7071068\n")
    (tmp_path / f"transforms/base_to_{radar}.txt").write_text("1 2 0.5\n0 0 0 1\n")
    pose = load_extrinsics(tmp_path)
    assert (*pose.position_m, pose.yaw_deg) == pytest.approx((2, 0, 0.5, -90))


def test_real_coloradar_transforms(shared):
    pose = load_extrinsics(shared / "data/radar/coloradar/calib")
    assert np.linalg.norm(pose.position_m) == pytest.approx(np.linalg.norm([0.105, 0.14, 0.12618]))
    assert abs(pose.yaw_deg) == pytest.approx(177.7, abs=0.1)
