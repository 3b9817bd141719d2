"""`range --moving` against targets that are computed chirp by chirp from their geometry, and against real files."""

from dataclasses import replace

import numpy as np
import pytest

from radar_safe import RadarSafeWarning, range_capture
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import doppler_frame
from radar_safe.ranging.rows import COLUMNS
from tests.ranging.moving.targets import Target, score

WALL = Target(5.0, 0.0, amplitude=100)


def assert_found(rows, targets, range_m=0.004, velocity_m_per_s=0.01):
    errors = score(rows, targets)
    assert len(rows) == len(targets)
    assert (errors["range_m"].abs() < range_m).all(), errors
    assert (errors["velocity_m_per_s"].abs() < velocity_m_per_s).all(), errors


@pytest.mark.parametrize("seed", range(3))
def test_each_mover_is_one_row_at_its_mid_frame_range_and_velocity_to_twice_the_limit(bench, seed):
    rng = np.random.default_rng(seed)
    speeds = rng.permutation([0.3, 1.0, 1.76, 2.2, 3.1]) * rng.choice([-1, 1], 5) + rng.uniform(-0.06, 0.06, 5)
    places = zip(np.array([1.5, 2.5, 3.5, 5.0, 6.2]) + rng.uniform(0, 0.06, 5), speeds, strict=True)
    targets = [WALL, *(Target(*place, rng.uniform(-45, 45), 0, rng.uniform(0.5, 5)) for place in places)]
    recorded = bench.chirps(targets)
    rows = bench.rows(recorded)
    assert list(rows) == [*COLUMNS, "velocity_m_per_s"]
    assert_found(rows, targets)
    assert (score(rows, targets)["azimuth_deg"].abs() < 0.3).all()

    uncalibrated = bench.rows(recorded, calibrated=False)
    assert_found(uncalibrated, targets, range_m=0.03)
    assert uncalibrated["azimuth_deg"].isna().all()


@pytest.mark.parametrize("velocity_m_per_s", [0.03, 0.055, -0.08, 0.15, -0.25])
def test_a_slow_mover_is_not_listed_as_still_too(bench, velocity_m_per_s):
    targets = [Target(3.0, velocity_m_per_s, amplitude=30)]
    assert_found(bench.rows(bench.chirps(targets)), targets, velocity_m_per_s=0.02)


def test_the_method_splits_a_pair_that_the_window_merges(bench):
    targets = [Target(3.0, 1.0, 10, amplitude=2), Target(3.075, 1.0, -5, amplitude=2)]
    recorded = bench.chirps(targets)
    assert_found(bench.rows(recorded, calibrated=False), targets, range_m=0.03)
    assert len(bench.rows(recorded, calibrated=False, method="fft-cfar")) == 1


@pytest.mark.parametrize("changes", [{"loops": 15}, {"loops": 8}, {"slot_tx": (3, 11, 0, 7, 5, 9, 1, 4, 10, 2, 8, 6)}])
def test_any_number_of_loops_and_any_firing_order(bench, changes):
    targets = [Target(2.0, 1.7, 20, amplitude=3), Target(4.0, -2.4, -30, amplitude=3)]
    assert_found(bench.rows(bench.chirps(targets, **changes)), targets, velocity_m_per_s=0.02)


def test_the_power_is_the_targets_own(bench):
    [power_db] = bench.rows(bench.chirps([Target(3.03, 2.7, amplitude=10)]))["power_db"]
    assert power_db == pytest.approx(20, abs=0.5)


def test_a_still_echos_phase_noise_is_no_mover_and_holds_no_bins(bench):
    chirps, mean = bench.chirps([replace(WALL, amplitude=1000)], noise=0)
    jitter = np.exp(0.01j * np.random.default_rng(1).standard_normal((32, 1, 1))).astype(np.complex64)
    chirps = chirps * jitter + bench.noise
    assert_found(bench.rows((chirps, replace(mean, samples=chirps.mean(axis=0)))), [WALL])
    assert len(doppler_frame(chirps, mean).bins) == 0


def test_only_bins_near_a_weak_mover_are_held(bench):
    bins = doppler_frame(*bench.chirps([WALL, Target(3.0, -1.1, amplitude=0.1)])).bins
    assert {-11, -10, -9} <= set(bins) and len(bins) < 16


def test_a_background_takes_away_only_what_stands_still(bench):
    mover, wall = Target(3.0, 1.0), replace(WALL, amplitude=3)
    background = bench.chirps([wall], noise=-1.0)[1].take(np.arange(16, 192))
    with pytest.warns(RadarSafeWarning, match="leaving out"):
        rows = bench.rows(bench.chirps([wall, mover]), background=Background(background))
    assert_found(rows, [mover])


def test_real_movers_are_found_near_3_m_both_ways_and_warned_about(shared):
    path = shared / "data/radar/arrays/movers.npy"
    moving = range_capture(path, moving=True).query("abs(velocity_m_per_s) > 0.1")
    strongest = moving.nlargest(4, "power_db")
    assert strongest["range_m"].between(2.8, 3.2).all()
    assert set(np.sign(strongest["velocity_m_per_s"])) == {-1, 1}
    assert moving["velocity_m_per_s"].abs().max() < 1.5
    with pytest.warns(RadarSafeWarning, match="--moving"):
        range_capture(path)
