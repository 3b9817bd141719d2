"""The torso's range within a body, and how sure it is.

The strongest echo is often a limb, or a bounce off the floor. So the body's outline along range is measured in a fan of
beams, and the model reads the torso's place from it. Where `--method` finds a tone there, the tone gives the range.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby

import numpy as np

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import hann
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.beams import Beams
from radar_safe.ranging.leakage import remove_leakage
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import (
    CLOSEST_M,
    DEPTH_M,
    HALF_WIDTH_M,
    LEAST_REACH_BINS,
    REACH_M,
    Bodies,
    body_scale,
)
from radar_safe.ranging.people.contrast import Contrast
from radar_safe.ranging.people.model import Network
from radar_safe.tones.methods import estimate_each

ASIDE_M = np.linspace(-HALF_WIDTH_M, HALF_WIDTH_M, 9)  # the fan's beams; the middle one is the beam on the body
STEPS_PER_BIN = 6  # of the outline: 1 cm at TI's chirp, well under the torso's error
TAPER = 0.1  # the power of the Hann window: nearly none, as sharpness matters and only this body is near
SIDELOBES = 0.1  # of the strongest amplitude; the outline is what stands over them
NOISE_MARGIN = 2.5  # and over this many times the noise's amplitude
SHARES = np.arange(1, 20, 2) / 20  # of an outline, at whose ranges the model gets it
KEPT_BINS = 64  # the estimator gets this many range bins about the body, which makes it several times faster
TONE_BINS = 0.3  # a tone this near the model's torso is the torso's; one farther off is another part's


@dataclass(frozen=True)
class Outlines:
    """The first axis of every array is the body."""

    centre_m: np.ndarray  # the range that halves the outline
    unit_m: float  # of the model's lengths: a body's depth, or more for a chirp too coarse to show it
    shape: np.ndarray  # (body, input): what the model is given
    power: np.ndarray  # of the strongest echo, in one channel
    signals: list[np.ndarray]  # (snapshot, sample): the beam on the body or else all channels, about its middle


def measure_outlines(contrast: Contrast, bodies: Bodies) -> Outlines:
    detector, waveform = contrast.detector, contrast.detector.matched.grid.waveform
    lobe_m = LEAST_REACH_BINS * waveform.range_bin_m
    unit_m = max(DEPTH_M, lobe_m)
    offset_m, zoom = _zoom(waveform, max(REACH_M * body_scale(bodies.sine), lobe_m))
    still, rows, signals = _still_samples(contrast), [], []
    for range_m, sine, velocity, noise in zip(
        bodies.range_m, bodies.sine, bodies.velocity_m_per_s, bodies.noise, strict=True
    ):
        stands = abs(velocity) < detector.matched.grid.bin_m_per_s / 2
        samples = still if stands else detector.samples(velocity)[None]
        samples = _fan(samples, detector.beams, range_m, sine) if detector.beams else samples[:1]
        samples = remove_leakage(replace(detector.matched.factors, samples=samples)).samples
        samples = samples * phasors(-2 * np.pi * (range_m / waveform.max_range_m * np.arange(waveform.samples) % 1))
        if detector.beams:
            amplitude = _without_shadows(*samples @ zoom)
            signals.append(samples[0, None, len(ASIDE_M) // 2])
        else:
            power = squared(samples[0] @ zoom).mean(axis=0, keepdims=True) - noise * len(detector.row)
            amplitude = np.sqrt(np.maximum(power, noise))
            signals.append(samples[0])
        rows.append([amplitude.max() ** 2, *_quantiles_m(amplitude, noise, offset_m)])

    power, *quantiles_m = np.reshape(rows, (len(bodies), 1 + 2 * len(SHARES))).T
    centre_m = np.median(quantiles_m[: len(SHARES)], axis=0)
    lengths = (np.array([*quantiles_m, 0 * centre_m]) - centre_m) / unit_m
    circumstances = [
        np.log(bodies.range_m),
        np.minimum(abs(bodies.velocity_m_per_s), 1),
        np.isnan(bodies.sine),
        np.sqrt(bodies.noise / power),
        np.full(len(bodies), waveform.range_bin_m / unit_m),
    ]
    return Outlines(bodies.range_m + centre_m, unit_m, np.array([*lengths, *circumstances]).T, power, signals)


def place_torsos(outlines: Outlines, model: Network) -> tuple[np.ndarray, np.ndarray]:
    """The ranges and their standard deviations."""
    offset, log_std = model(outlines.shape).T
    return outlines.centre_m + offset * outlines.unit_m, np.exp(log_std) * outlines.unit_m


def at_tones(
    torso_m: np.ndarray, middle_m: np.ndarray, signals: list[np.ndarray], waveform: Waveform, options: RangeOptions
) -> np.ndarray:
    """Each torso, moved to the tone that `--method` finds there. It is NaN if the body has no tone at all."""
    alike = (np.array(list(batch)) for _, batch in groupby(signals, len))  # frames may differ in their channels
    tones_m = [own for batch in alike for own in _tones_m(batch, waveform, options)]
    apart_m = np.array(
        [min(own - at, key=abs, default=np.nan) for own, at in zip(tones_m, torso_m - middle_m, strict=True)]
    )
    return torso_m + np.where(abs(apart_m) > TONE_BINS * waveform.range_bin_m, 0, apart_m)


def _still_samples(contrast: Contrast) -> np.ndarray:
    """`(new or room, channel, sample)`, calibrated. The room is there only if it is the empty one."""
    new = contrast.detector
    if contrast.room is None or not contrast.is_background:
        return new.samples(0)[None]
    room = replace(new, matched=replace(new.matched, frame=DopplerFrame.of_still(contrast.room)))
    return np.array([new.samples(0), room.samples(0)])


def _fan(samples: np.ndarray, beams: Beams, range_m: float, sine: float) -> np.ndarray:
    """Close beams `(..., beam, sample)` across a body, from the samples `(..., channel, sample)` of `beams.rows`."""
    steered = samples * beams.steer_along_chirp(sine)
    return (beams.steer(ASIDE_M / range_m) * beams.focus(np.array([range_m])).T) @ steered


def _without_shadows(new: np.ndarray, room: np.ndarray | None = None) -> np.ndarray:
    """The size of the complex amplitudes `new`, less what the body's shadow has taken from the empty `room`'s."""
    if room is None:
        return abs(new)
    dimmed = np.clip(-(new * room.conj()).real / (squared(room) + np.finfo(np.float32).tiny), 0, 1)
    return abs(new + dimmed * room)


def _quantiles_m(amplitude: np.ndarray, noise: float, offset_m: np.ndarray) -> np.ndarray:
    """The offsets at `SHARES` of two outlines of the fan `(beam, offset)`: one of all echoes, one of the strong."""
    floor = np.clip(NOISE_MARGIN * np.sqrt(noise), SIDELOBES * amplitude.max(), amplitude.max() / 2)
    above = np.maximum(amplitude - floor, 0) / amplitude.max()
    trunk = hann(len(above)) @ np.array([np.sqrt(above), above**2])  # the arms and wall bounces lie to the side
    return np.concatenate([np.interp(SHARES, (np.cumsum(each) - each / 2) / each.sum(), offset_m) for each in trunk])


@lru_cache
def _zoom(waveform: Waveform, depth_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Fine steps of range about zero, and the transform `(sample, offset)` to them."""
    reach = round(depth_m * STEPS_PER_BIN / waveform.range_bin_m)
    offset_bins, window = np.arange(-reach, reach + 1) / STEPS_PER_BIN, hann(waveform.samples) ** TAPER
    transform = phasors(-2 * np.pi * np.outer(np.arange(waveform.samples), offset_bins / waveform.samples))
    return offset_bins * waveform.range_bin_m, transform * (window / window.sum())[:, None]


def _tones_m(signals: np.ndarray, waveform: Waveform, options: RangeOptions) -> list[np.ndarray]:
    """The ranges that the estimator finds on each body, from its middle.

    In double precision, a body's range does not depend on the other bodies of the batch, even in its last digits.
    """
    kept, signals = min(KEPT_BINS, waveform.samples), signals.astype(complex)
    narrow = np.fft.ifft(np.fft.fft(signals)[..., np.fft.fftfreq(kept, 1 / kept).round().astype(int)])
    span_m = kept * waveform.range_bin_m
    edge = min((CLOSEST_M + LEAST_REACH_BINS * waveform.range_bin_m) / span_m, 1 / 2)
    found = estimate_each(narrow, options.method, band=(-edge, edge), weights=options.weights)
    return [tones.frequency * span_m for tones in found]
