"""Each cell taken apart into propagation paths, with a direction of departure and one of arrival.

A beam of the virtual array assumes that the two directions are equal. They differ for a path that goes one way by a
wall, and the beams then show it as several lobes, many of them inside the room. Steering the transmitters and the
receivers separately tells such a path from a direct echo, with no map of the room.

An aliased velocity leaves a phase step from one transmitter to the next, and so looks like a bounce. But a bounce
comes with a twin that goes the other way round, while an aliased echo is alone in its cell.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from radar_safe.dsp.peaks import summit
from radar_safe.dsp.spectra import phasors, squared, wrap
from radar_safe.ranging.beams import SINES, Beams
from radar_safe.ranging.detections.table import Detections

MOST_PATHS = 5  # in one cell; a person is nearly always among its strongest three
DYNAMIC_RANGE = 0.01  # in power under a cell's strongest path: what the errors of an ageing calibration can reach
STANDS_OUT = 11.0  # over a beam's share of the cell's remaining power; the best of all steerings of noise gives 8
DIRECT_SHARE = 0.75  # of the best pair's power. The receivers' first grating lobe gives a direct beam 0.66 of it.
DEPARTURES_PER_BEAM = 3  # steps of the search in one width of the transmitters' beam
NEAR_BEAMS = 1.5  # widths of the transmitters' beam, within which an aliased path's twin can pass for a direct one
AMPLE_CHANNELS = 128  # on fewer, other echoes imitate an alias more easily, so it must fit better in proportion
DEPARTURES_TRIED = 2  # the strongest ones of a cell, for which every arrival is tried


class Cells(NamedTuple):
    """What `resolve_paths` takes apart."""

    amplitude: np.ndarray  # (cell, channel): on the beams' row, calibrated, and in focus
    noise: np.ndarray  # (cell,): the power that is not worth a search, in one channel
    may_alias: np.ndarray  # (cell, alias) bool; the first alias is the cell's own velocity
    alias_phase: np.ndarray  # (alias, channel): what undoes each one's phase steps


class Paths(NamedTuple):
    """Every field is `(path,)`. A cell's paths stand in the order in which they were found."""

    row: np.ndarray  # of the cells
    departure: np.ndarray
    arrival: np.ndarray
    direct: np.ndarray
    alias: np.ndarray  # 0 for the cell's own velocity
    amplitude: np.ndarray


def resolve_paths(cells: Cells, beams: Beams, *, keep_first: bool) -> tuple[Paths, np.ndarray]:
    """CLEAN over both directions and the aliases, in each cell on its own. It also gives the power left `(cell,)`.

    With `keep_first`, each cell's strongest path is given even if it does not stand out.
    """
    search, channels = _search(beams), len(beams.rows)
    row, left = np.arange(len(cells.amplitude)), cells.amplitude
    left_power, least_power = np.vecdot(left, left).real / channels, np.zeros(len(row))
    found = []
    for turn in range(MOST_PATHS):
        departure, arrival, direct, alias, power = search.strongest(left, cells.may_alias[row], cells.alias_phase)
        clear = (power * channels > STANDS_OUT * (left_power[row] - power)) & (power > least_power[row])
        clear |= keep_first and not turn
        row, left, departure, arrival, direct, alias = (
            each[clear] for each in (row, left, departure, arrival, direct, alias)
        )
        steering = path_steering(beams, np.where(alias, arrival, departure), arrival)
        steering[alias > 0] *= cells.alias_phase[alias[alias > 0]].conj()
        amplitude, left = search.subtract(left, steering)
        remaining = np.vecdot(left, left).real / channels
        found.append((row, departure, arrival, direct, alias, amplitude, left_power[row] - remaining))
        left_power[row], least_power[row] = remaining, np.maximum(least_power[row], DYNAMIC_RANGE * power[clear])
        row, left = (each[remaining > cells.noise[row]] for each in (row, left))
        if not len(row):
            break
    *columns, removed = map(np.concatenate, zip(*found, strict=True))
    return _confirm_aliases(Paths(*columns), removed, np.maximum(left_power - cells.noise, 0), beams), left_power


