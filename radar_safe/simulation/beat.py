"""The beat signals of many moving paths, on every channel and chirp of an ideal board.

A path's phase is the frequency sent times its delay, from each transmitter to each receiver. Summing that directly
costs three million products a path for a frame of 64 loops. But paths of nearly equal length have a narrow band of
beat frequencies, so their sum is computed at a few samples only, and a filter bank interpolates and joins the bands.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import ceil, isqrt

import numpy as np
import scipy.linalg

from radar_safe.dsp.spectra import phasors
from radar_safe.radar.antennas import RECEIVERS, RX_M, TRANSMITTERS, TX_M
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.simulation.solids import dot, length

HIGH_PASS_HZ = (175e3, 350e3)  # two first-order stages
INTERPOLATION_ERROR = 2e-5  # about one count at the converter's full scale
PATH_LOOPS, LEAST_BATCH = 512, 64  # paths are summed in batches that fit the processor's cache
STILL_S = np.zeros(1)
MOVING_S = np.array([-0.015, 0.0, 0.015])  # three instants about a frame's middle give velocity and acceleration
_APERTURE_M = float(length(TX_M).max() + length(RX_M).max())


@dataclass(frozen=True)
class Paths:
    """Paths from the transmitters to the receivers. A path via a wall leads to the scatterer's mirror image."""

    out_m: np.ndarray  # (instant, path, 3): the point toward which the wave leaves, at STILL_S or at MOVING_S
    back_m: np.ndarray  # (instant, path, 3): the point from which it arrives
    between_m: np.ndarray  # (instant, path): any length besides the distances of those two
    amplitude: np.ndarray  # (path,) complex, in counts at mid-chirp, before the high-pass filters

    @classmethod
    def of_points(cls, positions_m: np.ndarray, amplitude: np.ndarray) -> "Paths":
        """Still points (point, 3) in free space."""
        points_m = np.reshape(positions_m, (1, -1, 3)).astype(float)
        return cls(points_m, points_m, np.zeros(points_m.shape[:2]), np.reshape(amplitude, -1))

    @classmethod
    def join(cls, groups: Sequence["Paths"]) -> "Paths":
        """Groups that share their instants, as one."""
        return cls(
            np.concatenate([group.out_m for group in groups], axis=1),
            np.concatenate([group.back_m for group in groups], axis=1),
            np.concatenate([group.between_m for group in groups], axis=1),
            np.concatenate([group.amplitude for group in groups]),
        )

    @property
    def length_m(self) -> np.ndarray:
        """(instant, path): twice the range."""
        return length(self.out_m) + length(self.back_m) + self.between_m


def high_pass(beat_hz: np.ndarray) -> np.ndarray:
    return np.prod([1j * beat_hz / (corner_hz + 1j * beat_hz) for corner_hz in HIGH_PASS_HZ], axis=0)


