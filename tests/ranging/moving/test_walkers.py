"""`range --people --moving`: a body of points whose truth is plain, and simulated walkers in a room with ghosts."""

from dataclasses import replace

import numpy as np
import pytest

from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import doppler_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from tests.ranging.moving.targets import Target
from tools.scenes import empty_scene, true_walls_m

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
WALL = Target(6.8, 0.0, 40, amplitude=3)


def body(range_m, velocity, azimuth_deg, swing):
    """Chest, hips and head, and four limbs. The hand in front is the strongest echo."""
    trunk = [(0, 0, 0, 1), (0.04, 0, 0.5, 0.6), (0.09, 0, -0.5, 0.5)]
    limbs = [(-0.15, swing, 3, 1.2), (0.2, -swing, -3, 0.6), (0.12, swing / 2, -2, 0.5), (0.25, -swing / 2, 2, 0.7)]
    size = (3 / range_m) ** 2
    return [
        Target(range_m + behind_m, velocity + faster, azimuth_deg + aside_deg, 0, size * amplitude)
        for behind_m, faster, aside_deg, amplitude in trunk + limbs
    ]


@pytest.fixture(scope="module")
def background(bench):
    return Background(bench.chirps([WALL], noise=-1.0)[1])


def test_people_who_approach_cross_run_or_stand_are_one_row_each(bench, background):
    truth = [(2.0, -1.1, -30), (3.0, 0.02, 0), (4.0, 2.0, 25), (5.0, 0.0, -15)]
    targets = [part for person, swing in zip(truth, (0.9, 0.4, 0.4, 0), strict=True) for part in body(*person, swing)]
    rows = bench.rows(bench.chirps([WALL, *targets]), people=True, background=background)
    range_m, velocity, azimuth_deg = np.transpose(truth)
    np.testing.assert_allclose(rows["velocity_m_per_s"], velocity, atol=0.12)
    np.testing.assert_allclose(rows["azimuth_deg"], azimuth_deg, atol=2)
    np.testing.assert_allclose(rows["range_m"][:3], range_m[:3], atol=0.04)
    assert rows["range_m"][3] == pytest.approx(5, abs=0.2)  # no Doppler parts this one's hand from the chest


def test_without_a_calibration_a_walker_is_still_one_row(bench, background):
    recorded = bench.chirps([WALL, *body(3.0, 1.1, 10, 0.5)])
    rows = bench.rows(recorded, calibrated=False, people=True, background=background)
    np.testing.assert_allclose(rows[["range_m", "velocity_m_per_s"]], [[3.0, 1.1]], atol=0.1)


def test_one_frame_without_a_background_lists_a_walker_beside_far_stronger_furniture(bench):
    rows = bench.rows(bench.chirps([replace(WALL, amplitude=50), *body(3.0, 1.1, -10, 0.5)]), people=True)
    np.testing.assert_allclose(rows[["range_m", "velocity_m_per_s"]], [[3.0, 1.1], [6.8, 0]], atol=0.1)


@pytest.mark.parametrize("calibrated", [True, False])
def test_an_empty_room_has_no_rows(bench, background, calibrated):
    rows = bench.rows(bench.chirps([WALL]), calibrated, people=True, background=background)
    assert rows.empty and list(rows)[-2:] == ["velocity_m_per_s", "confidence"]


def test_walkers_in_a_corridor_are_listed_without_their_ghosts():
    site = empty_scene("corridor", 1)
    site = replace(site, waveform=replace(site.waveform, loops=32))
    scene, empty = site.occupied(3, 1, speed_m_per_s=1.1, duration_s=1), site.frame()
    chirps = scene.chirps()
    mean = replace(empty, samples=chirps.mean(axis=0))
    source = FrameSource([0.0], lambda _: mean, doppler=lambda _: doppler_frame(chirps, mean))
    options = RangeOptions(people=True, moving=True, background=Background(empty), walls_m=true_walls_m(site.room))
    rows = frame_rows(source, 0, replace(options, calibration=site.board.calibration(site.waveform)))
    truth = scene.truth().sort_values("range_m")
    np.testing.assert_allclose(rows["range_m"], truth["range_m"], atol=0.12)
    np.testing.assert_allclose(rows["velocity_m_per_s"], truth["velocity_m_per_s"], atol=0.3)


def test_a_walker_who_is_half_hidden_far_behind_someone_is_listed(bench, background):
    dimmed = [replace(part, amplitude=part.amplitude / 4) for part in body(6.0, 1.1, 0, 0.55)]
    rows = bench.rows(bench.chirps([WALL, *body(2.5, -1.1, 0, 0.5), *dimmed]), people=True, background=background)
    np.testing.assert_allclose(rows["range_m"], [2.5, 6], atol=0.05)
