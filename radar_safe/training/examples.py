"""Simulated training signals: the paper's, and the harsher kinds that a radar records."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.random import Generator

from radar_safe.dsp.windows import dpss_basis
from radar_safe.simulation.tones import PAPER_BAND, PAPER_SAMPLES, paper_signal
from radar_safe.tones.result import Band, atoms


@dataclass(frozen=True)
class Example:
    signal: np.ndarray  # (snapshot, sample)
    band: Band
    frequency: np.ndarray  # (tone,)
    snr_db: np.ndarray  # (tone,) of one sample, over the floor around the tone


def paper_example(rng: Generator, snr_db: float, count: int | None = None) -> Example:
    signal, frequency = paper_signal(rng, snr_db, count)
    return Example(signal[None], PAPER_BAND, frequency, np.full(len(frequency), snr_db - _db(len(frequency))))


def paper_batch(rng: Generator, size: int) -> list[Example]:
    """The paper's training set: -10 to 10 dB in steps of 1 dB."""
    return [paper_example(rng, float(rng.integers(-10, 11))) for _ in range(size)]


def mixed_batch(rng: Generator, size: int) -> list[Example]:
    """`size` signals one tile wide, or a third as many that fill three tiles."""
    if rng.random() < 0.55:
        return [_narrow_example(rng) for _ in range(size)]
    return [_wide_example(rng) for _ in range(-(-size // 3))]


def _narrow_example(rng: Generator) -> Example:
    kind = rng.random()
    if kind < 0.58:
        return paper_example(rng, rng.uniform(-11, 1) if rng.random() < 0.8 else rng.uniform(-14, 25))
    if kind < 0.82:
        return _white_example(rng, PAPER_SAMPLES, PAPER_BAND)
    if kind < 0.88:
        start = rng.uniform(0, 0.66)
        return _white_example(rng, int(rng.choice([256, PAPER_SAMPLES])), (start, start + rng.uniform(0.03, 0.33)))
    samples = int(rng.integers(32, 101))
    return _white_example(rng, samples, (0.0, 1.0)) if kind < 0.92 else _room_example(rng, samples)


def _wide_example(rng: Generator) -> Example:
    samples = int(rng.choice([256, 256, 256, PAPER_SAMPLES, PAPER_SAMPLES, 240]))
    return _white_example(rng, samples, (0.0, 1.0)) if rng.random() < 0.4 else _room_example(rng, samples)


def _white_example(rng: Generator, samples: int, band: Band) -> Example:
    """Pure tones in white noise: none, equal ones, or ones up to 75 dB apart."""
    snapshots = _snapshots(rng, single=0.7)
    most = max(2, int(samples * (band[1] - band[0]) / 9))
    count = 0 if rng.random() < 0.3 else int(np.exp(rng.uniform(0, np.log(most + 1))))
    frequency = rng.uniform(*band, count)
    if count > 1 and rng.random() < 0.3:
        frequency[0] = (frequency[1] + rng.choice([-1, 1]) * rng.uniform(0.3, 5) / samples) % 1
    if count and rng.random() < 0.2:  # a tone that may lie outside the band
        frequency = np.append(frequency, rng.random())
    weakest_db = 6 + 2 * (band[1] - band[0]) - 0.6 * _db(snapshots)
    spread_db = 68 * rng.random() ** 2
    shares = rng.random(len(frequency)) if rng.random() < 0.75 else np.full(len(frequency), rng.random())
    snr_db = weakest_db + (6 + spread_db) * shares - _db(samples)
    signal = _amplitudes(rng, snr_db, snapshots) @ atoms(frequency, samples) + _noise(rng, snapshots, samples)
    return Example(signal, band, frequency, snr_db)


def _room_example(rng: Generator, samples: int) -> Example:
    """Echoes with damping along the chirp, on a sloping floor of diffuse clutter, through channels that disagree."""
    snapshots = _snapshots(rng, single=0.4)
    noise_power, clutter_power = _floors(rng, samples)
    count = 0 if rng.random() < 0.15 else int(np.exp(rng.uniform(0, np.log(samples / 5))))
    frequency = rng.uniform(0.02, 0.98, count)
    peak_db = rng.exponential(rng.uniform(4, 14), count) + 7 - 0.4 * _db(snapshots)
    if count and rng.random() < 0.5:
        peak_db[0] = rng.uniform(15, 65)
    snr_db = np.minimum(peak_db, 70) - _db(samples)
    floor_db = _db((noise_power + clutter_power)[(frequency * 2 * samples).astype(int)])
    echoes = _echoes(rng, frequency, snr_db + floor_db, snapshots, samples)
    # Clutter comes from few directions, and a board's channels share some of their noise.
    clutter = _coloured(rng, clutter_power, snapshots, sources=int(np.exp(rng.uniform(np.log(6), np.log(64)))))
    shared = rng.uniform(0, 0.4)
    noise = _coloured(rng, (1 - shared) * noise_power, snapshots)
    noise += _coloured(rng, shared * noise_power, snapshots, sources=12)
    signal = (echoes + clutter) * _channel_response(rng, snapshots, samples) + noise

    leakage_bins = rng.uniform(0.4, samples / 36)
    edge = rng.uniform(leakage_bins + 2.5, max(leakage_bins + 2.5, 1.7 * leakage_bins)) / samples
    if rng.random() < 0.75:
        basis = dpss_basis(samples, round(leakage_bins * 2 + 0.5) / 2)
        signal = signal - (signal @ basis) @ basis.T
    elif rng.random() < 0.7:
        leakage = np.array([0.4, -0.4, 0.1]) * leakage_bins / samples
        levels_db = rng.uniform(10, 45) - np.array([0, 18, 8])
        signal = signal + _amplitudes(rng, levels_db, snapshots) @ atoms(leakage, samples)
    return Example(signal, (edge, 1 - edge), frequency, snr_db)


def _echoes(rng: Generator, frequency: np.ndarray, power_db: np.ndarray, snapshots: int, samples: int) -> np.ndarray:
    """Point echoes; where there are snapshots enough to show it, some are bodies up to two bins deep."""
    if snapshots < 6 or rng.random() < 0.3:
        return _amplitudes(rng, power_db, snapshots) @ atoms(frequency, samples)
    depth_bins = rng.uniform(-1, 1.1, (len(frequency), 1)).clip(min=0)
    parts = frequency[:, None] + depth_bins * np.array([-1, 0, 1]) / samples
    shares_db = _db(np.array([0.27, 0.46, 0.27]))
    amplitudes = _noise(rng, snapshots, parts.size) * 10 ** ((power_db[:, None] + shares_db).ravel() / 20)
    return amplitudes @ atoms(parts.ravel(), samples)


def _floors(rng: Generator, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The power spectra `(column,)` of the receiver's noise, with its roll-off, and of the room's diffuse clutter."""
    f = np.arange(2 * samples) / (2 * samples)
    roll_off_db = rng.uniform(0, 10) * np.exp(-(((f - 0.955) / 0.03) ** 2)) * (rng.random() < 0.6)
    noise_db = rng.uniform(0, 5) * rng.integers(2) * (0.5 - f) - roll_off_db
    knots = rng.integers(3, max(4, samples // 12))
    clutter_db = (
        rng.uniform(0, 42) - rng.uniform(0, 35) * f + np.interp(f, np.linspace(0, 1, knots), rng.normal(0, 4, knots))
    )
    edges = np.tanh((f - rng.uniform(0.03, 0.15)) * samples / 4), np.tanh((rng.uniform(0.3, 1.1) - f) * samples / 3)
    clutter_db += 25 * (edges[0] + edges[1] - 2) - 99 * (rng.random() < 0.25)
    return 10 ** (noise_db / 10), 10 ** (clutter_db / 10)


def _channel_response(rng: Generator, snapshots: int, samples: int) -> np.ndarray:
    """Each channel's delay, damping and ripple along the chirp `(snapshot, sample)`; a quarter of boards are ideal."""
    time = np.linspace(-0.5, 0.5, samples, dtype=np.float32)
    harshness = max(0, rng.uniform(-0.33, 1))
    offset_bins = rng.normal(0, rng.uniform(0.1, 0.35), (snapshots, 1))
    ripple = 0.05 * _noise(rng, snapshots, 3) @ np.cos(2 * np.pi * (rng.uniform(0.5, 4, (3, 1)) * time + rng.random()))
    damping = -rng.uniform(0, 2.5) * time - rng.uniform(0, 2) * time**2
    response = np.exp(harshness * (2j * np.pi * offset_bins * time + ripple + damping).astype(np.complex64))
    return response / np.sqrt(np.mean(abs(response) ** 2))


def _coloured(rng: Generator, power: np.ndarray, snapshots: int, sources: int | None = None) -> np.ndarray:
    """Noise `(snapshot, sample)` with this spectrum; the snapshots are mixtures of `sources` independent ones."""
    rows = min(sources or snapshots, snapshots)
    spectra = _noise(rng, rows, len(power)) * np.sqrt(power).astype(np.float32)
    noise = scipy.fft.ifft(spectra, norm="ortho")[:, : len(power) // 2]
    return noise if rows == snapshots else _noise(rng, snapshots, rows) @ noise / np.float32(np.sqrt(rows))


def _amplitudes(rng: Generator, power_db: np.ndarray, snapshots: int) -> np.ndarray:
    """`(snapshot, tone)`: unrelated between snapshots, or alike as from one direction."""
    draws = _noise(rng, snapshots, len(power_db)) + rng.choice([0, 5]) * _noise(rng, 1, len(power_db))
    return draws / np.sqrt(np.mean(abs(draws) ** 2, axis=0)) * 10 ** (power_db / 20)


def _snapshots(rng: Generator, single: float) -> int:
    return 1 if rng.random() < single else min(int(np.exp(rng.uniform(np.log(2), np.log(300)))), 192)


def _noise(rng: Generator, rows: int, columns: int) -> np.ndarray:
    return rng.standard_normal((rows, 2 * columns), np.float32).view(np.complex64) * np.float32(np.sqrt(0.5))


def _db(power: np.ndarray | float) -> np.ndarray:
    return 10 * np.log10(power)
