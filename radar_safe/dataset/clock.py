"""Measuring the offset between the two sensors' clocks from the people who walked in front of both.

The LiDAR's tracks give the range and velocity at which the radar should see each torso. A search over all offsets finds
those at which it does. A fit of the range differences then refines each: a clock error grows with the walker's
velocity, and a range bias does not. Ghosts do little harm, because they lie behind their person. Short walks look
alike, so a match must also be too long to be chance.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from radar_safe.dataset.movers import Movers
from radar_safe.dataset.tracks import Track, radial_m_per_s
from radar_safe.lidar.extrinsics import AT_LIDAR, Extrinsics
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike

STEP_S = 0.05  # of the search; a walker moves about one range bin in it
SLOWEST_M_PER_S = 0.25  # toward the radar or away; the labels of those who stand jitter by half of this
GATE_M = 0.3  # half a body's depth, and a range bias that nobody has measured
GATE_M_PER_S = 0.25  # a torso's speed swings by this much within a step
CHANCE = 0.2  # about the evidence that a wrong offset gets from the limbs and ghosts of a few walkers
CANDIDATES = 8  # peaks of the search that are refined
SAME_OFFSET_S = 0.2  # fits that end nearer than this are one answer

FIT_ROUNDS = 8
SCATTER_M, SCATTER_M_PER_S = 0.04, 0.1  # of a walking torso's echo about its label, in simulated rooms
BEHIND_WEIGHT = 0.5  # head, legs and ghosts can only lengthen a range, so echoes behind a label count for less
CORRELATION_S = 0.3  # half a step: the errors of frames nearer than this are not independent
BIAS_STD_M, UNPLACED_BIAS_STD_M = 0.05, 0.15  # what is left of the range bias with extrinsics, and without
ASPECT_M = 0.01  # the bias differs by about this much between a person's front and back

MATCH_M = 3 * SCATTER_M
MATCH_ASIDE_M = 0.25  # half a body's width
LEAST_WALK_S = 1.5  # of matched walking, summed over people
LEAST_SHARE = 0.55  # each sensor must confirm this share of what the other saw; people hide each other at times
RIVAL = 0.8  # another offset that matches this nearly as well makes the answer ambiguous
CONVINCING_S = 3.5  # a rival with this much matched walking counts, however much the best has
UNCERTAIN_S = 0.03  # in this time a walker moves about as far as a label's error
# Multiplied by the logarithm of the seconds searched. Under 1 % of unrelated simulated walks have this much evidence.
CHANCE_EVIDENCE_S = 1.5
_REMEDY = "Record someone who walks toward the radar and back for 10 s, or give the offset yourself"


@dataclass(frozen=True)
class Match:
    offset_s: float  # the LiDAR's clock minus the board's
    std_s: float
    matched_s: float  # of walking, summed over people
    share: float  # of the walking that the LiDAR saw while both recorded
    explained: float  # the share of those frames whose nearest or strongest mover is one of the LiDAR's people
    in_line: float  # the share of the matched walking in which the azimuths agree too; 0 without angles

    @property
    def quality(self) -> float:
        """The share of the walking that matches, counted twice where the azimuths agree."""
        return self.share * (1 + self.in_line)

    @property
    def evidence_s(self) -> float:
        """The matched walking, counted twice where the azimuths agree, less what either sensor saw alone."""
        missed_s = self.matched_s / self.share - self.matched_s
        return self.explained * (self.matched_s * (1 + self.in_line) - missed_s)


@dataclass(frozen=True)
class _Walk:
    """A track as the radar should see it, every `STEP_S` on the LiDAR's clock."""

    time_s: np.ndarray
    range_m: np.ndarray  # NaN in a gap
    velocity_m_per_s: np.ndarray  # zero in a gap
    sine: np.ndarray  # of azimuth


