"""`--track`: link one recording's rows of people into tracks, bridge their gaps, and smooth them.

A person's state is their range, azimuth, radial velocity and velocity across the beam. The velocities wander about
zero (an Ornstein-Uhlenbeck process), which suits walking, turning and standing at any frame rate. A Kalman filter
carries the earlier rows forward, and an information filter carries the later ones backward. How well the two agree
decides the links, and their product is the smoothed track.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.people.finder import LEAST_CONFIDENCE, LEAST_WITHOUT_ANGLES, LEAST_WITHOUT_WALL

# All were set on simulated walkers and on one real recording.
SPEED_M_PER_S = 0.8  # rms along each axis, of someone who walks at 1.1 m/s in any direction
PERSISTENCE_S = 2.0  # a velocity is forgotten in about this time
ASIDE_STD_M, VELOCITY_STD_M_PER_S = 0.1, 0.2  # a row's errors across the beam and in velocity
STEP_STD_M = 0.06  # added to its error in range, for the steps and sharp turns that the motion does not model
LASTING_S = 0.5  # a ghost is seldom seen in every frame for this long
LONGEST_GAP_S = 3.0  # someone who is hidden for longer gets a new number
LINK_LOG_ODDS = 8.0  # for one person rather than two, where a lasting track ends and another starts at once
PASSES = 3  # a further pass changes few links
VELOCITY = "velocity_m_per_s"
MEASURED = ["range_m", "azimuth_deg", VELOCITY]
STATES = len(MEASURED) + 1


class Belief(NamedTuple):
    mean: np.ndarray  # (..., state, 1)
    covariance: np.ndarray  # (..., state, state)


class Information(NamedTuple):
    """The log-likelihood of some rows, `vector' x - x' matrix x / 2` at the state x. What is not measured has zeros."""

    vector: np.ndarray  # (..., state, 1)
    matrix: np.ndarray  # (..., state, state)

    def take(self, index: int | np.ndarray) -> "Information":
        return Information(self.vector[index], self.matrix[index])


def track_people(
    rows: pd.DataFrame, time_s: Mapping[int, float], waveform: Waveform, has_walls: bool = True
) -> pd.DataFrame:
    """The smoothed rows of the people who last, with bridged ones added, and the columns `track` and `seen`.

    `time_s` gives the time of every frame that was ranged, by its index. Only those frames get rows.
    Rows of low confidence serve only to carry a track between sure ones. How sure that is depends on `has_walls`.
    """
    frames, empty = pd.Series(time_s, dtype=float).sort_index(), rows[:0].assign(track=0, seen=True)
    if rows.empty:
        return empty
    rows = rows.reset_index(drop=True).assign(step=frames.index.get_indexer(pd.Index(rows["frame"])))
    with_angles = LEAST_CONFIDENCE if has_walls else LEAST_WITHOUT_WALL
    listed_from = np.where(rows["azimuth_deg"].isna(), LEAST_WITHOUT_ANGLES, with_angles)
    rows["weight"] = np.minimum(rows["confidence"] / listed_from, 1)  # a row that is listed untracked counts fully
    newcomer = Belief(np.zeros((STATES, 1)), np.diag([waveform.max_range_m, 1, SPEED_M_PER_S, SPEED_M_PER_S]) ** 2)
    window = _window(frames)

    # Some velocities are a limb's, and only a track can show which. So the first pass goes by position.
    tracks = _link(rows.assign(**{VELOCITY: np.nan}), [[row] for row in rows.index], frames, window, newcomer)
    for _ in range(PASSES - 1):
        tracks = _link(_median_velocities(rows, tracks), tracks, frames, window, newcomer)

    rows = _median_velocities(rows, tracks)
    lasting = [rows.iloc[track] for track in tracks if _seen_shares(rows, track, window).max() >= 1]
    people = [_smooth(own, frames, newcomer, waveform).assign(track=number) for number, own in enumerate(lasting, 1)]
    return pd.concat(people or [empty])[empty.columns].sort_values(["frame", "range_m"], ignore_index=True)


def _window(frames: pd.Series) -> int:
    """The number of frames that make `LASTING_S`: at least two, but no more than half of the recording."""
    if len(frames) < 2:
        return 1
    return min(max(round(LASTING_S / (frames.diff().abs().median() or LASTING_S)), 2), len(frames) // 2)


def _seen_shares(rows: pd.DataFrame, track: list[int], window: int) -> np.ndarray:
    """`(row,)`: the share of the `window` frames from each row on in which the track is seen."""
    step, doubt = rows["step"].to_numpy()[track], np.append(0, np.cumsum(1 - rows["weight"].to_numpy()[track]))
    first, end = np.arange(len(track)), np.searchsorted(step, step + window)
    return (end - first - (doubt[end] - doubt[first])) / window


def _median_velocities(rows: pd.DataFrame, tracks: list[list[int]]) -> pd.DataFrame:
    """Each velocity becomes the median of its track's over `LASTING_S`, which removes those of limbs."""
    velocity = rows.reindex(columns=[VELOCITY])[VELOCITY].set_axis(pd.to_timedelta(rows["time_s"].cummax(), "s"))
    medians = velocity.to_numpy(copy=True)
    for track in filter(lambda track: len(track) > 2, tracks):
        medians[track] = velocity.iloc[track].rolling(pd.Timedelta(LASTING_S, "s"), center=True).median()
    return rows.assign(**{VELOCITY: medians})


