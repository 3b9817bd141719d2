"""The peaks of a frame's range-Doppler map."""

from dataclasses import dataclass, fields

import numpy as np

from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.spectra import sidelobe_envelope, wrap
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.ranging.moving.frame import DopplerFrame, mean_power, searched_cells, signed_bins

MOST_PEAKS = 160  # the strongest; a walker with multipath gives about 30
RIDGE_QUANTILE, RIDGE_FACTOR = 0.3, 40.0  # a mover's own phase noise is exponential: this is e^-14 over that quantile


@dataclass(frozen=True)
class Peaks:
    """Every field is `(peak,)`. Positions are fractional, and powers are those of one channel."""

    cell: np.ndarray  # range bins, as recorded: before calibration, and with the Doppler shift in them
    doppler: np.ndarray  # Doppler bins, positive away; beyond half the loops once the velocity is unfolded
    power: np.ndarray
    noise: np.ndarray

    def __len__(self) -> int:
        return len(self.cell)

    def take(self, index: np.ndarray | slice) -> "Peaks":
        return Peaks(*(getattr(self, field.name)[index] for field in fields(self)))

    def join(self, other: "Peaks") -> "Peaks":
        return Peaks(*(np.append(getattr(self, field.name), getattr(other, field.name)) for field in fields(self)))


@dataclass(frozen=True)
class RangeDopplerMap:
    """Mean power over the channels, `(bin, cell)` in the FFT's own order, so that a signed bin is its own index."""

    moving: np.ndarray  # without the still part; the noise in the bins that hold nothing
    whole: np.ndarray  # with the still part, which the window spreads over the bins -1, 0 and 1

    @classmethod
    def of(cls, frame: DopplerFrame) -> "RangeDopplerMap":
        moving = np.tile(frame.noise, (frame.still.waveform.loops, 1))
        moving[frame.bins] = mean_power(frame.spectra)
        still, whole = frame.still_spectrum, moving.copy()
        whole[0] = mean_power(still)
        for side in (-1, 1):
            whole[side] = mean_power(frame.spectra[frame.bins == side].sum(axis=0) + still / 2)
        return cls(moving + 1e-30, whole + 1e-30)


def find_peaks(frame: DopplerFrame, power: RangeDopplerMap) -> Peaks:
    """The movers' peaks, strongest first. Their velocities are still folded into the Doppler limit."""
    bins = signed_bins(len(power.moving))
    # Next to zero, a mover counts only where it outshines the still echo. Farther out, the still part is gone.
    beside_zero = (abs(bins) <= 1)[:, None]
    level = np.where(beside_zero, power.whole, power.moving)
    is_peak = np.where(beside_zero, _is_local_peak(power.whole), _is_local_peak(power.moving))

    ridge = np.quantile(power.moving, RIDGE_QUANTILE, axis=1, keepdims=True) - np.median(frame.noise)
    above = power.moving > frame.threshold + RIDGE_FACTOR * np.maximum(ridge, 0)
    row, cell = np.nonzero(is_peak & above & searched_cells(frame.still) & (bins != 0)[:, None])
    strongest = np.argsort(-level[row, cell], kind="stable")[:MOST_PEAKS]
    row, cell = row[strongest], cell[strongest]

    def log_power(bins_off: int, cells_off: int) -> np.ndarray:
        at = (row + bins_off) % len(bins), (cell + cells_off) % level.shape[1]
        return np.log(np.where(beside_zero[row, 0], power.whole[at], power.moving[at]))

    along_range = vertex(log_power(0, -1), log_power(0, 0), log_power(0, 1))
    along_doppler = vertex(log_power(-1, 0), log_power(0, 0), log_power(1, 0))
    doppler = wrap((bins[row] + along_doppler) / len(bins)) * len(bins)
    return Peaks(cell + along_range, doppler, level[row, cell], frame.noise[cell])


def sidelobe_power(at: Peaks, sources: Peaks, waveform: Waveform) -> np.ndarray:
    """`(at, source)`: a bound on the power that each source's sidelobes put at each position."""
    smear_bins = abs(sources.doppler) * relative_bandwidth(waveform) / 2  # the range walk, to each side in both axes
    cells_apart = abs(wrap((at.cell[:, None] - sources.cell) / waveform.samples)) * waveform.samples
    bins_apart = abs(wrap((at.doppler[:, None] - sources.doppler) / waveform.loops)) * waveform.loops
    along_range = sidelobe_envelope(np.maximum(cells_apart - smear_bins / 2, 0))
    along_doppler = sidelobe_envelope(np.maximum(bins_apart - smear_bins / 2, 0))
    return (along_range * along_doppler) ** 2 * sources.power


def without_sidelobes(peaks: Peaks, waveform: Waveform) -> np.ndarray:
    """`(peak,)` True for those of `peaks`, strongest first, that the stronger ones do not explain."""
    return peaks.power > np.tril(sidelobe_power(peaks, peaks, waveform), -1).sum(axis=1)


def relative_bandwidth(waveform: Waveform) -> float:
    """The sampled sweep over its middle frequency. It is also the range walk in a frame, in cells for a Doppler bin."""
    return waveform.slope_hz_per_s * waveform.samples / waveform.sample_rate_hz * waveform.wavelength_m / LIGHT_M_PER_S


def doppler_bin_m_per_s(waveform: Waveform) -> float:
    return waveform.wavelength_m / (2 * waveform.loops * waveform.loop_period_s)


def hann_response(offset_bins: np.ndarray) -> np.ndarray:
    """A tone's amplitude this far from its peak, under a Hann window."""
    return np.sinc(offset_bins) + (np.sinc(offset_bins - 1) + np.sinc(offset_bins + 1)) / 2


def _is_local_peak(power: np.ndarray) -> np.ndarray:
    """Where a map that wraps round in both axes tops its eight neighbours."""
    highest = power
    for axis in (0, 1):
        highest = np.maximum(highest, np.maximum(np.roll(highest, 1, axis), np.roll(highest, -1, axis)))
    return power >= highest
