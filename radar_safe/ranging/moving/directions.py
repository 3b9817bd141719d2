"""The azimuth and elevation of the direct paths in each cell, by least squares on all channels.

Each path is fitted together with the stronger ones of its cell (RELAX). A direction is its left and up cosines.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.dsp.spectra import hann_response, phasors
from radar_safe.radar.antennas import RX_M, TX_M, positions_m
from radar_safe.radar.frame import Frame
from radar_safe.ranging.beams import SINES, Beams

FIT_STEPS = 2  # of Gauss-Newton, which starts within a small part of a beam
HIGHEST = np.sin(np.radians(60))  # the antennas send almost nothing beyond
UP_COSINES = SINES[abs(SINES) < HIGHEST]
LOADING = 1e-6  # of a normal matrix's diagonal, which keeps it regular in single precision


@dataclass(frozen=True)
class Array:
    """The calibrated channels of a frame, as an antenna."""

    channels: Frame
    beams: Beams

    @cached_property
    def elements_rad(self) -> np.ndarray:
        """`(channel, 2)`: how each virtual element's phase changes with the left and the up cosine."""
        elements_m = positions_m(self.channels.tx, self.channels.rx, self.channels.upside_down)
        return (-2 * np.pi * elements_m / self.channels.waveform.wavelength_m).astype(np.float32)

    @cached_property
    def has_elevation(self) -> bool:
        """Only TX1 to TX3 lie above the others."""
        return bool(np.ptp(self.elements_rad[:, 1]) > 1)

    @cached_property
    def beam_width(self) -> float:
        """From a beam's peak to its first null without a taper, in the left cosine."""
        return 2 * np.pi / float(np.ptp(self.beams.steering_rad))

    def response(self, cosines: np.ndarray, range_m: np.ndarray) -> np.ndarray:
        """`(cell, path, channel)`: what comes from points at `cosines` `(cell, path, 2)` and `range_m` `(cell,)`."""
        wave, mounting = self.channels.waveform, -1 if self.channels.upside_down else 1
        range_m, legs_m = range_m[:, None, None], []
        for antennas_m, used in ((TX_M, self.channels.tx), (RX_M, self.channels.rx)):
            aside_m2, along_m = np.sum(antennas_m**2, axis=1), mounting * cosines @ antennas_m.T
            calibrated_m = aside_m2 / (2 * self.beams.reflector_m)  # the curve of the reflector's own wavefront
            leg_m = np.sqrt(range_m**2 - 2 * range_m * along_m + aside_m2) - range_m - calibrated_m
            legs_m.append(leg_m.astype(np.float32).take(used, axis=-1))
        path_m = legs_m[0] + legs_m[1]
        # From the side, the echo reaches the array's ends in other range bins than its middle.
        return hann_response(path_m / (2 * wave.range_bin_m)) * phasors(2 * np.pi / wave.wavelength_m * path_m)

    def locate(
        self, amplitude: np.ndarray, range_m: np.ndarray, sines: np.ndarray, alias_phase: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cosines `(cell, path, 2)` and the responses of the paths in `amplitude` `(cell, channel)`.

        The search starts at `sines` `(cell, path)`. `alias_phase` `(cell, path, channel)` is the part of a response
        that comes from a velocity other than the cell's.
        """
        cosines, left_over = np.stack([sines, 0 * sines], axis=-1), amplitude
        for path in range(sines.shape[1]):
            level = self.response(cosines[:, path, None], range_m)[:, 0] * alias_phase[:, path]
            up = UP_COSINES[abs((left_over * level.conj()) @ self._elevation_weights).argmax(axis=1)]
            cosines[:, path, 1] = up * self.has_elevation
            known = cosines[:, : path + 1]
            for step in range(FIT_STEPS + 1):
                known /= np.maximum(np.linalg.norm(known, axis=-1, keepdims=True), 1)
                response = self.response(known, range_m) * alias_phase[:, : path + 1]
                strength = unmix(response, amplitude[:, None])
                left_over = amplitude - (strength @ response)[:, 0]
                if step < FIT_STEPS:
                    known += self._step(response, strength.mT, left_over)
        return cosines, response

    def _step(self, response: np.ndarray, strength: np.ndarray, left_over: np.ndarray) -> np.ndarray:
        """`(cell, path, 2)`: one step of Gauss-Newton, of at most a radian across the array."""
        cells, paths, channels = response.shape
        slopes = self.elements_rad.T * [[1], [self.has_elevation]]
        change = ((1j * response * strength)[:, :, None] * slopes.astype(np.float32)).reshape(cells, -1, channels)
        change -= unmix(response, change) @ response
        # Real steps fit the real and imaginary parts alike.
        parts = (np.concatenate([each.real, each.imag], axis=-1) for each in (change, left_over[:, None]))
        step = unmix(*parts).reshape(cells, paths, 2)
        longest = 2 / np.maximum(np.ptp(self.elements_rad, axis=0), 1)
        return np.clip(step, -longest, longest)

    @cached_property
    def _elevation_weights(self) -> np.ndarray:
        """`(channel, elevation)`. Each height counts alike, though most channels lie at the lowest.

        The heights 0, 1, 4 and 6 half wavelengths hold every spacing up to 6, so there is no grating lobe.
        """
        _, height, sharing = np.unique(self.elements_rad[:, 1].round(), return_inverse=True, return_counts=True)
        return phasors(-np.outer(self.elements_rad[:, 1], UP_COSINES)) / sharing[height, None].astype(np.float32)


def unmix(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """`(cell, value, path)`: least squares of `values` `(cell, value, channel)` on `basis` `(cell, path, channel)`."""
    gram = basis.conj() @ basis.mT
    gram += LOADING * abs(gram).max(axis=(1, 2), keepdims=True) * np.eye(gram.shape[1], dtype=np.float32)
    return np.linalg.solve(gram, basis.conj() @ values.mT).mT
