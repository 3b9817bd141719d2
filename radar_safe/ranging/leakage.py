"""TX-to-RX leakage: often the strongest tone, near 0.13 m, with a mirror just under the alias limit."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from radar_safe.dsp.cfar import local_floor, tapered_periodogram
from radar_safe.dsp.windows import dpss_basis
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import LEAKAGE_M, search_band
from radar_safe.radar.waveform import Waveform
from radar_safe.tones.result import Tones

_RESIDUE_BINS, _RESIDUE_SHARE = 6, 1e-6  # from the band's ends, and of the strongest echo's power; 10 dB to spare
_NOISE_CHANNELS = 16  # enough to measure the noise to a few per cent


def remove_leakage(frame: Frame) -> Frame:
    """The frame without what lies within `LEAKAGE_M` of zero range, on either side, and so without its sidelobes."""
    basis = _basis(frame.waveform)
    return replace(frame, samples=frame.samples - (frame.samples @ basis) @ basis.T)


def replace_leakage(frame: Frame) -> Frame:
    """`remove_leakage`, with the gap that it leaves filled by noise as strong as the receiver's.

    Estimators take the lowest part of a spectrum for the noise, so a gap makes the true noise look like echoes.
    The filling is always the same, and lies outside `search_band`.
    """
    (channels, samples), basis = frame.samples.shape, _basis(frame.waveform)
    if not channels:
        return frame
    some = remove_leakage(frame.take(np.arange(0, channels, -(-channels // _NOISE_CHANNELS)))).samples
    noise_power = np.sort(local_floor(tapered_periodogram(some), len(some)))[samples // 2]  # the lower quartile
    change = np.float32(np.sqrt(noise_power)) * _unit_filling(channels, frame.waveform) - frame.samples @ basis
    return replace(frame, samples=frame.samples + change @ basis.T)


def _basis(waveform: Waveform) -> np.ndarray:
    return dpss_basis(waveform.samples, LEAKAGE_M / waveform.range_bin_m)


@lru_cache(maxsize=4)
def _unit_filling(channels: int, waveform: Waveform) -> np.ndarray:
    """`(channel, sequence)`: the part of white noise of power 1 that `remove_leakage` takes out."""
    draws = np.random.default_rng(0).standard_normal((channels, 2 * waveform.samples), np.float32)
    return draws.view(np.complex64) @ _basis(waveform) / np.float32(np.sqrt(2))


def is_residue(tones: Tones, waveform: Waveform) -> np.ndarray:
    """Which tones may come from `remove_leakage`: cutting an echo's sidelobes leaves peaks there, 70 dB under it."""
    low, high = search_band(waveform)
    from_end_bins = np.minimum(tones.frequency - low, high - tones.frequency) * waveform.samples
    return (from_end_bins < _RESIDUE_BINS) & (tones.power < _RESIDUE_SHARE * tones.power.max(initial=0))
