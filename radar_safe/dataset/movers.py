"""What the radar saw moving: the peaks of each frame's range-Doppler map. Only their azimuths need a calibration."""

from dataclasses import dataclass

import numpy as np

from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.detections.detector import Detector
from radar_safe.ranging.detections.table import Grid
from radar_safe.ranging.moving.frame import DopplerFrame, check_loops, fold, read_doppler

MOST_ECHOES = 48  # in a frame: ten walkers, each with a few limbs or ghosts
BODY_DEPTH_M = 0.3  # to each side of a torso
LIMB_POWER = 0.25  # an echo with less than this share of the strongest within a body's depth is not a torso


@dataclass(frozen=True)
class Movers:
    """The arrays are `(frame, echo)`, with the strongest echo first, and NaN after the last."""

    time_s: np.ndarray  # (frame,) of each frame's middle, on the board's clock
    range_m: np.ndarray
    velocity_m_per_s: np.ndarray  # positive away, and aliased
    sine: np.ndarray  # of azimuth; NaN without angles
    waveform: Waveform

    @classmethod
    def of_frames(cls, time_s: np.ndarray, echoes: list[np.ndarray], waveform: Waveform) -> "Movers":
        """From each frame's `moving_echoes`."""
        padded = np.full((len(echoes), MOST_ECHOES, 3), np.nan)
        for row, found in zip(padded, echoes, strict=True):
            row[: len(found)] = found
        return cls(time_s, padded[..., 0], padded[..., 1], padded[..., 2], waveform)

    @property
    def bin_m_per_s(self) -> float:
        return Grid(self.waveform).bin_m_per_s

    def alias(self, velocity_m_per_s: np.ndarray) -> np.ndarray:
        """A velocity, or a difference of two, as the radar measures it."""
        return fold(velocity_m_per_s / self.bin_m_per_s, self.waveform.loops) * self.bin_m_per_s


def read_movers(capture: Capture, calibration: Calibration | None, within_s: float) -> Movers:
    """The movers of the capture's first `within_s` seconds."""
    check_loops(capture, "build the dataset without --clock-offset auto")
    frames = [index for index in capture.select(None) if capture.time_s[index] <= within_s]
    echoes = [moving_echoes(read_doppler(capture, capture.frame(index)), calibration) for index in frames]
    return Movers.of_frames(middles_s(capture, frames), echoes, capture.waveform)


def middles_s(capture: Capture, frames: list[int]) -> np.ndarray:
    """The middle of these frames' chirps, on the board's clock."""
    return capture.start_s + capture.time_s[frames] + capture.waveform.loops * capture.waveform.loop_period_s / 2


def moving_echoes(doppler: DopplerFrame, calibration: Calibration | None = None) -> np.ndarray:
    """`(echo, 3)`: the range, velocity and sine of azimuth of each echo that may be a torso, the strongest first."""
    detector = Detector.of(doppler, calibration)
    peaks = detector.peaks(fastest_m_per_s=0)
    near = abs(peaks.range_m[:, None] - peaks.range_m) <= BODY_DEPTH_M
    torsos = peaks.take(peaks.power >= LIMB_POWER * (near * peaks.power).max(axis=1, initial=0))
    torsos = detector.measure(torsos.take(slice(MOST_ECHOES)))
    return np.column_stack([torsos.range_m, torsos.velocity_m_per_s, torsos.arrival])
