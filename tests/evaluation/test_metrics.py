from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe.evaluation.metrics import bootstrap_interval, match_one_to_one, paper_scores


def test_paper_scores_worked_by_hand():
    scores = paper_scores([1.0, 1.2, 5.0], [1.1, 3.0], tolerance=0.25)
    assert scores == pytest.approx((1 / 3, 1 / 2, np.sqrt((0.1**2 + 1.8**2) / 2)))


def test_paper_scores_with_nothing_on_one_side():
    assert paper_scores([1.0], [], 0.1) == pytest.approx((1, 0, np.nan), nan_ok=True)
    assert paper_scores([], [1.0], 0.1) == pytest.approx((np.nan, 1, np.nan), nan_ok=True)


@given(st.lists(st.integers(0, 9), max_size=4), st.lists(st.integers(0, 9), max_size=4))
def test_matching_equals_a_search_of_every_pairing(truth, estimate):
    def merit(pairs):
        errors = [(a - b) ** 2 for a, b in pairs if abs(a - b) <= 2]
        return len(errors), -sum(errors)

    rows, columns = match_one_to_one(truth, estimate, 2)
    best = max(merit(zip(truth, order, strict=False)) for order in permutations(estimate + [99] * (4 - len(estimate))))
    assert merit((truth[row], estimate[column]) for row, column in zip(rows, columns, strict=True)) == best
    assert len(set(rows)) == len(set(columns)) == best[0]


def test_the_interval_of_a_mean_is_two_standard_errors():
    values = np.random.default_rng(33).standard_normal(200)
    low, high = bootstrap_interval(values)
    assert (low, high) == pytest.approx(values.mean() + np.array([-1.96, 1.96]) * values.std() / 200**0.5, abs=0.02)
    assert np.isnan(bootstrap_interval([1.0])).all()
