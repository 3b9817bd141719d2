"""What moves in the empty room too, such as a fan or a curtain."""

from functools import lru_cache

import numpy as np

from radar_safe.radar.calibration.model import Calibration
from radar_safe.ranging.background import Background
from radar_safe.ranging.detections.detector import Detector
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.people.bodies import DEPTH_M, Bodies, place_m


def restless_power(bodies: Bodies, background: Background | None, calibration: Calibration | None) -> np.ndarray:
    """`(body,)`: the power that moved at each body's place while the room was empty."""
    if background is None:
        return np.zeros(len(bodies))
    place, power = _restless_echoes(background, calibration)
    return (abs(bodies.place_m[:, None] - place) < DEPTH_M) @ power


@lru_cache(maxsize=2)
def _restless_echoes(background: Background, calibration: Calibration | None) -> tuple[np.ndarray, np.ndarray]:
    """The places and mean powers of what differs from the empty room's mean, or lies in its Doppler bins."""
    frames = [DopplerFrame.of_still(frame) for frame in background.frames[1::2]]
    shares = [1 / len(frames) for _ in frames]
    if background.doppler is not None:
        frames, shares = [*frames, background.doppler], [*shares, 1]
    places, powers = [np.empty(0)], [np.empty(0)]
    for frame, share in zip(frames, shares, strict=True):
        found = Detector.of(frame.with_still(background.compare(frame.still).new), calibration).detect()
        places.append(place_m(found.range_m, found.arrival))
        powers.append(share * found.power * found.direct)
    return np.concatenate(places), np.concatenate(powers)