def _link(
    rows: pd.DataFrame, draft: list[list[int]], frames: pd.Series, window: int, newcomer: Belief
) -> list[list[int]]:
    """The rows of each track. In each frame, a row and what follows it in `draft` continue a track or start one."""
    measured, later, seen_after = _measured(rows), _with_later(rows, draft), np.zeros(len(rows))
    for track in draft:
        seen_after[track] = _seen_shares(rows, track, window)
    time_s, step, weight = (rows[name].to_numpy() for name in ("time_s", "step", "weight"))
    tracks: list[list[int]] = []
    ends: dict[int, tuple[Belief, float]] = {}  # of the tracks that may go on: the belief, and the share seen of late
    for here in map(np.asarray, rows.groupby("step").indices.values()):
        previous_s, expected, numbers = frames.iloc[step[here[0]] - 1], list[Belief](), list[int]()
        log_odds = np.zeros((len(ends) + len(here), len(here)))
        for number, (belief, seen_before) in ends.items():
            # A long gap needs a track that is steadily seen on both of its sides.
            last_s, steady = time_s[tracks[number][-1]], np.minimum(seen_before, seen_after[here]).clip(min=1 / window)
            if (gap := (previous_s - last_s) / LONGEST_GAP_S) <= max(seen_before, 1 / window):
                log_odds[len(numbers)] = LINK_LOG_ODDS * (steady - gap / steady)
                expected.append(_predict(belief, time_s[here[0]] - last_s))
                numbers.append(number)
        expected += [newcomer] * len(here)
        fit = _fit(expected, later.take(here)) + log_odds[: len(expected)]
        ends = {number: ends[number] for number in numbers}
        for row, origin in zip(here, linear_sum_assignment(fit.T, maximize=True)[1], strict=True):
            number = numbers[origin] if origin < len(numbers) else len(tracks)
            if number == len(tracks):
                tracks.append([])
            tracks[number].append(row)
            recent = [each for each in tracks[number][-window:] if step[each] > step[row] - window]
            ends[number] = _fuse(expected[origin], measured.take(row))[0], weight[recent].sum() / window
    return tracks


def _fit(expected: list[Belief], later: Information) -> np.ndarray:
    """`(belief, row)`: the log-likelihood of walking on or, with far lower odds, of turning on the spot."""
    mean, covariance = (np.array(part)[:, None] for part in zip(*expected, strict=True))
    turned = covariance + np.diag([0, 0, 2 * SPEED_M_PER_S, 2 * SPEED_M_PER_S]) ** 2
    walks_on, turns = _fuse(Belief(mean, np.array([covariance, turned])), later)[1]
    return np.logaddexp(walks_on, turns - LINK_LOG_ODDS)


