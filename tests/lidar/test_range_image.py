import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radar_safe import label_scans
from radar_safe.lidar.range_image import RangeImage
from radar_safe.lidar.scan import Scan
from radar_safe.support.errors import collect_warnings
from tests.lidar.figures import block, hall, scan_of


@pytest.mark.parametrize("step_deg", [0.1, 0.2, 0.4, 0.8])
def test_a_board_has_its_width_at_any_firing_step(step_deg):
    image = RangeImage.from_scan(scan_of([hall(), block(4, 0, (0.02, 1.0, 2.0))], step_deg=step_deg))
    assert image.returned.all()
    assert image.surface_length_m(image.returned)[8, 0] == pytest.approx(1.0, abs=0.07)


def test_of_two_returns_on_one_ray_the_nearer_is_kept():
    points_m = scan_of([hall()]).points_m
    single, dual = (RangeImage.from_scan(Scan("", None, p)) for p in (points_m / 2, np.r_[points_m / 2, points_m]))
    np.testing.assert_array_equal(dual.distance_m, single.distance_m)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 999), st.sampled_from([1, 30, 3000]), st.sampled_from([0.0, 0.2, 3.0]), st.floats(0.15, 20))
def test_any_blob_gives_finite_labels_or_none(seed, count, size_m, distance_m):
    points_m = [distance_m, 0, 0] + np.random.default_rng(seed).normal(0, 0.5, (count, 3)) * [size_m, size_m, 1]
    for background in (None, [Scan("b", None, np.array([[5.0, 5, 0]]))]):
        with collect_warnings():
            labels = label_scans([Scan("a", None, points_m)], background)
        assert np.isfinite(labels["range_m"]).all() and labels["confidence"].between(0, 1).all()