def measure_offset(movers: Movers, tracks: Sequence[Track], pose: Extrinsics, source: PathLike) -> Match:
    """The one offset at which the radar's `movers` follow the LiDAR's `tracks`, which are in the radar's frame.

    The range bias in `pose` matters only if everyone keeps one velocity, because then a bias and a delay look alike.
    """
    if (radar_s := np.ptp(movers.time_s)) < LEAST_WALK_S:
        cause = f"the radar's frames span only {radar_s:.1f} s, so the clock offset cannot be measured"
        raise RadarSafeError(source, cause, _REMEDY)
    walks = [_walk(track, pose.range_bias_m) for track in tracks]
    bias_std_m = UNPLACED_BIAS_STD_M if pose == AT_LIDAR else BIAS_STD_M
    if STEP_S * sum(_is_walking(movers, walk.velocity_m_per_s).sum() for walk in walks) < LEAST_WALK_S:
        cause = "nobody moved toward the radar or away in the LiDAR's scans, so the clock offset cannot be measured"
        raise RadarSafeError(source, cause, _REMEDY)
    if np.isnan(movers.range_m).all():
        cause = "nobody moved in the radar's frames, so the clock offset cannot be measured"
        raise RadarSafeError(source, cause, _REMEDY)
    best = _choose([_refine(movers, walks, start_s, bias_std_m) for start_s in _search(movers, walks)], source)
    searched_s = radar_s + np.ptp(np.concatenate([walk.time_s for walk in walks]))
    if best.std_s > UNCERTAIN_S:
        warn(
            f"the clock offset is known only to {best.std_s:.3f} s. The walk was too short or too steady to tell a "
            f"delay from a bias of the range, and another such walk would fit too. {_REMEDY}",
            source,
        )
    elif best.evidence_s < CHANCE_EVIDENCE_S * np.log(searched_s):
        warn(
            f"the clock offset rests on {best.matched_s:.1f} s of walking, which another walk can match by chance. "
            f"It is right only if both sensors recorded this walk. {_REMEDY}",
            source,
        )
    return best


def _choose(fits: list[Match], source: PathLike) -> Match:
    matches = [fit for fit in fits if fit.matched_s >= LEAST_WALK_S and min(fit.share, fit.explained) >= LEAST_SHARE]
    if not matches:
        cause = "at no clock offset does the radar see the motion that the LiDAR saw"
        raise RadarSafeError(source, cause, f"Check that they recorded together, and the extrinsics. {_REMEDY}")
    best = max(matches, key=lambda match: match.matched_s * match.quality)
    for other in matches:
        long_enough = other.matched_s >= min(RIVAL * best.matched_s, CONVINCING_S)
        as_good = long_enough and other.quality >= RIVAL * best.quality
        if as_good and abs(other.offset_s - best.offset_s) > SAME_OFFSET_S:
            cause = f"the clock offset is ambiguous: the motion fits {best.offset_s:.2f} and {other.offset_s:.2f} s"
            raise RadarSafeError(source, cause, "Give the right one, or record a walk that does not repeat itself")
    return best


def _walk(track: Track, bias_m: float) -> _Walk:
    time_s = np.arange(track.time_s.min(), track.time_s.max() + STEP_S / 2, STEP_S)
    states = [track.at(each_s) for each_s in time_s]
    position_m = np.array([state[0] if state else np.full(3, np.nan) for state in states])
    velocity_m_per_s = np.array([radial_m_per_s(*state) if state else 0.0 for state in states])
    range_m = np.linalg.norm(position_m, axis=1)
    return _Walk(time_s, range_m + bias_m, velocity_m_per_s, position_m[:, 1] / range_m)


def _search(movers: Movers, walks: list[_Walk]) -> np.ndarray:
    """The offsets at which most walkers have an echo at their range and velocity, the best first."""
    samples = np.hstack([[walk.time_s, walk.range_m, walk.velocity_m_per_s] for walk in walks])
    time_s, range_m, velocity_m_per_s = samples[:, _is_walking(movers, samples[2])]
    earliest_s = time_s.min() - movers.time_s.max()
    score = np.zeros(round((np.ptp(time_s) + np.ptp(movers.time_s)) / STEP_S) + 2)
    for frame_s, echo_m, echo_m_per_s in zip(movers.time_s, movers.range_m, movers.velocity_m_per_s, strict=True):
        found = np.isfinite(echo_m)
        misfit = ((echo_m[found] - range_m[:, None]) / GATE_M) ** 2
        misfit += (movers.alias(echo_m_per_s[found] - velocity_m_per_s[:, None]) / _gate_m_per_s(movers)) ** 2
        evidence = np.exp(-misfit.min(axis=1, initial=np.inf))
        step = np.rint((time_s - frame_s - earliest_s) / STEP_S).astype(int)
        score += np.bincount(step, evidence - CHANCE, len(score))
    is_peak = score == ndimage.maximum_filter1d(score, 2 * round(SAME_OFFSET_S / STEP_S) + 1)
    peaks = np.flatnonzero(is_peak & (score > 0))
    return earliest_s + STEP_S * peaks[np.argsort(-score[peaks])[:CANDIDATES]]


