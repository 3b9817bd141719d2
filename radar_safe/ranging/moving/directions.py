"""The directions within one range-Doppler cell, in azimuth and elevation.

The beamformer finds the strongest direction. A least-squares fit of a near point's response on all channels refines
it and takes it out, and the search goes on in what is left (RELAX). A direction is its left and up cosines.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.dsp.spectra import squared
from radar_safe.radar.antennas import RX_M, TX_M, positions_m
from radar_safe.radar.frame import Frame
from radar_safe.ranging.beams import LEAST_SIDELOBE, SINES, Beams
from radar_safe.ranging.moving.peaks import hann_response

MOST_DIRECTIONS = 4
NOISE_FACTOR = 16.0  # over a beam's noise power, which is exponential; a cell has about 100 separate beams
FIT_STEPS = 3  # of Gauss-Newton, which starts within a quarter of a beam
UP_COSINES = np.linspace(-0.87, 0.87, 175)  # to 60 degrees; the antennas send almost nothing beyond


@dataclass(frozen=True)
class Array:
    """The calibrated channels of a frame, as an antenna."""

    channels: Frame
    beams: Beams

    @cached_property
    def elements_m(self) -> np.ndarray:
        """`(channel, 2)`: each virtual element's y and z."""
        return positions_m(self.channels.tx, self.channels.rx, self.channels.upside_down)

    @cached_property
    def has_elevation(self) -> bool:
        """Only TX1 to TX3 lie above the others."""
        return bool(np.ptp(self.elements_m[:, 1]) > 1e-6)

    @cached_property
    def beam_width(self) -> float:
        """From a beam's peak to its first null without a taper, in the left cosine."""
        return 2 * np.pi / float(np.ptp(self.beams.steering_rad))

    def response(self, cosines: np.ndarray, range_m: float) -> np.ndarray:
        """`(channel, direction)`: the amplitudes from points at `cosines` `(direction, 2)`, at their own range."""
        wave, mounting = self.channels.waveform, -1 if self.channels.upside_down else 1
        path_m = np.zeros((len(self.channels.tx), len(cosines)))
        for antennas_m, used in ((TX_M, self.channels.tx), (RX_M, self.channels.rx)):
            aside_m2 = np.sum(antennas_m**2, axis=1, keepdims=True)
            along_m = mounting * antennas_m @ cosines.T
            calibrated_m = aside_m2 / (2 * self.beams.reflector_m)  # the curve of the reflector's own wavefront
            path_m += (np.sqrt(range_m**2 - 2 * range_m * along_m + aside_m2) - range_m - calibrated_m)[used]
        # From the side, the echo reaches the array's ends in other range bins than its middle.
        return hann_response(path_m / (2 * wave.range_bin_m)) * np.exp(2j * np.pi * path_m / wave.wavelength_m)

    def directions(self, amplitudes: np.ndarray, range_m: float, noise: float) -> np.ndarray:
        """`(direction, 2)`, from one cell's `amplitudes` `(channel,)` and the `noise` power in each of them."""
        weights = self.beams.weights * self.beams.focus(np.array([range_m])).T
        cosines, left_over, least = np.empty((0, 2)), amplitudes, NOISE_FACTOR * noise / self.beams.gain
        for _ in range(min(MOST_DIRECTIONS, self.beams.elements // 3)):
            power = squared(weights @ left_over[self.beams.rows])
            # Within a beam of a point, what is left is that point's own width or misfit.
            is_new = abs(SINES[:, None] - cosines[:, 0]).min(axis=1, initial=2) > 1.5 * self.beam_width
            beam = np.argmax(power * is_new)
            diffuse = NOISE_FACTOR * np.median(power) / np.log(2) if len(cosines) else 0.0
            if not is_new[beam] or power[beam] < max(least, diffuse):
                break
            least = max(least, LEAST_SIDELOBE**2 * power[beam])
            start = SINES[beam], self._up_cosine(left_over, SINES[beam], range_m)
            cosines, left_over = self._fit(amplitudes, np.vstack([cosines, start]), range_m)
        return cosines

    def _up_cosine(self, amplitudes: np.ndarray, left_cosine: float, range_m: float) -> float:
        """The heights 0, 1, 4 and 6 half wavelengths hold every spacing up to 6, so elevation has no grating lobe."""
        if not self.has_elevation:
            return 0.0
        aligned = amplitudes * self.response(np.array([[left_cosine, 0.0]]), range_m)[:, 0].conj()
        return float(UP_COSINES[abs(self._elevation_weights @ aligned).argmax()])

    @cached_property
    def _elevation_weights(self) -> np.ndarray:
        """`(elevation, channel)`. Each height counts alike, though most channels lie at the lowest."""
        _, height, sharing = np.unique(self.elements_m[:, 1].round(6), return_inverse=True, return_counts=True)
        phase_rad = 2 * np.pi * np.outer(UP_COSINES, self.elements_m[:, 1]) / self.channels.waveform.wavelength_m
        return np.exp(1j * phase_rad) / sharing[height]

    def _fit(self, amplitudes: np.ndarray, cosines: np.ndarray, range_m: float) -> tuple[np.ndarray, np.ndarray]:
        """The refined directions, and what they leave of `amplitudes`."""
        slope = -2j * np.pi * self.elements_m / self.channels.waveform.wavelength_m  # of the phase with each cosine
        most_step = np.array([self.beam_width / 4, 0.05])
        for step in range(FIT_STEPS + 1):
            response = self.response(cosines, range_m)
            unmix = unmixing(response)
            strength = unmix @ amplitudes
            left_over = amplitudes - response @ strength
            if step < FIT_STEPS:
                change = ((response * strength)[:, :, None] * slope[:, None]).reshape(len(response), -1)
                change -= response @ (unmix @ change)
                normal = (change.conj().T @ change).real
                normal += 1e-9 * np.trace(normal) * np.eye(len(normal))
                move = np.linalg.solve(normal, (change.conj().T @ left_over).real).reshape(-1, 2)
                cosines = cosines + np.clip(move, -most_step, most_step) * [1, self.has_elevation]
                cosines[:, 1] = np.clip(cosines[:, 1], UP_COSINES[0], UP_COSINES[-1])
                cosines /= np.maximum(np.hypot(*cosines.T), 1)[:, None]
        return cosines, left_over


def unmixing(response: np.ndarray) -> np.ndarray:
    """`(direction, channel)`: weights with unit gain toward each direction, and nulls toward the others."""
    gram = response.conj().T @ response
    return np.linalg.solve(gram + 1e-6 * len(response) * np.eye(len(gram)), response.conj().T)
