import json

import numpy as np
import pandas as pd
import pytest

from radar_safe import run_benchmark
from radar_safe.evaluation.benchmark.summary import summarise
from radar_safe.tones.safe.estimator import ADDITIONS


def test_the_command_writes_every_study_and_its_summary_agrees_with_the_errors(cli, tmp_path):
    options = ["--method", "safe,nomp", "--snr", "-5", "--signals", 3, "--seed", 1]
    result = cli("benchmark", "--out", tmp_path, *options)
    assert result.status == 0
    assert (tmp_path / "tables.md").read_text() in result.out
    figures = {"count_known", "count_unknown", "tradeoff", "bound", "pair", "unequal"}
    assert {path.stem for path in tmp_path.glob("*.png")} == figures
    errors = pd.read_csv(tmp_path / "errors.csv").query("study == 'snr'")
    tables = json.loads((tmp_path / "summary.json").read_text())["tables"]
    means = errors.groupby(["method", "count_known"])["nn_rmse"].mean()
    assert {(row["method"], row["count_known"]): row["nn_rmse"] for row in tables["low_snr"]} == pytest.approx(
        means.to_dict(), abs=1e-9
    )
    assert {f"without {name}" for name in ADDITIONS} < {row["variant"] for row in tables["ablation"]}


def test_the_seed_alone_sets_the_signals():
    def errors(methods, snrs_db, seed=1, jobs=1):
        tables = run_benchmark(studies=["snr"], methods=methods, snrs_db=snrs_db, signals=4, seed=seed, jobs=jobs)
        return tables["errors"].query("method == 'nomp' and level == 0").reset_index(drop=True)

    alone = errors(["nomp"], [0])
    pd.testing.assert_frame_equal(alone, errors(["fft-cfar", "nomp"], [-3, 0], jobs=2))
    assert not alone.equals(errors(["nomp"], [0], seed=2))


def test_maximum_likelihood_meets_the_bound_and_a_window_does_not():
    tables = run_benchmark(studies=["bound"], methods=["nomp", "fft-cfar"], snrs_db=[0, 20], seed=1)
    ratio = tables["bound_pooled"].set_index("method")["over_bound"]
    assert ratio["nomp"] == pytest.approx(1, abs=0.12)  # three standard errors
    assert ratio["fft-cfar"] / ratio["nomp"] == pytest.approx(1.53, abs=0.2)  # the Hann window's known loss


@pytest.mark.parametrize(("safe_fpr", "expected"), [(0.1, 0.15), (0.5, np.nan)])
def test_the_rivals_curve_is_read_at_safes_fpr_and_never_beyond_its_ends(safe_fpr, expected):
    points = [("safe", "default", safe_fpr, 0.12), ("nomp", "strict", 0.05, 0.2), ("nomp", "default", 0.2, 0.05)]
    errors = pd.DataFrame(
        [(*p, i) for p in points for i in range(2)], columns=["method", "variant", "fpr", "fnr", "signal"]
    )
    errors = errors.assign(study="tradeoff", scene="paper", level=0.0, count_known=False, nn_rmse=0.0, tone_snr_db=0.0)
    row = summarise(errors)["equal_fpr"].iloc[0]
    assert (row["fnr"], row["difference"]) == pytest.approx((expected, 0.12 - expected), nan_ok=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--study", "roc"], "'roc' is unknown"),
        (["--method", "fft"], "'fft' is unknown"),
        (["--snr", "low"], "Give numbers"),
        (["--snr", "nan"], "Give decibels"),
        (["--signals", 0], "signals: is 0"),
        (["--study", "ablation", "--method", "nomp"], "nothing to run"),
        (["--weights", "absent.safetensors"], "absent.safetensors"),
    ],
)
def test_bad_options_are_refused_before_any_work(cli, tmp_path, options, cause):
    result = cli("benchmark", "--out", tmp_path / "out", *options)
    assert result.status == 1 and cause in result.err
    assert not (tmp_path / "out").exists()


def test_a_reports_folder_is_left_alone(cli, tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    assert "is not overwritten" in cli("benchmark", "--out", tmp_path).err
    assert (tmp_path / "summary.json").read_text() == "{}"


def test_a_terminal_gets_narrow_tables_and_no_miss_is_not_certainty(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.chdir(tmp_path)
    result = cli("benchmark", "--out", "b", "--study", "snr", "--method", "periodogram", "--snr", 0, "--signals", 4)
    assert max(map(len, result.out.splitlines())) <= 80
    assert "0.0 (0.0 to 60.2)" in result.out  # Clopper and Pearson's limit for none of four
