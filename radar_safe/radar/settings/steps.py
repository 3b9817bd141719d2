"""The chip's steps of frequency and slope, and how each recorder rounds a slope to them."""

import math

FREQUENCY_STEP_HZ = 3.6e9 / 2**26
SLOPE_STEP_HZ_PER_S = 900e6 * FREQUENCY_STEP_HZ
_STEP_MHZ_PER_US = SLOPE_STEP_HZ_PER_S / 1e12
_RECORDER_STEP_KHZ_PER_US = 48.279  # the shortened step by which the Linux recorders divide
_ON_A_STEP = 1e-5  # MHz/us; a recorder that writes the chip's own slope writes it in full
_STEEPEST = 1e6  # MHz/us; anything beyond is left for the limits to refuse


def studio_slope(asked_mhz_per_us: float) -> float:
    """What the chip runs at when a Studio script asks for a slope: the nearest step."""
    if abs(asked_mhz_per_us) > _STEEPEST:
        return asked_mhz_per_us
    return round(asked_mhz_per_us / _STEP_MHZ_PER_US) * _STEP_MHZ_PER_US


def recorder_slope(asked_mhz_per_us: float) -> float:
    """What the chip runs at when the Linux recorder or one of its forks is asked for a slope: the next step up."""
    if abs(asked_mhz_per_us) > _STEEPEST:
        return asked_mhz_per_us
    return math.ceil(asked_mhz_per_us * 1e3 / _RECORDER_STEP_KHZ_PER_US) * _STEP_MHZ_PER_US


def exported_slope(written_mhz_per_us: float) -> float:
    """The chip's slope from a fork's JSON. Some forks write that slope, and others the one that was asked for."""
    is_step = abs(studio_slope(written_mhz_per_us) - written_mhz_per_us) < _ON_A_STEP
    return written_mhz_per_us if is_step else recorder_slope(written_mhz_per_us)
