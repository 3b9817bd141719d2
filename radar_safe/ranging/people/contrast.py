"""A frame less what is always there: the empty room, or else the mean of the nearby frames."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import CHANGED, RECORD_AGAIN, STALE, Background, Comparison, fit_drift
from radar_safe.ranging.detections.detector import Detector
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.nudge import Nudge, measure_nudge
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeError, warn

LEAST_SPAN_S = 0.45  # of the frame and its neighbours; in less time, a person can keep their phase as furniture does
ANY_CHANGE = 2.0  # of an echo's amplitude: what a change of its phase alone can leave


@dataclass(frozen=True)
class Contrast:
    detector: Detector  # of what is new
    room: Frame | None = None  # what was subtracted, uncalibrated
    is_background: bool = False  # whether that was the empty room
    change: float = 0.0  # the share of its amplitude by which the room has typically changed
    sways: tuple[np.ndarray, ...] = ()  # spectra of the frame less each neighbour, where these can show what is alive
    span_s: float = 0.0  # of the frame and its neighbours


def subtract_room(source: FrameSource, index: int, options: RangeOptions) -> Contrast:
    """It uses the background while that fits, and the nearby frames otherwise."""
    recorded = source.doppler(index) if options.moving else DopplerFrame.of_still(source.frame(index))
    frame, background = recorded.still, options.background
    if not np.isfinite(frame.samples).all():
        raise RadarSafeError(f"frame {frame.index}", "holds NaN or infinite samples", "Leave it out")
    others = source.neighbours(index)
    nearby = [source.frame(other) for other in others]
    calibration = options.calibration and _refitted(options.calibration, nearby[0] if nearby else frame)
    span_s = float(np.ptp([source.time_s[each] for each in (index, *others)]))

    def contrast(compared: Comparison) -> Contrast:
        return Contrast(Detector.of(recorded.with_still(compared.new), calibration), compared.room, span_s=span_s)

    if background is None:
        _warn_without_background(bool(nearby))
    else:
        found = contrast(compared := background.compare(frame))
        now = found.detector.spectrum(compared.frame)
        nudge = measure_nudge(found.detector, now, found.detector.spectrum(background.frame), compared.change)
        fits = nudge is None and compared.change <= CHANGED
        if not fits:
            _warn_of_misfit(
                background, _last_nudge(source, background, options.calibration) or nudge, span_s >= LEAST_SPAN_S
            )
        if span_s < LEAST_SPAN_S:
            return replace(found, is_background=True, change=ANY_CHANGE if nudge else compared.change)
        if fits:
            sways = _sways(found.detector, compared.frame, now, nearby)
            return replace(found, is_background=True, change=compared.change, sways=sways)
    if not nearby:
        return Contrast(Detector.of(recorded, calibration))
    return contrast(Background.from_frames(nearby, "neighbours").compare(frame))


@lru_cache(maxsize=1)
def _refitted(calibration: Calibration, frame: Frame) -> Calibration:
    """The chips drift over minutes. So a run of frames takes the drift from the nearby frame that they share."""
    return calibration.refitted(frame)


@lru_cache(maxsize=1)
def _last_nudge(source: FrameSource, background: Background, calibration: Calibration | None) -> Nudge | None:
    """That of the recording's last frame, so that all its frames give the same warning."""
    with suppress(RadarSafeError, StopIteration):  # a fault of that frame is reported when it is ranged itself
        last = next(filter(source.is_valid, reversed(range(len(source.time_s)))))
        if np.isfinite(source.frame(last).samples).all():
            compared = background.compare(source.frame(last))
            detector = Detector.of(DopplerFrame.of_still(compared.frame), calibration)
            now, room = detector.spectrum(compared.frame), detector.spectrum(background.frame)
            return measure_nudge(detector, now, room, compared.change)
    return None


def _sways(detector: Detector, frame: Frame, now: np.ndarray, nearby: list[Frame]) -> tuple[np.ndarray, ...]:
    """The spectrum `now` of `frame`, less that of each neighbour that has all its channels."""
    spectra = (detector.spectrum(other) for other in nearby if other.has(frame.tx, frame.rx).all())
    return tuple(now - fit_drift(now.T, then.T).T * then for then in spectra)


def _warn_without_background(has_neighbours: bool) -> None:
    cause, remedy = "Without a background, furniture cannot be told from people", "Record the empty room as one."
    if has_neighbours:
        warn(f"{cause} who keep still: only what sways between frames is listed, a fan or a curtain too. {remedy}")
    else:
        warn(f"{cause}, and a single frame shows no sway: furniture is listed too. {remedy}")


def _warn_of_misfit(background: Background, nudge: Nudge | None, shows_life: bool) -> None:
    moved = f"the radar has {nudge} since the empty room was recorded, so " if nudge else ""
    outcome = "People are found by their motion alone" if shows_life else "People may be missed, and furniture listed"
    warn(f"{moved}{STALE}. {outcome}. {RECORD_AGAIN}", background.source)
