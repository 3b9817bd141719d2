"""TX-to-RX leakage: often the strongest tone, near 0.13 m, with a mirror just under the alias limit."""

from dataclasses import replace

import numpy as np

from radar_safe.dsp.windows import dpss_basis
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError
from radar_safe.tones.result import Band, Tones

LEAKAGE_M = 0.35  # single channels of real boards peak as far out as 0.28 m
NEAREST_M = 0.6
_RESIDUE_BINS, _RESIDUE_SHARE = 6, 1e-6


def search_band(waveform: Waveform) -> Band:
    """The beat frequencies clear of the leakage and its mirror, in cycles per sample.

    The limit is in metres for a fine waveform and in bins for a coarse one, where a peak's own width matters more.
    """
    nearest = max(NEAREST_M, LEAKAGE_M + 2.5 * waveform.range_bin_m) / waveform.max_range_m
    if nearest > 0.4:
        cause = f"spans only {waveform.max_range_m:.2f} m, all of it within the board's own leakage"
        raise RadarSafeError("waveform", cause, "Check the slope and the sample rate")
    return nearest, 1 - nearest


def remove_leakage(frame: Frame) -> Frame:
    """The frame without what lies within `LEAKAGE_M` of zero range, on either side, and so without its sidelobes."""
    basis = dpss_basis(frame.waveform.samples, LEAKAGE_M / frame.waveform.range_bin_m)
    return replace(frame, samples=frame.samples - (frame.samples @ basis) @ basis.T)


def is_residue(tones: Tones, waveform: Waveform) -> np.ndarray:
    """Which tones may be the trace of `remove_leakage`: it bends an echo's sidelobes at the band's ends, 70 dB down."""
    low, high = search_band(waveform)
    from_end_bins = np.minimum(tones.frequency - low, high - tones.frequency) * waveform.samples
    return (from_end_bins < _RESIDUE_BINS) & (tones.power < _RESIDUE_SHARE * tones.power.max(initial=0))
