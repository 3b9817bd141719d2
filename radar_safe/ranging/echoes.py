"""One frame's echoes, in metres."""

from dataclasses import replace

import numpy as np
import pandas as pd

from radar_safe.dsp.cfar import tapered_periodogram
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.ranging.direction import azimuth_deg, split_off_axis
from radar_safe.ranging.leakage import is_residue, remove_leakage, search_band
from radar_safe.support.files import PathLike
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.result import Band, Tones

_MANY_CHANNELS = 48


def range_frame(
    frame: Frame,
    *,
    method: str = "safe",
    per_antenna: bool = False,
    calibration: Calibration | None = None,
    weights: PathLike | None = None,
) -> pd.DataFrame:
    """One row per echo, from all channels pooled or from each antenna alone."""
    if calibration is not None:
        frame = calibration.apply(frame)
    band = search_band(frame.waveform)
    frame = remove_leakage(frame)
    live = frame.samples.any(axis=1)
    frame = replace(frame, samples=frame.samples[live], tx=frame.tx[live], rx=frame.rx[live])
    signals = frame.samples[:, None] if per_antenna else frame.samples[None]
    found = estimate_each(signals, method, band=band, weights=weights) if live.any() else []
    found = [tones.take(~is_residue(tones, frame.waveform)) for tones in found]
    if method != "safe" and signals.shape[1] >= _MANY_CHANNELS:  # `safe` makes this check itself
        found = [_above_noise(frame.samples, tones, band) for tones in found]
    has_azimuth = calibration is not None and not per_antenna and any(found)
    if has_azimuth and method == "safe":
        found = [split_off_axis(frame, found[0])]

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
        "azimuth_deg": azimuth_deg(frame, found[0]) if has_azimuth else np.full(len(frequency), np.nan),
    }
    if per_antenna:
        counts = [len(tones) for tones in found]
        table |= {"tx": np.repeat(frame.tx, counts), "rx": np.repeat(frame.rx, counts)}
    return pd.DataFrame(table)


def _above_noise(signal: np.ndarray, tones: Tones, band: Band) -> Tones:
    """The tones that the pooled spectrum shows. The gap where the leakage was misleads methods about the noise."""
    spectrum = tapered_periodogram(signal)
    quiet = np.quantile(spectrum[round(band[0] * len(spectrum)) : round(band[1] * len(spectrum))], 0.1)
    column = np.round(tones.frequency * len(spectrum)).astype(int)
    return tones.take(spectrum[column] > quiet * (1 + 8 / np.sqrt(len(signal))))
