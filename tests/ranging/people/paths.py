"""Frames from paths whose geometry is written out here, with no part of the simulator."""

from dataclasses import replace

import numpy as np
import pytest

from radar_safe.radar.antennas import ALL_RX, ALL_TX, RX_M, TX_M
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board

WAVEFORM = DEFAULT_WAVEFORM
SENT_HZ = WAVEFORM.first_sample_hz + WAVEFORM.slope_hz_per_s * np.arange(WAVEFORM.samples) / WAVEFORM.sample_rate_hz
IDEAL = replace(Board.random(0).calibration(WAVEFORM), delay_s=np.zeros((12, 16)), response=np.ones((12, 16)))


def record(paths, seed=1):
    """Places are x + jy. A path is the place that it leaves toward, the one that it comes from, and its strength."""
    samples = np.random.default_rng(seed).normal(0, 3, (192, 2 * WAVEFORM.samples)).view(complex)
    for toward, back, strength in paths:
        way_m = abs(toward - 1j * TX_M[ALL_TX, 0]) + abs(back - 1j * RX_M[ALL_RX, 0])
        samples += 400 * strength / abs(toward * back) * np.exp(2j * np.pi * np.outer(way_m, SENT_HZ) / LIGHT_M_PER_S)
    return Frame(samples.astype(np.complex64), ALL_TX, ALL_RX, WAVEFORM)


def direct(place, strength=1.0):
    return [(place, place, strength)]


def places(rows):
    return rows["range_m"].to_numpy() * np.exp(1j * np.radians(rows["azimuth_deg"].to_numpy()))


def assert_at(found, *expected):
    assert found == pytest.approx(sorted(expected, key=abs), abs=0.12)
