"""The sign of an angle, from the board's geometry written out here and not from the product's tables."""

import numpy as np
import pytest

from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation.board import DEFAULT_WAVEFORM

# Face an upright board. TX12 and RX13 are then at your left, which is the radar's right, and TX1 is the highest.
TX_FROM_VIEWERS_LEFT = np.array([11, 10, 9, 32, 28, 24, 20, 16, 12, 8, 4, 0])
TX_UP = np.array([6, 4, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0])
RX_FROM_VIEWERS_LEFT = np.array([11, 12, 13, 14, 50, 51, 52, 53, 46, 47, 48, 49, 0, 1, 2, 3])
PITCH_M = 0.001952
IDEAL = Calibration(np.zeros((12, 16)), np.ones((12, 16), complex), np.ones((12, 16), bool))


def record(ahead_m, left_m, upside_down):
    roll = -1 if upside_down else 1
    tx_m = roll * PITCH_M * np.column_stack([np.zeros(12), TX_FROM_VIEWERS_LEFT - 16, TX_UP])
    rx_m = roll * PITCH_M * np.column_stack([np.zeros(16), RX_FROM_VIEWERS_LEFT - 26.5, np.zeros(16)])
    out_m, back_m = (np.linalg.norm([ahead_m, left_m, 0] - antennas_m, axis=1) for antennas_m in (tx_m, rx_m))
    sent_hz = 77e9 + 78.986e12 * (6e-6 + np.arange(256) / 8e6)
    samples = 300 * np.exp(2j * np.pi * np.outer(out_m[:, None] + back_m, sent_hz) / 299_792_458)
    samples += np.random.default_rng(0).normal(0, 6, (192, 512)).view(complex)
    return Frame(samples.astype(np.complex64), *np.divmod(np.arange(192), 16), DEFAULT_WAVEFORM, 0, 0.0, upside_down)


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
@pytest.mark.parametrize("people", [False, True])
@pytest.mark.parametrize("upside_down", [False, True])
def test_a_reflector_to_the_left_has_a_positive_azimuth(upside_down, people):
    frame = record(4 * np.cos(np.radians(20)), 4 * np.sin(np.radians(20)), upside_down)
    rows = frame_rows(FrameSource.of_frames([frame]), 0, RangeOptions("fft-cfar", people=people, calibration=IDEAL))
    strongest = rows.loc[rows["power_db"].idxmax()]
    assert (strongest["range_m"], strongest["azimuth_deg"]) == (pytest.approx(4, abs=0.02), pytest.approx(20, abs=0.3))
