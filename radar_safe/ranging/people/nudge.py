"""How far the radar was turned or shifted since the empty room was recorded, from where the room's echoes now peak."""

from dataclasses import dataclass

import numpy as np

from radar_safe.dsp.peaks import neighbours, summit, vertex
from radar_safe.dsp.ranks import median
from radar_safe.dsp.spectra import TINY, phasors, squared
from radar_safe.ranging.background import CHANGED, holds_clutter
from radar_safe.ranging.beams import SINES, Beams
from radar_safe.ranging.detections.detector import Detector
from radar_safe.ranging.moving.frame import searched_cells

FEWEST_ECHOES = 5  # with fewer, some turn and shift always fit
MOST_BEAMS = 6  # steps of the fan by which an echo is looked for: about 2.5 degrees
LEAST_TURN_RAD = np.radians(0.07)  # three times what the chips' usual drift of 3 degrees imitates
LEAST_SHIFT_M = 0.001  # a peak's range is no better known than this
FITS = 8  # of reweighted least squares, which then has all but the least absolute error


@dataclass(frozen=True)
class Nudge:
    """Either is 0 where the echoes do not show it."""

    turn_rad: float  # positive to the left
    shift_m: float

    def __str__(self) -> str:
        side = "left" if self.turn_rad > 0 else "right"
        turn = f"turned about {abs(np.degrees(self.turn_rad)):.1f} degrees to the {side}"
        shift = f"shifted about {float(f'{1000 * self.shift_m:.1g}'):g} mm"
        return " and ".join(words for words, size in ((turn, self.turn_rad), (shift, self.shift_m)) if size)


def measure_nudge(detector: Detector, now: np.ndarray, room: np.ndarray, change: float) -> Nudge | None:
    """From the detector's spectra `(cell, channel)`. None if the radar has stayed, or if the room cannot tell.

    Any shift that can be measured spoils the echoes' phases, so none is believed while their `change` is small.
    """
    beams, frame = detector.beams, detector.matched.factors
    power, searched = squared(room).mean(axis=1), searched_cells(frame)
    clutter = holds_clutter(power)
    cells = np.flatnonzero(clutter & searched & (power > np.maximum(*neighbours(power))))
    if beams is None or len(cells) < FEWEST_ECHOES:
        return None

    # The leakage moves with the board, so its change is the channels' drift alone.
    leakage = np.argmax(power * ~searched)
    room = room * phasors(np.angle(now[leakage] * room[leakage].conj()) * clutter[leakage])
    beam = abs(room[cells] @ beams.weights.T).argmax(axis=1)
    before, after = (_peaks(each, cells, beam, beams) for each in (room, now))
    nearer_m, turned_rad = (before - after) * [[frame.waveform.range_bin_m], [1]]

    toward = np.exp(1j * before[1])
    shift_m = 0j
    if change > CHANGED / 2:
        shift_m = _agreed(np.column_stack([toward.real, toward.imag]), nearer_m, LEAST_SHIFT_M) @ [1, 1j]
    parallax_rad = (shift_m / toward).imag / (cells * frame.waveform.range_bin_m)
    [turn_rad] = _agreed(np.ones((len(cells), 1)), turned_rad - parallax_rad, LEAST_TURN_RAD)
    return Nudge(float(turn_rad), abs(shift_m)) if turn_rad or shift_m else None


def _peaks(spectrum: np.ndarray, cells: np.ndarray, beam: np.ndarray, beams: Beams) -> np.ndarray:
    """`(2, echo)`: the fractional cell and the azimuth in radians at which each echo peaks, near its cell and beam."""
    level = _level(spectrum[cells] @ beams.weights.T)  # (echo, beam)
    is_near = abs(np.arange(1, len(SINES) - 1) - beam[:, None]) <= MOST_BEAMS
    top = np.where(is_near, level[:, 1:-1], -np.inf).argmax(axis=1) + 1
    between_cells = vertex(
        *(_level(np.sum(spectrum[cells + step] * beams.weights[top], axis=1)) for step in (-1, 0, 1))
    )
    sine = np.interp(summit(level, top), np.arange(len(SINES)), SINES)
    return np.array([cells + between_cells, np.arcsin(sine)])


def _level(amplitude: np.ndarray) -> np.ndarray:
    return np.log(squared(amplitude) + TINY)


def _agreed(design: np.ndarray, measured: np.ndarray, least: float) -> np.ndarray:
    """The robust fit of `measured` `(echo,)`, or zeros unless it reaches `least` and explains most of them.

    People, their shadows and moved furniture spoil some of the echoes.
    """
    weight = np.ones(len(measured))
    for _ in range(FITS):
        fit = np.linalg.lstsq(design * weight[:, None], measured * weight)[0]
        left = abs(measured - design @ fit)
        weight = 1 / np.sqrt(left + median(left) / 2 + TINY)
    is_clear = median(abs(design @ fit)) > max(least / 2, float(median(left))) and np.linalg.norm(fit) > least
    return fit * is_clear
