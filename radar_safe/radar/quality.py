"""Channels that are dead, noisy or clipping."""

import numpy as np

from radar_safe.dsp.ranks import median
from radar_safe.radar.profile import range_spectra

FULL_SCALE = 32752  # counts; the largest 12-bit sample, shifted up to 16 bits
DEAD_ANTENNA_DB = 20  # under the typical channel
NOISY_DB = 10  # over the typical floor; on seven real frames no channel was more than 3.2 dB over


def dead_channels(samples: np.ndarray, transmitters: int) -> np.ndarray:
    """(channel,) True where a channel is constant, or belongs to an antenna that gives only noise.

    One channel can be weak by chance, as its leakage may nearly cancel; all of an antenna's channels cannot.
    """
    varying = (samples - samples[:, :1]).view(np.float32)  # exactly zero on a constant channel
    power = np.einsum("cs,cs->c", varying, varying, dtype=np.float64).reshape(transmitters, -1)
    floor = median(power.ravel()) * 10 ** (-DEAD_ANTENNA_DB / 10)
    return ((power <= 0) | (power.max(axis=0) < floor) | (power.max(axis=1, keepdims=True) < floor)).ravel()


def noisy_channels(samples: np.ndarray, among: np.ndarray) -> np.ndarray:
    """(channel,) True where the floor is far above that of most channels `among`; pooled, it would pass for echoes."""
    size = np.sort(np.abs(range_spectra(samples)), axis=1)
    floor = size[:, size.shape[1] // 4]
    sidelobes = 1e-3 * median(size[among, -1])  # all the floor that noise-free samples have
    return among & (floor > max(median(floor[among]) * 10 ** (NOISY_DB / 20), sidelobes))


def clipped_share(chirps: np.ndarray) -> np.ndarray:
    """(channel,): the share of I and Q values at the ADC's limit. An array with larger values is not in counts."""
    if not FULL_SCALE <= largest_value(chirps) <= 2**15:
        return np.zeros(chirps.shape[1])
    return (np.abs(chirps.view(np.float32)) >= FULL_SCALE).mean(axis=(0, 2))


def largest_value(chirps: np.ndarray) -> float:
    values = chirps.view(np.float32)
    return max(-float(values.min()), float(values.max()))