def measure_along(paths: Detections, spectra: np.ndarray, beams: Beams) -> np.ndarray:
    """`(..., path)`: what `spectra` `(..., cell, channel)` hold along each path, taken out in the order of CLEAN."""
    used, cell = np.unique(paths.cell, return_inverse=True)
    left, steering = spectra[..., used, :], path_steering(beams, paths.departure, paths.arrival)
    measured = np.empty((*spectra.shape[:-2], len(cell)), np.complex64)
    order = np.argsort(cell, kind="stable")
    turn = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])  # of each path in its cell
    for now in (order[turn == each] for each in range(turn.max(initial=-1) + 1)):
        cells = cell[now]
        measured[..., now], left[..., cells, :] = _search(beams).subtract(left[..., cells, :], steering[now])
    return measured


def path_steering(beams: Beams, departure: np.ndarray, arrival: np.ndarray) -> np.ndarray:
    """`(path, channel)`: what the channels receive from unit paths with these sines."""
    sines = np.column_stack([departure - arrival, arrival]).astype(np.float32)
    return phasors(sines @ np.array([beams.departure_rad, beams.steering_rad], np.float32))


def _confirm_aliases(paths: Paths, power: np.ndarray, left_power: np.ndarray, beams: Beams) -> Paths:
    """An alias stands if it has most of its cell's power, where a bounce has half.

    Direct paths do not count against it, unless they leave in its own direction, as its twin or its own width would.
    """
    tried = np.flatnonzero(paths.alias)
    path, other = np.nonzero(paths.row[tried, None] == paths.row)
    apart = abs(wrap((paths.arrival[other] - paths.arrival[tried[path]]) / beams.departure_period))
    counts = ~paths.direct[other] | (apart * len(_search(beams).departures) < NEAR_BEAMS * DEPARTURES_PER_BEAM)
    own = np.bincount(path, power[other] * (paths.alias[other] == paths.alias[tried[path]]), len(tried))
    total = np.bincount(path, power[other] * counts, len(tried)) + left_power[paths.row[tried]]
    alias = paths.alias.copy()
    unexplained = (1 - DIRECT_SHARE) * min(len(beams.rows) / AMPLE_CHANNELS, 1)
    alias[tried[own < (1 - unexplained) * total]] = 0
    departure = np.where(alias, paths.arrival, paths.departure)
    return paths._replace(departure=departure, direct=paths.direct | (alias > 0), alias=alias)


