"""What a calibrated array adds to ranging: each echo's azimuth, and close pairs that lie off its axis.

An echo from the side reaches one end of the array up to a range bin before the other. To an estimator that knows
nothing of antennas this looks like channels that disagree, and it hides a close pair. The azimuth tells the delay.
"""

from functools import lru_cache

import numpy as np

from radar_safe.dsp.cfar import local_peaks
from radar_safe.radar.antennas import fullest_row, positions_m, steering
from radar_safe.radar.frame import Frame
from radar_safe.tones.pmcd import small_pmcd
from radar_safe.tones.result import Tones
from radar_safe.tones.safe.fit import fit_tones
from radar_safe.tones.safe.zoom import BLOCKS, find_pairs, zoom

_AZIMUTH_RAD = np.arcsin(np.linspace(-1, 1, 1441)[1:-1])  # steps of 0.08 degrees straight ahead
_STRONG_DB = 3.0
_ALONE_BINS = 1.8
_SECOND_SHARE = 0.1  # of the first direction's power; far above the tapered array's sidelobes
_APART_BINS = 0.3


def azimuth_deg(frame: Frame, tones: Tones) -> np.ndarray:
    """The strongest direction of each echo of a calibrated frame; NaN if too few antennas are in use."""
    beams = _beams(tuple(frame.tx), tuple(frame.rx), frame.waveform.wavelength_m)
    if beams is None:
        return np.full(len(tones), np.nan)
    samples = frame.waveform.samples
    root = np.sqrt(np.hanning(samples))
    basis = np.exp(2j * np.pi * tones.frequency[:, None] * np.arange(samples)) * root
    gram = basis.conj() @ basis.T + 1e-6 * samples * np.eye(len(tones))
    amplitude = np.linalg.solve(gram, (basis.conj() * root) @ frame.samples.T)  # (echo, channel)
    return np.degrees(_AZIMUTH_RAD[abs(amplitude.astype(np.complex64) @ beams).argmax(axis=1)])


def split_off_axis(frame: Frame, tones: Tones) -> Tones:
    """The tones of a calibrated frame, with each strong lone one that is really two echoes replaced by both."""
    samples = frame.waveform.samples
    neighbours = np.sum(abs(tones.frequency - tones.frequency[:, None]) * samples < _ALONE_BINS, axis=1) - 1
    candidates = np.flatnonzero((tones.snr_db > _STRONG_DB) & (neighbours == 0))
    beams = _beams(tuple(frame.tx), tuple(frame.rx), frame.waveform.wavelength_m)
    if beams is None or not len(candidates):
        return tones
    fit = fit_tones(frame.samples.astype(complex), tones.frequency, steps=1)
    block = samples // BLOCKS
    zoomed = zoom(fit, np.eye(len(tones), dtype=bool)[candidates], tones.frequency[candidates])
    parent, frequency = list(range(len(tones))), list(tones.frequency)
    for tone, signal in zip(candidates, zoomed, strict=True):
        pair_bins = _pair_bins(frame, beams, signal, fit.white_power * block)
        if pair_bins is not None:
            frequency[tone], second = tones.frequency[tone] + pair_bins / (block * BLOCKS)
            frequency.append(second)
            parent.append(int(tone))
    if len(parent) == len(tones):
        return tones
    order = np.argsort(frequency)
    inherited, split = tones.take(np.array(parent)[order]), np.array(frequency)[order]
    power = fit_tones(frame.samples.astype(complex), split, steps=0).power
    return Tones(split, inherited.snr_db + 10 * np.log10(power / inherited.power), power, inherited.frequency_std)


def _pair_bins(frame: Frame, beams: np.ndarray, signal: np.ndarray, noise: float) -> np.ndarray | None:
    """The two offsets in bins if `signal` `(channel, block)` holds two echoes, from two directions or from one."""
    power = np.sum(abs(signal.T.astype(np.complex64) @ beams) ** 2, axis=0)
    peaks = local_peaks(power)[0]
    peaks = peaks[np.argsort(-power[peaks])[:2]]
    peaks = peaks[power[peaks] > _SECOND_SHARE * power.max()]
    if not len(peaks):
        return None
    across_m = positions_m(frame.tx, frame.rx)[:, 0]
    walk_bins = -across_m * np.sin(_AZIMUTH_RAD[peaks, None]) / (2 * frame.waveform.range_bin_m)  # (peak, channel)
    time = (np.arange(BLOCKS) - (BLOCKS - 1) / 2) / BLOCKS
    aligned = signal * np.exp(-2j * np.pi * walk_bins[..., None] * time)  # (peak, channel, block)
    if len(peaks) == 2:
        apart = small_pmcd(beams.T[peaks, None] @ aligned, 1)[:, 0] * BLOCKS
        if abs(apart[1] - apart[0]) > _APART_BINS and abs(apart).max() < 1:
            return apart
    is_pair, pair_bins = find_pairs(aligned[:1], np.zeros((1, 1)), noise, len(signal))
    return pair_bins[0] if is_pair[0] else None


@lru_cache(maxsize=4)
def _beams(tx: tuple[int, ...], rx: tuple[int, ...], wavelength_m: float) -> np.ndarray | None:
    """Tapered weights `(channel, direction)` on the fullest horizontal row, if it has four places or more."""
    row, across_m = fullest_row(np.array(tx), np.array(rx))
    places, place, sharing = np.unique(across_m, return_inverse=True, return_counts=True)
    if len(places) < 4:
        return None
    weight = np.zeros(len(tx))
    weight[row] = ((0.6 - 0.4 * np.cos(2 * np.pi * (places - places[0]) / np.ptp(places))) / sharing)[place]
    return (steering(np.array(tx), np.array(rx), wavelength_m, _AZIMUTH_RAD).conj() * weight).T.astype(np.complex64)
