"""The matched filter of a point at any range and velocity, and the unfolding of velocities that it allows.

A mover's Doppler shift is proportional to the transmitted frequency, which rises by 3 % over TI's chirp. That is the
same thing as its walk through the range bins during a frame. Following the shift along the chirp undoes both (the
keystone transform). It is done only on a small patch of the range-Doppler map about each point.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import hann
from radar_safe.radar.antennas import channel_numbers
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.ranging.beams import Beams, beams_of
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.moving.peaks import Peaks, doppler_bin_m_per_s, relative_bandwidth

REACH = 3  # bins to each side in a patch: the window's main lobe, and the walk at twice the Doppler limit
TAPS = np.arange(-REACH, REACH + 1)
INSTANTS = TAPS / len(TAPS)  # in chirps from the middle: a patch's few range bins are the spectrum of as few samples
SLOW_BINS = 1.5  # nearer to zero Doppler than this, taking the still part out would take much of the echo too
HANN_VARIANCE = 1 / 12 - 1 / (2 * np.pi**2)  # of time under the window, as a share of its length squared
UNFOLD_SHARE, UNFOLD_DEVIATIONS = 0.4, 2.0  # the faster velocity must win by this of a point's margin, and of noise
ONE_POINT_SHARE = 0.8  # of a peak's power in one beam; a wrong velocity leaves a point at most 0.65


@dataclass(frozen=True)
class MatchedFilter:
    frame: DopplerFrame
    calibrated: Frame  # the channels in use, with the calibration's factors in place of samples
    rows: np.ndarray  # (channel,): where those are in `frame`
    shift_cells: float  # how much nearer the calibration puts every echo; the factors are without it
    beams: Beams | None

    @classmethod
    def of(cls, frame: DopplerFrame, calibration: Calibration | None) -> "MatchedFilter":
        still = frame.still
        factors, shift_cells, beams = replace(still, samples=np.ones_like(still.samples)), 0.0, None
        if calibration is not None:
            factors = calibration.apply(factors)
            cycles = -float(np.angle(factors.samples[:, 1] / factors.samples[:, 0]).mean()) / (2 * np.pi)
            factors = replace(factors, samples=factors.samples * phasors(2 * np.pi * cycles * _from_middle(still)))
            shift_cells, beams = cycles * still.waveform.samples, beams_of(factors, calibration)
        rows = np.flatnonzero(np.isin(channel_numbers(still.tx, still.rx), channel_numbers(factors.tx, factors.rx)))
        return cls(frame, factors, rows, shift_cells, beams)

    @property
    def waveform(self) -> Waveform:
        return self.frame.still.waveform

    @property
    def power_gain(self) -> float:
        """Of the calibration, which may scale the channels."""
        return float(squared(self.calibrated.samples[:, 0]).mean())

    def velocity_m_per_s(self, peaks: Peaks) -> np.ndarray:
        return peaks.doppler * doppler_bin_m_per_s(self.waveform)

    def range_m(self, peaks: Peaks) -> np.ndarray:
        """At the middle of the frame. The Doppler shift is part of the beat frequency, and is taken out."""
        wave = self.waveform
        coupling_m = self.velocity_m_per_s(peaks) * LIGHT_M_PER_S / wave.wavelength_m / wave.slope_hz_per_s
        return (peaks.cell - self.shift_cells) * wave.range_bin_m - coupling_m

    def amplitudes(self, peaks: Peaks, cells_off: float = 0.0, bins_off: float = 0.0) -> np.ndarray:
        """`(peak, channel)`: calibrated, at the middle of chirp and frame, as if all transmitters fired at once."""
        cell, doppler = peaks.cell + cells_off, peaks.doppler + bins_off
        patches = self._patches(cell, doppler, is_slow(peaks, self.waveform))
        return self._aligned(self._chirps(patches, cell, doppler), peaks.doppler)

    def unfold(self, peaks: Peaks) -> tuple[Peaks, np.ndarray]:
        """`peaks` with velocities of up to twice the Doppler limit and calibrated powers, and their `amplitudes`.

        Each peak has two candidates, one on each side of zero. The wrong one leaves a range walk, which lowers the
        peak, and a phase step from one transmitter to the next, which scatters a calibrated array's beam.
        """
        loops = self.waveform.loops
        patches = self._patches(peaks.cell, peaks.doppler, is_slow(peaks, self.waveform))
        fast_doppler = peaks.doppler - np.where(peaks.doppler > 0, loops, -loops)
        slow, fast = (
            self._aligned(self._chirps(patches, peaks.cell, each), each) for each in (peaks.doppler, fast_doppler)
        )

        is_fast = self._is_fast(slow, fast, peaks)
        amplitudes = np.where(is_fast[:, None], fast, slow)
        doppler = np.where(is_fast, fast_doppler, peaks.doppler)
        power = squared(amplitudes).mean(axis=1, dtype=float)
        return Peaks(peaks.cell, doppler, power, peaks.noise * self.power_gain), amplitudes

    def signals(self, peaks: Peaks) -> np.ndarray:
        """`(peak, sample)`: the chirp at each peak's velocity, with the channels summed in phase for that peak."""
        wave = self.waveform
        patches = self._patches(peaks.cell, peaks.doppler, is_slow(peaks, wave))
        weights = self._chirps(patches, peaks.cell, peaks.doppler).sum(axis=2).conj()
        weights /= np.linalg.norm(weights, axis=1, keepdims=True) + 1e-30

        held, is_held, still_share = self._bins_about(peaks.doppler, is_slow(peaks, wave))
        spectra = still_share[:, :, None] * (weights @ self.frame.still_spectrum)[:, None]
        for peak, tap in zip(*np.nonzero(is_held), strict=True):
            spectra[peak, tap] += weights[peak] @ self.frame.spectra[held[peak, tap]]
        chirps = scipy.fft.ifft(spectra) / hann(wave.samples)
        keystone = self._keystone(peaks.doppler, _from_middle(self.frame.still) / wave.samples)
        return (chirps * keystone).sum(axis=1).astype(np.complex64)

    def calibrate(self, spectrum: np.ndarray, doppler: int) -> np.ndarray:
        """One Doppler bin `(channel, cell)` as a whole, like `amplitudes` but with the range walk left in."""
        windowed = scipy.fft.ifft(spectrum[self.rows]) * self.calibrated.samples
        return scipy.fft.fft(windowed * self.firing_phase(np.array([doppler])).T, overwrite_x=True)

    def firing_phase(self, doppler: np.ndarray) -> np.ndarray:
        """`(peak, channel)`: the factors that undo the phase that a mover gains until each channel's turn."""
        wave = self.waveform
        firing_frames = wave.firing_time_s(self.calibrated.tx) / (wave.loops * wave.loop_period_s)
        return phasors(-2 * np.pi * np.outer(doppler, firing_frames))

    def scan(self, amplitudes: np.ndarray, peaks: Peaks) -> np.ndarray:
        """`(beam, peak)`: the power in each of the fan's beams, in focus at each peak's range."""
        assert self.beams is not None
        return squared(self.beams.weights @ (amplitudes[:, self.beams.rows].T * self.beams.focus(self.range_m(peaks))))

    def _is_fast(self, slow: np.ndarray, fast: np.ndarray, peaks: Peaks) -> np.ndarray:
        """Which peaks clearly favour the faster velocity, from their amplitudes `(peak, channel)` under each."""
        walk_cells = self.waveform.loops * relative_bandwidth(self.waveform)  # the difference between the two
        margin = 1 - np.exp(-((2 * np.pi * walk_cells * HANN_VARIANCE) ** 2))  # the share of power that it costs
        doubt = UNFOLD_DEVIATIONS * np.sqrt(4 * margin * peaks.noise / peaks.power / len(self.rows))
        slow_power, fast_power = (squared(each).mean(axis=1, dtype=float) for each in (slow, fast))
        walk_gain = np.log(fast_power / slow_power)
        if self.beams is None:
            return walk_gain > np.maximum(UNFOLD_SHARE * margin, doubt)

        slow_beams, fast_beams = (self.scan(each, peaks).astype(float) for each in (slow, fast))
        sharpening = np.log(np.linalg.norm(fast_beams, axis=0) / np.linalg.norm(slow_beams, axis=0))
        # A path that leaves in another direction than it returns, by a wall, has such a phase step of its own.
        is_plausible = (walk_gain > -doubt) | (fast_beams.max(axis=0) > ONE_POINT_SHARE * fast_power)
        return is_plausible & (sharpening > UNFOLD_SHARE * margin + doubt)

    def _bins_about(self, doppler: np.ndarray, with_still: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`(peak, tap)` each: the bins' rows in `frame.spectra`, whether they are there, and the still part's share."""
        loops = self.waveform.loops
        folded = (np.rint(doppler).astype(int)[:, None] + TAPS + loops // 2) % loops - loops // 2
        still_share = np.maximum(1 - abs(folded) / 2, 0) * with_still[:, None]
        is_held = np.isin(folded, self.frame.bins)
        return np.searchsorted(self.frame.bins, folded) * is_held, is_held, still_share.astype(np.complex64)

    def _first_cell(self, cell: np.ndarray) -> np.ndarray:
        return np.clip(np.rint(cell).astype(int) - REACH, 0, self.waveform.samples - len(TAPS))

    def _patches(self, cell: np.ndarray, doppler: np.ndarray, with_still: np.ndarray) -> np.ndarray:
        """`(peak, channel, Doppler tap * range tap)`."""
        first = self._first_cell(cell)
        held, is_held, still_share = self._bins_about(doppler, with_still)
        patches = np.zeros((len(cell), len(self.frame.still.tx), len(TAPS), len(TAPS)), np.complex64)
        for peak, start in enumerate(first):
            taps, cells = np.flatnonzero(is_held[peak]), slice(start, start + len(TAPS))
            patches[peak].swapaxes(0, 1)[taps] = self.frame.spectra[held[peak, taps], :, cells]
        for peak, tap in zip(*np.nonzero(still_share), strict=True):
            patches[peak, :, tap] += (
                still_share[peak, tap] * self.frame.still_spectrum[:, first[peak] :][:, : len(TAPS)]
            )
        return patches.reshape(*patches.shape[:2], len(TAPS) ** 2)

    def _keystone(self, doppler: np.ndarray, time: np.ndarray) -> np.ndarray:
        """`(peak, tap, time)`: what interpolates the bins at each peak's shift, `time` chirps from a chirp's middle."""
        loops = self.waveform.loops
        bins = np.rint(doppler)[:, None] + TAPS
        shift = doppler[:, None] * (1 + relative_bandwidth(self.waveform) * time)
        # With an even number of loops the middle falls between two, and a bin changes its sign each time it folds.
        sign = 1 - 2 * ((bins + loops // 2) // loops * (loops - 1) % 2)
        offset = bins[:, :, None] - shift[:, None]
        return sign[:, :, None] * np.sinc(offset) * _taper(offset)

    def _chirps(self, patches: np.ndarray, cell: np.ndarray, doppler: np.ndarray) -> np.ndarray:
        """`(peak, channel, instant)`: the windowed chirp at `INSTANTS`, with each point moved to zero frequency."""
        samples, cells = self.waveform.samples, self._first_cell(cell)[:, None] + REACH + TAPS
        offset = (cells - cell[:, None])[:, :, None]
        to_middle_rad = np.pi * (cells * (samples - 1) / samples % 2)[:, :, None]
        inverse_dft = phasors(2 * np.pi * offset * INSTANTS + to_middle_rad) * _taper(offset) / len(TAPS)
        kernel = (self._keystone(doppler, INSTANTS)[:, :, None] * inverse_dft[:, None]).astype(np.complex64)
        return patches @ kernel.reshape(len(cell), len(TAPS) ** 2, len(INSTANTS))

    def _aligned(self, chirps: np.ndarray, doppler: np.ndarray) -> np.ndarray:
        """`(peak, channel)`: the sum of calibrated `chirps`, as if all transmitters fired at once."""
        wave = self.waveform
        sample = np.rint((wave.samples - 1) / 2 + INSTANTS * wave.samples).astype(int)
        amplitudes = np.einsum("pct,ct->pc", chirps[:, self.rows], self.calibrated.samples[:, sample])
        return amplitudes * self.firing_phase(doppler)


def is_slow(peaks: Peaks, waveform: Waveform) -> np.ndarray:
    return abs((peaks.doppler + waveform.loops / 2) % waveform.loops - waveform.loops / 2) < SLOW_BINS


def _from_middle(frame: Frame) -> np.ndarray:
    return np.arange(frame.waveform.samples) - (frame.waveform.samples - 1) / 2


def _taper(offset_bins: np.ndarray) -> np.ndarray:
    """1 over a point's main lobe, then falling to 0 at the patch's edge, so that neighbours are not cut off sharply."""
    return np.clip((REACH + 0.5 - abs(offset_bins)) / (REACH - 1.5), 0, 1)
