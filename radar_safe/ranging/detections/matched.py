"""A frame's calibrated channels, filtered for an echo at any range and velocity.

A mover's Doppler shift is proportional to the transmitted frequency, which rises by 3 % over TI's chirp. That is the
same thing as its range migration during a frame. Following the shift along the chirp undoes both (the keystone
transform). It is done only on a small patch of the range-Doppler map about each echo.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import MAIN_LOBE_BINS, hann
from radar_safe.radar.antennas import channel_numbers
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.ranging.beams import Beams, beams_of
from radar_safe.ranging.detections.table import Grid
from radar_safe.ranging.moving.frame import DopplerFrame, fold

REACH = MAIN_LOBE_BINS + 1  # bins to each side in a patch; one is for the migration at twice the Doppler limit
TAPS = np.arange(-REACH, REACH + 1)
INSTANTS = TAPS / len(TAPS)  # in chirps from the middle: a patch's few range bins are the spectrum of as few samples


@dataclass(frozen=True)
class MatchedFilter:
    frame: DopplerFrame
    factors: Frame  # the channels in use, with the calibration's factors in place of samples, less the grid's shift
    rows: np.ndarray  # (channel,): where those are in `frame`
    grid: Grid
    beams: Beams | None

    @classmethod
    def of(cls, frame: DopplerFrame, calibration: Calibration | None) -> "MatchedFilter":
        still = frame.still
        factors, shift_cells, beams = replace(still, samples=np.ones_like(still.samples)), 0.0, None
        if calibration is not None:
            factors = calibration.apply(factors)
            step_rad = float(np.angle(factors.samples[:, 1] / factors.samples[:, 0]).mean())
            shift_cells = -step_rad * still.waveform.samples / (2 * np.pi)
            factors = replace(factors, samples=factors.samples * phasors(2 * np.pi * shift_cells * _time(still)))
            beams = beams_of(factors, calibration)
        rows = np.flatnonzero(np.isin(channel_numbers(still.tx, still.rx), channel_numbers(factors.tx, factors.rx)))
        return cls(frame, factors, rows, Grid(still.waveform, shift_cells), beams)

    @cached_property
    def power_gain(self) -> float:
        """Of the calibration, which may scale the channels."""
        return float(squared(self.factors.samples[:, 0]).mean())

    def firing_phase(self, doppler: np.ndarray) -> np.ndarray:
        """`(echo, channel)`: the factors that undo the phase that a mover gains until each channel's turn."""
        wave = self.grid.waveform
        turn_frames = wave.firing_time_s(self.factors.tx) / (wave.loops * wave.loop_period_s)
        return phasors(-2 * np.pi * np.outer(doppler, turn_frames))

    def amplitudes(self, cell: np.ndarray, doppler: np.ndarray, patches: np.ndarray) -> np.ndarray:
        """`(echo, channel)`: calibrated, at the middle of chirp and frame, as if all transmitters fired at once.

        `patches` are those of these echoes.
        """
        offset = (np.rint(cell)[:, None] + TAPS - cell[:, None])[:, :, None]
        inverse_dft = phasors(2 * np.pi * offset * INSTANTS) * _taper(offset) / len(TAPS)
        kernel = (self._keystone(doppler, INSTANTS)[:, :, None] * inverse_dft[:, None]).astype(np.complex64)
        size = len(TAPS) ** 2
        chirps = patches.reshape(len(cell), len(self.rows), size) @ kernel.reshape(len(cell), size, len(INSTANTS))
        samples = self.grid.waveform.samples
        factors = self.factors.samples[:, np.rint((samples - 1) / 2 + INSTANTS * samples).astype(int)]
        return np.einsum("ect,ct->ec", chirps, factors) * self.firing_phase(doppler)

    def patches(self, cell: np.ndarray, doppler: np.ndarray) -> np.ndarray:
        """`(echo, channel, Doppler tap, range tap)`: the map about each echo, uncalibrated.

        Phases refer to the middle of the chirp and of the frame.
        """
        samples = self.grid.waveform.samples
        cells = np.rint(cell).astype(int)[:, None] + TAPS
        to_middle = phasors(np.pi * (cells * (samples - 1) / samples % 2))
        patches = np.empty((len(cell), len(self.rows), len(TAPS), len(TAPS)), np.complex64)
        for echo, each in enumerate(doppler):
            patches[echo] = (self._bins_about(each, cells[echo] % samples) * to_middle[echo]).swapaxes(0, 1)
        return patches

    def samples(self, velocity_m_per_s: float) -> np.ndarray:
        """`(channel, sample)`: the calibrated chirp of what moves at this velocity, as if it stood at mid-frame."""
        doppler, time = np.array([velocity_m_per_s / self.grid.bin_m_per_s]), _time(self.factors)
        if velocity_m_per_s:
            chirps = scipy.fft.ifft(self._bins_about(doppler[0], slice(None)), overwrite_x=True)
            keystone = self._keystone(doppler, time)[0] / hann(len(time))
            chirp = np.einsum("tcs,ts->cs", chirps, keystone.astype(np.complex64)) * self.firing_phase(doppler).T
        else:
            chirp = self.frame.still.samples[self.rows]
        shift_cells = self.grid.range_m(np.zeros(1), doppler) / self.grid.waveform.range_bin_m
        return chirp * self.factors.samples * phasors(2 * np.pi * shift_cells * time)

    def _bins_about(self, doppler: float, cells: np.ndarray | slice) -> np.ndarray:
        """`(tap, channel, cell)`. The still part is in them only where it is part of the echo."""
        frame, loops = self.frame, self.grid.waveform.loops
        bins = round(doppler) + TAPS
        folded, still = fold(bins, loops), frame.still_spectrum[:, cells]
        spectra = np.zeros((len(TAPS), *still.shape), np.complex64)
        for tap, row in enumerate(frame.row_of_bin[folded].tolist()):
            if row >= 0:
                spectra[tap] = frame.spectra[row][:, cells]
        if is_slow(doppler, loops):
            spectra += np.maximum(1 - abs(folded) / 2, 0)[:, None, None] * still
        # With an even number of loops the middle falls between two, and a bin changes its sign each time it folds.
        spectra[(bins - folded) // loops * (loops - 1) % 2 == 1] *= -1
        return spectra if len(self.rows) == len(still) else spectra[:, self.rows]

    def _keystone(self, doppler: np.ndarray, time: np.ndarray) -> np.ndarray:
        """`(echo, tap, time)`: what interpolates the bins at each echo's shift, `time` chirps from a chirp's middle."""
        shift = doppler[:, None] * (1 + self.grid.relative_bandwidth * time)
        offset = (np.rint(doppler)[:, None] + TAPS)[:, :, None] - shift[:, None]
        return np.sinc(offset) * _taper(offset)


def is_slow(doppler: np.ndarray | float, loops: int) -> np.ndarray:
    """Whether an echo's nearest bin is one of the three that hold the still part."""
    return abs(fold(np.rint(doppler), loops)) <= 1


def _time(frame: Frame) -> np.ndarray:
    """`(sample,)` in chirps from the middle."""
    samples = frame.waveform.samples
    return (np.arange(samples) - (samples - 1) / 2) / samples


def _taper(offset_bins: np.ndarray) -> np.ndarray:
    """1 over a point's main lobe, then falling to 0 at the patch's edge, so that neighbours are not cut off sharply."""
    return np.clip((len(TAPS) / 2 - abs(offset_bins)) / (len(TAPS) / 2 - MAIN_LOBE_BINS), 0, 1)
