"""The torso's range within a body, and how sure it is.

The strongest echo is often a limb, or a bounce off the floor. But little of a body lies in front of the torso's
surface, and most of it behind. So the body's outline along range says where the torso is, and the tone that the
estimator finds there, in the beam on that body, gives the range.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import hann
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.ranging.beams import Beams
from radar_safe.ranging.leakage import remove_leakage, replace_leakage, search_band
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import Bodies
from radar_safe.ranging.people.shadows import without_shadows
from radar_safe.tones.methods import estimate_each

DEPTH_M, POOLED_DEPTH_M = 0.4, 0.22  # half the patch about a body's middle
LEAST_DEPTH_BINS = 1.5
ASIDE_M = np.linspace(-0.25, 0.25, 11)  # the patch's beams; the middle one is the beam on the body
STEP_BINS = 1 / 6
TAPER = 0.1  # the power of the Hann window: nearly none, as sharpness matters and only this body is near
KEPT_BINS = 64  # the estimator gets this many range bins about the body, which makes it several times faster
OUTLINE = 0.1  # of the strongest amplitude; the patch's sidelobes lie under it
OUTLINE_NOISE = 2.5  # and of the noise's amplitude
# The share of the outline that lies in front of the torso at 5 m, and its fall for each factor of e in range. Farther
# off, the legs and the floor's bounce come into the antennas' beam, all of them behind the torso.
FRONT_SHARE, FRONT_SHARE_FALL = 0.29, 0.085
TRUNK_M = 0.13  # rms, to the side of the body's middle; beams count less beyond it, where the arms and wall bounces are
# The outline's front edge does not depend on how much lies behind the torso. Its share, how far it lies in front of the
# torso (the main lobe's foot, and an arm), and its weight in the mean of the two ranges:
EDGE_SHARE, EDGE_M, EDGE_WEIGHT = 0.04, 0.08, 0.2
POWER_SHARE = 0.15  # of the power, left out at each end when the body's depth is measured
TONE_BINS = 0.3  # a tone this near the outline's torso is the torso's; one farther off is another part's
POINT_BINS = 1.2  # power within this depth is that of one point, such as a reflector, whose main lobe has 0.8
POSE_STD_M = 0.036  # an arm in front of the torso cannot be told from it
STD_PER_DEPTH = 0.1  # of the depth of the outline's front half


@dataclass(frozen=True)
class Torsos:
    """Every field is `(body,)`. The range is NaN where the estimator finds no tone on the body."""

    range_m: np.ndarray
    std_m: np.ndarray
    power: np.ndarray  # of the body's strongest echo, in one channel


def fit_torsos(new: Frame, room: Frame | None, beams: Beams | None, bodies: Bodies, options: RangeOptions) -> Torsos:
    """The torsos of `bodies` in the calibrated frame `new`, from which the empty `room` has been subtracted."""
    if not len(bodies):
        return Torsos(*np.empty((3, 0)))
    waveform = new.waveform
    depth_m = max(DEPTH_M if beams else POOLED_DEPTH_M, LEAST_DEPTH_BINS * waveform.range_bin_m)
    offset_m, zoom = _zoom(waveform, depth_m)
    if beams:
        row = np.array([each.samples[beams.rows] for each in (new, room) if each is not None])
        fans = [_fan(row, waveform, beams, *place) for place in zip(bodies.range_m, bodies.sine, strict=True)]
        signals = _centred(remove_leakage(replace(new, samples=np.stack(fans, axis=1))).samples, bodies, waveform)
        patches = signals @ zoom  # (new or room, body, beam, offset)
        amplitude = abs(patches[0]) if room is None else without_shadows(*patches)
        tones_m = _beam_tones_m(signals[0, :, len(ASIDE_M) // 2], waveform, depth_m, options)
    else:
        samples = replace_leakage(new.take(np.flatnonzero(new.samples.any(axis=1)))).samples
        power = squared(_centred(samples[None], bodies, waveform) @ zoom).mean(axis=1, keepdims=True)
        amplitude = np.sqrt(np.maximum(power - bodies.noise[:, None, None], 0))
        found = estimate_each(samples[None], options.method, band=search_band(waveform), weights=options.weights)[0]
        tones_m = list(found.frequency * waveform.max_range_m - bodies.range_m[:, None])
    noise = bodies.noise / (1 if beams else np.sqrt(len(new.samples)))
    rows = [
        _torso(*body, offset_m, waveform.range_bin_m)
        for body in zip(amplitude, noise, bodies.range_m, tones_m, strict=True)
    ]
    range_m, std_m = np.transpose(rows)
    power = np.maximum(amplitude.max(axis=(1, 2)).astype(float) ** 2, bodies.noise)
    return Torsos(range_m, np.hypot(std_m, waveform.range_bin_m / 2 * np.sqrt(bodies.noise / power)), power)


def _torso(
    amplitude: np.ndarray, noise: float, middle_m: float, tones_m: np.ndarray, offset_m: np.ndarray, bin_m: float
) -> tuple[float, float]:
    """The range and its standard deviation, from a patch `(beam, offset)` and tones, both about `middle_m`."""
    tones_m = tones_m[abs(tones_m) < offset_m[-1] + bin_m]
    if not len(tones_m) or not amplitude.any():
        return np.nan, np.nan
    floor = np.clip(OUTLINE_NOISE * np.sqrt(noise), OUTLINE * amplitude.max(), amplitude.max() / 2)
    above = np.maximum(amplitude - floor, 0)
    front_share = FRONT_SHARE - FRONT_SHARE_FALL * np.log(np.clip(middle_m, 2, 14) / 5)
    aside_m = ASIDE_M if len(above) > 1 else np.zeros(1)  # pooled power has no beams
    outline = np.exp(-0.5 * (aside_m / TRUNK_M) ** 2) @ np.sqrt(above)
    front_m, outline_m, half_m = _quantiles(outline, offset_m, [EDGE_SHARE, front_share, 0.5])
    power_m, last_m = _quantiles((amplitude**2 * (above > 0)).sum(axis=0), offset_m, [POWER_SHARE, 1 - POWER_SHARE])
    torso_m = outline_m + EDGE_WEIGHT * (front_m + EDGE_M - outline_m)
    if last_m - power_m < POINT_BINS * bin_m:
        torso_m = (power_m + last_m) / 2
    tone_m = tones_m[abs(tones_m - torso_m).argmin()]
    if abs(tone_m - torso_m) < TONE_BINS * bin_m:
        torso_m = tone_m
    return middle_m + torso_m, float(np.hypot(POSE_STD_M, STD_PER_DEPTH * (half_m - front_m)))


def _quantiles(profile: np.ndarray, offset_m: np.ndarray, shares: list[float]) -> np.ndarray:
    return np.interp(shares, (np.cumsum(profile) - profile / 2) / profile.sum(), offset_m)


def _fan(row: np.ndarray, waveform: Waveform, beams: Beams, range_m: float, sine: float) -> np.ndarray:
    """Close beams `(..., beam, sample)` across a body, from the samples `(..., channel, sample)` of `beams.rows`."""
    # The wavelength shrinks by 3 % over the default chirp, enough to smear an echo that comes from the side.
    time_s = (np.arange(waveform.samples) - (waveform.samples - 1) / 2) / waveform.sample_rate_hz
    rise = 1 + waveform.slope_hz_per_s * time_s * waveform.wavelength_m / LIGHT_M_PER_S
    steered = row * phasors(np.multiply.outer(-sine * beams.steering_rad, rise, dtype=np.float32))
    return (beams.steer(ASIDE_M / range_m) * beams.focus(np.array([range_m])).T) @ steered


def _centred(signals: np.ndarray, bodies: Bodies, waveform: Waveform) -> np.ndarray:
    """`(..., body, snapshot, sample)`, with each body's middle moved to zero range."""
    cycles = np.outer(bodies.range_m / waveform.max_range_m, np.arange(waveform.samples)) % 1
    return signals * phasors(-2 * np.pi * cycles)[:, None]


