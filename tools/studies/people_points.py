"""Six-point bodies added to a real frame, with no walls and no shadows: real clutter for people_study.py."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from radar_safe.radar.antennas import ALL_RX, ALL_TX, RX_M, TX_M
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.simulation.board import NOISE_POWER
from tools.studies.boards import Room

TORSO_COUNTS, TORSO_SPREAD_DB = 20.0, 3.0  # at 4.5 m
LIMB_SHARES = (0.2, 0.7)  # of the torso's amplitude
LIMB_BOX_M = ([0.0, -0.22, -0.8], [0.22, 0.22, 0.6])  # from the torso: behind, beside and above
DRIFT_DEG, DRIFT_GAIN, CLUTTER_CHANGE = 3.0, 0.02, 0.02


def place_torsos(count: int, rng: np.random.Generator) -> np.ndarray:
    """`(person, xyz)` at 2 to 13.6 m, within 40 degrees and at least 0.8 m apart."""
    torsos_m: list[np.ndarray] = []
    while len(torsos_m) < count:
        azimuth = np.radians(rng.uniform(-40, 40))
        torso_m = rng.uniform(2, 13.6) * np.array([np.cos(azimuth), np.sin(azimuth), 0])
        if all(np.linalg.norm(torso_m - other_m) >= 0.8 for other_m in torsos_m):
            torsos_m.append(torso_m)
    return np.reshape(torsos_m, (count, 3))


def as_frame(room: Room, samples: np.ndarray) -> Frame:
    return Frame(samples.reshape(len(ALL_TX), -1).astype(np.complex64), ALL_TX, ALL_RX, room.waveform)


def occupy(room: Room, torsos_m: np.ndarray, rng: np.random.Generator) -> Frame:
    """A later frame of the room: with people, drift, slightly changed clutter and fresh noise."""
    slow = gaussian_filter1d(_gaussian(rng, room.samples.shape[-1:]), 8, mode="wrap")
    samples = np.fft.ifft(np.fft.fft(room.samples) * (1 + CLUTTER_CHANGE * slow / np.sqrt(np.mean(abs(slow) ** 2))))
    for torso_m in torsos_m:
        samples += room.response * _body(room.waveform, torso_m, rng)
    drift = rng.normal(1, DRIFT_GAIN, 16) * np.exp(1j * np.radians(rng.normal(0, DRIFT_DEG, 16)))
    samples *= np.outer(drift[4:], drift[:4].repeat(4))[..., None]  # by transmitter, and by receiving chip
    return as_frame(room, samples + np.sqrt(NOISE_POWER) * _gaussian(rng, samples.shape))


def _body(waveform: Waveform, torso_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`(tx, rx, sample)`, by the exact path from each transmitter to each receiver."""
    range_m = np.linalg.norm(torso_m)
    behind = torso_m / range_m
    axes = np.array([behind, [-behind[1], behind[0], 0], [0, 0, 1]])
    points_m = np.vstack([torso_m, torso_m + rng.uniform(*LIMB_BOX_M, (5, 3)) @ axes])
    counts = TORSO_COUNTS * (4.5 / range_m) ** 2 * 10 ** (rng.normal(0, TORSO_SPREAD_DB) / 20)
    amplitude = counts * np.r_[1, rng.uniform(*LIMB_SHARES, 5)] * np.exp(2j * np.pi * rng.random(6))
    sent_hz = waveform.first_sample_hz + waveform.slope_hz_per_s * np.arange(waveform.samples) / waveform.sample_rate_hz
    ways_m = (np.linalg.norm(points_m[:, None] - np.pad(at_m, ((0, 0), (1, 0))), axis=-1) for at_m in (TX_M, RX_M))
    out, back = (np.exp(2j * np.pi * way_m[..., None] * sent_hz / LIGHT_M_PER_S) for way_m in ways_m)
    return np.einsum("pts,prs->trs", amplitude[:, None, None] * out, back)


def _gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
