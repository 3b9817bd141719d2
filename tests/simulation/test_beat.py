from dataclasses import replace

import numpy as np
import pytest

from radar_safe.radar.antennas import RX_M, TX_M
from radar_safe.simulation.beat import MOVING_S, STILL_S, Paths, beat_signals, high_pass
from radar_safe.simulation.board import DEFAULT_WAVEFORM


def exact(wave, positions_m, velocities_m_per_s, amplitude, loop, tx, rx):
    """One chirp of one channel, with each point where it is at the time of each sample."""
    fast_s = np.arange(wave.samples) / wave.sample_rate_hz
    chirp = loop * len(wave.slot_tx) + wave.slot_tx.index(tx) - (wave.loops * len(wave.slot_tx) - 1) / 2
    time_s = chirp * wave.chirp_period_s + fast_s - fast_s[wave.samples // 2]
    points_m = positions_m + time_s[:, None, None] * velocities_m_per_s
    delay_s = sum(np.linalg.norm(points_m - [0, *at], axis=-1) for at in (TX_M[tx], RX_M[rx])) / 299_792_458
    beat_hz = wave.slope_hz_per_s * delay_s
    cycles = wave.first_sample_hz * delay_s + beat_hz * (fast_s[:, None] - delay_s / 2)
    return (high_pass(beat_hz) * np.exp(2j * np.pi * cycles)) @ amplitude


@pytest.mark.parametrize(("samples", "speed_m_per_s", "tolerance"), [(256, 0, 0.002), (90, 0, 0.002), (256, 2, 0.02)])
def test_the_filter_bank_gives_the_direct_sum(samples, speed_m_per_s, tolerance):
    wave, rng = replace(DEFAULT_WAVEFORM, samples=samples), np.random.default_rng(samples)
    positions_m, velocities = rng.uniform([2, -3, -1], [14, 3, 1], (30, 3)), rng.uniform(-1, 1, (30, 3)) * speed_m_per_s
    amplitude = np.exp(2j * np.pi * rng.random(30))
    points_m = positions_m + (MOVING_S if speed_m_per_s else STILL_S)[:, None, None] * velocities
    signals = beat_signals(wave, Paths(points_m, points_m, np.zeros(points_m.shape[:2]), amplitude))
    for loop, tx, rx in [(0, 0, 7), (63, 3, 12), (20, 11, 0)]:
        expected = exact(wave, positions_m, velocities, amplitude, loop, tx, rx)
        assert np.linalg.norm(signals[loop % len(signals), tx, rx] - expected) < tolerance * np.linalg.norm(expected)


def test_a_board_turned_over_sees_the_opposite_direction():
    turned = beat_signals(DEFAULT_WAVEFORM, Paths.of_points(np.array([4, 1, 0.5]), np.ones(1)), upside_down=True)
    opposite = beat_signals(DEFAULT_WAVEFORM, Paths.of_points(np.array([4, -1, -0.5]), np.ones(1)))
    np.testing.assert_allclose(turned, opposite, atol=1e-4)
