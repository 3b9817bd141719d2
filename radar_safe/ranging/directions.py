"""The azimuths of a calibrated frame's echoes, and the ranges of close echoes that lie in different directions."""

import numpy as np

from radar_safe.dsp.peaks import summit
from radar_safe.dsp.spectra import TINY, phasors, squared
from radar_safe.dsp.windows import NOISE_BANDWIDTH_BINS, hann
from radar_safe.radar.frame import Frame
from radar_safe.ranging.beams import SINES, Beams

CLOSE_BINS = NOISE_BANDWIDTH_BINS  # a peak's width; the estimator separates wider pairs well without their directions
APART_BEAMS = NOISE_BANDWIDTH_BINS  # likewise; closer directions pull at each other, and the pooled ranges are better
MOST_OVERLAP = 0.5  # of two steering vectors, which a grating lobe can make alike however far apart they point
OFFSETS_BINS = np.linspace(-0.5, 0.5, 21)  # where an echo is looked for in its own beam


def azimuth_sines(frame: Frame, beams: Beams, frequency: np.ndarray) -> np.ndarray:
    """The sine of the strongest direction of each echo, from the amplitudes that least squares gives the channels."""
    samples = frame.waveform.samples
    basis = phasors(2 * np.pi * (np.outer(frequency, np.arange(samples) - (samples - 1) / 2) % 1))
    analysis = basis.conj() * hann(samples)
    gram = analysis @ basis.T + 1e-6 * np.eye(len(frequency), dtype=np.float32)
    amplitude = np.linalg.solve(gram, analysis @ frame.samples[beams.rows].T)  # (echo, channel)
    return _summits(np.log(squared(amplitude @ beams.weights.T) + TINY), SINES)


def separate_by_direction(frame: Frame, beams: Beams, frequency: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """The ascending `frequency`, with each close pair measured again in two beams that each null the other echo.

    An echo from the side reaches one end of the array up to a range bin before the other. So the gap between echoes
    from two directions differs from channel to channel, and reads too wide when the channels are pooled.
    """
    samples, frequency = frame.waveform.samples, frequency.copy()
    close = np.r_[False, np.diff(frequency) * samples < CLOSE_BINS, False]
    for first in np.flatnonzero(close[1:-1] & ~close[:-2] & ~close[2:]):
        pair = slice(first, first + 2)
        apart_rad = np.diff(sine[pair]) * beams.steering_rad  # (channel,)
        if np.ptp(apart_rad) > 2 * np.pi * APART_BEAMS and abs(phasors(apart_rad).mean()) < MOST_OVERLAP:
            signals = _two_beams(frame, beams, frequency[pair], sine[pair])
            frequency[pair] += _peak_bins(signals, frequency[pair]) / samples
    return frequency


def _two_beams(frame: Frame, beams: Beams, frequency: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """`(echo, sample)`: least squares at each sample, with steering that follows the wavelength along the chirp."""
    steering = beams.steer_along_chirp(sine)
    focused = frame.samples[beams.rows] * beams.focus(frequency[:1] * frame.waveform.max_range_m)
    one, other = np.mean(steering * focused, axis=1)
    overlap = np.mean(steering[0] * steering[1].conj(), axis=0)
    return np.array([one - overlap * other, other - overlap.conj() * one]) / (1 - squared(overlap))


def _peak_bins(signals: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """How far each signal's peak lies from its `frequency`; zero unless both have one within half a bin."""
    samples = signals.shape[1]
    sample = np.arange(samples)
    shifted = signals * hann(samples) * np.exp(-2j * np.pi * np.outer(frequency, sample))
    power = squared(shifted @ phasors(-2 * np.pi / samples * np.outer(sample, OFFSETS_BINS)))
    if np.isin(power.argmax(axis=1), [0, len(OFFSETS_BINS) - 1]).any():
        return np.zeros(len(power))
    return _summits(power, OFFSETS_BINS)


def _summits(curves: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Where each of `curves` `(echo, cell)` is highest on the even `grid`, between cells and away from its ends."""
    return grid[0] + summit(curves, curves[:, 1:-1].argmax(axis=1) + 1) * (grid[1] - grid[0])