@dataclass(frozen=True)
class _Search:
    """The steering tables of one array."""

    fold: csr_array  # (2 x pair, channel): the sum, and -j times the difference, of two elements opposite each other
    cosines_and_sines: np.ndarray  # (2, beam to the left, pair): of those elements' steering phases
    departures: np.ndarray  # (departure,) sines
    channel: np.ndarray  # (transmitter, receiver); -1 where that channel is left out
    transmit: np.ndarray  # (departure, transmitter)
    receive: np.ndarray  # (receiver, arrival)
    both: np.ndarray  # (arrival, channel)
    spread: np.ndarray  # (channel, 3), orthonormal: a path, and its first-order change with either direction

    def subtract(self, cells: np.ndarray, steering: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The amplitude of one path in each of `(..., cell, channel)`, and what is left without it."""
        parts = (cells * steering.conj()) @ self.spread
        return parts[..., 0] * self.spread[0, 0], cells - steering * (parts @ self.spread.T)

    def strongest(self, cells: np.ndarray, may_alias: np.ndarray, alias_phase: np.ndarray) -> tuple[np.ndarray, ...]:
        """The departure, arrival, directness, alias and power of the strongest path in each of `(cell, channel)`."""
        rows, channels = np.arange(len(cells)), cells.shape[1]
        beams = self._direct_beams(cells)
        beam = np.clip(beams.argmax(axis=1), 1, len(SINES) - 2)
        direct_power, direct_sine = beams[rows, beam] ** 2, SINES[0] + summit(beams, beam) * (SINES[1] - SINES[0])

        sent = self.transmit @ (cells.take(self.channel, axis=1) * (self.channel >= 0))  # (cell, departure, receiver)
        parts = sent.view(np.float32)
        tried = np.argsort(-np.vecdot(parts, parts), axis=1)[:, :DEPARTURES_TRIED]
        pairs = abs(sent[rows[:, None], tried].reshape(-1, len(self.receive)) @ self.receive)
        pairs = pairs.reshape(len(cells), tried.shape[1] * len(SINES))
        pair = pairs.argmax(axis=1)
        (best, pair_beam), pair_power = np.divmod(pair, len(SINES)), pairs[rows, pair] ** 2

        alias_power, at = np.zeros(may_alias.shape), np.flatnonzero(may_alias[:, 1:].any(axis=1))
        alias_power[at] = squared((cells[at] * self.both[pair_beam[at]]) @ alias_phase.T) * may_alias[at]
        # An alias must clearly beat the direct beam, or explain most of what that leaves.
        to_beat = np.minimum(direct_power / DIRECT_SHARE, (direct_power + channels * np.vecdot(cells, cells).real) / 2)
        alias = alias_power.argmax(axis=1) * (alias_power.max(axis=1) > np.maximum(to_beat, DIRECT_SHARE * pair_power))
        direct = (direct_power > DIRECT_SHARE * pair_power) & (alias == 0)
        arrival = np.where(direct, direct_sine, SINES[pair_beam])
        departure = np.where(direct, arrival, self.departures[tried[rows, best]])
        return departure, arrival, direct, alias, np.where(direct, direct_power, pair_power) / channels**2

    def _direct_beams(self, cells: np.ndarray) -> np.ndarray:
        """`abs(cells @ both.T)` in a sixth of the operations, as the array and the fan are both symmetric."""
        parts = (self.fold @ cells.T).view(np.float32).reshape(2, self.fold.shape[0] // 2, 2 * len(cells))
        even, odd = (self.cosines_and_sines @ parts).view(np.complex64)  # (beam to the left, cell)
        return np.vstack([abs(even - odd)[:0:-1], abs(even + odd)]).T


@lru_cache
def _search(beams: Beams) -> _Search:
    receive_rad = beams.steering_rad - beams.departure_rad
    _, first_tx, transmitter = np.unique(beams.departure_rad.round(2), return_index=True, return_inverse=True)
    _, first_rx, receiver = np.unique(receive_rad.round(2), return_index=True, return_inverse=True)
    transmit_rad, departures = beams.departure_rad[first_tx], np.zeros(1)  # a lone transmitter cannot be steered
    if len(transmit_rad) > 1:
        period = beams.departure_period
        steps = DEPARTURES_PER_BEAM * round(np.ptp(transmit_rad) * period / (2 * np.pi) + 1)
        departures = np.linspace(-period / 2, period / 2, steps, endpoint=False)
    # A body is no point, and its echo is up to a range bin later at one end of the array than at the other.
    slopes = [np.ones(len(receiver)), beams.steering_rad, beams.departure_rad][: 2 + (len(transmit_rad) > 1)]
    channel = np.full((len(first_tx), len(first_rx)), -1)
    channel[transmitter, receiver] = np.arange(len(receiver))
    centred_rad = beams.steering_rad - (beams.steering_rad.min() + beams.steering_rad.max()) / 2
    _, first, pair = np.unique(abs(centred_rad).round(2), return_index=True, return_inverse=True)
    in_pair = np.arange(len(first))[:, None] == pair
    phase_rad = np.outer(SINES[SINES >= 0], abs(centred_rad[first]))
    return _Search(
        csr_array(np.vstack([in_pair, -1j * np.sign(centred_rad) * in_pair]), dtype=np.complex64),
        np.array([np.cos(phase_rad), np.sin(phase_rad)], np.float32),
        departures,
        channel,
        phasors(-np.outer(departures, transmit_rad)),
        phasors(-np.outer(receive_rad[first_rx], SINES)),
        phasors(-np.outer(SINES, beams.steering_rad)),
        np.linalg.qr(np.transpose(slopes))[0].astype(np.complex64),
    )
