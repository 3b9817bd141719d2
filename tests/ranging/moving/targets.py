"""Moving point targets, chirp by chirp from their geometry, and the scoring of rows against them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from radar_safe.radar.antennas import RX_M, TX_M
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform

GATES = {"range_m": 0.1, "velocity_m_per_s": 0.15, "azimuth_deg": 3.0}  # within which a row belongs to a target


@dataclass(frozen=True)
class Target:
    """As it is at the middle of the frame. It moves straight toward or away from the radar."""

    range_m: float
    velocity_m_per_s: float
    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    amplitude: complex = 1.0  # in ADC counts


def target_chirps(targets: list[Target], frame: Frame, calibration: Calibration | None = None) -> np.ndarray:
    """`(loop, channel, sample)` on the channels of `frame`, through the board that `calibration` measured."""
    wave = frame.waveform
    sample_s = wave.adc_start_s + np.arange(wave.samples) / wave.sample_rate_hz
    cycles_per_m = (wave.start_frequency_hz + wave.slope_hz_per_s * sample_s) / LIGHT_M_PER_S
    slot = np.array([wave.slot_tx.index(tx) for tx in frame.tx])
    chirp_s = (np.arange(wave.loops)[:, None] - wave.loops / 2) * wave.loop_period_s + slot * wave.chirp_period_s
    chirps = np.zeros((wave.loops, len(slot), wave.samples), np.complex64)
    for target in targets:
        azimuth, elevation = np.radians([target.azimuth_deg, target.elevation_deg])
        toward = np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
        path_m = _path_m((target.range_m + target.velocity_m_per_s * chirp_s)[..., None] * toward, frame)
        cycles = (path_m[..., None] + 2 * target.velocity_m_per_s * sample_s) * cycles_per_m
        phase_rad = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
        chirps += np.complex64(target.amplitude) * (np.cos(phase_rad) + 1j * np.sin(phase_rad))
    return chirps if calibration is None else chirps * _board(frame, calibration, wave)


def _path_m(position_m: np.ndarray, frame: Frame) -> np.ndarray:
    """From each channel's transmitter to `position_m` `(..., channel, 3)`, and back to its receiver."""
    mounting = -1 if frame.upside_down else 1
    antennas_m = (np.pad(mounting * each, ((0, 0), (1, 0))) for each in (TX_M[frame.tx], RX_M[frame.rx]))
    return np.sum([np.linalg.norm(position_m - each, axis=-1) for each in antennas_m], axis=0)


def _board(frame: Frame, calibration: Calibration, wave: Waveform) -> np.ndarray:
    """`(channel, sample)`: what the calibration measured, less the paths to its reflector."""
    response = np.ones(frame.samples.shape, np.complex64)
    covered = calibration.usable[frame.tx, frame.rx]
    response[covered] /= calibration.apply(replace(frame, samples=response)).samples
    if np.isfinite(calibration.reflector_m):
        curve_m = _path_m(np.array([calibration.reflector_m, 0, 0]), frame) - 2 * calibration.reflector_m
        response *= np.exp(-2j * np.pi * curve_m / wave.wavelength_m)[:, None]
    return response


def score(rows: pd.DataFrame, targets: list[Target]) -> pd.DataFrame:
    """For each target: how many rows lie near it, and the errors of the one matched to it, or NaN."""
    truth = pd.DataFrame(targets).drop(columns="amplitude")
    error = {name: rows[name].to_numpy() - truth[name].to_numpy()[:, None] for name in truth if name in rows}
    distance = np.nanmax([abs(error[name]) / gate for name, gate in GATES.items()], axis=0)  # (target, row)
    target, row = linear_sum_assignment(np.minimum(distance, 1))
    found = distance[target, row] < 1
    scores = pd.DataFrame({name: each[target, row][found] for name, each in error.items()}, index=target[found])
    nearest = distance.argmin(axis=0)[distance.min(axis=0) < 1]
    return scores.reindex(truth.index).assign(rows=np.bincount(nearest, minlength=len(truth)))
