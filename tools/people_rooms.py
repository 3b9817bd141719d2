"""Simulated people in real rooms, for people_study.py.

A room is a TI calibration file, whose spectra invert to one real frame. The antenna table and the echo model are
written out here on purpose: the study must not share the finder's assumptions.
"""

from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import scipy.io
from scipy.ndimage import gaussian_filter1d

from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform

PITCH_M = LIGHT_M_PER_S / 76.8e9 / 2
TX_ACROSS = np.array([11, 10, 9, 32, 28, 24, 20, 16, 12, 8, 4, 0])
TX_UP = np.array([6, 4, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0])
RX_ACROSS = np.r_[11:15, 50:54, 46:50, 0:4]
TI_PADDING = 5


@dataclass(frozen=True)
class Recipe:
    torso_counts: float = 20.0  # at 4.5 m
    limbs: tuple[float, float] = (0.2, 0.7)  # the span of the weaker echoes' amplitudes, over the torso's
    nearest_limb_m: float = 0.0  # behind the torso; negative for hands held out
    noise_power: float = 68.0
    drift_deg: float = 3.0
    drift_gain: float = 0.02
    clutter_change: float = 0.02
    missing_rx: tuple[int, ...] = ()


@dataclass(frozen=True)
class Room:
    samples: np.ndarray  # (tx, rx, sample)
    response: np.ndarray  # (tx, rx, sample): each channel's gain and delay
    waveform: Waveform

    def frame(self, samples: np.ndarray, recipe: Recipe) -> Frame:
        tx, rx = np.divmod(np.arange(192), 16)
        used = ~np.isin(rx, recipe.missing_rx)
        return Frame(samples.reshape(192, -1)[used].astype(np.complex64), tx[used], rx[used], self.waveform)


def read_room(path: Path) -> Room:
    """The frame in a calibration file, and the channel responses that its reflector shows."""
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            stored, peaks = file["calibResult/Rx_fft"][()], file["calibResult/RangeMat"][()].T
            spectra = stored["real"] + 1j * stored["imag"]
            slope, rate = (file["params"][name][0, 0] for name in ("Slope_MHzperus", "Sampling_Rate_sps"))
    else:
        content = scipy.io.loadmat(path, simplify_cells=True)
        spectra, peaks = content["calibResult"]["Rx_fft"].T, content["calibResult"]["RangeMat"]
        slope, rate = content["params"]["Slope_MHzperus"], content["params"]["Sampling_Rate_sps"]
    count = spectra.shape[-1] // TI_PADDING
    waveform = Waveform(slope * 1e12, float(rate), count, 64, tuple(range(11, -1, -1)), 77e9, 6e-6, 45e-6, 0.1)
    windowed, time = np.fft.ifft(spectra)[..., :count], np.arange(count)
    window = np.sin(np.pi * (time + 1) / (count + 1)) ** 2

    # Measured again on a fine grid, so that TI's rounding remains an error of the calibration, as it is in use.
    ti_cycles = (peaks.astype(float) - 1) / (TI_PADDING * count)
    grid = np.median(ti_cycles) + np.linspace(-1, 1, 201) / count
    zoom = windowed @ np.exp(-2j * np.pi * np.outer(time, grid))
    best = abs(zoom).argmax(axis=-1)[..., None]
    gain = np.take_along_axis(zoom, best, axis=-1)
    response = gain / np.median(abs(gain)) * np.exp(2j * np.pi * (grid[best] - ti_cycles[11, 0]) * time)
    reflector = _echo(waveform, np.array([ti_cycles[11, 0] * waveform.max_range_m, 0, 0]))
    response *= np.exp(-1j * np.angle(reflector[..., :1]))  # the curve of the reflector's wavefront is not the board's
    return Room(windowed / window * np.sqrt(np.mean(window**2)), response, waveform)


def place_people(count: int, rng: np.random.Generator) -> np.ndarray:
    """Torsos `(person, 3)` at 2 to 13.6 m, within 40 degrees and at least 0.8 m apart; x forward, y left."""
    torsos: list[np.ndarray] = []
    while len(torsos) < count:
        azimuth = np.radians(rng.uniform(-40, 40))
        torso = rng.uniform(2, 13.6) * np.array([np.cos(azimuth), np.sin(azimuth), 0])
        if all(np.linalg.norm(torso - other) >= 0.8 for other in torsos):
            torsos.append(torso)
    return np.reshape(torsos, (count, 3))


def occupy(room: Room, torsos: np.ndarray, recipe: Recipe, rng: np.random.Generator) -> Frame:
    """A later frame of the room, with people in it."""
    clutter = np.fft.fft(room.samples)
    slow = gaussian_filter1d(_gaussian(rng, clutter.shape[-1]), 8, mode="wrap")
    clutter *= 1 + recipe.clutter_change * slow / np.sqrt(np.mean(abs(slow) ** 2))
    samples = np.fft.ifft(clutter)
    for torso in torsos:
        samples += room.response * _body(room.waveform, torso, recipe, rng)
    size = 4 + 12
    drift = rng.normal(1, recipe.drift_gain, size) * np.exp(1j * np.radians(rng.normal(0, recipe.drift_deg, size)))
    samples *= np.outer(drift[4:], drift[:4].repeat(4))[..., None]
    return room.frame(samples + np.sqrt(recipe.noise_power) * _gaussian(rng, samples.shape), recipe)


def _body(waveform: Waveform, torso: np.ndarray, recipe: Recipe, rng: np.random.Generator) -> np.ndarray:
    range_m = np.linalg.norm(torso)
    behind = torso / range_m
    axes = np.array([behind, [-behind[1], behind[0], 0], [0, 0, 1]])
    points = [torso, *(torso + rng.uniform([recipe.nearest_limb_m, -0.22, -0.8], [0.22, 0.22, 0.6], (5, 3)) @ axes)]
    amplitude = recipe.torso_counts * (4.5 / range_m) ** 2 * 10 ** (rng.normal(0, 3) / 20)
    weights = amplitude * np.r_[1, rng.uniform(*recipe.limbs, 5)] * np.exp(2j * np.pi * rng.random(6))
    return np.sum([weight * _echo(waveform, point) for weight, point in zip(weights, points, strict=True)], axis=0)


def _echo(waveform: Waveform, point: np.ndarray) -> np.ndarray:
    """A unit echo `(tx, rx, sample)` by the exact path from each transmitter to each receiver."""
    tx = PITCH_M * np.stack([np.zeros(12), TX_ACROSS - 16, TX_UP], axis=1)
    rx = PITCH_M * np.stack([np.zeros(16), RX_ACROSS - 26.5, np.zeros(16)], axis=1)
    time_s = waveform.adc_start_s + np.arange(waveform.samples) / waveform.sample_rate_hz
    cycles_per_m = (waveform.start_frequency_hz + waveform.slope_hz_per_s * time_s) / LIGHT_M_PER_S
    out, back = (np.exp(2j * np.pi * np.outer(np.linalg.norm(point - at, axis=1), cycles_per_m)) for at in (tx, rx))
    return out[:, None] * back


def _gaussian(rng: np.random.Generator, shape: int | tuple[int, ...]) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)
