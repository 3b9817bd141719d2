"""One frame's echoes, in metres."""

import numpy as np
import pandas as pd

from radar_safe.dsp.cfar import tapered_periodogram
from radar_safe.dsp.windows import taper
from radar_safe.radar.antennas import positions_m
from radar_safe.radar.frame import Frame
from radar_safe.ranging.beams import FINE_SINES, Beams, beams_of
from radar_safe.ranging.leakage import is_residue, remove_leakage, search_band
from radar_safe.ranging.options import RangeOptions
from radar_safe.tones.methods import SELF_CHECKING, estimate_each, split_pairs
from radar_safe.tones.result import Band, Tones, atoms

_MANY_CHANNELS = 48


def range_frame(frame: Frame, options: RangeOptions) -> pd.DataFrame:
    """One row per echo, from all channels pooled or from each antenna alone."""
    method, calibration, per_antenna = options.method, options.calibration, options.per_antenna
    if calibration is not None:
        frame = calibration.apply(frame)
    band = search_band(frame.waveform)
    frame = remove_leakage(frame.take(np.flatnonzero(frame.samples.any(axis=1))))
    signals = frame.samples[:, None] if per_antenna else frame.samples[None]
    found = estimate_each(signals, method, band=band, weights=options.weights) if len(frame.tx) else []
    found = [tones.take(~is_residue(tones, frame.waveform)) for tones in found]
    if method not in SELF_CHECKING and signals.shape[1] >= _MANY_CHANNELS:
        found = [_above_noise(frame.samples, tones, band) for tones in found]
    beams = beams_of(frame, calibration) if calibration is not None and not per_antenna and any(found) else None
    if beams:
        found = [_split_off_axis(frame, beams, found[0], method)]

    def column(name: str) -> np.ndarray:
        return np.concatenate([np.empty(0), *(getattr(tones, name) for tones in found)])

    frequency = column("frequency")
    table = {
        "frame": np.full(len(frequency), frame.index),
        "time_s": np.full(len(frequency), frame.time_s),
        "range_m": frequency * frame.waveform.max_range_m,
        "beat_hz": frequency * frame.waveform.sample_rate_hz,
        "power_db": 10 * np.log10(np.maximum(column("power"), 1e-30)),
        "snr_db": column("snr_db"),
        "range_std_m": column("frequency_std") * frame.waveform.max_range_m,
        "azimuth_deg": _azimuth_deg(frame, beams, frequency) if beams else np.full(len(frequency), np.nan),
    }
    if per_antenna:
        counts = [len(tones) for tones in found]
        table |= {"tx": np.repeat(frame.tx, counts), "rx": np.repeat(frame.rx, counts)}
    return pd.DataFrame(table)


def _azimuth_deg(frame: Frame, beams: Beams, frequency: np.ndarray) -> np.ndarray:
    """The strongest direction of each echo of a calibrated frame."""
    basis, window = atoms(frequency, frame.waveform.samples), taper(frame.waveform.samples)
    analysis = basis.conj() * window
    gram = analysis @ basis.T + 1e-6 * len(window) * np.eye(len(frequency))
    amplitude = np.linalg.solve(gram, analysis @ frame.samples[beams.rows].T)  # (echo, channel)
    return np.degrees(np.arcsin(FINE_SINES[abs(beams.fine_weights @ amplitude.T.astype(np.complex64)).argmax(axis=0)]))


def _split_off_axis(frame: Frame, beams: Beams, tones: Tones, method: str) -> Tones:
    """An echo from the side reaches one end of the array up to a range bin before the other."""
    weights = np.zeros((len(FINE_SINES), len(frame.tx)), np.complex64)
    weights[:, beams.rows] = beams.fine_weights
    walk_bins = -positions_m(frame.tx, frame.rx, frame.upside_down)[:, 0] / (2 * frame.waveform.range_bin_m)
    return split_pairs(method, frame.samples, tones, weights, lambda beam: np.outer(FINE_SINES[beam], walk_bins))


def _above_noise(signal: np.ndarray, tones: Tones, band: Band) -> Tones:
    """The tones that the pooled spectrum shows. The gap where the leakage was misleads methods about the noise."""
    spectrum = tapered_periodogram(signal)
    quiet = np.quantile(spectrum[round(band[0] * len(spectrum)) : round(band[1] * len(spectrum))], 0.1)
    column = np.round(tones.frequency * len(spectrum)).astype(int)
    return tones.take(spectrum[column] > quiet * (1 + 8 / np.sqrt(len(signal))))
