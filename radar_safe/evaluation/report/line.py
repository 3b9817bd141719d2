"""The straight line of a target's error against its range: finding it among the room's echoes, and fitting it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from radar_safe.evaluation.report import intervals
from radar_safe.evaluation.report.evidence import CLEAR, or_odd
from radar_safe.evaluation.report.intervals import Score

USUAL_OFFSET_M, USUAL_SLOPE = 0.3, 0.01  # the scales of their Cauchy priors; a board's delay is about 0.1 m
LEAST_SLOPE = -0.6  # at -1 the line follows an echo that stays where it is, which is the room's
MOST_PLACES, STRONGEST, NEAREST = 24, 8, 4  # lines are tried through these echoes of this many places
ROOM_SHARE = 0.03  # a clutter echo keeps this share of its amplitude, as a target can stand at its range
LEAST_SPAN_M = 1.0  # over less, 1 cm of error is a slope of 1 %
OUTLIER_DEVIATIONS, PLACES_FOR_OUTLIERS = 5.0, 5
NORMAL_PER_MAD = 1.4826


@dataclass(frozen=True)
class Candidates:
    """The echoes that may be one label's."""

    label_m: float
    error_m: np.ndarray  # (echo,)
    amplitude: np.ndarray  # (echo,)
    deviation_m: float  # of the target's echo about the line

    def density(self, expected_m: np.ndarray | float) -> np.ndarray:
        """`(..., echo)`: how likely each is the target, up to a factor. It is strong, and near the line.

        The errors have Student's distribution with three degrees of freedom, as a target need not be a point.
        """
        deviations = (self.error_m - np.asarray(expected_m)[..., None]) / self.deviation_m
        return self.amplitude / self.amplitude.sum() / (1 + deviations**2 / 3) ** 2 / (np.e * self.deviation_m)

    def likely_errors_m(self) -> np.ndarray:
        chosen = np.union1d(np.argsort(-self.amplitude)[:STRONGEST], np.argsort(abs(self.error_m))[:NEAREST])
        return self.error_m[chosen]


def find_line(places: Sequence[Candidates], span_m: float, reach_m: float) -> tuple[float, float, bool]:
    """The likeliest offset and slope, and whether a line through other echoes is nearly as likely.

    Chance would spread the echoes over `span_m`. Two lines differ if they are `reach_m` apart at most places.
    """
    places = sorted(places, key=lambda place: place.label_m)[:: -(-len(places) // MOST_PLACES) or 1]
    places = [_without_room(place, places, reach_m) for place in places]
    lines = [(0.0, 0.0), *((error_m, 0.0) for place in places for error_m in place.likely_errors_m())]
    for near, far in zip(places, places[len(places) // 2 :], strict=False):
        if far.label_m - near.label_m >= LEAST_SPAN_M:
            for near_m, far_m in product(near.likely_errors_m(), far.likely_errors_m()):
                slope = (far_m - near_m) / (far.label_m - near.label_m)
                lines += [(near_m - slope * near.label_m, slope)] * int(slope > LEAST_SLOPE)
    offsets_m, slopes = np.transpose(lines)
    expected_m = offsets_m + np.outer([place.label_m for place in places], slopes)  # (place, line)
    evidence = -np.log1p((offsets_m / USUAL_OFFSET_M) ** 2) - np.log1p((slopes / USUAL_SLOPE) ** 2)
    for place, at_m in zip(places, expected_m, strict=True):
        evidence += np.log(or_odd(span_m * place.density(at_m).sum(axis=1)))
    best = evidence.argmax()
    is_other = np.sum(abs(expected_m - expected_m[:, [best]]) > reach_m, axis=0) > len(places) / 2
    return offsets_m[best], slopes[best], bool(np.any(evidence[is_other] > evidence[best] - CLEAR))


def _without_room(place: Candidates, places: Sequence[Candidates], reach_m: float) -> Candidates:
    """Weaken the clutter: echoes that stay when the target moves elsewhere."""
    room = []
    for other in places:
        if abs(other.label_m - place.label_m) > reach_m:
            apart_m = (place.label_m + place.error_m)[:, None] - (other.label_m + other.error_m)
            room.append(np.max(other.amplitude * (abs(apart_m) < place.deviation_m), axis=1))
    new = place.amplitude - (np.median(room, axis=0) if room else 0)
    return replace(place, amplitude=np.maximum(new, ROOM_SHARE * place.amplitude))


def outliers(matches: pd.DataFrame, least_m: float) -> pd.Index:
    """The trials that lie far from a robust line, and at least `least_m` from it: Siegel's repeated medians."""
    from scipy.stats import siegelslopes

    means = matches.groupby("trial")[["label_m", "error_m"]].mean()
    if len(means) < PLACES_FOR_OUTLIERS or np.ptp(means["label_m"]) < LEAST_SPAN_M:
        return means.index[:0]
    slope, offset_m = siegelslopes(means["error_m"], means["label_m"])
    off_m = abs(means["error_m"] - offset_m - slope * means["label_m"])
    return means.index[off_m > max(OUTLIER_DEVIATIONS * NORMAL_PER_MAD * off_m.median(), least_m)]


def fit_line(matches: pd.DataFrame) -> dict[str, Score]:
    """Least squares over each trial's mean, as its frames share one taped distance. A short span gives no slope."""
    trials = matches.groupby("trial")
    range_m, error_m = trials[["label_m", "error_m"]].mean().to_numpy(float).T
    if not len(range_m):
        return dict.fromkeys(("offset_m", "slope", "scatter_m", "range_offset_m"), Score())
    design = np.vander(range_m, 2 if np.ptp(range_m) >= LEAST_SPAN_M else 1, increasing=True)
    offset, slope = (*intervals.regression(design, error_m), Score())[:2]
    off_m = matches["error_m"] - offset.value - np.nan_to_num(slope.value) * matches["label_m"]
    squares = (off_m**2).groupby(matches["trial"]).mean().sum()
    is_level = not (slope.low > 0 or slope.high < 0)
    return {
        "offset_m": offset,
        "slope": slope,
        "scatter_m": intervals.deviation(squares, len(design) - design.shape[1]),
        "range_offset_m": intervals.regression(design[:, :1], error_m)[0] if is_level else offset,
    }