def _refine(movers: Movers, walks: list[_Walk], offset_s: float, bias_std_m: float) -> Match:
    """Fit `range difference = bias + velocity * error of the offset`, with Cauchy's weights against wrong echoes."""
    period_s, bias_m = float(np.median(np.diff(np.unique(movers.time_s)))), 0.0
    independent = min(period_s / CORRELATION_S, 1.0)
    for _ in range(FIT_ROUNDS):
        range_m, velocity_m_per_s, sine = _predict(walks, movers.time_s + offset_s)
        range_m += bias_m
        walking = _is_walking(movers, velocity_m_per_s) & (range_m < movers.waveform.max_range_m)
        frame = np.nonzero(walking)[1]
        echo, found = _best_echoes(movers, frame, range_m[walking], velocity_m_per_s[walking])
        if found.sum() < 2:
            return Match(offset_s, np.inf, 0.0, 0.0, 0.0, 0.0)
        left_m = (movers.range_m[frame, echo] - range_m[walking])[found]
        design = np.column_stack([velocity_m_per_s[walking][found], np.ones(len(left_m))])
        weight = independent * np.where(left_m > 0, BEHIND_WEIGHT, 2 - BEHIND_WEIGHT) / (SCATTER_M**2 + left_m**2 / 2)
        covariance = np.linalg.inv(design.T * weight @ design + np.diag([0, bias_std_m**-2]))
        step_s, step_m = covariance @ (design.T * weight @ left_m - [0, bias_m / bias_std_m**2])
        offset_s, bias_m = offset_s + step_s, bias_m + step_m
    matched = abs(left_m) <= MATCH_M
    aside_m = ((movers.sine[frame, echo] - sine[walking]) * range_m[walking])[found]
    in_line = np.sum(matched & (abs(aside_m) <= MATCH_ASIDE_M)) / max(matched.sum(), 1)
    std_s = np.sqrt(covariance[0, 0] + ASPECT_M**2 / np.mean(design[:, 0] ** 2))
    explained = _is_explained(movers, range_m)[walking.any(axis=0)].mean()
    return Match(offset_s, std_s, matched.sum() * period_s, matched.sum() / len(found), explained, in_line)


def _predict(walks: list[_Walk], time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The range, velocity and sine `(walk, frame)` at these times; the range is NaN where the LiDAR saw nobody."""
    range_m = [np.interp(time_s, walk.time_s, walk.range_m, np.nan, np.nan) for walk in walks]
    velocity_m_per_s = [np.interp(time_s, walk.time_s, walk.velocity_m_per_s) for walk in walks]
    sine = [np.interp(time_s, walk.time_s, walk.sine) for walk in walks]
    return np.array(range_m), np.array(velocity_m_per_s), np.array(sine)


def _best_echoes(
    movers: Movers, frame: np.ndarray, range_m: np.ndarray, velocity_m_per_s: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each walker in a frame: the echo that fits best, and whether that is within the gates."""
    apart_m = movers.range_m[frame] - range_m[:, None]
    apart_m_per_s = movers.alias(movers.velocity_m_per_s[frame] - velocity_m_per_s[:, None])
    within = (abs(apart_m) <= GATE_M) & (abs(apart_m_per_s) <= _gate_m_per_s(movers))
    misfit = (apart_m / SCATTER_M * np.where(apart_m > 0, 1, BEHIND_WEIGHT)) ** 2
    misfit += (apart_m_per_s / SCATTER_M_PER_S) ** 2
    return np.where(within, misfit, np.inf).argmin(axis=1), within.any(axis=1)


def _is_explained(movers: Movers, range_m: np.ndarray) -> np.ndarray:
    """`(frame,)`: whether someone is at the nearest or the strongest echo. This tells another group's walk apart."""
    nearest_m, strongest_m = np.fmin.reduce(movers.range_m, axis=1), movers.range_m[:, 0]
    return ((abs(range_m - nearest_m) <= GATE_M) | (abs(range_m - strongest_m) <= GATE_M)).any(axis=0)


def _is_walking(movers: Movers, velocity_m_per_s: np.ndarray) -> np.ndarray:
    """Whether the radar can tell these velocities from standing still."""
    return abs(movers.alias(velocity_m_per_s)) >= max(SLOWEST_M_PER_S, movers.bin_m_per_s)


def _gate_m_per_s(movers: Movers) -> float:
    return max(GATE_M_PER_S, movers.bin_m_per_s / 2)
