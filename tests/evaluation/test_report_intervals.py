import numpy as np
import pytest
from scipy import stats

from radar_safe.evaluation.report import intervals

CAMPAIGNS = 200  # with a true coverage of 95 %, under 90 % of these are covered once in 1,000 seeds


def covered(truth, scores):
    return np.mean([score.low <= truth <= score.high for score in scores])


@pytest.mark.parametrize("signals", [1, 50])
def test_no_miss_among_17_people_allows_a_fifth_however_many_frames(signals):
    people = np.array([2, 4, 4, 7])
    assert intervals.rate(0 * people, signals * people, people) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 17)))
    assert intervals.rate(signals * people, signals * people, people) == pytest.approx((1, 0.025 ** (1 / 17), 1))


def test_the_simplest_cases_are_the_textbooks():
    exact = stats.binomtest(3, 10).proportion_ci()
    assert intervals.rate(np.array([3]), np.array([10]), np.array([10]))[1:] == pytest.approx(exact)
    values, ones = np.random.default_rng(0).random(20), np.ones(20)
    assert intervals.mean(values, ones)[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    median = intervals.quantile(values, np.arange(20), ones, 0.5, 1)
    assert median[1:] == pytest.approx(stats.quantile_test(values).confidence_interval())
    assert intervals.quantile(values, np.arange(20), ones, 0.95, 1).high == 1  # 20 values cannot bound it


@pytest.mark.parametrize("scenarios", [3, 30])
@pytest.mark.parametrize("truth", [0.02, 0.3])
def test_a_rates_interval_covers_where_frames_and_neighbours_fail_together(scenarios, truth):
    rng, scores = np.random.default_rng(1), []
    for _ in range(CAMPAIGNS):
        people = rng.integers(1, 11, scenarios)
        missed = rng.binomial(people, rng.beta(9 * truth, 9 * (1 - truth), scenarios))  # a correlation of 0.1
        scores.append(intervals.rate(10 * missed, 10 * people, people))
    assert covered(truth, scores) >= 0.9
    assert scenarios == 3 or np.mean([score.high - score.low for score in scores]) < 0.25


@pytest.mark.parametrize("scenarios", [3, 20])
def test_the_errors_intervals_cover_where_frames_and_neighbours_err_together(scenarios):
    rng, scores, deviation = np.random.default_rng(2), [], np.hypot(0.015, 0.03)
    for _ in range(CAMPAIGNS):
        people = rng.integers(1, 11, scenarios)
        owner = np.arange(scenarios).repeat(people)
        errors, owner = (
            (rng.normal(0, 0.015, scenarios)[owner] + rng.normal(0, 0.03, len(owner))).repeat(4),
            owner.repeat(4),
        )
        bias = intervals.mean(np.bincount(owner, errors), 4 * people)
        rmse = intervals.root_mean_square(np.bincount(owner, errors**2), 4 * people, people)
        scores.append(
            [bias, rmse, *(intervals.quantile(abs(errors), owner, people, share, 1) for share in (0.5, 0.95))]
        )
    truths = [0, deviation, *stats.halfnorm.ppf([0.5, 0.95], scale=deviation)]
    assert min(map(covered, truths, zip(*scores, strict=True))) >= 0.9
