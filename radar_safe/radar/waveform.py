"""The chirp, and the limits that follow from it."""

from dataclasses import dataclass

import numpy as np

LIGHT_M_PER_S = 299_792_458.0


@dataclass(frozen=True)
class Waveform:
    """One capture's chirp settings. There is no default chirp: a wrong slope gives believable wrong ranges.

    A slot is a chirp of the loop that is read. Each has a transmitter of its own; silent chirps are not slots.
    """

    slope_hz_per_s: float
    sample_rate_hz: float
    samples: int  # per chirp
    loops: int  # per frame
    slot_tx: tuple[int, ...]  # the transmitter of each slot in a loop, from 0 (TX1) to 11 (TX12)
    start_frequency_hz: float
    adc_start_s: float
    chirp_period_s: float  # the loop period over its slots: idle time plus ramp, if all chirps are alike
    frame_period_s: float
    slot_start_s: tuple[float, ...] = ()  # when each slot's ramp starts, after the first's; empty if evenly spaced
    antennas_known: bool = True  # if not, `slot_tx` only tells the slots apart, and no angle can be known
    precalibrated: bool = False  # the samples were stored with a channel calibration applied
    complex_2x: bool = False  # the upper half of the spectrum is then the receiver's image band, and holds no ranges

    @property
    def max_range_m(self) -> float:
        """The alias limit. Sampling is complex, so the whole span from 0 to the sample rate is positive range."""
        return LIGHT_M_PER_S * self.sample_rate_hz / (2 * self.slope_hz_per_s)

    @property
    def passband(self) -> float:
        """The share of that span in which echoes are received."""
        return 0.5 if self.complex_2x else 1.0

    @property
    def range_bin_m(self) -> float:
        return self.max_range_m / self.samples

    @property
    def first_sample_hz(self) -> float:
        """The transmitted frequency when sampling starts."""
        return self.start_frequency_hz + self.slope_hz_per_s * self.adc_start_s

    @property
    def loop_period_s(self) -> float:
        return len(self.slot_tx) * self.chirp_period_s

    @property
    def wavelength_m(self) -> float:
        """At the middle of the sampled part of the ramp."""
        middle_s = self.adc_start_s + (self.samples - 1) / (2 * self.sample_rate_hz)
        return LIGHT_M_PER_S / (self.start_frequency_hz + self.slope_hz_per_s * middle_s)

    def firing_time_s(self, tx: np.ndarray) -> np.ndarray:
        """When each of these transmitters starts its ramp, after the loop's first slot."""
        start_s = np.array(self.slot_start_s or np.arange(len(self.slot_tx)) * self.chirp_period_s)
        return start_s[np.argmax(np.asarray(tx)[..., None] == self.slot_tx, axis=-1)]
