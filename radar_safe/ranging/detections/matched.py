"""A frame's calibrated channels, filtered for an echo at any range and velocity.

A mover's Doppler shift is proportional to the transmitted frequency, which rises by 3 % over TI's chirp. That is the
same thing as its range migration during a frame. Following the shift along the chirp undoes both (the keystone
transform). It is done only on a small patch of the range-Doppler map about each echo.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import MAIN_LOBE_BINS, hann
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.beams import Beams, beams_of
from radar_safe.ranging.detections.table import Grid
from radar_safe.ranging.moving.frame import DopplerFrame, fold

REACH = MAIN_LOBE_BINS + 1  # bins to each side in a patch; one is for the migration at twice the Doppler limit
TAPS = np.arange(-REACH, REACH + 1)
LOBE_TAPS = TAPS[abs(TAPS) <= MAIN_LOBE_BINS]
INSTANTS = TAPS / len(TAPS)  # in chirps from the middle: a patch's few range bins are the spectrum of as few samples


@dataclass(frozen=True)
class MatchedFilter:
    frame: DopplerFrame
    factors: Frame  # the channels in use, with the calibration's factors in place of samples, less the grid's shift
    rows: np.ndarray  # (channel,): where those are in `frame`
    grid: Grid
    beams: Beams | None

    @classmethod
    def of(cls, frame: DopplerFrame, calibration: Calibration | None, fewest_elements: int) -> "MatchedFilter":
        still = frame.still
        channels = tuple(still.tx.tolist()), tuple(still.rx.tolist())
        factors, shift_cells = _factors(calibration, *channels, still.waveform, still.upside_down)
        beams = None if calibration is None else beams_of(factors, calibration, fewest_elements)
        rows = np.flatnonzero(factors.has(still.tx, still.rx))
        return cls(frame, factors, rows, Grid(frame.waveform, shift_cells), beams)

    @cached_property
    def power_gain(self) -> float:
        """Of the calibration, which may scale the channels."""
        return float(squared(self.factors.samples[:, 0]).mean())

    def firing_phase(self, doppler: np.ndarray) -> np.ndarray:
        """`(echo, channel)`: the factors that undo the phase that a mover gains until each channel's turn."""
        wave = self.grid.waveform
        turn_frames = wave.firing_time_s(self.factors.tx) / (wave.loops * wave.loop_period_s)
        return phasors(-2 * np.pi * np.outer(doppler, turn_frames))

    def cells(self, row: np.ndarray, cell: np.ndarray, channels: np.ndarray) -> np.ndarray:
        """`(cell, channel)`: single cells of the frame's `spectra`, like `amplitudes` but with the migration left in.

        A channel's delay is a small shift along range, so a few taps apply the calibration.
        """
        taps = (self.factors.samples[channels] @ _tap_fit(self.grid.waveform.samples)).astype(np.complex64)
        near = _runs(self.frame.spectra, (row, self.rows[channels, None], cell - MAIN_LOBE_BINS), len(LOBE_TAPS))
        return (near @ taps[..., None])[..., 0].T * self.firing_phase(self.frame.bins)[:, channels][row]

    def patches(self, cell: np.ndarray, doppler: np.ndarray) -> np.ndarray:
        """`(echo, channel, Doppler tap, range tap)`: the uncalibrated map about each echo.

        Phases refer to the middle of the chirp and of the frame.
        """
        every, samples = np.arange(len(self.frame.still.tx)), self.grid.waveform.samples
        first, (row, sign, still_share) = self.centre(cell) - REACH, self._bins_about(doppler)
        patches = np.zeros((len(cell), len(every), len(TAPS), len(TAPS)), np.complex64)
        echo, tap = np.nonzero(row >= 0)
        patches[echo, :, tap] = _runs(self.frame.spectra, (row[echo, tap, None], every, first[echo, None]), len(TAPS))
        echo, tap = np.nonzero(still_share)
        still = _runs(self.frame.still_spectrum, (every, first[echo, None]), len(TAPS))
        patches[echo, :, tap] += still_share[echo, tap, None, None] * still
        to_middle = phasors(np.pi * ((first[:, None] + REACH + TAPS) * (samples - 1) / samples % 2))
        patches *= (sign[:, :, None] * to_middle[:, None])[:, None]
        return patches

    def centre(self, cell: np.ndarray) -> np.ndarray:
        """The middle cell of each echo's patch."""
        return np.clip(np.rint(cell).astype(int), REACH, self.grid.waveform.samples - 1 - REACH)

    def amplitudes(self, cell: np.ndarray, doppler: np.ndarray, steps: ArrayLike = ((0, 0),)) -> np.ndarray:
        """`(echo, channel, step)`: calibrated, at the middle of chirp and frame, as if all transmitters fired at once.

        `steps` `(step, 2)` are offsets from each echo, in cells and in Doppler bins.
        """
        kernels = []
        for cells_off, bins_off in np.asarray(steps):
            offset = (self.centre(cell) - cell - cells_off)[:, None, None] + TAPS[:, None]
            inverse_dft = phasors(2 * np.pi * offset * INSTANTS) * _taper(offset) / len(TAPS)
            kernels.append(self._keystone(doppler, INSTANTS, bins_off)[:, :, None] * inverse_dft[:, None])
        taps, samples = len(TAPS) ** 2, self.grid.waveform.samples
        kernel = np.concatenate(kernels, axis=-1, dtype=np.complex64).reshape(len(cell), taps, len(kernels) * len(TAPS))
        chirps = (self.patches(cell, doppler).reshape(len(cell), len(self.frame.still.tx), taps) @ kernel)[:, self.rows]
        chirps = chirps.reshape(len(cell), len(self.rows), len(kernels), len(INSTANTS))
        factors = self.factors.samples[:, np.rint((samples - 1) / 2 + INSTANTS * samples).astype(int)]
        return np.einsum("ecst,ct->ecs", chirps, factors) * self.firing_phase(doppler)[:, :, None]

    def samples(self, velocity_m_per_s: float, channels: np.ndarray) -> np.ndarray:
        """`(channel, sample)`: the calibrated chirp of what moves at this velocity, at its range at mid-frame."""
        doppler, rows = np.array([velocity_m_per_s / self.grid.bin_m_per_s]), self.rows[channels]
        chirp = self._chirp(doppler, rows) if velocity_m_per_s else self.frame.still.samples[rows]
        shift_cells = self.grid.range_m(np.zeros(1), doppler) / self.grid.waveform.range_bin_m
        to_true_range = phasors(2 * np.pi * shift_cells * _time(self.factors))
        return chirp * self.factors.samples[channels] * (self.firing_phase(doppler).T[channels] * to_true_range)

    def beam_chirps(self, cell: np.ndarray, doppler: np.ndarray) -> np.ndarray:
        """`(echo, sample)`: the chirp at each echo's velocity, with the channels summed so that it has a size of 1."""
        amplitude, time = self.amplitudes(cell, doppler)[..., 0], _time(self.factors)
        middle = self.factors.samples[:, self.grid.waveform.samples // 2]
        weights = np.zeros((len(cell), len(self.frame.still.tx)), np.complex64)
        weights[:, self.rows] = amplitude.conj() * middle * self.firing_phase(doppler)
        weights /= np.vecdot(amplitude, amplitude)[:, None]
        row, sign, still_share = self._bins_about(doppler)
        beams = (weights @ self.frame.still_spectrum)[:, None] * still_share[..., None]  # (echo, tap, cell)
        for echo, tap in np.argwhere(row >= 0):
            beams[echo, tap] += weights[echo] @ self.frame.spectra[row[echo, tap]]
        keystone = (sign[..., None] * self._keystone(doppler, time) / hann(len(time))).astype(np.float32)
        return np.sum(scipy.fft.ifft(beams) * keystone, axis=1)

    def _chirp(self, doppler: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """`(channel, sample)`: the uncalibrated chirp at one Doppler bin, with the migration left in.

        A walker migrates by about a centimetre rms, which is little beside the depth of a body.
        """
        [bins], [sign], [still_share] = self._bins_about(doppler)
        weights = sign * self._keystone(doppler, np.zeros(1))[0, :, 0].astype(np.float32)
        spectrum = self.frame.still_spectrum * (weights @ still_share)
        for row, weight in zip(bins[bins >= 0], weights[bins >= 0], strict=True):
            spectrum += weight * self.frame.spectra[row]
        return scipy.fft.ifft(spectrum[rows], overwrite_x=True) * (1 / hann(spectrum.shape[1]))

    def _bins_about(self, doppler: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`(echo, tap)` each: the bins' rows in `frame.spectra` or -1, their signs, and the still part's share."""
        loops = self.grid.waveform.loops
        folds, shifted = np.divmod(np.rint(doppler).astype(int)[:, None] + TAPS + loops // 2, loops)
        folded = shifted - loops // 2
        # With an even number of loops the middle falls between two, and a bin changes its sign each time it folds.
        sign = 1 - 2 * (folds * (loops - 1) % 2)
        still_share = np.maximum(1 - abs(folded) / 2, 0) * is_slow(doppler, loops)[:, None]
        return self.frame.row_of_bin[folded], sign.astype(np.float32), still_share.astype(np.float32)

    def _keystone(self, doppler: np.ndarray, time: np.ndarray, bins_off: float = 0) -> np.ndarray:
        """`(echo, tap, time)`: what interpolates the bins at each echo's shift, `time` chirps from a chirp's middle."""
        shift = doppler[:, None] * (1 + self.grid.relative_bandwidth * time) + bins_off
        offset = (np.rint(doppler)[:, None] + TAPS)[:, :, None] - shift[:, None]
        return np.sinc(offset) * _taper(offset)


def is_slow(doppler: np.ndarray, loops: int) -> np.ndarray:
    """Whether an echo's nearest bin is one of the three that hold the still part."""
    return abs(fold(np.rint(doppler), loops)) <= 1


@lru_cache(maxsize=2)
def _factors(
    calibration: Calibration | None, tx: tuple[int, ...], rx: tuple[int, ...], waveform: Waveform, upside_down: bool
) -> tuple[Frame, float]:
    """The calibration's factors without the shift in range that all channels share, and that shift in cells."""
    samples = np.ones((len(tx), waveform.samples), np.complex64)
    ones = Frame(samples, np.array(tx), np.array(rx), waveform, upside_down=upside_down)
    if calibration is None:
        return ones, 0.0
    factors = calibration.apply(ones)
    step_rad = float(np.angle(factors.samples[:, 1] / factors.samples[:, 0]).mean())
    shift_cells = -step_rad * waveform.samples / (2 * np.pi)
    return replace(factors, samples=factors.samples * phasors(2 * np.pi * shift_cells * _time(ones))), shift_cells


def _runs(spectra: np.ndarray, index: tuple[np.ndarray, ...], length: int) -> np.ndarray:
    """`(..., tap)`: `length` cells from each place in `index` on. Copying a run as one item is twice as fast."""
    at = np.ravel_multi_index(index, spectra.shape)
    if not at.size:
        return np.empty((*at.shape, length), spectra.dtype)
    return sliding_window_view(spectra.ravel(), length).view(f"V{length * spectra.itemsize}")[at].view(spectra.dtype)


def _time(frame: Frame) -> np.ndarray:
    """`(sample,)` in chirps from the middle."""
    samples = frame.waveform.samples
    return (np.arange(samples) - (samples - 1) / 2) / samples


@lru_cache
def _tap_fit(samples: int) -> np.ndarray:
    """`(sample, tap)`: from factors along a chirp to the taps that do the same to its spectrum, by least squares."""
    shifts = phasors(-2 * np.pi * np.outer(LOBE_TAPS, np.arange(samples) / samples))
    return hann(samples)[:, None] * np.linalg.pinv(shifts * hann(samples))


def _taper(offset_bins: np.ndarray) -> np.ndarray:
    """1 near a point's peak, then falling to 0 at the patch's edge, so that neighbours are not cut off sharply."""
    return np.clip((len(TAPS) / 2 - abs(offset_bins)) / MAIN_LOBE_BINS, 0, 1)
