"""From the chirps of a loop, whatever they transmit, to the slots that are read."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from radar_safe.radar.antennas import CHIP_TX, TRANSMITTERS
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError

MAX_CHIRPS = 512  # in a loop: the size of the chip's table of chirps
CASCADE_LOWEST_HZ = 75e9  # the board's chips start at 76 GHz; under this, samples are from another antenna array


class Ramp(NamedTuple):
    """What range depends on, and all chirps must share."""

    slope_hz_per_s: float
    sample_rate_hz: float
    samples: int
    start_frequency_hz: float
    adc_start_s: float
    complex_2x: bool = False


class Chirp(NamedTuple):
    transmitters: tuple[int, ...]  # those that are on, from 0; none in a silent chirp
    idle_us: float
    ramp_end_us: float
    inverted: bool = False  # by a binary phase code


@dataclass(frozen=True)
class Schedule:
    """Where the waveform's slots are among the chirps as they were stored."""

    loops: int  # stored in a frame
    chirps: int  # stored in a loop
    period: int  # the chirps after which the loop repeats itself
    rows: tuple[int, ...]  # each slot's chirp within a period, sorted by transmitter
    skipped: int = 0  # chirps of a period that transmit but are not read
    inverted: tuple[int, ...] = ()  # the places in `rows` of the chirps that a phase code inverts

    def unroll(self, stored: np.ndarray) -> np.ndarray:
        """(stored loop, chirp, ...) to (loop, chirp of a period, ...)."""
        return stored.reshape(-1, self.period, *stored.shape[2:])


def plan_slots(
    ramp: Ramp, chirps: Sequence[Chirp], loops: int, frame_period_s: float, path: Path, named: bool = True
) -> tuple[Waveform, Schedule]:
    """The waveform and schedule of a loop. `named` is False if the file leaves open which transmitters were on."""
    check_chirp_count(len(chirps), path)
    if not any(chirp.transmitters for chirp in chirps):
        raise RadarSafeError(path, "no transmitter is on in any chirp", "Check that all chips are listed")
    if named := named and all(len(chirp.transmitters) <= 1 for chirp in chirps):
        period = _period(chirps)
        slots = _first_of_each_transmitter(chirps[:period])
    else:
        period = len(chirps)  # chirps that look alike may be steered or coded differently, so none are merged
        slots = _spread_chirps(chirps)
    loop = chirps[:period]
    end_us = np.cumsum([chirp.idle_us + chirp.ramp_end_us for chirp in loop])
    start_us = np.array([end_us[place] - loop[place].ramp_end_us for place in slots.values()])
    start_us -= start_us[0]
    spacing_us = round(float(end_us[-1]) / len(slots), 9)
    even = np.allclose(start_us, spacing_us * np.arange(len(slots)))
    waveform = Waveform(
        **ramp._asdict(),
        loops=loops * len(chirps) // period,
        slot_tx=tuple(slots),
        chirp_period_s=spacing_us / 1e6,
        frame_period_s=frame_period_s,
        slot_start_s=() if even else tuple((start_us.round(9) / 1e6).tolist()),
        antennas_known=named and ramp.start_frequency_hz >= CASCADE_LOWEST_HZ,
    )
    skipped = sum(bool(chirp.transmitters) for chirp in loop) - len(slots)
    rows = tuple(slots[tx] for tx in sorted(slots))
    inverted = tuple(place for place, row in enumerate(rows) if loop[row].inverted)
    return waveform, Schedule(loops, len(chirps), period, rows, skipped, inverted)


def check_chirp_count(count: int, path: Path) -> None:
    if not 1 <= count <= MAX_CHIRPS:
        cause = f"has {count} chirps in a loop, where the chip allows 1 to {MAX_CHIRPS}"
        raise RadarSafeError(path, cause, "Check the first and last chirp of the frame")


def transmitters_on(masks: dict[int, int]) -> tuple[int, ...]:
    """The transmitters of one chirp, from each chip's transmit-enable bits."""
    return tuple(CHIP_TX * chip + bit for chip in sorted(masks) for bit in range(CHIP_TX) if masks[chip] >> bit & 1)


def _period(chirps: Sequence[Chirp]) -> int:
    divisors = (count for count in range(1, len(chirps) + 1) if len(chirps) % count == 0)
    return next(count for count in divisors if chirps[count:] == chirps[:-count])


def _first_of_each_transmitter(chirps: Sequence[Chirp]) -> dict[int, int]:
    """Each transmitter's chirp, in firing order. A mean with its later chirps could cancel a moving echo."""
    slots: dict[int, int] = {}
    for place, chirp in enumerate(chirps):
        for tx in chirp.transmitters:
            slots.setdefault(tx, place)
    return slots


def _spread_chirps(chirps: Sequence[Chirp]) -> dict[int, int]:
    """Up to twelve chirps that transmit, spread over the loop, and numbered in place of their transmitters."""
    active = [place for place, chirp in enumerate(chirps) if chirp.transmitters]
    picks = np.linspace(0, len(active) - 1, min(len(active), TRANSMITTERS))
    return {number: active[round(at)] for number, at in enumerate(picks)}
