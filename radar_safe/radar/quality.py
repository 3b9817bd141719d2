"""Faults of the receivers: dead, noisy or clipping channels, and trouble with I and Q."""

import numpy as np

from radar_safe.dsp.ranks import median
from radar_safe.radar.profile import CLEAR_DB, LEAKAGE_M
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import warn
from radar_safe.support.files import PathLike

FULL_SCALE = 32752  # counts; the largest 12-bit sample, shifted up to 16 bits
DEAD_ANTENNA_DB = 20  # under the typical channel
NOISY_DB = 10  # over the typical floor; on seven real frames no channel was more than 3.2 dB over
IMAGE_DB, IMAGE_BINS = 35, 0.75  # under its echo, and from its mirrored place: a calibration shifts both a little
LONE_BINS = 8  # to the next echo; real rooms and streets with movers have rows closer together than this
SWAPPED_DB = 13  # the leakage's mirror over the leakage; one real single chip has 10 dB, and real cascades -7 to -20
SWAPPED_FAR_DB = 5  # enough if the echoes, too, are stronger in the far half of the span than in the near half


def dead_channels(samples: np.ndarray, transmitters: int) -> np.ndarray:
    """(channel,) True where a channel is constant, or belongs to an antenna that gives only noise.

    One channel can be weak by chance, as its leakage may nearly cancel; all of an antenna's channels cannot.
    """
    varying = samples - samples[:, :1]  # exactly zero on a constant channel
    power = np.vecdot(varying, varying).real.reshape(transmitters, -1)
    floor = median(power.ravel()) * 10 ** (-DEAD_ANTENNA_DB / 10)
    return ((power <= 0) | (power.max(axis=0) < floor) | (power.max(axis=1, keepdims=True) < floor)).ravel()


def noisy_channels(size: np.ndarray, among: np.ndarray) -> np.ndarray:
    """(channel,) True where the floor is far above that of most channels `among`; pooled, it would pass for echoes.

    `size` `(channel, bin)` is that of the range spectra.
    """
    size = np.sort(size, axis=1)
    floor = size[:, size.shape[1] // 4]
    sidelobes = 1e-3 * median(size[among, -1])  # all the floor that noise-free samples have
    return among & (floor > max(median(floor[among]) * 10 ** (NOISY_DB / 20), sidelobes))


def check_iq(samples: np.ndarray, size: np.ndarray, waveform: Waveform, source: PathLike) -> None:
    """Warn if the samples lack I or Q, or if the leakage lies at negative range, as it does when they are exchanged."""
    if not (samples.real.any() and samples.imag.any()):
        cause = "the samples have only a real or only an imaginary part, so every echo appears twice"
        warn(f"{cause}: ignore the ranges over {waveform.max_range_m / 2:.2f} m, or export both I and Q", source)
    power, bins = np.einsum("cb,cb->b", size, size), np.arange(1, (waveform.samples + 1) // 2)
    near = bins <= max(LEAKAGE_M / waveform.range_bin_m, 1)
    leakage, mirror = power[bins[near]].sum(), power[-bins[near]].sum()
    needed_db = SWAPPED_FAR_DB if power[-bins[~near]].sum() > power[bins[~near]].sum() else SWAPPED_DB
    if mirror > max(leakage * 10 ** (needed_db / 10), median(power) * 10 ** (CLEAR_DB / 10), 1e-3 * power.max()):
        cause = (
            "I and Q seem to be exchanged: the board's leakage lies just under the maximum range, not just over zero"
        )
        remedy = "write `swap_iq = true` in typed settings, or remove it if it is there"
        warn(f"{cause}, so ranges, angles and velocities are mirrored; {remedy}", source)


def check_images(beat_hz: np.ndarray, power_db: np.ndarray, waveform: Waveform) -> None:
    """Warn of a lone echo where unequal I and Q put a far stronger one's image. In a crowd, it may be chance."""
    bins = beat_hz / waveform.sample_rate_hz * waveform.samples
    range_m, lone = bins * waveform.range_bin_m, (abs(bins[:, None] - bins) < LONE_BINS).sum(axis=1) == 1
    mirrored = lone & (abs(bins[:, None] + bins - waveform.samples) < IMAGE_BINS)
    for strong, weak in np.argwhere(mirrored & (power_db[:, None] - power_db > IMAGE_DB))[:1]:
        warn(
            f"the echo at {range_m[weak]:.1f} m may be only the receiver's I/Q image of the far stronger one at "
            f"{range_m[strong]:.1f} m; an image mirrors its echo in range, azimuth and velocity"
        )


def clipped_share(chirps: np.ndarray) -> np.ndarray:
    """(channel,): the share of I and Q values at the ADC's limit. An array with larger values is not in counts."""
    if not FULL_SCALE <= largest_value(chirps) <= 2**15:
        return np.zeros(chirps.shape[1])
    return (np.abs(chirps.view(np.float32)) >= FULL_SCALE).mean(axis=(0, 2))


def is_unsigned(values: np.ndarray) -> bool:
    """Whether I and Q crowd at both ends of the range of an unsigned 16-bit word, and not in its middle."""
    return bool(values.min() >= 0 and 2**15 < values.max() < 2**16 and (abs(values - 2**15) > 2**14).mean() > 0.5)


def largest_value(chirps: np.ndarray) -> float:
    values = chirps.view(np.float32)
    return max(-float(values.min()), float(values.max()))
