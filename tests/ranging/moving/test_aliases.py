"""Velocities beyond the Doppler limit: found where the evidence is real, and not otherwise."""

from dataclasses import replace

import numpy as np
import pytest

from radar_safe import range_capture
from radar_safe.radar.antennas import ALL_TX, TX_M
from tests.ranging.moving.targets import Target, score

SPAN_M_PER_S = 3.527  # twice the Doppler limit of the bench


@pytest.mark.parametrize("loops", [16, 32])
def test_traffic_is_one_point_each_even_where_it_folds_onto_what_stands_still(bench, loops):
    speeds = [4.0, -14.6, 3 * SPAN_M_PER_S, -8.2]
    targets = [Target(1.5 * (1 + at), speed, 25 * at - 35, 5, 2) for at, speed in enumerate(speeds)]
    recorded = bench.chirps(targets, loops=loops)
    for rows in (bench.rows(recorded), points := bench.rows(recorded, points=True)):
        errors = score(rows, targets).abs()
        assert len(rows) == 4 and (errors["velocity_m_per_s"] < 0.03).all() and (errors["range_m"] < 0.006).all()
    assert (score(points, targets)["elevation_deg"].abs() < 0.5).all()


def test_two_velocities_that_fold_into_one_cell_are_two_points(bench):
    targets = [Target(6.0, 1.0, 20), Target(6.0, 1.0 - SPAN_M_PER_S, -20)]
    rows = bench.rows(bench.chirps(targets), points=True)
    assert len(rows) == 2 and score(rows, targets)["range_m"].notna().all() and (rows["z_m"].abs() < 0.03).all()


@pytest.mark.parametrize("velocity_m_per_s", [0.0, 0.8])
def test_a_bounce_with_an_aliass_phase_steps_is_neither_fast_nor_a_point(bench, velocity_m_per_s):
    chirps, mean = bench.chirps([Target(6.0, -1.0)], loops=16)
    for range_m, steps in ((2.5, 13), (3.5, 14), (4.5, 15)):  # twelve steps are one period of the transmitters' beam
        one, other = -0.2, -0.2 + steps * 0.4893 / 12
        for arrival, departure in ((one, other), (other, one)):
            path, _ = bench.chirps(
                [Target(range_m, velocity_m_per_s, np.degrees(np.arcsin(arrival)))], noise=0, loops=16
            )
            turn = np.exp(-2j * np.pi * TX_M[ALL_TX, :1] * (departure - arrival) / bench.waveform.wavelength_m)
            chirps += path * turn.astype(np.complex64)
    recorded = chirps, replace(mean, samples=chirps.mean(axis=0))
    rows = bench.rows(recorded).query("range_m < 5")
    assert len(rows) >= 3 and (abs(rows["velocity_m_per_s"] - velocity_m_per_s) < 0.05).all()
    points = bench.rows(recorded, points=True)
    assert (points["velocity_m_per_s"].abs() < 1.1).all()
    assert not points["range_m"].between(3, 5).any()  # a single step can pass for a direct echo's grating lobe


@pytest.mark.parametrize("seed", range(2))
def test_wide_echoes_keep_the_slower_velocity_without_a_calibration(bench, seed):
    rng, bodies = np.random.default_rng(seed), np.arange(1.5, 6.6, 0.5).repeat(4)
    speeds = np.resize([0.9, -0.7, 1.2, -1.1], len(bodies) // 4).repeat(4)
    parts = zip(bodies, speeds, rng.standard_normal((len(bodies), 4)), strict=True)
    targets = [Target(at + 0.04 * a, v + 0.15 * b, 0, 0, 3 * (c + 1j * d)) for at, v, (a, b, c, d) in parts]
    rows = bench.rows(bench.chirps(targets, loops=16, slot_tx=(11,), chirp_period_s=540e-6), calibrated=False)
    assert len(rows) >= 11 and (rows["velocity_m_per_s"].abs() < 1.76).all()


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
@pytest.mark.parametrize(
    ("name", "frames", "limit_m_per_s"),
    [
        ("radar/arrays/indoor_walkers.npy", "::12", 3.14),
        ("paired/road/radar.npy", "::5", 14.1),
        ("radar/arrays/street.mat", "all", 8.1),
    ],
)
def test_real_recordings_stay_within_their_doppler_limit(shared, name, frames, limit_m_per_s):
    speed = range_capture(shared / "data" / name, moving=True, frames=frames)["velocity_m_per_s"].abs()
    assert (speed > 0.1).sum() > 30 and (speed > limit_m_per_s).mean() <= 0.005
