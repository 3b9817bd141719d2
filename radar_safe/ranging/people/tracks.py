"""`--track`: link one recording's rows of people into tracks, bridge their gaps, and smooth them.

A person's state is their range, azimuth, radial velocity and velocity across the beam. The velocities wander about
zero (an Ornstein-Uhlenbeck process), which suits walking, turning and standing at any frame rate. A Kalman filter
carries the earlier rows forward, and an information filter carries the later ones backward. How well the two agree
decides the links, and their product is the smoothed track.
"""

from collections.abc import Mapping, Sequence
from itertools import compress, pairwise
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

    def take(self, index: int | np.ndarray) -> "Belief":
        return Belief(self.mean[index], self.covariance[index])

    @classmethod
    def stacked(cls, beliefs: "Sequence[Belief]") -> "Belief":
        return cls(*map(np.array, zip(*beliefs, strict=True)))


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

    seen = _seen_shares(rows, tracks, window)
    lasting = [track for track in tracks if seen[track].max() >= 1]
    if not lasting:
        return empty
    people = _smooth(_with_gaps(_median_velocities(rows, lasting), lasting, frames), newcomer, waveform)
    return people[empty.columns].sort_values(["frame", "range_m"], ignore_index=True)


def _window(frames: pd.Series) -> int:
    """The number of frames that make `LASTING_S`: at least two, but no more than half of the recording."""
    if len(frames) < 2:
        return 1
    return min(max(round(LASTING_S / (frames.diff().abs().median() or LASTING_S)), 2), len(frames) // 2)


def _seen_shares(rows: pd.DataFrame, tracks: list[list[int]], window: int) -> np.ndarray:
    """`(row,)`: the share of the `window` frames from each row on in which its track is seen."""
    step, weight, seen = rows["step"].to_numpy(), rows["weight"].to_numpy(), np.zeros(len(rows))
    for track in tracks:
        doubt = np.append(0, np.cumsum(1 - weight[track]))
        first, end = np.arange(len(track)), np.searchsorted(step[track], step[track] + window)
        seen[track] = end - first - (doubt[end] - doubt[first])
    return seen / window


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
    measured, later, seen_after = _measured(rows), _with_later(rows, draft), _seen_shares(rows, draft, window)
    time_s, step, weight = (rows[name].to_numpy() for name in ("time_s", "step", "weight"))
    belief, seen_before = Belief.stacked([newcomer] * len(rows)), np.zeros(len(rows))  # as each row's track ends there
    tracks: list[list[int]] = []
    going_on: list[list[int]] = []
    for here in map(np.asarray, rows.groupby("step").indices.values()):
        # A long gap needs a track that is steadily seen on both of its sides.
        last = np.array([track[-1] for track in going_on], int)
        gap = (frames.iloc[step[here[0]] - 1] - time_s[last]) / LONGEST_GAP_S
        may_go_on = gap <= np.maximum(seen_before[last], 1 / window)
        going_on, last, gap = list(compress(going_on, may_go_on)), last[may_go_on], gap[may_go_on]
        steady = np.minimum(seen_before[last, None], seen_after[here]).clip(min=1 / window)

        predicted = _predict(belief.take(last), time_s[here[0]] - time_s[last])
        expected = Belief(*map(np.concatenate, zip(predicted, belief.take(here[:1]), strict=True)))  # then a newcomer
        fit = _fit(expected, later.take(here))
        fit[:-1] += LINK_LOG_ODDS * (steady - gap[:, None] / steady)
        choices = np.minimum(np.arange(len(last) + len(here)), len(last))  # every row may be a newcomer
        origins = choices[linear_sum_assignment(fit[choices].T, maximize=True)[1]]
        belief.mean[here], belief.covariance[here] = _fuse(expected.take(origins), measured.take(here))[0]
        for row, origin in zip(here, origins, strict=True):
            if origin == len(last):
                origin, started = len(going_on), list[int]()
                tracks.append(started)
                going_on.append(started)
            going_on[origin].append(row)
            recent = [each for each in going_on[origin][-window:] if step[each] > step[row] - window]
            seen_before[row] = weight[recent].sum() / window
    return tracks


def _fit(expected: Belief, later: Information) -> np.ndarray:
    """`(belief, row)`: the log-likelihood of walking on or, with far lower odds, of turning on the spot."""
    mean, covariance = (part[:, None] for part in expected)
    turned = covariance + np.diag([0, 0, 2 * SPEED_M_PER_S, 2 * SPEED_M_PER_S]) ** 2
    walks_on, turns = _fuse(Belief(mean, np.array([covariance, turned])), later)[1]
    return np.logaddexp(walks_on, turns - LINK_LOG_ODDS)


def _with_gaps(rows: pd.DataFrame, tracks: list[list[int]], frames: pd.Series) -> pd.DataFrame:
    """Track after track, a row for every frame from the first sure one to the last. It is empty where not `seen`."""
    numbers = np.repeat(np.arange(len(tracks)) + 1, list(map(len, tracks)))
    own = rows.iloc[np.concatenate(tracks)].assign(track=numbers)
    ends = own[own["weight"] >= 1].groupby("track")["step"].agg(["min", "max"])
    wanted = [(track, step) for track, first, last in ends.itertuples() for step in range(first, last + 1)]
    sparse = own.set_index(["track", "step"]).reindex(wanted).reset_index()
    at = frames.iloc[sparse["step"]]
    return sparse.assign(frame=at.index, time_s=at.to_numpy(), seen=sparse["range_m"].notna())


def _smooth(sparse: pd.DataFrame, newcomer: Belief, waveform: Waveform) -> pd.DataFrame:
    """All tracks are filtered side by side. What is no state is interpolated."""
    measured, expected = _measured(sparse), Belief.stacked([newcomer] * len(sparse))
    tracks = [np.asarray(each).tolist() for each in sparse.groupby("track").indices.values()]
    step_s, goes_on = np.diff(sparse["time_s"]), np.append(np.diff(sparse["track"]) == 0, False)
    at = np.array([track[0] for track in tracks])
    while len(at := at[goes_on[at]]):
        belief, _ = _fuse(expected.take(at), measured.take(at))
        expected.mean[at + 1], expected.covariance[at + 1] = _predict(belief, step_s[at])
        at = at + 1
    smoothed, _ = _fuse(expected, _with_later(sparse, tracks))

    rows = sparse.set_axis(sparse["track"] * (sparse["frame"].max() + 1) + sparse["frame"]).interpolate("index")
    range_m, azimuth_rad, rows[VELOCITY], _ = smoothed.mean[..., 0].T
    range_m = range_m.clip(min=0)
    rows["beat_hz"] += (range_m - rows["range_m"]) / waveform.max_range_m * waveform.sample_rate_hz
    # Much of a row's error comes from the pose, and does not average out.
    rows["range_std_m"] = np.maximum(rows["range_std_m"], np.sqrt(smoothed.covariance[:, 0, 0]))
    has_angles = sparse.groupby("track")["azimuth_deg"].transform("count") > 0
    return rows.assign(range_m=range_m, azimuth_deg=np.where(has_angles, np.degrees(azimuth_rad), np.nan))


def _measured(rows: pd.DataFrame) -> Information:
    """What each row says about the state."""
    value, std = np.full((2, len(rows), STATES), np.nan)
    value[:, :-1] = np.transpose([rows[name] for name in MEASURED])
    value[:, 1] = np.radians(value[:, 1])
    std[:, 0] = np.hypot(rows["range_std_m"], STEP_STD_M)
    std[:, 1], std[:, 2] = ASIDE_STD_M * _rad_per_m(value[:, 0]), VELOCITY_STD_M_PER_S
    precision = np.where(np.isnan(value + std), 0, std**-2)[..., None]
    return Information(precision * np.nan_to_num(value)[..., None], precision * np.eye(STATES))


def _with_later(rows: pd.DataFrame, tracks: Sequence[Sequence[int]]) -> Information:
    """What each row and the later ones of its track say about the state at that row."""
    vector, matrix = _measured(rows)
    time_s, range_m = rows["time_s"].to_numpy(), rows["range_m"].ffill().to_numpy()
    links = [link for track in tracks for link in pairwise(reversed(track))]
    second, first = np.array(links, int).reshape(-1, 2).T
    transitions, noises = _motion(time_s[second] - time_s[first], range_m[first])
    for (after, row), transition, noise in zip(links, transitions, noises, strict=True):
        back = transition.T @ np.linalg.inv(np.eye(STATES) + matrix[after] @ noise)
        vector[row] += back @ vector[after]
        matrix[row] += back @ matrix[after] @ transition
    return Information(vector, matrix)


def _rad_per_m(range_m: np.ndarray) -> np.ndarray:
    """The angle of one metre across the beam. Within a metre of the radar, a body has no one direction."""
    return 1 / np.maximum(range_m, 1)


def _motion(step_s: np.ndarray, range_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`(..., state, state)` each: the state's transition over `step_s`, and the covariance that it gains."""
    elapsed = np.abs(step_s) / PERSISTENCE_S
    lost = -np.expm1(-elapsed)  # the share of the velocity that is forgotten
    transition, noise = np.zeros((2, *lost.shape, STATES, STATES))
    for place, velocity in ((0, 2), (1, 3)):  # along the beam and across it
        transition[..., place, place] = 1
        transition[..., place, velocity], transition[..., velocity, velocity] = lost, 1 - lost
        noise[..., place, place] = 2 * (elapsed - lost) - lost**2
        noise[..., place, velocity] = noise[..., velocity, place] = lost**2
        noise[..., velocity, velocity] = lost * (2 - lost)
    unit = np.full((*lost.shape, STATES, 1), SPEED_M_PER_S)  # of each state above
    unit[..., :2, 0] *= PERSISTENCE_S
    unit[..., 1, 0] *= _rad_per_m(range_m)
    return unit * transition / unit.mT, unit * noise * unit.mT


def _predict(belief: Belief, step_s: np.ndarray) -> Belief:
    transition, noise = _motion(step_s, belief.mean[..., 0, 0])
    return Belief(transition @ belief.mean, transition @ belief.covariance @ transition.mT + noise)


def _fuse(belief: Belief, rows: Information) -> tuple[Belief, np.ndarray]:
    """The belief once `rows` are known, and their log-likelihood under it, but for a term that is the rows' own."""
    narrowing = np.eye(STATES) + belief.covariance @ rows.matrix
    covariance = np.linalg.solve(narrowing, belief.covariance)
    pull = rows.vector - rows.matrix @ belief.mean
    mean = belief.mean + covariance @ pull
    fit = np.sum(mean * pull + belief.mean * rows.vector, axis=(-2, -1)) - np.linalg.slogdet(narrowing).logabsdet
    return Belief(mean, covariance), fit / 2
