"""Faults of a rig that move every label alike: the sizes to try, what each does, and what to tell the user."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from radar_safe.evaluation.report.matching import place_m

Polar = tuple[np.ndarray, np.ndarray]  # ranges in metres, and azimuths in degrees
_CALIBRATE = "Fit the extrinsics to this dataset with `radar-safe calibrate lidar`"


@dataclass(frozen=True)
class Fault:
    cause: str  # its name in summary.json
    sizes: np.ndarray  # (size,); a shift is ahead + j left
    most_harmless: complex  # a size up to this can occur on a good rig
    apply: Callable[[np.ndarray, np.ndarray, np.ndarray], Polar]  # a size, a range and an azimuth to the radar's view
    describe: Callable[[complex], str]

    @property
    def is_harmless(self) -> np.ndarray:
        sizes, most = self.sizes.round(6), self.most_harmless
        return (abs(sizes.real) <= most.real) & (abs(sizes.imag) <= most.imag)


def _steps(most: float, step: float) -> np.ndarray:
    return step * np.arange(-round(most / step), round(most / step) + 1)


def misplaced(
    range_m: np.ndarray,
    azimuth_deg: np.ndarray,
    shift_m: np.ndarray | complex = 0,
    turn_deg: np.ndarray | float = 0,
    bias_m: np.ndarray | float = 0,
) -> Polar:
    """Where the radar sees labels if the extrinsics are wrong: shifted, then turned to the left, then farther."""
    moved_m = place_m(range_m, np.nan_to_num(azimuth_deg)) + shift_m
    return abs(moved_m) + bias_m, np.where(np.isnan(azimuth_deg), np.nan, np.angle(moved_m, deg=True)) + turn_deg


def _slope(log_ratio: complex) -> str:
    ratio = np.exp(log_ratio.real)
    return (
        f"the error grows with range: the radar reads about {ratio:.3f} times the label's range. The likely cause is "
        "a wrong slope or sample rate. Check that the settings file is the one that the capture was recorded with"
    )


def _bias(bias_m: complex) -> str:
    return (
        f"the radar reads about {abs(bias_m):.2f} m {'more' if bias_m.real > 0 else 'less'} than the labels at every "
        f"range. The likely cause is the extrinsics: their range bias, or the radar's position. {_CALIBRATE}"
    )


def _shift(shift_m: complex) -> str:
    ahead = f"{abs(shift_m.real):.1f} m {'ahead' if shift_m.real >= 0 else 'behind'}"
    aside = f"{abs(shift_m.imag):.1f} m to the {'left' if shift_m.imag >= 0 else 'right'}"
    return (
        f"the detections lie about {ahead} and {aside} of the labels. The likely cause is the radar's position in the "
        f"extrinsics. {_CALIBRATE}"
    )


def _turn(turn_deg: complex) -> str:
    return (
        f"the detections lie about {abs(turn_deg):.0f} degrees to the {'left' if turn_deg.real > 0 else 'right'} of "
        f"the labels. The likely cause is the yaw in the extrinsics. {_CALIBRATE}, or score with --by-range"
    )


def _mirror(_: complex) -> str:
    return (
        "the detections mirror the labels, left for right. The likely cause is a board that is mounted the other way "
        "up. Build the dataset again with --upside-down, or with --upright if it had that flag"
    )


# Each step is about the deviation of a good match. A body's echo may come from 0.1 m behind its front, a rig is
# measured to about 0.2 m sideways and 2 degrees, and a slope within 0.5 % counts as right.
SHIFTS_M = (_steps(1.5, 0.05)[:, None] + 1j * _steps(1.5, 0.1)).ravel()
TURNS_DEG = _steps(180, 1.0)
FAULTS = (
    Fault("slope", _steps(1.4, 0.0025), 0.005, lambda size, r, azimuth: (r * np.exp(size), azimuth), _slope),
    Fault("extrinsics", _steps(2, 0.02), 0.1, lambda size, r, azimuth: misplaced(r, azimuth, bias_m=size), _bias),
    Fault("extrinsics", SHIFTS_M, 0.1 + 0.2j, lambda size, r, azimuth: misplaced(r, azimuth, shift_m=size), _shift),
    Fault("extrinsics", TURNS_DEG, 2.0, lambda size, r, azimuth: misplaced(r, azimuth, turn_deg=size), _turn),
    Fault("upside down", np.array([0, 1]), 0, lambda size, r, azimuth: (r, azimuth * (1 - 2 * size)), _mirror),
)
