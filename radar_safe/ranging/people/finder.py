"""One row per person: an estimator proposes ranges, and the array confirms them and groups them into bodies."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from radar_safe.dsp.windows import hann
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.beams import Beams, beams_of
from radar_safe.ranging.leakage import remove_leakage, search_band
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people import sway
from radar_safe.ranging.people.bodies import Echo, confirm_echoes, one_per_body, out_of_shadow
from radar_safe.ranging.people.power_map import PowerMap, beam_map, pooled_map
from radar_safe.ranging.people.torso import fit_torso
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.tones.methods import estimate_each

FEWEST_ELEMENTS = 12  # a shorter row has too few separate beams to measure its noise across them
SECTORS = 2  # each costs one run of the estimator
BEAMS_PER_SECTOR = 12  # fewer beams than this are not worth a sector of their own


def find_people(source: FrameSource, index: int, options: RangeOptions) -> pd.DataFrame:
    """The people in a frame, at their torsos' ranges, with the columns of `range_frame`.

    All frames are uncalibrated, as read. `neighbours` are frames shortly before and after; without a `background`,
    people are what sways between them. Azimuth is positive to the left, and NaN without a `calibration`.
    """
    frame, background, calibration = source.frame(index), options.background, options.calibration
    neighbours = [] if background else [source.frame(other) for other in sway.neighbours(source, index)]
    if not np.isfinite(frame.samples).all():
        raise RadarSafeError(f"frame {frame.index}", "holds NaN or infinite samples", "Leave it out")
    new, clutter = _separate(frame, background, neighbours)
    swaying, beams = background is None, None
    if calibration is not None:
        new, clutter = calibration.apply(new), clutter and calibration.apply(clutter)
        beams = beams_of(new, calibration, FEWEST_ELEMENTS)
        if beams is None:
            warn("Too few channels lie side by side to form beams; people are found by pooled power, without azimuth.")
    if beams is None:
        power = pooled_map(new, clutter, swaying=swaying)
    else:
        power = beam_map(new, clutter, beams, swaying=swaying)
    proposed = _propose(new, power, beams, options)
    echoes = out_of_shadow(confirm_echoes(power, proposed, beams, frame.waveform), power, frame.waveform)
    torsos = [fit_torso(new, beams, power, echo) for echo in one_per_body(echoes)]
    # A body's far ends can pass for two bodies, until both are traced to one torso.
    return _table(frame, one_per_body(torsos), beams.gain if beams else 1.0)


def _separate(frame: Frame, background: Background | None, neighbours: Sequence[Frame]) -> tuple[Frame, Frame | None]:
    """What may be people, and what is known not to be."""
    if background is not None:
        return background.split(frame)
    cause, remedy = "Without a background, furniture cannot be told from people", "Record the empty room as one."
    if not neighbours:
        warn(f"{cause}, and a single frame shows no sway: everything that reflects is listed. {remedy}")
        return frame, None
    warn(f"{cause} who keep still: only what sways between frames is listed, a fan or a curtain too. {remedy}")
    return Background.from_frames(neighbours, "neighbours").split(frame, check_fit=False)


def _propose(new: Frame, power: PowerMap, beams: Beams | None, options: RangeOptions) -> np.ndarray:
    """The frequencies that `method` finds, on all channels pooled or on each sector of the beams that hold anything."""
    low, high = band = search_band(new.waveform)
    frequency = np.arange(power.power.shape[1]) / power.power.shape[1]
    above = np.flatnonzero((power.power > power.threshold)[:, (frequency > low) & (frequency < high)].any(axis=1))
    if len(above) == 0:
        return np.empty(0)
    if beams is None:
        groups = [new.samples[new.samples.any(axis=1)]]
    else:
        apart = above[np.unique(above // 2, return_index=True)[1]]  # adjacent beams say nearly the same
        sectors = np.array_split(apart, min(SECTORS, -(-len(apart) // BEAMS_PER_SECTOR)))
        groups = [beams.weights[sector] @ new.samples[beams.rows] for sector in sectors]
    estimate = partial(estimate_each, method=options.method, band=band, weights=options.weights)
    signals = (remove_leakage(replace(new, samples=group)).samples for group in groups)
    return np.concatenate([estimate(signal[None])[0].frequency for signal in signals])


def _table(frame: Frame, bodies: list[Echo], array_gain: float) -> pd.DataFrame:
    waveform = frame.waveform
    range_m, sine, power, noise, std_m = np.array(sorted(bodies), float).reshape(-1, len(Echo._fields)).T
    sample_noise = noise * array_gain / np.sum(hann(waveform.samples) ** 2)
    return pd.DataFrame(
        {
            "frame": np.full(len(bodies), frame.index),
            "time_s": np.full(len(bodies), frame.time_s),
            "range_m": range_m,
            "beat_hz": range_m / waveform.max_range_m * waveform.sample_rate_hz,
            "power_db": 10 * np.log10(power),
            "snr_db": 10 * np.log10(power / sample_noise),
            "range_std_m": std_m,
            "azimuth_deg": np.degrees(np.arcsin(sine)),
        }
    )
