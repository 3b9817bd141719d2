import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe.evaluation.metrics import bootstrap_interval, paper_scores
from radar_safe.evaluation.report.rows import compare, snr_profile, spread
from radar_safe.evaluation.report.tally import Tally
from radar_safe.radar.frame import Frame
from radar_safe.simulation.board import DEFAULT_WAVEFORM

PAPER_TOLERANCE_M = 0.0253


def tally_of(scenarios):
    """Each scenario is its labels, and the detections of each antenna."""
    tally = Tally([len(labels) for labels, _ in scenarios])
    for position, (labels, antennas) in enumerate(scenarios):
        tables = []
        for rx, ranges_m in enumerate(antennas):
            found = pd.DataFrame({"range_m": ranges_m}).assign(snr_db=-20.0, range_std_m=0.01, azimuth_deg=np.nan)
            rows = compare(np.array(labels, float), np.full(len(labels), 3.0), found, 0.25)
            tables.append(pd.DataFrame(rows).assign(tx=0.0, rx=float(rx)))
        tally.add(position, pd.concat(tables).to_records(), PAPER_TOLERANCE_M)
    return tally


def test_a_case_worked_by_hand():
    summary = tally_of([([3.0, 3.02, 9.0], [[3.01, 9.2, 12.5], []])]).summary(0)
    overall = summary["overall"]
    assert [overall[name] for name in ("signals", "silent_signals", "matched", "missed", "false")] == [2, 1, 2, 4, 1]
    assert overall["paper_fnr"]["value"] == pytest.approx((1 / 3 + 1) / 2)  # one detection finds two labels
    assert overall["paper_fpr"]["value"] == pytest.approx((2 / 3 + 0) / 2)
    assert overall["nn_rmse_m"]["value"] == pytest.approx(np.sqrt((0.01**2 + 0.2**2 + 3.5**2) / 3))
    assert overall["median_m"]["value"] == pytest.approx(0.105)
    assert np.isnan(overall["fnr"]["low"])  # one scenario gives no interval
    assert [(group["from_m"], group["missed"], group["false"]) for group in summary["by_range"]] == [
        (2, 3, 0),
        (8, 1, 0),
        (12, 0, 1),
    ]
    assert [(group["to_db"], group["labels"], group["false"]) for group in summary["by_snr"]] == [
        (-15, 0, 1),
        (5, 6, 0),
    ]


RANGES = st.lists(st.integers(390, 430).map(lambda cm: cm / 100), max_size=4)


@given(st.lists(st.tuples(RANGES, st.lists(RANGES, min_size=1, max_size=2)), min_size=1, max_size=2))
def test_the_papers_scores_are_means_over_signals(scenarios):
    summary = tally_of(scenarios).summary(0)
    each = [paper_scores(labels, found, PAPER_TOLERANCE_M) for labels, antennas in scenarios for found in antennas]
    got = [summary["overall"][name]["value"] for name in ("paper_fnr", "paper_fpr", "nn_rmse_m")]
    assert got == pytest.approx(pd.DataFrame(each).mean().tolist(), nan_ok=True)
    for by in ("by_people", "by_range", "by_snr"):
        assert sum(group["matched"] for group in summary[by]) == summary["overall"]["matched"]


def test_intervals_resample_scenarios_not_antennas():
    rng = np.random.default_rng(0)
    errors_m = rng.normal(0, 0.05, (30, 1)) + rng.normal(0, 0.002, (30, 4))
    overall = tally_of([([5.0], (5 + row)[:, None]) for row in errors_m]).summary(0)["overall"]
    for name, values, statistic in (("bias_m", errors_m, np.mean), ("median_m", abs(errors_m), np.median)):
        expected = bootstrap_interval(values.ravel(), statistic, groups=np.arange(30).repeat(4))
        assert (overall[name]["low"], overall[name]["high"]) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("snr_db", [-15, 0, 20])
def test_a_labels_snr_is_that_of_one_sample(snr_db):
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (192, 256, 2)) @ [1, 1j]
    samples = noise + 10 ** (snr_db / 20) * np.exp(2j * np.pi * 0.3 * np.arange(256))
    profile = snr_profile(Frame(samples, *np.divmod(np.arange(192), 16), DEFAULT_WAVEFORM))
    assert np.interp(0.3 * DEFAULT_WAVEFORM.max_range_m, *profile) == pytest.approx(snr_db, abs=0.7)


def test_scored_antennas_spread_over_the_array():
    tx, rx = np.divmod(spread(192, 16), 16)
    assert min(len(set(tx)), len(set(rx))) >= 10
    assert spread(192, 500) == list(range(192))
