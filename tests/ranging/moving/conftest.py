from dataclasses import replace

import numpy as np
import pytest

from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.frame import Frame
from radar_safe.ranging.moving.frame import doppler_frame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from tests.ranging.moving.targets import target_chirps

# TI's sweep and Doppler limit, with half its samples and loops: 5.9 cm and 0.11 m/s a bin, to 7.6 m and 1.76 m/s.
WAVEFORM = replace(DEFAULT_WAVEFORM, sample_rate_hz=4e6, samples=128, loops=32)


class Bench:
    """Point targets through a board with unequal channels, in noise of 1 count: an amplitude of 1 has 32 dB of SNR."""

    def __init__(self):
        self.waveform = WAVEFORM
        self.calibration = Board.random(5).calibration(WAVEFORM)
        self.noise = np.random.default_rng(0).standard_normal((32, 192, 256), np.float32).view(np.complex64) * 0.707

    def chirps(self, targets, *, upside_down=False, noise=1.0, **changes):
        """The chirps, and the frame that is their mean."""
        wave = replace(self.waveform, **changes)
        used = np.isin(ALL_TX, wave.slot_tx)
        frame = Frame(self.noise[0, used], ALL_TX[used], ALL_RX[used], wave, upside_down=upside_down)
        chirps = target_chirps(targets, frame, self.calibration) + noise * self.noise[: wave.loops, used]
        return chirps, replace(frame, samples=chirps.mean(axis=0))

    def rows(self, recorded, calibrated=True, **options):
        chirps, mean = recorded
        source = FrameSource([0.0], lambda _: mean, doppler=lambda _: doppler_frame(chirps.copy(), mean))
        calibration = self.calibration if calibrated else None
        return frame_rows(source, 0, RangeOptions(moving=True, calibration=calibration, **options))


@pytest.fixture(scope="session")
def bench():
    return Bench()
