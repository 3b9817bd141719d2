"""Where the board's antennas are, and the one definition of the sign of an angle.

The radar frame has x forward, y left and z up. Its origin is the centre of the virtual array, so a range pooled over
all channels is the distance from the origin, whatever the azimuth.
"""

import numpy as np
from numpy.typing import ArrayLike

from radar_safe.radar.waveform import LIGHT_M_PER_S

CHIPS = ("master", "slave1", "slave2", "slave3")  # by device id
CHIP_TX, CHIP_RX = 3, 4  # the transmitters and receivers of each chip
TRANSMITTERS, RECEIVERS = 12, 16
REFERENCE = (11, 0)  # TX12 and RX1: the channel to which TI aligns the others
BOARD_ORDER_RX = (12, 13, 14, 15, 0, 1, 2, 3, 8, 9, 10, 11, 4, 5, 6, 7)  # by position, as TI's example sorts them
ALL_TX, ALL_RX = np.divmod(np.arange(TRANSMITTERS * RECEIVERS), RECEIVERS)  # (channel,) each, on a full board

# TI's tables, in half wavelengths at 76.8 GHz, counting to an upright board's own left and upward (figures 1 and 2
# of TI's signal_processing_4chip_cascade.pdf). Upright, its lettering reads normally and the receivers are on top.
TX_GRID = np.array([[11, 10, 9, 32, 28, 24, 20, 16, 12, 8, 4, 0], [6, 4, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0]]).T
RX_GRID = np.array([[11, 12, 13, 14, 50, 51, 52, 53, 46, 47, 48, 49, 0, 1, 2, 3], [0] * 16]).T
GRID_M = LIGHT_M_PER_S / 76.8e9 / 2
TX_M = (TX_GRID - TX_GRID.mean(axis=0)) * GRID_M  # (tx, 2): y, z
RX_M = (RX_GRID - RX_GRID.mean(axis=0)) * GRID_M  # (rx, 2): y, z


def positions_m(tx: np.ndarray, rx: np.ndarray, upside_down: bool = False) -> np.ndarray:
    """(channel, 2): each virtual element's y (left) and z (up). Turning the board over reverses both."""
    return (TX_M[tx] + RX_M[rx]) * (-1 if upside_down else 1)


def fullest_row(tx: np.ndarray, rx: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the channels in the horizontal row that has the most, and their y to a micrometre."""
    left_m, up_m = positions_m(tx, rx).round(6).T
    heights_m, counts = np.unique(up_m, return_counts=True)
    row = np.flatnonzero(up_m == heights_m[counts.argmax()])
    return row, left_m[row]


def channels(transmitters: ArrayLike, receivers: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The tx and rx of every pairing, sorted by transmitter and then receiver."""
    tx, rx = np.meshgrid(np.sort(transmitters), np.sort(receivers), indexing="ij")
    return tx.ravel(), rx.ravel()


def name_channels(tx: np.ndarray, rx: np.ndarray) -> str:
    """A short name for a set of channels, with antennas counted from 1 as on the board."""
    if len(tx) <= 4:
        return ", ".join(f"TX{t + 1}-RX{r + 1}" for t, r in zip(tx, rx, strict=True))
    whole_tx, whole_rx = np.bincount(tx)[tx] == RECEIVERS, np.bincount(rx)[rx] == TRANSMITTERS
    if whole_tx.any() and whole_rx.any() and (whole_tx | whole_rx).all() and not whole_tx.all():
        return f"{len(tx)} channels, all of TX {list_antennas(tx[whole_tx])} and of RX {list_antennas(rx[whole_rx])}"
    return f"{len(tx)} channels of TX {list_antennas(tx)} and RX {list_antennas(rx)}"


def list_antennas(numbers: ArrayLike) -> str:
    """Antennas counted from 1, with runs joined: "1-4, 13"."""
    counted = np.unique(numbers) + 1
    runs = np.split(counted, np.flatnonzero(np.diff(counted) > 1) + 1)
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
