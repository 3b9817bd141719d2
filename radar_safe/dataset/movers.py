"""What the radar saw moving: the peaks of each frame's range-Doppler map. They need no calibration."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.spectra import wrap
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.ranging.moving.frame import (
    DopplerFrame,
    check_loops,
    mean_power,
    read_doppler,
    searched_cells,
    signed_bins,
)
from radar_safe.ranging.moving.peaks import doppler_bin_m_per_s
from radar_safe.support.errors import RadarSafeError

MOST_ECHOES = 48  # in a frame: ten walkers, each with a few limbs or ghosts
BODY_DEPTH_M = 0.3  # to each side of a torso
LIMB_POWER = 0.25  # an echo with less than this share of the strongest within a body's depth is not a torso


@dataclass(frozen=True)
class Movers:
    """Every array but the first is `(frame, echo)`, with the strongest echo first, and NaN after the last."""

    time_s: np.ndarray  # (frame,) of each frame's middle, on the board's clock
    range_m: np.ndarray
    velocity_m_per_s: np.ndarray  # positive away, and aliased
    waveform: Waveform

    @classmethod
    def of_frames(cls, time_s: np.ndarray, echoes: list[np.ndarray], waveform: Waveform) -> "Movers":
        """From each frame's `moving_echoes`."""
        padded = np.full((len(echoes), MOST_ECHOES, 2), np.nan)
        for row, found in zip(padded, echoes, strict=True):
            row[: len(found)] = found
        return cls(time_s, padded[..., 0], padded[..., 1], waveform)

    @property
    def bin_m_per_s(self) -> float:
        return doppler_bin_m_per_s(self.waveform)

    def alias(self, velocity_m_per_s: np.ndarray) -> np.ndarray:
        """A velocity, or a difference of two, as the radar measures it."""
        span_m_per_s = _velocity_span_m_per_s(self.waveform)
        return wrap(velocity_m_per_s / span_m_per_s) * span_m_per_s


def need_doppler(capture: Capture, option: str) -> None:
    """Refuse a capture that has too few loops for what `option` asks."""
    try:
        check_loops(capture)
    except RadarSafeError as error:
        remedy = f"Record more loops (TI's default is 64), or build the dataset without {option}"
        raise RadarSafeError(error.source, error.cause, remedy) from error


def read_movers(capture: Capture, calibration: Calibration | None, within_s: float) -> Movers:
    """The movers of the capture's first `within_s` seconds."""
    need_doppler(capture, "--clock-offset auto")
    frames = [index for index in capture.select(None) if capture.time_s[index] <= within_s]
    echoes = [moving_echoes(read_doppler(capture, capture.frame(index)), calibration) for index in frames]
    return Movers.of_frames(middles_s(capture, frames), echoes, capture.waveform)


def middles_s(capture: Capture, frames: list[int]) -> np.ndarray:
    """The middle of these frames' chirps, on the board's clock."""
    return capture.start_s + capture.time_s[frames] + capture.waveform.loops * capture.waveform.loop_period_s / 2


def moving_echoes(doppler: DopplerFrame, calibration: Calibration | None = None) -> np.ndarray:
    """`(echo, 2)`: the range and velocity of each echo that may be a torso, the strongest first."""
    waveform = doppler.still.waveform
    power = np.tile(doppler.noise, (waveform.loops, 1))  # (bin, cell)
    if len(doppler.bins):
        power[doppler.bins] = np.maximum(mean_power(doppler.spectra), doppler.noise)
    depth_cells = 2 * round(BODY_DEPTH_M / waveform.range_bin_m) + 1
    strongest_near = ndimage.maximum_filter1d(power.max(axis=0), depth_cells, mode="wrap")
    is_peak = power == ndimage.maximum_filter(power, 3, mode="wrap")
    is_strong = (power > doppler.threshold) & (power >= LIMB_POWER * strongest_near)
    bins, cells = np.nonzero(is_peak & is_strong & searched_cells(doppler.still))
    order = np.argsort(-power[bins, cells])[:MOST_ECHOES]
    bins, cells = bins[order], cells[order]

    level = np.log(power)
    cell = cells + vertex(*(level[bins, (cells + step) % waveform.samples] for step in (-1, 0, 1)))
    between_bins = vertex(*(level[(bins + step) % waveform.loops, cells] for step in (-1, 0, 1)))
    cycles = (signed_bins(waveform.loops)[bins] + between_bins) / waveform.loops
    velocity_m_per_s = cycles * _velocity_span_m_per_s(waveform)
    # The Doppler shift adds to the beat frequency, as if the echo were this much later.
    coupling_s = waveform.first_sample_hz / waveform.slope_hz_per_s
    range_m = cell * waveform.range_bin_m - coupling_s * velocity_m_per_s - _mean_delay_m(doppler.still, calibration)
    return np.column_stack([range_m, velocity_m_per_s])


def _mean_delay_m(frame: Frame, calibration: Calibration | None) -> float:
    """How much longer the channels read on average than the reference channel, to which the labels' ranges refer."""
    if calibration is None or frame.waveform.precalibrated or not calibration.gives_angles(frame.waveform):
        return 0.0
    return float(calibration.delay_s[frame.tx, frame.rx].mean() * LIGHT_M_PER_S / 2)


def _velocity_span_m_per_s(waveform: Waveform) -> float:
    return doppler_bin_m_per_s(waveform) * waveform.loops
