"""From proposed ranges to echoes that pass the local threshold, and from echoes to bodies."""

from math import asin, hypot, isnan
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.spectra import sidelobe_envelope, wrap
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.beams import SINES, Beams
from radar_safe.ranging.people.power_map import PowerMap

GATE_BINS = 1.5  # how far the array's peak may lie from a proposed range
MOST_ECHOES = 500
# How far from a body's strongest echo its other echoes lie: any echo, and one of under half the amplitude.
REACH_M = (0.5, 0.68)
POOLED_REACH_M = (0.25, 0.45)  # by range alone, where a wider reach would swallow the neighbours
SHADOW_M = 0.3  # half a body's width


class Echo(NamedTuple):
    range_m: float
    sine: float  # of azimuth; NaN for pooled power
    power: float
    noise: float
    std_m: float = 0.0  # of the range, once the torso is fitted


def confirm_echoes(power: PowerMap, proposed: np.ndarray, beams: Beams | None, waveform: Waveform) -> list[Echo]:
    """The peaks at the `proposed` frequencies that are neither clutter nor sidelobes, strongest first."""
    values, cells = power.power, power.power.shape[1]
    is_peak = (values > power.threshold) & (values == ndimage.maximum_filter(values, 3, mode=("nearest", "wrap")))
    beam, cell = np.nonzero(is_peak)
    order = np.argsort(-values[beam, cell])[:MOST_ECHOES]
    beam, cell = beam[order], cell[order]
    peak = values[beam, cell]

    envelope = sidelobe_envelope(wrap((cell[:, None] - cell) / cells) * waveform.samples)
    if beams is not None:
        envelope *= beams.sidelobe_envelope(beam[:, None] - beam)
    sidelobe = peak < np.tril(envelope**2, -1) @ peak
    frequency = (cell + _log_vertex(values[beam, cell - 1], peak, values[beam, (cell + 1) % cells])) / cells
    distance_bins = abs(frequency[:, None] - proposed).min(axis=1, initial=np.inf) * waveform.samples
    keep = ~sidelobe & (distance_bins < GATE_BINS)

    sine = np.full(len(peak), np.nan)
    if beams is not None:
        keep &= (beam > 0) & (beam < len(SINES) - 1)
        shift = _log_vertex(values[beam - 1, cell], peak, values[(beam + 1) % len(SINES), cell])
        sine = SINES[beam] + shift * (SINES[1] - SINES[0])
    columns = np.stack([frequency * waveform.max_range_m, sine, peak, power.noise[beam, cell]], axis=1)
    return [Echo(*row) for row in columns[keep].tolist()]


def one_per_body(echoes: list[Echo]) -> list[Echo]:
    """Each body's strongest echo, from `echoes` in falling strength."""
    bodies: list[Echo] = []
    for echo in echoes:
        if not any(_same_body(strongest, echo) for strongest in bodies):
            bodies.append(echo)
    return bodies


def out_of_shadow(echoes: list[Echo], power: PowerMap, waveform: Waveform) -> list[Echo]:
    """Without the changes that people cause in the clutter behind them, whose echoes they dim and bend."""
    range_m, sine = np.reshape([echo[:2] for echo in echoes], (-1, 2)).T
    aside_m = abs(np.arcsin(sine)[:, None] - np.arcsin(sine)) * range_m
    behind = ((range_m[:, None] > range_m + REACH_M[0]) & (aside_m < SHADOW_M)).any(axis=1)
    hidden = behind & power.dimmed[power.cell_of(range_m / waveform.max_range_m, sine)]
    return [echoes[index] for index in np.flatnonzero(~hidden)]


def _same_body(strongest: Echo, echo: Echo) -> bool:
    reach_m = POOLED_REACH_M if isnan(echo.sine) else REACH_M
    return _distance_m(strongest, echo) < reach_m[echo.power < strongest.power / 4]


def _distance_m(one: Echo, other: Echo) -> float:
    across = 0.0 if isnan(one.sine) else (asin(other.sine) - asin(one.sine)) * one.range_m
    return hypot(other.range_m - one.range_m, across)


def _log_vertex(before: np.ndarray, peak: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where a parabola through three log powers peaks, in steps from the middle one."""
    return vertex(*np.log(np.maximum([before, peak, after], 1e-6 * peak) / peak))
