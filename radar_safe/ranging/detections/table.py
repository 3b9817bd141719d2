"""The table of a frame's detections."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.dsp.spectra import squared
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform

COLUMNS = ("cell", "doppler", "departure", "arrival", "direct", "amplitude", "noise")


@dataclass(frozen=True)
class Grid:
    """What the cells and the Doppler bins of a range-Doppler map mean."""

    waveform: Waveform
    shift_cells: float = 0.0  # how much nearer the calibration puts every echo

    @property
    def bin_m_per_s(self) -> float:
        return self.waveform.wavelength_m / (2 * self.waveform.loops * self.waveform.loop_period_s)

    @property
    def relative_bandwidth(self) -> float:
        """The sampled sweep over its middle frequency, and so a frame's range migration in cells per Doppler bin."""
        return self.waveform.wavelength_m / (2 * self.waveform.range_bin_m)

    def range_m(self, cell: np.ndarray, doppler: np.ndarray) -> np.ndarray:
        """At the middle of the frame. The Doppler shift is part of the beat frequency, and is taken out."""
        wave = self.waveform
        coupling_s = LIGHT_M_PER_S / wave.wavelength_m / wave.slope_hz_per_s
        return (cell - self.shift_cells) * wave.range_bin_m - coupling_s * doppler * self.bin_m_per_s


@dataclass(frozen=True)
class Detections:
    """Every array is `(detection,)`. Directions are sines of azimuth, and NaN for a radar without angles."""

    cell: np.ndarray  # the range bin as recorded: before calibration, and with the Doppler shift in it
    doppler: np.ndarray  # the Doppler bin, positive away, and unfolded; 0 for what stands still
    departure: np.ndarray  # known only up to the period of the transmitters' beam, unless the path is direct
    arrival: np.ndarray
    direct: np.ndarray  # bool: whether it left and came back in one direction; True without angles
    amplitude: np.ndarray  # complex, in one calibrated channel
    noise: np.ndarray  # the noise power in the detection's own beam, which sums all the channels in phase
    grid: Grid

    @classmethod
    def without_angles(
        cls, cell: np.ndarray, doppler: np.ndarray, power: np.ndarray, noise: np.ndarray, grid: Grid
    ) -> "Detections":
        unknown, direct = np.full(len(cell), np.nan), np.ones(len(cell), bool)
        return cls(cell, doppler, unknown, unknown, direct, np.sqrt(power).astype(np.complex64), noise, grid)

    @cached_property
    def range_m(self) -> np.ndarray:
        """Half the round trip: calibrated, at the middle of the frame, and before any range offset."""
        return self.grid.range_m(self.cell, self.doppler)

    @cached_property
    def velocity_m_per_s(self) -> np.ndarray:
        return self.doppler * self.grid.bin_m_per_s

    @cached_property
    def power(self) -> np.ndarray:
        return squared(self.amplitude).astype(float)

    def __len__(self) -> int:
        return len(self.cell)

    def take(self, index: np.ndarray | slice) -> "Detections":
        return Detections(grid=self.grid, **{name: getattr(self, name)[index] for name in COLUMNS})

    def join(self, other: "Detections") -> "Detections":
        columns = {name: np.append(getattr(self, name), getattr(other, name)) for name in COLUMNS}
        return Detections(grid=self.grid, **columns)
