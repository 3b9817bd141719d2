"""How well a scenario's detections agree with its labels, once a supposed fault in the labels is undone.

Evidence is the natural logarithm of a likelihood ratio: that the detections come from the labelled people, against
that they lie anywhere. So a long list of echoes, which matches any label by chance, is no evidence.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from radar_safe.dsp.spectra import wrap

DECISIVE, CLEAR = np.log(100), np.log(10)  # the Bayes factors that Jeffreys calls "decisive" and "strong"
RANGE_ERRORS = ((0.7, 0.03), (0.3, 0.10))  # shares and deviations in metres: a torso, and the rest of a body
ACROSS_M, AZIMUTH_ERROR_DEG = 0.15, 1.0  # the deviations of a body's echo to the side, and of the array
ODD_SHARE = 0.1  # of labels that are missed, of azimuths that are another echo's, and of scenarios that fit nothing
ROOM_M, ROOM_DEG, ROOM_WEIGHT = 12.0, 90.0, 5  # the spans of the paper's room, which count as this many detections
MOVED_M = 0.25  # a frame adds evidence only if someone has moved this far; else it repeats the last one's errors
MOST_FRAMES = 4  # distinct frames per scenario, which bounds the time
SAME_TIME_S = 0.06  # a label is valid this long before and after: over half a frame period
STRAIGHT_S = 1.0  # or this long if it has a velocity, as people walk about straight


@dataclass(frozen=True)
class Places:
    """One frame's labels and detections. Unknown values are NaN."""

    time_s: float
    label_m: np.ndarray
    label_deg: np.ndarray
    label_m_per_s: np.ndarray  # away + j across; a dataset does not say to which side
    found_m: np.ndarray
    found_deg: np.ndarray
    matched: int

    @classmethod
    def of(cls, time_s: float, rows: pd.DataFrame, by_position: bool) -> "Places":
        """From one signal's rows of errors.csv."""
        labels, found = rows[rows["label_m"].notna()], rows[rows["estimate_m"].notna()]
        names = ["label_m", "label_azimuth_deg", "label_velocity_m_per_s", "label_speed_m_per_s"]
        label_m, label_deg, away, speed = labels[names].to_numpy().T
        label_m_per_s = away + 1j * np.sqrt(np.maximum(speed**2 - away**2, 0))
        found_deg = found["azimuth_deg"].to_numpy() if by_position else np.full(len(found), np.nan)
        matched = int(labels["estimate_m"].count())
        return cls(time_s, label_m, label_deg, label_m_per_s, found["estimate_m"].to_numpy(), found_deg, matched)


