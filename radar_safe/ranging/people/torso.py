"""The torso's range within a body, and how sure it is.

Limbs that add in phase can outshine the torso, but they lie mostly behind it. So the body is taken apart into point
echoes, and each is the torso with a chance that rises with its strength and falls with what stands in front of it.
"""

from functools import lru_cache

import numpy as np

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import hann
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.ranging.beams import Beams
from radar_safe.ranging.people.bodies import Echo
from radar_safe.ranging.people.power_map import PowerMap
from radar_safe.tones.result import atoms

DEPTH_M, POOLED_DEPTH_M, BESIDE_M = 0.33, 0.22, 0.33  # half the patch that is fitted about a body's strongest echo
RANGE_STEP = 1 / 8  # of a bin
SINE_STEP = 0.003
MOST_PARTS = 6
STRENGTH, SCREENING = 2.5, 2.5  # the weights of a part's log power, and of the amplitudes in front of it
CENTRE_STD_M = 0.028  # the point on the 10 cm array that a range starts from is this unsure; it shows at an angle


def fit_torso(new: Frame, beams: Beams | None, local: PowerMap, echo: Echo) -> Echo:
    """The torso of the body whose strongest echo in the calibrated frame `new` is `echo`."""
    bin_m = new.waveform.range_bin_m
    basis, along = _range_patch(new.waveform, DEPTH_M if beams else POOLED_DEPTH_M)
    signals, across = _azimuth_patch(new, beams, echo) if beams else (new.samples[:, None], np.ones(1, np.complex64))
    centre = atoms(np.array(-echo.range_m / new.waveform.max_range_m), new.waveform.samples).astype(np.complex64)
    field = (signals.reshape(-1, len(centre)) @ (centre[:, None] * basis)).reshape(*signals.shape[:2], -1)
    side, cell, power = _take_apart(field, across, along, (10 if beams else 2) * echo.noise)

    range_m = echo.range_m + cell * RANGE_STEP * bin_m
    body = power > local.threshold[local.cell_of(range_m / new.waveform.max_range_m, echo.sine + SINE_STEP * side)]
    if body.any():
        range_m, side, share = range_m[body], side[body], power[body] / power[body].max()
    else:
        range_m, side, share = np.array([echo.range_m]), np.zeros(1), np.ones(1)
    in_front = np.clip((range_m[:, None] - range_m) / 0.04, 0, 1)
    chance = share**STRENGTH * np.exp(-SCREENING * in_front @ np.sqrt(share))
    chance /= chance.sum()
    torso_m, sine = chance @ range_m, echo.sine + SINE_STEP * chance @ side

    blend_m = np.clip(1.1 * bin_m**2, 0.003, 0.07)  # coarser bins blend more of the body, and from further behind
    variance = chance @ (range_m - torso_m) ** 2 + blend_m**2 + bin_m**2 * echo.noise / echo.power / 4
    variance += (CENTRE_STD_M * sine) ** 2 if beams else (0.25 * bin_m) ** 2  # uncalibrated delays differ by this
    return echo._replace(range_m=float(torso_m), sine=float(np.clip(sine, -1, 1)), std_m=float(np.sqrt(variance)))


@lru_cache(maxsize=4)
def _range_patch(waveform: Waveform, depth_m: float) -> tuple[np.ndarray, np.ndarray]:
    """The transform `(sample, cell)` to the cells about zero range, and a point's spread over twice as many."""
    reach = max(round(depth_m / (RANGE_STEP * waveform.range_bin_m)), 4)
    window = hann(waveform.samples) ** 0.25  # sharper than the detector's, as only this body is near
    frequency = np.arange(-2 * reach, 2 * reach + 1) * RANGE_STEP / waveform.samples
    table = (atoms(-frequency, waveform.samples) * window / window.sum()).astype(np.complex64)
    return table[reach:-reach].T, table.sum(axis=1)


def _azimuth_patch(new: Frame, beams: Beams, echo: Echo) -> tuple[np.ndarray, np.ndarray]:
    """Close beams `(1, beam, sample)` about the echo, and a point's spread over twice as many."""
    waveform = new.waveform
    reach = int(np.clip(round(BESIDE_M / echo.range_m / SINE_STEP), 3, 60))
    # The wavelength shrinks by 3 % over the default chirp, enough to smear an echo that comes from the side.
    time_s = (np.arange(waveform.samples) - (waveform.samples - 1) / 2) / waveform.sample_rate_hz
    rise = 1 + waveform.slope_hz_per_s * time_s * waveform.wavelength_m / LIGHT_M_PER_S
    steered = new.samples[beams.rows] * phasors(np.outer(-echo.sine * beams.steering_rad, rise))
    fan = phasors(np.outer(np.arange(-2 * reach, 2 * reach + 1) * -SINE_STEP, beams.steering_rad)) * beams.taper.astype(
        np.float32
    )
    return ((fan[reach:-reach] * beams.focus(np.array([echo.range_m])).T) @ steered)[None], fan.sum(axis=1)


def _take_apart(field: np.ndarray, across: np.ndarray, along: np.ndarray, least_power: float) -> np.ndarray:
    """CLEAN on `field` `(snapshot, beam, cell)`: each point's beam and cell from the middle, and power, `(3, part)`."""
    _, beams, cells = field.shape
    parts: list[tuple[np.intp, np.intp, float]] = []
    for _ in range(MOST_PARTS):
        power = squared(field).mean(axis=0)
        beam, cell = np.unravel_index(power.argmax(), power.shape)
        if parts and power[beam, cell] < max(least_power, 0.02 * parts[0][2]):
            break
        parts.append((beam - beams // 2, cell - cells // 2, power[beam, cell]))
        spread = np.outer(across[beams - 1 - beam :][:beams], along[cells - 1 - cell :][:cells])
        field = field - field[:, beam, cell, None, None] * spread
    return np.array(parts, float).T
