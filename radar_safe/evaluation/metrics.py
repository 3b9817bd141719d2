"""Scores of estimates against truth, in any one unit: frequencies or ranges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike


class PaperScores(NamedTuple):
    """Equations 21 to 25 of the SAFE paper, for one signal. Rates are fractions; average them over signals."""

    fnr: float  # NaN where there is no truth
    fpr: float  # 0 where there is no estimate
    nn_rmse: float  # NaN where either is missing


def paper_scores(truth: ArrayLike, estimate: ArrayLike, tolerance: float) -> PaperScores:
    """The paper's scores. They go by nearest neighbours, so one estimate can find several true values."""
    distance = _distances(truth, estimate)
    return nearest_scores(distance.min(axis=1, initial=np.inf), distance.min(axis=0, initial=np.inf), tolerance)


def nearest_scores(to_estimate: np.ndarray, to_truth: np.ndarray, tolerance: float) -> PaperScores:
    """From each true value's distance to the nearest estimate, and the reverse; infinite where there is none."""
    return PaperScores(
        fnr=float(np.mean(to_estimate > tolerance)) if len(to_estimate) else np.nan,
        fpr=float(np.mean(to_truth > tolerance)) if len(to_truth) else 0.0,
        nn_rmse=float(np.sqrt(np.mean(to_truth**2))) if np.isfinite(to_truth).any() else np.nan,
    )


def match_one_to_one(truth: ArrayLike, estimate: ArrayLike, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """Indices into `truth` and `estimate` of the most pairs within `tolerance`, with the least squared error."""
    distance = _distances(truth, estimate)
    return assign_pairs(distance, distance <= tolerance)


def assign_pairs(distance: np.ndarray, near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the most pairs that are `near`, with the least squared `distance`."""
    from scipy.optimize import linear_sum_assignment

    cost = np.where(near, distance, 0) ** 2
    rows, columns = linear_sum_assignment(np.where(near, cost, 2 * cost.sum() or 1.0))
    paired = near[rows, columns]
    return rows[paired], columns[paired]


def bootstrap_interval(
    values: ArrayLike, statistic: Callable[[np.ndarray], float] = np.mean, resamples: int = 1000
) -> tuple[float, float]:
    """The 95 % percentile interval of `statistic` over `values` `(value,)`. Fewer than two values give NaN."""
    data, rng = np.asarray(values), np.random.default_rng(0)
    if len(data) < 2:
        return np.nan, np.nan
    low, high = np.percentile([statistic(rng.choice(data, len(data))) for _ in range(resamples)], [2.5, 97.5])
    return float(low), float(high)


def root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _distances(truth: ArrayLike, estimate: ArrayLike) -> np.ndarray:
    """`(truth, estimate)`"""
    return abs(np.subtract.outer(np.asarray(truth, float), np.asarray(estimate, float)))