@dataclass(frozen=True)
class Recording:
    """One scenario's frames, in order of time."""

    name: str
    frames: Sequence[Places]
    most_frames: int = MOST_FRAMES

    @cached_property
    def distinct(self) -> list[Places]:
        """Frames with labels, in each of which someone stands elsewhere than in the one before."""
        kept: list[Places] = []
        for frame in (frame for frame in self.frames if len(frame.label_m)):
            if not kept or abs(frame.label_m[:, None] - kept[-1].label_m).min(axis=1).max() > MOVED_M:
                kept.append(frame)
        return kept[:: -(-len(kept) // self.most_frames) or 1]

    @property
    def has_motion(self) -> bool:
        return len(self.distinct) > 1 or bool(np.isfinite(self.distinct[0].label_m_per_s).any())

    @cached_property
    def matched_share(self) -> float:
        return sum(frame.matched for frame in self.frames) / sum(len(frame.label_m) for frame in self.frames)


@dataclass(frozen=True)
class Likelihood:
    """Weighs evidence against chance, which would spread the detections evenly over these spans."""

    span_m: float = ROOM_M
    span_deg: float = ROOM_DEG

    @classmethod
    def of(cls, recordings: Sequence[Recording]) -> "Likelihood":
        frames = [frame for recording in recordings for frame in recording.distinct]
        span_m = _span(np.concatenate([frame.found_m for frame in frames]), ROOM_M)
        span_deg = _span(np.concatenate([frame.found_deg for frame in frames]), ROOM_DEG)
        return cls(span_m, span_deg)

    def each_label(self, frame: Places, range_m: np.ndarray, azimuth_deg: np.ndarray) -> np.ndarray:
        """The evidence `(..., label)` that `frame`'s detections come from people at these places `(..., label)`."""
        if not len(frame.found_m):
            return np.zeros(np.broadcast(range_m, azimuth_deg).shape)
        off_m = range_m[..., None] - frame.found_m
        off_deg = 360 * wrap((azimuth_deg[..., None] - frame.found_deg) / 360)
        in_range = self.span_m * sum(share * _normal(off_m, deviation_m) for share, deviation_m in RANGE_ERRORS)
        deviation_deg = np.hypot(np.degrees(np.arctan2(ACROSS_M, frame.found_m)), AZIMUTH_ERROR_DEG)
        in_azimuth = np.nan_to_num(or_odd(self.span_deg * _normal(off_deg, deviation_deg)), nan=1)
        return np.log(or_odd(np.mean(in_range * in_azimuth, axis=-1)))

    def other_labels(self, recording: Recording, others: Sequence[Recording]) -> np.ndarray:
        """The evidence `(other,)` that `recording`'s first detections go with each of `others`' first labels."""
        firsts = [other.distinct[0] for other in others]
        range_m, azimuth_deg = np.concatenate([[frame.label_m, frame.label_deg] for frame in firsts], axis=1)
        owner = np.repeat(np.arange(len(firsts)), [len(frame.label_m) for frame in firsts])
        return np.bincount(owner, self.each_label(recording.distinct[0], range_m, azimuth_deg))

    def later_labels(self, recording: Recording, delays_s: np.ndarray) -> np.ndarray:
        """The evidence `(delay,)` that the detections go with the labels of that much later."""
        evidence = np.zeros(len(delays_s))
        times_s = np.array([frame.time_s for frame in recording.frames])
        for frame in recording.distinct if recording.has_motion else ():
            nearest = abs(frame.time_s + delays_s[:, None] - times_s).argmin(axis=1)
            for at in np.unique(nearest):
                later = recording.frames[at]
                rest_s = (frame.time_s + delays_s[nearest == at] - later.time_s)[:, None]
                known = abs(rest_s) <= np.where(np.isfinite(later.label_m_per_s), STRAIGHT_S, SAME_TIME_S)
                walked_m = later.label_m + np.nan_to_num(later.label_m_per_s) * rest_s
                turn_deg = np.angle(walked_m, deg=True)
                sides = (self.each_label(frame, abs(walked_m), later.label_deg + way * turn_deg) for way in (1, -1))
                evidence[nearest == at] += np.sum((np.logaddexp(*sides) - np.log(2)) * known, axis=1)
        return evidence


def allow_odd_scenario(evidence: np.ndarray) -> np.ndarray:
    """Bound the evidence from below, so that one odd scenario cannot outweigh all the others."""
    return np.logaddexp(evidence + np.log(1 - ODD_SHARE), np.log(ODD_SHARE))


def or_odd(ratio: np.ndarray) -> np.ndarray:
    """A likelihood ratio that allows for a share of cases that fit nothing."""
    return ODD_SHARE + (1 - ODD_SHARE) * ratio


def _normal(off: np.ndarray, deviation: np.ndarray | float) -> np.ndarray:
    squares = np.minimum((off / deviation) ** 2, 100)  # underflow is slow
    return np.exp(-squares / 2) / (deviation * np.sqrt(2 * np.pi))


def _span(values: np.ndarray, usual: float) -> float:
    """The width of an even spread with the deviation of `values`; the fewer they are, the nearer it is to `usual`."""
    known = values[np.isfinite(values)]
    squares = 12 * len(known) * known.var() if len(known) else 0
    return float(np.sqrt((squares + ROOM_WEIGHT * usual**2) / (len(known) + ROOM_WEIGHT)))
