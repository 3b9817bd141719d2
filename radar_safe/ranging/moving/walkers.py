"""One row per person, walking or standing, with the torso's range and velocity.

Still and moving paths are gathered into bodies together, because someone who crosses the beam has both. Hands and feet
swing about the torso's velocity, as much faster as slower, so the median of a body's velocities is the torso's.
"""

from dataclasses import astuple, replace

import numpy as np
import pandas as pd

from radar_safe.ranging.leakage import search_band
from radar_safe.ranging.moving.echoes import by_range, echo_columns, moving_peaks
from radar_safe.ranging.moving.matched import MatchedFilter
from radar_safe.ranging.moving.paths import DOPPLER_BANDWIDTH, moving_paths
from radar_safe.ranging.moving.peaks import Peaks, RangeDopplerMap, doppler_bin_m_per_s
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people import sway
from radar_safe.ranging.people.bodies import Bodies, group_bodies, group_pooled, place_m
from radar_safe.ranging.people.finder import Candidates, distinct, find_candidates, people_rows
from radar_safe.ranging.people.ghosts import find_ghosts
from radar_safe.ranging.people.paths import Paths
from radar_safe.ranging.source import FrameSource
from radar_safe.tones.methods import estimate_each

STRIDE_M = 0.5  # a walker's limbs reach this far from the body's middle
STANDING_SHARE = 0.75  # of a body's power at zero Doppler; breathing and sway move far less than the rest out of it
TORSO_M_PER_S = 0.25  # rms: how far the velocities of the trunk's own echoes lie from the median
# Of the amplitude at the torso's velocity. Head and hips lie behind the chest; two simulators gave 0.25 and 0.35.
FRONT_SHARE = 0.3
TONE_BINS = 0.3  # a tone this near that range is the torso's own; one farther off is another part's
POSE_STD_M = 0.04  # the error that the pose leaves, measured on simulated walkers


def find_walkers(source: FrameSource, index: int, options: RangeOptions) -> pd.DataFrame:
    """The rows of `range --people --moving`, nearest first."""
    frame = source.doppler(index)
    windowed = replace(source, frame=lambda other: frame.still if other == index else source.frame(other))
    still = find_candidates(windowed, index, options)
    matched = MatchedFilter.of(frame, options.calibration)
    moving, velocity = _moving_paths(matched, still)
    paths, velocity = _joined(still.paths, moving), np.append(np.zeros(len(still.paths.cell)), velocity)

    if still.beams is None:
        bodies = group_pooled(paths)
    else:
        clutter = None if still.clutter is None else np.append(still.clutter, np.zeros(len(moving.cell)))
        bodies = group_bodies(paths, matched.waveform.range_bin_m, clutter)
    medians_m_per_s = _medians(velocity, _parts(bodies, paths) * paths.power)
    ghosts = find_ghosts(bodies, options, paths, still.bent_power(bodies), medians_m_per_s)
    if options.background is None and not sway.neighbours(source, index):
        # The furniture is among the bodies, and beside it every walker would seem too weak to be a person.
        moves = ~_stands(_parts(bodies, paths) * paths.power, velocity)
        if moves.any():
            ghosts[moves] = find_ghosts(bodies.take(moves), options, moving)
    people = bodies.take(~ghosts)
    people = people if still.beams is None else people.take(distinct(people))

    power = _parts(people, paths) * paths.power  # (person, path)
    stands = _stands(power, velocity)
    standing = people_rows(still, people.take(stands), options).assign(velocity_m_per_s=0.0)
    walking = _walker_columns(matched, people.take(~stands), paths.range_m, velocity, power[~stands], options)
    return by_range({name: np.append(standing[name], column) for name, column in walking.items()})


def _moving_paths(matched: MatchedFilter, still: Candidates) -> tuple[Paths, np.ndarray]:
    """The paths and their velocities. Without beams, they are the peaks of the pooled power."""
    power = RangeDopplerMap.of(matched.frame)
    if still.beams is not None:
        return moving_paths(matched, power)
    peaks, _ = moving_peaks(matched, power)
    unknown, direct = np.full(len(peaks), np.nan), np.ones(len(peaks), bool)
    paths = Paths(
        np.arange(len(peaks)), matched.range_m(peaks), unknown, unknown, direct, peaks.power**0.5, peaks.noise
    )
    return paths, matched.velocity_m_per_s(peaks)


