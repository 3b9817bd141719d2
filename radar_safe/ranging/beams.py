"""The beamformer: a fan of tapered beams over the array's fullest horizontal row."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from radar_safe.dsp.spectra import phasors
from radar_safe.radar.antennas import fullest_row, positions_m
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform

SINES = np.linspace(-1, 1, 257)[1:-1]  # of azimuth; a third of the full array's beam width apart
FEWEST_ELEMENTS = 4  # virtual elements side by side, as one chip's receivers are; fewer give no azimuth
TAPER_PEDESTAL = 0.65  # the mean of the raised cosine, which puts the sidelobes 25 dB down
NEAREST_FOCUS_M = 0.5  # nearer cells hold only the leakage
LEAST_SIDELOBE = 0.125  # in amplitude: what the errors of an ageing calibration can reach, whatever the taper


@dataclass(frozen=True, eq=False)
class Beams:
    rows: np.ndarray  # (channel,): which of the frame's channels are used
    elements: int  # the distinct virtual elements among them
    taper: np.ndarray  # (channel,), with a sum of 1
    steering_rad: np.ndarray  # (channel,): an echo's phase at mid-chirp, over the sine of its azimuth
    departure_rad: np.ndarray  # (channel,): the transmitter's part of that phase; the rest is the receiver's
    near_field_rad_m: np.ndarray  # (channel,): the extra phase of an echo from 1 m, from the curve of its wavefront
    waveform: Waveform
    reflector_m: float  # the calibration's

    def steer(self, sines: np.ndarray) -> np.ndarray:
        """The weights `(beam, channel)` toward these sines of azimuth, with unit gain."""
        return phasors(-np.outer(sines, self.steering_rad)) * self.taper.astype(np.float32)

    def steer_along_chirp(self, sines: np.ndarray | float) -> np.ndarray:
        """`(..., channel, sample)`: what undoes an echo's steering phase at each sample, with no taper.

        The wavelength shrinks by 3 % over the default chirp, enough to smear an echo that comes from the side.
        """
        wave = self.waveform
        time_s = (np.arange(wave.samples) - (wave.samples - 1) / 2) / wave.sample_rate_hz
        rise = 1 + wave.slope_hz_per_s * time_s * wave.wavelength_m / LIGHT_M_PER_S
        return phasors(np.multiply.outer(-np.multiply.outer(sines, self.steering_rad), rise, dtype=np.float32))

    @cached_property
    def weights(self) -> np.ndarray:
        return self.steer(SINES)

    @cached_property
    def departure_period(self) -> float:
        """The step in sine to the transmitters' first grating lobe: 0.5 on a full board, infinite for one."""
        step_rad = np.diff(np.unique(self.departure_rad))
        return 2 * np.pi / float(step_rad.min()) if len(step_rad) else np.inf

    def scan(self, spectrum: np.ndarray) -> np.ndarray:
        """`(channel, cell)` to `(beam, cell)`, each cell in focus at its own range."""
        cells = spectrum.shape[1]
        return self.weights @ (spectrum * self.focus(np.arange(cells) / cells * self.waveform.max_range_m))

    def focus(self, range_m: np.ndarray) -> np.ndarray:
        """`(channel, range)`. A calibration has already taken out the curve of its own reflector's wavefront."""
        return phasors(np.outer(self.near_field_rad_m, 1 / self.reflector_m - 1 / np.maximum(range_m, NEAREST_FOCUS_M)))


def beams_of(frame: Frame, calibration: Calibration, fewest: int = FEWEST_ELEMENTS) -> Beams | None:
    """The beams of a calibrated frame, or None if under `fewest` virtual elements lie side by side."""
    if not calibration.gives_angles(frame.waveform):
        return None
    tx, rx = tuple(frame.tx.tolist()), tuple(frame.rx.tolist())
    beams = _beams(tx, rx, frame.waveform, calibration.reflector_m, frame.upside_down)
    return beams if beams.elements >= fewest else None


@lru_cache(maxsize=4)
def _beams(
    all_tx: tuple[int, ...], all_rx: tuple[int, ...], waveform: Waveform, reflector_m: float, upside_down: bool
) -> Beams:
    tx, rx = np.array(all_tx), np.array(all_rx)
    rows, left_m = fullest_row(tx, rx)
    tx, rx = tx[rows], rx[rows]
    elements_m, element, sharing = np.unique(left_m, return_inverse=True, return_counts=True)
    along = np.interp(left_m, elements_m[[0, -1]], [0, 1])
    taper = (TAPER_PEDESTAL - (1 - TAPER_PEDESTAL) * np.cos(2 * np.pi * along)) / sharing[element]
    # Transmitters and receivers each see the wavefront's curve about their own middle.
    parts = positions_m(tx, np.zeros_like(rx))[:, 0], positions_m(np.zeros_like(tx), rx)[:, 0]
    aside_m = np.array([part - (part.min() + part.max()) / 2 for part in parts])
    near_field = np.pi / waveform.wavelength_m * (aside_m**2).sum(axis=0)
    rad_per_m = -2 * np.pi / waveform.wavelength_m  # nearer elements lag
    steering = rad_per_m * positions_m(tx, rx, upside_down)[:, 0]
    departure = rad_per_m * aside_m[0] * (-1 if upside_down else 1)
    taper /= taper.sum()
    return Beams(rows, len(elements_m), taper, steering, departure, near_field, waveform, reflector_m)
