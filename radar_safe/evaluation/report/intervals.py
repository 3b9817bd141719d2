"""95 % intervals from sums by scenario. The scenarios are taken to be independent, but not a scenario's signals.

`people` `(scenario,)` is the number of labels or detections in one signal of each scenario. More frames or antennas
show the same people again, so they add no independent trials.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaincinv, gammaincinv, stdtrit

TAIL = 0.025  # on each side
MOST_LOG_FACTOR = 50  # keeps a number finite; an interval this wide already says nothing
QUANTILE_STEPS = 200  # the ends of a quantile's interval are sought among this many of the errors


class Score(NamedTuple):
    value: float = np.nan
    low: float = np.nan
    high: float = np.nan


def rate(events: np.ndarray, trials: np.ndarray, people: np.ndarray) -> Score:
    """Korn and Graubard's interval: the Clopper-Pearson interval for the effective sample size."""
    if not trials.any():
        return Score()
    share, count = events.sum() / trials.sum(), _effective_trials(events, trials, people)
    hits, others = share * count, (1 - share) * count
    low = betaincinv(hits, others + 1, TAIL) if hits > 0 else 0
    high = betaincinv(hits + 1, others, 1 - TAIL) if others > 0 else 1
    return Score(float(share), float(low), float(high))


def mean(sums: np.ndarray, counts: np.ndarray, limit: float = np.inf) -> Score:
    """Student's interval for the mean of values that lie within `limit` of zero. One scenario gives none."""
    if not counts.any():
        return Score()
    value, half_width = sums.sum() / counts.sum(), _half_width(sums, counts)
    return Score(float(value), *np.clip([value - half_width, value + half_width], -limit, limit).tolist())


def positive_mean(sums: np.ndarray, counts: np.ndarray) -> Score:
    """The same on a logarithmic scale, which suits distances: most are small, and a few are large."""
    value = mean(sums, counts).value
    if not value > 0:
        return Score(value)
    factor = np.exp(np.minimum(_half_width(sums, counts) / value, MOST_LOG_FACTOR))
    return Score(value, float(value / factor), float(value * factor))


def root_mean_square(squares: np.ndarray, counts: np.ndarray, people: np.ndarray, limit: float = np.inf) -> Score:
    """From sums of `squares`: the wider of `positive_mean`'s interval and the chi-square one of normal errors."""
    square = positive_mean(squares, counts)
    if np.isnan(square.low):
        return Score(square.value**0.5)
    count = _independent(counts, people)
    value, low, high = deviation(square.value * count, count)
    return Score(value, min(low, square.low**0.5), min(max(high, square.high**0.5), limit))


def deviation(squares: float, freedom: float) -> Score:
    """Of normal errors, from the sum of their `squares` and its degrees of freedom: the chi-square interval."""
    if freedom <= 0:
        return Score()
    return Score(*np.sqrt(squares / np.append(freedom, 2 * gammaincinv(freedom / 2, [1 - TAIL, TAIL]))).tolist())


def regression(design: np.ndarray, values: np.ndarray) -> list[Score]:
    """Least squares for `design` `(trial, coefficient)`, with Student's intervals."""
    inverse, freedom = np.linalg.pinv(design), len(design) - design.shape[1]
    fitted = inverse @ values
    scatter = deviation(np.sum((values - design @ fitted) ** 2), freedom).value
    half_width = stdtrit(freedom, 1 - TAIL) * scatter * np.linalg.norm(inverse, axis=1)
    return [Score(*ends) for ends in np.column_stack([fitted, fitted - half_width, fitted + half_width]).tolist()]


def quantile(sizes: np.ndarray, scenario: np.ndarray, people: np.ndarray, share: float, limit: float) -> Score:
    """Of `sizes` from 0 to `limit`. Its interval inverts that of `rate` for the share of smaller sizes."""
    if not len(sizes):
        return Score()
    value = np.quantile(sizes, share)
    counts, below = (np.bincount(scenario, weights, len(people)) for weights in (None, sizes <= value))
    count = _effective_trials(below, counts, people)
    steps = np.unique(np.quantile(sizes, np.linspace(0, 1, QUANTILE_STEPS + 1), method="inverted_cdf"))
    # Each stretch runs from one step to the next, and has one number of hits below it.
    ends = np.array([0, *steps, max(limit, steps[-1])])
    hits = count * np.append(0, np.searchsorted(np.sort(sizes), steps, "right") / len(sizes))
    too_low = (hits < count) & (betainc(hits + 1, count - hits, share) > 1 - TAIL)
    too_high = (hits > 0) & (betainc(hits, count - hits + 1, share) < TAIL)
    low, high = ends[np.count_nonzero(too_low)], ends[-1 - np.count_nonzero(too_high)]
    return Score(float(value), float(min(low, value)), float(max(high, value)))


def _effective_trials(events: np.ndarray, trials: np.ndarray, people: np.ndarray) -> float:
    """A rate's effective sample size. It lies between the number of scenarios and the number of people."""
    fewest, most = _independent(trials, np.ones(len(trials))), _independent(trials, people)
    share, half_width = events.sum() / trials.sum(), _half_width(events, trials)
    if not half_width > 0:  # one scenario, or all alike, as where nobody is missed
        return most
    return float(np.clip(share * (1 - share) * (stdtrit(np.inf, 1 - TAIL) / half_width) ** 2, fewest, most))


def _independent(weights: np.ndarray, people: np.ndarray) -> float:
    """Kish's effective sample size, where each scenario's weight is shared among its people."""
    return float(weights.sum() ** 2 / np.sum(weights**2 / np.maximum(people, 1)))


def _half_width(sums: np.ndarray, counts: np.ndarray) -> float:
    """Half of Student's interval for the ratio of the totals, with the jackknife's error; NaN for one scenario."""
    sums, counts = sums[counts > 0], counts[counts > 0]
    if (scenarios := len(counts)) < 2:
        return np.nan
    without_each = (sums.sum() - sums) / (counts.sum() - counts)
    return float(stdtrit(scenarios - 1, 1 - TAIL) * np.sqrt((scenarios - 1) * without_each.var()))
