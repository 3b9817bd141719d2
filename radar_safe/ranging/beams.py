"""A fan of beams over the array's fullest horizontal row."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from radar_safe.dsp.spectra import phasors
from radar_safe.radar.antennas import fullest_row, positions_m, steering
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform

SINES = np.linspace(-1, 1, 257)[1:-1]  # of azimuth; a third of the full array's beam width apart
FEWEST_PLACES = 12  # a shorter row has too few separate beams to measure its noise across them
LEAST_SIDELOBE = 0.125  # in amplitude: what the errors of an ageing calibration can reach, whatever the taper


@dataclass(frozen=True)
class Beams:
    rows: np.ndarray  # (element,): which of the frame's channels are used
    weights: np.ndarray  # (beam, element), tapered, with unit gain
    turn_rad: np.ndarray  # (element,): an echo's phase at mid-chirp, over the sine of its azimuth
    bend_rad_m: np.ndarray  # (element,): the extra phase of an echo from 1 m, from the curve of its wavefront
    pattern: np.ndarray  # (offset in beams,): an echo's amplitude in other beams
    max_range_m: float
    reflector_m: float  # the calibration's

    @property
    def gain(self) -> float:
        """A beam's signal-to-noise ratio over one channel's."""
        return 1 / float(np.sum(abs(self.weights[0]) ** 2))

    def scan(self, spectrum: np.ndarray) -> np.ndarray:
        """`(element, cell)` to `(beam, cell)`, each cell in focus at its own range."""
        range_m = np.maximum(np.arange(spectrum.shape[1]) / spectrum.shape[1] * self.max_range_m, 0.5)
        return self.weights @ (spectrum * self.focus(range_m))

    def focus(self, range_m: np.ndarray) -> np.ndarray:
        """`(element, range)`. A calibration has already taken out the curve of its own reflector's wavefront."""
        return phasors(np.outer(self.bend_rad_m, 1 / self.reflector_m - 1 / range_m))

    def spill(self, offset_beams: np.ndarray) -> np.ndarray:
        """A bound on an echo's amplitude this many beams from its peak, over the peak's."""
        bound = np.clip(1.5 * ndimage.maximum_filter1d(self.pattern, 3), LEAST_SIDELOBE, 1)
        return bound[abs(offset_beams)]


def beams_of(frame: Frame, calibration: Calibration) -> Beams | None:
    """The beams of a calibrated frame, or None if it has too few channels side by side."""
    return _beams(tuple(frame.tx.tolist()), tuple(frame.rx.tolist()), frame.waveform, calibration.reflector_m)


@lru_cache(maxsize=4)
def _beams(all_tx: tuple[int, ...], all_rx: tuple[int, ...], waveform: Waveform, reflector_m: float) -> Beams | None:
    tx, rx = np.array(all_tx), np.array(all_rx)
    rows, across = fullest_row(tx, rx)
    tx, rx = tx[rows], rx[rows]
    places, place, sharing = np.unique(across, return_inverse=True, return_counts=True)
    if len(places) < FEWEST_PLACES:
        return None
    taper = (0.65 + 0.35 * np.cos(2 * np.pi * (across - (places[0] + places[-1]) / 2) / np.ptp(places))) / sharing[
        place
    ]
    weights = steering(tx, rx, waveform.wavelength_m, np.arcsin(SINES)).conj() * taper / taper.sum()
    pattern = abs(weights @ steering(tx, rx, waveform.wavelength_m, np.arcsin(SINES[:1]))[0])
    # Transmitters and receivers each see the wavefront's curve about their own middle.
    parts = positions_m(tx, np.zeros_like(rx))[:, 0], positions_m(np.zeros_like(tx), rx)[:, 0]
    aside_m = np.array([part - (part.min() + part.max()) / 2 for part in parts])
    bend = np.pi / waveform.wavelength_m * (aside_m**2).sum(axis=0)
    turn = np.angle(steering(tx, rx, waveform.wavelength_m, np.arcsin(1e-3))) / 1e-3
    return Beams(rows, weights.astype(np.complex64), turn, bend, pattern, waveform.max_range_m, reflector_m)
