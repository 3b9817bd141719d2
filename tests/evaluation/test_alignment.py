"""The pose from people, and what is refused. Echoes are made here from the rig's true pose, by plain geometry."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, calibrate_lidar
from radar_safe.dataset.layout import LABEL
from radar_safe.evaluation.alignment import calibrate
from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics
from tests.evaluation.test_report_surfaces import wall_and_floor

TRUE = Extrinsics(position_m=(0.3, -0.2, 0), yaw_deg=10, range_bias_m=0.08)
NEAR = Extrinsics(position_m=(0.18, -0.04, 0), yaw_deg=13)


def fitted(truth, start, frames):
    fit = calibrate._fit(SimpleNamespace(path=Path("d.h5"), truth=truth), frames, start.range_bias_m)
    return Extrinsics(**calibrate._corrected(start, fit.pose))


def people(start, scenarios=20, side=1, most_deg=50, true=TRUE, unrelated=False):
    """Three people in each scenario, and one false row."""
    rng, frames = np.random.default_rng(0), []
    for number in range(scenarios):
        range_m, azimuth = rng.uniform(2, 12, 4), np.radians(rng.uniform(-most_deg, most_deg, 4))
        radar_m = np.column_stack([range_m * np.cos(azimuth), range_m * np.sin(azimuth), np.zeros(4)])
        labels = np.ones(3, LABEL)
        labels["x_m"], labels["y_m"], labels["z_m"] = start.to_radar(true.to_lidar(radar_m[:3])).T
        range_m = rng.uniform(2, 12, 4) if unrelated else range_m + true.range_bias_m + rng.normal(0, 0.02, 4)
        azimuth_deg = side * np.degrees(azimuth + rng.normal(0, 0.04, 4) / range_m)
        scenario = SimpleNamespace(name=f"s{number}", labels=lambda _, labels=labels: labels)
        frames.append((scenario, 0, pd.DataFrame({"range_m": range_m, "azimuth_deg": azimuth_deg})))
    return frames


@pytest.mark.parametrize(("start", "true"), [(NEAR, TRUE), (AT_LIDAR, TRUE.model_copy(update={"yaw_deg": -150}))])
def test_the_pose_comes_back_from_people(start, true):
    found = fitted("people", start, people(start, true=true))
    assert found.position_m == pytest.approx(true.position_m, abs=0.03)
    assert found.yaw_deg == pytest.approx(true.yaw_deg, abs=0.2)
    assert found.range_bias_m == pytest.approx(true.range_bias_m, abs=0.025)


def test_people_straight_ahead_leave_the_bias_as_it_was():
    with pytest.warns(RadarSafeWarning, match="cannot tell a range bias"):
        assert fitted("people", NEAR, people(NEAR, 8, most_deg=5)).range_bias_m == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"side": -1, "scenarios": 5}, "mirror image"),
        ({"unrelated": True, "scenarios": 5}, "both sensors saw"),
        ({"scenarios": 1}, "too few"),
    ],
)
def test_what_the_people_leave_open_is_refused(options, cause):
    with pytest.raises(RadarSafeError, match=cause):
        fitted("people", NEAR, people(NEAR, **options))


def test_frames_that_repeat_one_scenario_do_not_make_it_enough():
    with pytest.raises(RadarSafeError, match="too few"):
        fitted("people", NEAR, people(NEAR, scenarios=1) * 10)


def test_one_flat_wall_is_refused():
    points_m, on_wall = wall_and_floor()
    found = pd.DataFrame(points_m[on_wall][::41], columns=["x_m", "y_m", "z_m"])
    with pytest.raises(RadarSafeError, match="face one way"):
        fitted("surfaces", AT_LIDAR, [(SimpleNamespace(name="wall", points_m=lambda _: points_m), 0, found)])


def test_a_dataset_without_its_extrinsics_is_refused():
    with pytest.raises(RadarSafeError, match="too old"):
        calibrate_lidar(Path(__file__).parents[1] / "dataset/samples/dataset_v2.h5")
