import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from radar_safe.dataset.layout import LABEL
from radar_safe.evaluation.metrics import paper_scores
from radar_safe.evaluation.report.matching import Tolerance, compare, label_records
from radar_safe.evaluation.report.rows import snr_profile, spread
from radar_safe.evaluation.report.tally import Tally
from radar_safe.radar.frame import Frame
from radar_safe.simulation.board import DEFAULT_WAVEFORM

PAPER_TOLERANCE_M = 0.0253


def labelled(range_m, **columns):
    labels = np.full(len(range_m), np.nan, [(name, float) for name in LABEL.names])
    for name, values in {"range_m": range_m, **columns}.items():
        labels[name] = values
    return label_records(labels, snr_db=3.0)


def tally_of(scenarios):
    """Each scenario is its labels, and the detections of each antenna."""
    tally = Tally([len(labels) for labels, _ in scenarios], 0.25)
    for position, (labels, antennas) in enumerate(scenarios):
        tables = []
        for rx, ranges_m in enumerate(antennas):
            found = pd.DataFrame({"range_m": ranges_m}).assign(snr_db=-20.0, range_std_m=0.01, azimuth_deg=np.nan)
            rows = compare(labelled(labels), found, Tolerance(0.25, 0.5))
            tables.append(pd.DataFrame(rows).assign(tx=0.0, rx=float(rx), trial=position))
        tally.add(position, pd.concat(tables).to_records(), PAPER_TOLERANCE_M)
    return tally


def test_a_case_worked_by_hand():
    summary = tally_of([([3.0, 3.02, 9.0], [[3.01, 9.2, 12.5], []])]).summary()
    overall = summary["overall"]
    assert [overall[name] for name in ("signals", "silent_signals", "matched", "missed", "false")] == [2, 1, 2, 4, 1]
    assert overall["paper_fnr"]["value"] == pytest.approx((1 / 3 + 1) / 2)  # one detection finds two labels
    assert overall["paper_fpr"]["value"] == pytest.approx((2 / 3 + 0) / 2)
    assert overall["nn_rmse_m"]["value"] == pytest.approx(np.sqrt((0.01**2 + 0.2**2 + 3.5**2) / 3))
    assert overall["median_m"]["value"] == pytest.approx(0.105)
    assert np.isnan(overall["bias_m"]["low"])  # one scenario gives no interval
    assert summary["by_speed"] == []
    assert [(group["from_m"], group["missed"], group["false"]) for group in summary["by_range"]] == [
        (2, 3, 0),
        (8, 1, 0),
        (12, 0, 1),
    ]
    assert [(group["to_db"], group["labels"], group["false"]) for group in summary["by_snr"]] == [
        (-15, 0, 1),
        (5, 6, 0),
    ]


def test_errors_are_radar_minus_truth_in_range_and_in_velocity():
    found = pd.DataFrame({"range_m": [3.1, 6.0], "velocity_m_per_s": [1.3, -0.4], "azimuth_deg": 20.0, "snr_db": 0.0})
    rows = compare(labelled([3.0, 6.0], velocity_m_per_s=[1.0, -0.5]), found, Tolerance(0.25, None))
    tally = Tally([2], 0.25)
    tally.add(0, pd.DataFrame(rows).assign(tx=0.0, rx=0.0, trial=0).to_records(), PAPER_TOLERANCE_M)
    summary = tally.summary()
    expected = {"bias_m": 0.05, "scatter_m": 0.05, "velocity_bias_m_per_s": 0.2, "velocity_rmse_m_per_s": 0.05**0.5}
    assert {name: summary["overall"][name]["value"] for name in expected} == pytest.approx(expected)
    assert [(group["from_deg"], group["matched"]) for group in summary["by_azimuth"]] == [(10, 2)]


def test_a_scenario_is_one_trial_for_faults_that_spoil_it_whole():
    overall = tally_of([([3.0, 5.0, 7.0], [[3.0, 5.0, 7.0]])] * 5).summary()["overall"]
    assert overall["fnr"]["high"] == pytest.approx(1 - 0.025 ** (1 / 15))
    assert overall["scenario_fnr"]["high"] == pytest.approx(1 - 0.025 ** (1 / 5))


RANGES = st.lists(st.integers(390, 430).map(lambda cm: cm / 100), max_size=4)


@given(st.lists(st.tuples(RANGES, st.lists(RANGES, min_size=1, max_size=2)), min_size=1, max_size=2))
def test_the_papers_scores_are_means_over_signals(scenarios):
    summary = tally_of(scenarios).summary()
    each = [paper_scores(labels, found, PAPER_TOLERANCE_M) for labels, antennas in scenarios for found in antennas]
    got = [summary["overall"][name]["value"] for name in ("paper_fnr", "paper_fpr", "nn_rmse_m")]
    assert got == pytest.approx(pd.DataFrame(each).mean().tolist(), nan_ok=True)
    for by in ("by_people", "by_range", "by_snr"):
        assert sum(group["matched"] for group in summary[by]) == summary["overall"]["matched"]


def test_more_antennas_do_not_narrow_an_interval():
    errors_m = np.random.default_rng(0).normal(0, 0.15, 30)
    one, four = (tally_of([([5.0], [[5 + error]] * antennas) for error in errors_m]).summary() for antennas in (1, 4))
    for name in ("fnr", "fpr", "paper_fnr", "paper_fpr", "nn_rmse_m", "bias_m", "rmse_m", "median_m"):
        assert four["overall"][name] == pytest.approx(one["overall"][name])


@pytest.mark.parametrize(
    ("label", "azimuth_deg", "position_m", "matched"),
    [
        ({"x_m": 4, "y_m": 3}, [-36.9, 39], 0.5, [5.1]),  # the nearer range is a ghost on the other side
        ({"x_m": 4, "y_m": 3}, [-36.9, 44], 0.5, []),  # 7 degrees at 5 m are 0.6 m
        ({"x_m": -4, "y_m": 3}, [36.9, 36.9], 0.5, []),  # someone behind the radar
        ({"x_m": 4, "y_m": 3}, [-36.9, 39], None, [5.0]),
        ({"x_m": 4, "y_m": 3}, np.nan, 0.5, [5.0]),
        ({}, [-36.9, 39], 0.5, [5.0]),  # a taped range
    ],
)
def test_a_match_needs_the_position_where_both_sides_have_one(label, azimuth_deg, position_m, matched):
    found = pd.DataFrame({"range_m": [5.0, 5.1], "azimuth_deg": azimuth_deg, "snr_db": 0.0})
    rows = pd.DataFrame(compare(labelled([5.0], **label), found, Tolerance(0.25, position_m)))
    assert rows.dropna(subset=["label_m", "estimate_m"])["estimate_m"].tolist() == matched
    assert rows["label_nearest_m"][0] == 0  # the paper's scores know only ranges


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