def beat_signals(waveform: Waveform, paths: Paths, upside_down: bool = False) -> np.ndarray:
    """(loop, tx, rx, sample) complex64 in counts; one loop stands for all if the paths are still.

    Paths beyond the maximum range are lost in the anti-alias filter.
    """
    loop_weights, chirp_weights, rate_weights = _time_weights(waveform, is_still=len(paths.out_m) == 1)
    middle = waveform.samples // 2
    hz_per_sample = waveform.slope_hz_per_s / waveform.sample_rate_hz
    carrier_rad_per_m = 2 * np.pi * (waveform.first_sample_hz + middle * hz_per_sample) / LIGHT_M_PER_S

    lengths_m = paths.length_m
    length_m, rate_m_per_s = lengths_m[len(lengths_m) // 2], rate_weights @ lengths_m
    moved_m = lengths_m - length_m
    delay_s = length_m / LIGHT_M_PER_S
    beat_hz = waveform.slope_hz_per_s * delay_s
    residual_video_rad = -np.pi * beat_hz * delay_s
    amplitude = paths.amplitude * high_pass(beat_hz) * np.exp(1j * (carrier_rad_per_m * length_m + residual_video_rad))
    doppler_rad_per_sample = carrier_rad_per_m * rate_m_per_s / waveform.sample_rate_hz
    tx_m, rx_m = _farther_m(paths.out_m, TX_M, upside_down), _farther_m(paths.back_m, RX_M, upside_down)

    bands = isqrt(2 * waveform.samples)  # this balances the cost of the paths against that of the filter bank
    band_m = 2 * waveform.max_range_m / bands
    band_of = np.rint(length_m / band_m).astype(int)
    seen = length_m < 2 * waveform.max_range_m
    spread_m = band_m / 2 + _APERTURE_M + np.abs(loop_weights @ moved_m).max(initial=0)
    doppler_bins = np.abs(doppler_rad_per_sample).max(initial=0) * waveform.samples / (2 * np.pi)
    nodes, interpolation = _interpolator(waveform.samples, ceil(spread_m / (2 * waveform.range_bin_m) + doppler_bins))
    offsets = (nodes - middle)[:, None, None]
    sweep_rad_per_m = 2 * np.pi * offsets * hz_per_sample / LIGHT_M_PER_S  # (node, 1, 1)

    def across_antennas(farther_m: np.ndarray) -> np.ndarray:
        """(loop, antenna, path) to (node, loop, antenna, path). Only the carrier feels these small lengths change."""
        farther_m = np.ascontiguousarray(farther_m, np.float32)
        sweep = phasors(sweep_rad_per_m.astype(np.float32) * farther_m.mean(axis=0))
        return phasors(np.float32(carrier_rad_per_m) * farther_m) * sweep[:, None]

    order = np.flatnonzero(seen)[np.argsort(band_of[seen], kind="stable")]
    used, firsts = np.unique(band_of[order], return_index=True)
    sums = np.zeros((len(used), len(nodes), len(loop_weights), TRANSMITTERS, RECEIVERS), np.complex64)
    batch = max(PATH_LOOPS // len(loop_weights), LEAST_BATCH)
    for start in range(0, len(order), batch):
        at = order[start : start + batch]
        by_loop_m = loop_weights @ moved_m[:, at]  # (loop, path)
        by_chirp_m = (chirp_weights @ (tx_m[..., at] + moved_m[:, at])).swapaxes(0, 1) - by_loop_m[:, None]
        off_centre_m = length_m[at] - band_of[at] * band_m + by_loop_m
        phase_rad = sweep_rad_per_m * off_centre_m + offsets * doppler_rad_per_sample[at]
        out = across_antennas(by_chirp_m)
        out *= (phasors(phase_rad + carrier_rad_per_m * by_loop_m) * amplitude[at].astype(np.complex64))[:, :, None]
        back = across_antennas((loop_weights @ rx_m[..., at]).swapaxes(0, 1)).swapaxes(2, 3)
        edges = np.append(firsts - start, len(at)).clip(0, len(at))
        for band in np.flatnonzero(np.diff(edges)):
            paths_in = slice(edges[band], edges[band + 1])
            sums[band] += out[..., paths_in] @ back[:, :, paths_in]
    return _join_bands(sums, used, bands, interpolation)


def _farther_m(points_m: np.ndarray, antennas_m: np.ndarray, upside_down: bool) -> np.ndarray:
    """(antenna, instant, path): how much farther points (instant, path, 3) are from each antenna than the origin."""
    antennas_m = np.pad(-antennas_m if upside_down else antennas_m, ((0, 0), (1, 0)))
    squared_m2 = dot(points_m, points_m)
    more_m2 = dot(antennas_m, antennas_m)[:, None, None] - 2 * np.tensordot(antennas_m, points_m, (1, 2))
    return np.sqrt(squared_m2 + more_m2) - np.sqrt(squared_m2)


def chirp_times_s(waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """The middle of each loop (loop,) after that of the frame, and of each transmitter's chirp (tx,) after that."""
    slots, slot_s = len(waveform.slot_tx), np.zeros(TRANSMITTERS)
    slot_s[list(waveform.slot_tx)] = (np.arange(slots) - (slots - 1) / 2) * waveform.chirp_period_s
    return (np.arange(waveform.loops) - (waveform.loops - 1) / 2) * waveform.loop_period_s, slot_s


def _time_weights(waveform: Waveform, is_still: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights on the instants that give a length in each loop (loop, instant), in each transmitter's own chirp
    (tx, loop, instant), and its rate of change (instant,). They are those of the polynomial through the instants.
    """
    if is_still:
        return np.ones((1, 1)), np.ones((TRANSMITTERS, 1, 1)), np.zeros(1)
    powers = np.arange(len(MOVING_S))
    to_coefficients = np.linalg.inv(MOVING_S[:, None] ** powers)
    loop_s, slot_s = chirp_times_s(waveform)
    by_loop, by_chirp = (time_s[..., None] ** powers @ to_coefficients for time_s in (loop_s, slot_s[:, None] + loop_s))
    return by_loop, by_chirp, to_coefficients[1]


@lru_cache(maxsize=16)
def _interpolator(samples: int, half_band_bins: int) -> tuple[np.ndarray, np.ndarray]:
    """The few samples (node,) that fix any signal in this band about zero, and the weights (sample, node) on them."""
    bins = np.linspace(0, half_band_bins, 8 * half_band_bins + 16)
    phase_rad = 2 * np.pi * np.outer(bins, np.arange(samples)) / samples
    tones = np.vstack([np.cos(phase_rad), np.sin(phase_rad)])
    triangle, order = scipy.linalg.qr(tones, mode="r", pivoting=True)
    nodes = order[: np.sum(np.abs(triangle.diagonal()) > INTERPOLATION_ERROR * abs(triangle[0, 0]))]
    return nodes, np.linalg.lstsq(tones[:, nodes], tones)[0].T.astype(np.float32)


def _join_bands(sums: np.ndarray, used: np.ndarray, bands: int, interpolation: np.ndarray) -> np.ndarray:
    """(band, node, loop, tx, rx) to (loop, tx, rx, sample). Every band's centre tone repeats after `bands` samples."""
    (samples, nodes), loops = interpolation.shape, sums.shape[2]
    centre_tones = phasors(2 * np.pi * (np.outer(np.arange(bands) - samples // 2, used) % bands) / bands)
    weights = np.pad(interpolation, ((0, -samples % bands), (0, 0))).reshape(-1, bands, nodes).swapaxes(0, 1)
    signals = np.empty((loops, TRANSMITTERS * RECEIVERS, samples), np.complex64)
    for loop in range(loops):  # one loop fits the processor's cache
        shifted = centre_tones @ sums[:, :, loop].reshape(len(used), nodes * TRANSMITTERS * RECEIVERS)
        joined = (weights @ shifted.reshape(bands, nodes, -1).view(np.float32)).view(np.complex64)
        signals[loop] = joined.T.reshape(TRANSMITTERS * RECEIVERS, -1)[:, :samples]
    return signals.reshape(loops, TRANSMITTERS, RECEIVERS, samples)
