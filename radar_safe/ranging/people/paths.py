"""Each range cell taken apart into propagation paths, with a direction of departure and one of arrival.

A beam of the virtual array assumes that the two directions are equal. They differ for a path that goes one way by a
wall, and the beams then show it as several lobes, many of them inside the room. Steering the transmitters and the
receivers separately tells such a path from a direct echo, with no map of the room.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from radar_safe.dsp.spectra import phasors, squared
from radar_safe.ranging.beams import SINES, Beams

MOST_PATHS = 5  # in one cell; a person is nearly always among its strongest three
DYNAMIC_RANGE = 0.01  # in power under a cell's strongest path: what the errors of an ageing calibration can reach
STANDS_OUT = 11.0  # over a beam's share of the cell's remaining power; the best of all steerings of noise gives 8
DIRECT_SHARE = 0.75  # of the best pair's power. The receivers' first grating lobe gives a direct beam 0.66 of it.
DEPARTURES_PER_BEAM = 3  # steps of the search in one width of the transmitters' beam
DEPARTURES_TRIED = 2  # the strongest ones of a cell, for which every arrival is tried


@dataclass(frozen=True)
class Paths:
    """Every field is `(path,)`. Directions are sines of azimuth, and NaN where only pooled power is known."""

    cell: np.ndarray  # the row of the amplitudes in which the path was found
    range_m: np.ndarray  # half the round trip
    departure: np.ndarray  # known only up to a multiple of `departure_period`, unless the path is direct
    arrival: np.ndarray
    direct: np.ndarray  # bool: whether it left and came back in one direction
    amplitude: np.ndarray  # complex, in one channel
    noise: np.ndarray  # the power that the rest of the cell puts in the path's beam
    departure_period: float = np.inf

    @property
    def power(self) -> np.ndarray:
        return squared(self.amplitude)

    def take(self, index: np.ndarray) -> "Paths":
        fields = (self.cell, self.range_m, self.departure, self.arrival, self.direct, self.amplitude, self.noise)
        cell, range_m, departure, arrival, direct, amplitude, noise = (values[index] for values in fields)
        return Paths(cell, range_m, departure, arrival, direct, amplitude, noise, self.departure_period)


def resolve_paths(amplitude: np.ndarray, range_m: np.ndarray, beams: Beams) -> Paths:
    """CLEAN over both directions, in each row of `amplitude` `(cell, channel)` on its own.

    The channels are `beams.rows` of a calibrated frame, already in focus at each cell's `range_m` `(cell,)`.
    """
    search, channels = _search(beams), amplitude.shape[1]
    cell, left = np.arange(len(amplitude)), amplitude.astype(np.complex64)
    left_power, least_power = squared(left).mean(axis=1), np.zeros(len(amplitude))
    found = []
    for _ in range(MOST_PATHS):
        departure, arrival, direct, power = search.strongest(left)
        clear = (power * channels > STANDS_OUT * (left_power[cell] - power)) & (power > least_power[cell])
        cell, left, departure, arrival, direct = (each[clear] for each in (cell, left, departure, arrival, direct))
        value, left = search.subtract(left, path_steering(beams, departure, arrival))
        found.append((cell, departure, arrival, direct, value))
        left_power[cell] = squared(left).mean(axis=1)
        least_power[cell] = np.maximum(least_power[cell], DYNAMIC_RANGE * power[clear])
    cell, departure, arrival, direct, value = map(np.concatenate, zip(*found, strict=True))
    return Paths(cell, range_m[cell], departure, arrival, direct, value, left_power[cell] / channels, search.period)


def measure_along(paths: Paths, amplitude: np.ndarray, beams: Beams) -> np.ndarray:
    """`(path,)`: what other cells `(cell, channel)` hold along all of `paths`, taken out in the order of CLEAN.

    So where the paths came from a multiple of these cells, each has that multiple of this amplitude.
    """
    left, steering = amplitude.copy(), path_steering(beams, paths.departure, paths.arrival)
    measured = np.empty(len(steering), np.complex64)
    for step in np.split(np.arange(len(steering)), 1 + np.flatnonzero(np.diff(paths.cell) <= 0)):
        measured[step], left[paths.cell[step]] = _search(beams).subtract(left[paths.cell[step]], steering[step])
    return measured


def path_steering(beams: Beams, departure: np.ndarray, arrival: np.ndarray) -> np.ndarray:
    """`(path, channel)`: what the channels receive from unit paths with these sines."""
    sines = np.column_stack([departure - arrival, arrival])
    return phasors(sines @ np.array([beams.departure_rad, beams.steering_rad]))


@dataclass(frozen=True)
class _Search:
    """The steering tables of one array."""

    period: float  # the transmitters stand two wavelengths apart, so their beam repeats every 0.5 in sine
    departures: np.ndarray  # (departure,) sines
    element: tuple[np.ndarray, np.ndarray]  # (channel,) each: its transmitter and its receiver
    transmit: np.ndarray  # (departure, transmitter)
    receive: np.ndarray  # (receiver, arrival)
    both: np.ndarray  # (channel, arrival)
    spread: np.ndarray  # (channel, 3), orthonormal: a path, and its first-order change with either direction

    def subtract(self, cells: np.ndarray, steering: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amplitude of one path in each of `(cell, channel)`, and what is left without it."""
        aligned = cells * steering.conj()
        return aligned.mean(axis=1), cells - steering * (aligned @ self.spread @ self.spread.T)

    def strongest(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The departure, arrival, directness and power of the strongest path in each of `(cell, channel)`."""
        rows, channels = np.arange(len(cells)), cells.shape[1]
        beams = abs(cells @ self.both)
        beam = beams.argmax(axis=1)
        direct_power = (beams[rows, beam] / channels) ** 2

        grid = np.zeros((len(cells), self.transmit.shape[1], len(self.receive)), np.complex64)
        grid[:, *self.element] = cells
        sent = self.transmit @ grid  # (cell, departure, receiver)
        tried = np.argsort(-np.vecdot(sent, sent).real, axis=1)[:, :DEPARTURES_TRIED]
        pairs = abs(sent[rows[:, None], tried].reshape(-1, len(self.receive)) @ self.receive)
        pairs = pairs.reshape(len(cells), tried.shape[1] * len(SINES))
        pair = pairs.argmax(axis=1)
        pair_power = (pairs[rows, pair] / channels) ** 2

        direct = direct_power > DIRECT_SHARE * pair_power
        arrival = SINES[np.where(direct, beam, pair % len(SINES))]
        departure = np.where(direct, arrival, self.departures[tried[rows, pair // len(SINES)]])
        return departure, arrival, direct, np.where(direct, direct_power, pair_power)


@lru_cache(maxsize=4)
def _search(beams: Beams) -> _Search:
    transmit_rad, transmitter = np.unique(beams.departure_rad.round(3), return_inverse=True)
    receive_rad, receiver = np.unique((beams.steering_rad - beams.departure_rad).round(3), return_inverse=True)
    period, departures = np.inf, np.zeros(1)  # a lone transmitter cannot be steered
    if len(transmit_rad) > 1:
        step_rad = np.diff(transmit_rad).min()
        period = 2 * np.pi / step_rad
        steps = DEPARTURES_PER_BEAM * round(np.ptp(transmit_rad) / step_rad + 1)
        departures = np.linspace(-period / 2, period / 2, steps, endpoint=False)
    # A body is no point, and its echo is up to a range bin later at one end of the array than at the other.
    slopes = [np.ones(len(receiver)), beams.steering_rad, beams.departure_rad][: 2 + (len(transmit_rad) > 1)]
    return _Search(
        period,
        departures,
        (transmitter, receiver),
        phasors(-np.outer(departures, transmit_rad)),
        phasors(-np.outer(receive_rad, SINES)),
        phasors(-np.outer(beams.steering_rad, SINES)),
        np.linalg.qr(np.transpose(slopes))[0].astype(np.complex64),
    )
