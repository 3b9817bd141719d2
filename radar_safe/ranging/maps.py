"""A frame's power over range, azimuth and velocity, as the pictures and the viewing page show it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.dsp.windows import hann
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture
from radar_safe.radar.doppler import doppler_spectra
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import range_spectra, search_band
from radar_safe.ranging.beams import beams_of
from radar_safe.ranging.moving.frame import FEWEST_LOOPS, on_channels
from radar_safe.ranging.options import RangeOptions

RECORDED, NEW, MOVING = "As recorded", "Less the background", "What moves"  # the range profiles
PADDING = 2  # cells in a range bin
MOVERS_AT_ONE_RANGE = 3  # the strongest Doppler bins of a cell are scanned for azimuth; all would take 20 times as long
OVER_NOISE_DB = 8  # a colour scale starts this far over a map's lower quartile, which leaves most of its noise white
LEAST_SHOWN_DB, MOST_SHOWN_DB = 20, 50  # the span of a colour scale


def still_frames(frame: Frame, options: RangeOptions) -> dict[str, Frame]:
    """The frame as it was read, and then the frame without the background if there is one. Both are calibrated."""
    frames = {RECORDED: frame}
    if options.background is not None:
        frames[NEW] = options.background.compare(frame).new
    if options.calibration is None:
        return frames
    return {name: options.calibration.apply(each) for name, each in frames.items()}


@dataclass(frozen=True)
class FrameMaps:
    """Power is in dB over one count. The last axis of each map is `range_m`."""

    capture: Capture
    index: int
    options: RangeOptions

    @property
    def range_m(self) -> np.ndarray:
        wave = self.capture.waveform
        return np.arange(PADDING * wave.samples) * wave.range_bin_m / PADDING - self.options.range_offset_m

    @property
    def velocity_m_per_s(self) -> np.ndarray:
        return self._doppler_hz * self.capture.waveform.wavelength_m / 2

    @cached_property
    def profiles_db(self) -> dict[str, np.ndarray]:
        """The mean power over the channels: of each of `still_frames`, and of the strongest Doppler bin."""
        power = {name: squared(range_spectra(each.samples, PADDING)).mean(axis=0) for name, each in self._still.items()}
        if self._movers is not None:
            power[MOVING] = self._mover_power.max(axis=0)
        return {name: _decibels(each) for name, each in power.items()}

    @property
    def searched_profile(self) -> str:
        """The name of the profile that best shows what the options look for."""
        return MOVING if self.options.moving else list(self._still)[-1]

    @cached_property
    def doppler_db(self) -> np.ndarray | None:
        """`(velocity, range)`, or None if there are too few loops. Zero velocity is without the background."""
        if self._movers is None:
            return None
        power_db = _decibels(self._mover_power)
        power_db[self._doppler_hz == 0] = self.profiles_db[list(self._still)[-1]]
        return power_db

    @cached_property
    def azimuth_db(self) -> np.ndarray | None:
        """`(sine, range)` at the beams' `SINES`, or None without angles. Each cell has its strongest Doppler bin."""
        frame, calibration = self._shown, self._calibration
        if calibration is None or (beams := beams_of(frame, calibration)) is None:
            return None
        spectra = [range_spectra(frame.samples, PADDING)]
        if self._movers is not None:
            strongest = np.argsort(self._mover_power, axis=0)[-MOVERS_AT_ONE_RANGE:]  # (rank, cell)
            fired_s = frame.waveform.firing_time_s(frame.tx)
            for bins in strongest:
                tdm_correction = phasors(-2 * np.pi * np.outer(fired_s, self._doppler_hz[bins]))
                spectra.append(self._movers[bins, :, np.arange(len(bins))].T * tdm_correction)
        return _decibels(np.max([squared(beams.scan(each[beams.rows])) for each in spectra], axis=0))

    def reach_m(self, rows: pd.DataFrame) -> float:
        """Where a range axis ends: a little beyond the farthest row."""
        return min(1.25 * rows["range_m"].max() + 1, self.range_m[-1]) if len(rows) else self.range_m[-1]

    def span_db(self, power_db: np.ndarray) -> tuple[float, float]:
        """A colour scale for maps `(..., range)`: from about the noise to the strongest echo beyond the leakage."""
        low, high = (round(edge * len(self.range_m)) for edge in search_band(self.capture.waveform))
        top_db = float(power_db[..., low:high].max())
        bottom_db = max(float(np.quantile(power_db, 0.25)) + OVER_NOISE_DB, top_db - MOST_SHOWN_DB)
        return bottom_db, max(top_db, bottom_db + LEAST_SHOWN_DB)

    @cached_property
    def _still(self) -> dict[str, Frame]:
        return still_frames(self._recorded, replace(self.options, calibration=self._calibration))

    @cached_property
    def _recorded(self) -> Frame:
        return self.capture.frame(self.index)

    @cached_property
    def _calibration(self) -> Calibration | None:
        return self.options.calibration and self.options.calibration.refitted(self._recorded)

    @property
    def _shown(self) -> Frame:
        return list(self._still.values())[-1]

    @property
    def _doppler_hz(self) -> np.ndarray:
        wave = self.capture.waveform
        return np.fft.fftshift(np.fft.fftfreq(wave.loops, wave.loop_period_s))

    @cached_property
    def _movers(self) -> np.ndarray | None:
        """The calibrated spectra `(velocity, channel, range)` of what does not stand still."""
        chirps, frame = self.capture.chirps(self.index), self._shown
        if len(chirps) < FEWEST_LOOPS:
            return None
        chirps = on_channels(chirps, *self.capture.channels, frame)
        chirps -= chirps.mean(axis=0)
        chirps *= (len(chirps) * hann(len(chirps)))[:, None, None]
        if self._calibration is not None:
            chirps *= self._calibration.apply(replace(frame, samples=np.ones_like(frame.samples))).samples
        return range_spectra(doppler_spectra(chirps), PADDING)

    @cached_property
    def _mover_power(self) -> np.ndarray:
        assert self._movers is not None
        return squared(self._movers).mean(axis=1)


def cell_edges(centres: np.ndarray) -> np.ndarray:
    """`(cell + 1,)`: the edges of evenly spaced cells."""
    return np.append(centres, 2 * centres[-1] - centres[-2]) - (centres[1] - centres[0]) / 2


def _decibels(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + 1e-20)