@lru_cache(maxsize=4)
def _zoom(waveform: Waveform, depth_m: float) -> tuple[np.ndarray, np.ndarray]:
    """Fine steps of range about zero, and the transform `(sample, offset)` to them."""
    reach = round(depth_m / (STEP_BINS * waveform.range_bin_m))
    offset_bins, window = np.arange(-reach, reach + 1) * STEP_BINS, hann(waveform.samples) ** TAPER
    transform = phasors(-2 * np.pi * np.outer(np.arange(waveform.samples), offset_bins / waveform.samples))
    return offset_bins * waveform.range_bin_m, transform * (window / window.sum())[:, None]


def _beam_tones_m(signals: np.ndarray, waveform: Waveform, depth_m: float, options: RangeOptions) -> list[np.ndarray]:
    """The ranges that the estimator finds in each of the centred beams `(body, sample)`."""
    kept = min(KEPT_BINS, waveform.samples)
    narrow = np.fft.ifft(np.fft.fft(signals)[:, np.fft.fftfreq(kept, 1 / kept).round().astype(int)])
    span_m = kept * waveform.range_bin_m
    edge = min((depth_m + 3 * waveform.range_bin_m) / span_m, 0.5)
    found = estimate_each(narrow[:, None], options.method, band=(-edge, edge), weights=options.weights)
    return [tones.frequency * span_m for tones in found]
