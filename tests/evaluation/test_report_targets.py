"""Reports on targets. The echoes are plain tones, or rows that stand in for the ranging."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from radar_safe import RadarSafeError, build_dataset, calibrate_lidar, write_report
from radar_safe.evaluation.report import rows as scoring
from radar_safe.evaluation.report.line import Candidates, find_line, fit_line
from radar_safe.simulation.board import DEFAULT_WAVEFORM
from tests.evaluation.campaigns import targets_dataset

TAPED_M = np.array([2.0, 3.5, 5.0, 6.5, 8.0, 9.5])
QUICK = {"methods": "fft-cfar", "antennas": 0}

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """The radar reads 0.6 m and 1 % too long. A stronger echo stays at 12 m, and another is 0.6 m before the first."""
    waveform = replace(DEFAULT_WAVEFORM, loops=1, samples=128)

    def signal(true_m):
        cycles = np.array([0.6 + 1.01 * true_m, 12.0, 2.0]) / waveform.max_range_m
        return np.tile([100, 300, 100] @ np.exp(2j * np.pi * np.outer(cycles, range(128))), (192, 1))

    return targets_dataset(tmp_path_factory.mktemp("targets"), waveform, map(signal, TAPED_M), TAPED_M, frames=2)


def summary_and_page(folder):
    page = " ".join((folder / "index.html").read_text(encoding="utf-8").split())
    return json.loads((folder / "summary.json").read_bytes()), page


def test_an_offset_beyond_the_tolerance_comes_back_and_other_echoes_are_not_false(dataset, tmp_path):
    scores = write_report(dataset.path, tmp_path, methods="fft-cfar", antennas=1)
    summary, page = summary_and_page(tmp_path)
    run = summary["runs"][0]
    assert scores[["offset_m", "slope"]].to_numpy() == pytest.approx(np.tile([0.6, 0.01], (2, 1)), abs=0.003)
    assert run["fit"]["slope"]["low"] < run["fit"]["slope"]["value"] < run["fit"]["slope"]["high"]
    bias = run["overall"]["bias_m"]
    assert bias["low"] < bias["value"] == pytest.approx(0.6 + 0.01 * TAPED_M.mean(), abs=0.003)
    assert (run["overall"]["matched"], run["overall"]["false"], run["overall"]["fpr"]["value"]) == (12, 0, None)
    assert summary["diagnoses"] == []
    assert f"--range-offset {run['fit']['offset_m']['value']:.3f}" in page
    assert "people" not in page and "false detection" not in page
    with pytest.raises(RadarSafeError, match="holds targets"):
        calibrate_lidar(dataset.path)
    with pytest.raises(RadarSafeError, match="holds targets"):
        write_report(dataset.path, tmp_path, track=True)


def report_on(dataset, folder, monkeypatch, errors_m):
    """`errors_m` gives each scenario's echoes as errors. All are equally strong, and move by 2 mm between frames."""
    errors = iter(zip(TAPED_M.repeat(2), [each for each in errors_m for _ in "ab"], [1e-3, -1e-3] * 6, strict=True))

    def rows(*_):
        taped_m, error_m, noise_m = next(errors)
        found = pd.DataFrame({"range_m": taped_m + np.array(error_m) + noise_m})
        return found.assign(power_db=20.0, snr_db=10.0, range_std_m=1e-3, azimuth_deg=np.nan)

    monkeypatch.setattr(scoring, "frame_rows", rows)
    write_report(dataset.path, folder, **QUICK)
    return summary_and_page(folder)


def test_doubtful_scenarios_are_named_and_do_not_bend_the_line(dataset, tmp_path, monkeypatch, no_figures):
    errors_m = [[0.05], [0.051, 0.09], [0.049], [], [0.05], [0.2]]
    summary, page = report_on(dataset, tmp_path, monkeypatch, errors_m)
    doubts = {each["cause"]: each["scenarios"] for each in summary["diagnoses"]}
    assert doubts == {"rival": ["s1"], "missed": ["s3"], "outlier": ["s5"]}
    fit = summary["runs"][0]["fit"]
    assert (fit["left_out"], fit["range_offset_m"]["value"]) == (["s5"], pytest.approx(0.05))
    assert fit["frame_scatter_m"] == pytest.approx(2**0.5 * 1e-3)
    assert {case["scenario"] for case in summary["worst_scenarios"][:3]} == {"s1", "s3", "s5"}
    assert "They match" in page and "the slope may be zero" in page


