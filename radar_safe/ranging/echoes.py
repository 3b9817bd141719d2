"""One frame's echoes, in metres."""

from dataclasses import replace

import numpy as np

from radar_safe.dsp.spectra import TINY
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import search_band
from radar_safe.ranging.beams import beams_of
from radar_safe.ranging.columns import Columns
from radar_safe.ranging.directions import azimuth_sines, separate_by_direction
from radar_safe.ranging.leakage import is_residue, replace_leakage
from radar_safe.ranging.options import RangeOptions
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.result import Tones


def range_frame(frame: Frame, options: RangeOptions) -> Columns:
    """One row per echo, from all channels pooled or from each antenna alone."""
    calibration, waveform = options.calibration, frame.waveform
    if calibration is not None:
        frame = calibration.apply(frame)
    if not (recorded := frame.samples.any(axis=1)).all():
        frame = frame.take(np.flatnonzero(recorded))
    frame = replace_leakage(frame)
    found = _estimate(frame, options)
    counts = [len(tones) for tones in found]
    tones = Tones.joined(found)

    sine = np.full(len(tones), np.nan)
    if calibration is not None and not options.per_antenna and len(tones) and (beams := beams_of(frame, calibration)):
        sine = azimuth_sines(frame, beams, tones.frequency)
        frequency = separate_by_direction(frame, beams, tones.frequency, sine)
        order = np.argsort(frequency)
        tones, sine = replace(tones, frequency=frequency).take(order), sine[order]

    table = {
        "frame": np.full(len(tones), frame.index),
        "time_s": np.full(len(tones), frame.time_s),
        "range_m": tones.frequency * waveform.max_range_m,
        "beat_hz": tones.frequency * waveform.sample_rate_hz,
        "power_db": 10 * np.log10(np.maximum(tones.power, TINY)),
        "snr_db": tones.snr_db,
        "range_std_m": tones.frequency_std * waveform.max_range_m,
        "azimuth_deg": np.degrees(np.arcsin(sine)),
    }
    if options.per_antenna:
        table |= {"tx": np.repeat(frame.tx, counts), "rx": np.repeat(frame.rx, counts)}
    return table


def _estimate(frame: Frame, options: RangeOptions) -> list[Tones]:
    """The tones of each antenna, or a list of one with those of all.

    A channel's delay is nearly its transmitter's plus its receiver's, and so is the path of an echo from the side.
    """
    band = search_band(frame.waveform)
    if not len(frame.tx):
        return []
    signals = frame.samples[:, None] if options.per_antenna else frame.samples[None]
    groups = None if options.per_antenna else np.array([frame.tx, frame.rx])
    found = estimate_each(signals, options.method, band=band, weights=options.weights, groups=groups)
    return [tones.take(~is_residue(tones, frame.waveform)) for tones in found]