def _smooth(own: pd.DataFrame, frames: pd.Series, newcomer: Belief, waveform: Waveform) -> pd.DataFrame:
    """One person's row in every frame from their first sure one to their last. What is no state is interpolated."""
    sure = own["step"][own["weight"] >= 1]
    span = frames.iloc[sure.min() : sure.max() + 1]
    sparse = own.set_index("frame").reindex(span.index).assign(time_s=span)
    rows = sparse.interpolate("index").assign(frame=span.index, seen=sparse["range_m"].notna())
    measured, belief, expected = _measured(sparse), newcomer, []
    for row, step_s in enumerate(span.diff().fillna(0)):
        expected.append(_predict(belief, step_s))
        belief, _ = _fuse(expected[-1], measured.take(row))
    smoothed, _ = _fuse(Belief(*map(np.array, zip(*expected, strict=True))), _with_later(sparse, [range(len(span))]))

    range_m, azimuth_rad, rows[VELOCITY], _ = smoothed.mean[..., 0].T
    range_m = range_m.clip(min=0)
    rows["beat_hz"] += (range_m - rows["range_m"]) / waveform.max_range_m * waveform.sample_rate_hz
    # Much of a row's error comes from the pose, and does not average out.
    rows["range_std_m"] = np.maximum(rows["range_std_m"], np.sqrt(smoothed.covariance[:, 0, 0]))
    has_angles = own["azimuth_deg"].notna().any()
    return rows.assign(range_m=range_m, azimuth_deg=np.degrees(azimuth_rad) if has_angles else np.nan).reset_index(
        drop=True
    )


def _measured(rows: pd.DataFrame) -> Information:
    """What each row says about the state."""
    value, std = np.full((2, len(rows), STATES), np.nan)
    value[:, :-1] = rows[MEASURED]
    value[:, 1] = np.radians(value[:, 1])
    std[:, 0] = np.hypot(rows["range_std_m"], STEP_STD_M)
    std[:, 1], std[:, 2] = ASIDE_STD_M * _rad_per_m(value[:, 0]), VELOCITY_STD_M_PER_S
    precision = np.where(np.isnan(value + std), 0, std**-2)[..., None]
    return Information(precision * np.nan_to_num(value)[..., None], precision * np.eye(STATES))


def _with_later(rows: pd.DataFrame, tracks: Sequence[Sequence[int]]) -> Information:
    """What each row and the later ones of its track say about the state at that row."""
    vector, matrix = _measured(rows)
    time_s, range_m = rows["time_s"].to_numpy(), rows["range_m"].ffill().to_numpy()
    for track in tracks:
        for after, row in pairwise(reversed(track)):
            transition, noise = _motion(time_s[after] - time_s[row], range_m[row])
            back = transition.T @ np.linalg.inv(np.eye(STATES) + matrix[after] @ noise)
            vector[row] += back @ vector[after]
            matrix[row] += back @ matrix[after] @ transition
    return Information(vector, matrix)


def _rad_per_m(range_m: np.ndarray) -> np.ndarray:
    """The angle of one metre across the beam. Within a metre of the radar, a body has no one direction."""
    return 1 / np.maximum(range_m, 1)


def _motion(step_s: float, range_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The state's transition over `step_s`, and the covariance that it gains."""
    elapsed = abs(step_s) / PERSISTENCE_S
    lost = -np.expm1(-elapsed)  # the share of the velocity that is forgotten
    transition, noise = np.zeros((2, STATES, STATES))
    for axis in (np.s_[0::2, 0::2], np.s_[1::2, 1::2]):  # along the beam and across it
        transition[axis] = [[1, lost], [0, 1 - lost]]
        noise[axis] = [[2 * (elapsed - lost) - lost**2, lost**2], [lost**2, lost * (2 - lost)]]
    unit = SPEED_M_PER_S * np.array([PERSISTENCE_S, PERSISTENCE_S * _rad_per_m(range_m), 1, 1])  # of each state above
    return unit[:, None] * transition / unit, unit[:, None] * noise * unit


def _predict(belief: Belief, step_s: float) -> Belief:
    transition, noise = _motion(step_s, belief.mean[0, 0])
    return Belief(transition @ belief.mean, transition @ belief.covariance @ transition.T + noise)


def _fuse(belief: Belief, rows: Information) -> tuple[Belief, np.ndarray]:
    """The belief once `rows` are known, and their log-likelihood under it, but for a term that is the rows' own."""
    narrowing = np.eye(STATES) + belief.covariance @ rows.matrix
    covariance = np.linalg.solve(narrowing, belief.covariance)
    pull = rows.vector - rows.matrix @ belief.mean
    mean = belief.mean + covariance @ pull
    fit = np.sum(mean * pull + belief.mean * rows.vector, axis=(-2, -1)) - np.linalg.slogdet(narrowing).logabsdet
    return Belief(mean, covariance), fit / 2