def _joined(still: Paths, moving: Paths) -> Paths:
    arrays = zip(astuple(still)[:-1], astuple(moving)[:-1], strict=True)
    cell, range_m, departure, arrival, direct, amplitude, noise = map(np.concatenate, arrays)
    return Paths(cell, range_m, departure, arrival, direct, amplitude, noise, still.departure_period)


def _parts(people: Bodies, paths: Paths) -> np.ndarray:
    """`(person, path)` True for the direct paths within a stride of a person, and nearer to nobody else."""
    apart_m = abs(place_m(people.range_m, people.sine)[:, None] - place_m(paths.range_m, paths.arrival))
    return paths.direct & (apart_m <= apart_m.min(axis=0, initial=STRIDE_M))


def _stands(power: np.ndarray, velocity_m_per_s: np.ndarray) -> np.ndarray:
    """`(body,)` bool, from each body's `power` `(body, path)`."""
    return power @ (velocity_m_per_s == 0) >= STANDING_SHARE * power.sum(axis=1)


def _walker_columns(
    matched: MatchedFilter,
    walkers: Bodies,
    range_m: np.ndarray,
    velocity_m_per_s: np.ndarray,
    power: np.ndarray,
    options: RangeOptions,
) -> dict[str, np.ndarray]:
    """From every path's range and velocity `(path,)`, and its `power` `(walker, path)` where it is that walker's."""
    wave, amplitude = matched.waveform, np.sqrt(power)
    median_m_per_s = _medians(velocity_m_per_s, power)
    trunk = amplitude * np.exp(-0.5 * ((velocity_m_per_s - median_m_per_s[:, None]) / TORSO_M_PER_S) ** 2)
    torso_m_per_s = trunk @ velocity_m_per_s / trunk.sum(axis=1)
    torso_m = np.array([_quantile(range_m, weight, FRONT_SHARE) for weight in trunk])

    strongest, noise = power.max(axis=1, initial=0), walkers.noise
    if matched.beams is not None and np.isfinite(walkers.sine).all():  # from a beam's scale to one channel's
        strongest, noise = strongest * DOPPLER_BANDWIDTH, noise * len(matched.beams.rows)
    torsos = Peaks(np.zeros(len(walkers)), torso_m_per_s / doppler_bin_m_per_s(wave), strongest, noise)
    torsos = replace(torsos, cell=(torso_m - matched.range_m(torsos)) / wave.range_bin_m)
    columns = echo_columns(matched, _at_tones(matched, torsos, options))
    columns["range_std_m"] = np.hypot(columns["range_std_m"], max(POSE_STD_M, wave.range_bin_m / 4))
    return columns | {"azimuth_deg": np.degrees(np.arcsin(walkers.sine))}


def _at_tones(matched: MatchedFilter, torsos: Peaks, options: RangeOptions) -> Peaks:
    """`torsos`, each moved to the tone that `method` finds there at its velocity, if there is one."""
    signals, cell = matched.signals(torsos), torsos.cell.copy()
    held = np.flatnonzero(signals.any(axis=1))
    if not len(held):
        return torsos
    found = estimate_each(
        signals[held, None], options.method, band=search_band(matched.waveform), weights=options.weights
    )
    for index, tones in zip(held, found, strict=True):
        offsets = tones.frequency * matched.waveform.samples - cell[index]
        cell[index] += min(offsets[abs(offsets) < TONE_BINS], key=abs, default=0)
    return replace(torsos, cell=cell)


def _medians(velocity_m_per_s: np.ndarray, power: np.ndarray) -> np.ndarray:
    """`(body,)`: the median velocity of each body's paths, by amplitude; zero if it has no path of its own."""
    return np.array([_quantile(velocity_m_per_s, np.sqrt(own), 0.5) if own.any() else 0.0 for own in power])


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    """Always one of `values`: between two groups of echoes there is nothing."""
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