def test_a_target_with_a_velocity_takes_the_echo_that_moves_with_it(dataset, tmp_path, monkeypatch, no_figures):
    stored, taped_m = type(dataset.scenarios[0]).labels, iter(TAPED_M.repeat(2))

    def labels(scenario, row):
        records = stored(scenario, row)
        records["velocity_m_per_s"] = 1.0
        return records

    def rows(*_):
        found = {"range_m": next(taped_m) + np.array([0, 0.1]), "power_db": [40, 20], "velocity_m_per_s": [-0.8, 1.1]}
        return pd.DataFrame(found).assign(snr_db=10.0, azimuth_deg=np.nan)

    monkeypatch.setattr(type(dataset.scenarios[0]), "labels", labels)
    monkeypatch.setattr(scoring, "frame_rows", rows)
    assert write_report(dataset.path, tmp_path, **QUICK)["bias_m"][0] == pytest.approx(0.1)


def test_no_echo_at_all_still_gives_a_page(dataset, tmp_path, monkeypatch, no_figures):
    summary, page = report_on(dataset, tmp_path, monkeypatch, [[]] * 6)
    assert summary["runs"][0]["fit"]["offset_m"]["value"] is None
    assert "found no echo" in page and "--range-offset" not in page


def test_the_fit_is_the_textbooks_however_many_frames_repeat_it():
    error_m = 0.04 + 0.005 * TAPED_M + np.random.default_rng(0).normal(0, 0.004, 6)
    fit = fit_line(pd.concat([pd.DataFrame({"label_m": TAPED_M, "error_m": error_m, "trial": range(6)})] * 5))
    line, t = stats.linregress(TAPED_M, error_m), stats.t.ppf(0.975, 4) * np.array([0, -1, 1])
    assert fit["slope"] == pytest.approx(line.slope + t * line.stderr)
    assert fit["offset_m"] == pytest.approx(line.intercept + t * line.intercept_stderr)
    squares = np.sum((error_m - line.intercept - line.slope * TAPED_M) ** 2)
    assert fit["scatter_m"] == pytest.approx(np.sqrt(squares / [4, *stats.chi2.ppf([0.975, 0.025], 4)]))
    short = fit_line(pd.DataFrame({"label_m": [3.0, 3.2], "error_m": [0.03, 0.05], "trial": [0, 1]}))
    assert np.isnan(short["slope"].value) and short["offset_m"].value == pytest.approx(0.04)


@pytest.mark.parametrize("seed", range(10))
def test_the_line_is_found_among_stronger_clutter_and_the_targets_own_ghost(seed):
    rng = np.random.default_rng(seed)
    offset_m, slope, clutter_m = rng.uniform(-1, 2), rng.uniform(-0.05, 0.05), rng.uniform(0.5, 15, 30)
    amplitude = np.append([1, 0.3], rng.lognormal(1, 1, 30))
    places = [
        Candidates(
            at_m, np.append((offset_m + (1 + slope) * at_m) * np.array([1, 2]), clutter_m) - at_m, amplitude, 0.03
        )
        for at_m in rng.uniform(2, 12, 8)
    ]
    assert find_line(places, 15, 0.25) == pytest.approx((offset_m, slope, False), abs=0.02)


def test_one_distance_with_two_like_echoes_is_in_doubt():
    assert find_line([Candidates(4, np.array([-0.4, 0.5]), np.ones(2), 0.03)], 15, 0.25)[2]
    assert find_line([Candidates(4, np.array([-3.0, 0.5]), np.ones(2), 0.03)], 15, 0.25) == (0.5, 0, False)


def test_the_real_road_has_two_cars_about_three_metres_too_far(shared, tmp_path, no_figures):
    built = build_dataset(shared / "data/paired/road", tmp_path / "d.h5", truth="targets")
    write_report(built.path, tmp_path, methods="fft-cfar")
    summary, page = summary_and_page(tmp_path)
    (run,) = summary["runs"]
    assert run["overall"]["matched"] >= 36
    assert run["overall"]["bias_m"]["value"] == pytest.approx(3.1, abs=0.2)
    assert 0.15 < run["overall"]["scatter_m"]["value"] < 0.45  # the strongest FFT peak near each car gives about 0.4
    assert "describes one echo" in page
