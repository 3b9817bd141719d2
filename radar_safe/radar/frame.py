"""One frame's zero-Doppler signals."""

from dataclasses import dataclass, replace

import numpy as np

from radar_safe.radar.antennas import RECEIVERS, TRANSMITTERS
from radar_safe.radar.waveform import Waveform


@dataclass(frozen=True, eq=False)
class Frame:
    """The channels in use, sorted by transmitter and then receiver; 192 on a full board."""

    samples: np.ndarray  # (channel, sample) complex64: the mean over loops, in ADC counts
    tx: np.ndarray  # (channel,) from 0 (TX1) to 11 (TX12)
    rx: np.ndarray  # (channel,) from 0 to 15, in file order
    waveform: Waveform
    index: int = 0  # as stored, from 0
    time_s: float = 0.0  # since the capture's first frame
    upside_down: bool = False  # how the board was mounted

    def has(self, tx: np.ndarray, rx: np.ndarray) -> np.ndarray:
        """`(channel,)`: which of these channels are among its own."""
        own = np.zeros((TRANSMITTERS, RECEIVERS), bool)
        own[self.tx, self.rx] = True
        return own[tx, rx]

    def take(self, rows: np.ndarray | list[int]) -> "Frame":
        """Only the channels that `rows` picks."""
        return replace(self, samples=self.samples[rows], tx=self.tx[rows], rx=self.rx[rows])
