"""Reports from end to end; they sit here to share the small scenarios."""

import json
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import h5py
import pandas as pd
import pytest

from radar_safe import RadarSafeError, build_dataset, write_report
from radar_safe.evaluation.report import write as report
from radar_safe.tones.weights_file import shipped_path

NAMES = ["<script>alert(1)</script>", "=1+1", r"$\frac{ {{7*7}}"]
QUICK = {"methods": "fft-cfar", "antennas": 2}


@pytest.fixture(scope="module")
def dataset(taped, tmp_path_factory):
    """Three scenarios with one echo each. The first is labelled 10 cm short, and the last where there is nothing."""
    folder = tmp_path_factory.mktemp("report")
    for number, label_m in enumerate([3.9, 4.0, 8.0]):
        (taped(folder / str(number), [4.0], seed=number) / "labels.csv").write_text(f"range_m\n{label_m}\n")
    rows = [(name, f"{number}/radar", f"{number}/labels.csv") for number, name in enumerate(NAMES)]
    pd.DataFrame(rows, columns=["scenario", "radar", "labels"]).to_csv(folder / "list.csv", index=False)
    return build_dataset(folder / "list.csv", folder / "d.h5").path


@pytest.fixture
def no_figures(monkeypatch):
    names = ("paper_figure_6", "errors", "by_people", "by_range", "by_snr", "worst_scenarios")
    monkeypatch.setattr(report, "draw_figures", lambda *_: dict.fromkeys(names, b""))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_has_the_known_answer_and_names_stay_text(cli, dataset, tmp_path):
    result = cli("report", dataset, "--out", tmp_path, "--method", "fft-cfar", "--antennas", 0)
    assert result.status == 0
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    (run,) = summary["runs"]
    expected = {"fnr": 1 / 3, "fpr": 1 / 3, "bias_m": 0.05, "rmse_m": 0.0707, "paper_fnr": 2 / 3, "nn_rmse_m": 4.1 / 3}
    assert {name: run["overall"][name]["value"] for name in expected} == pytest.approx(expected, abs=0.003)
    assert summary["settings"]["paper_tolerance_m"] == pytest.approx([15.182 / 600], abs=1e-5)
    assert [case["scenario"] for case in summary["worst_scenarios"]] == [NAMES[2], NAMES[0], NAMES[1]]

    page = Page((tmp_path / "index.html").read_text(encoding="utf-8"))
    assert "found 2 of 3 simulated people with an RMSE of 7." in re.sub(r"\s+", " ", page.text)
    assert "script" not in page.tags
    assert all(name in page.text for name in NAMES)
    assert [link[:11] for link in page.links] == ["data:image/"] * 6
    assert len(list((tmp_path / "figures").glob("*.pdf"))) == 6
    errors = pd.read_csv(tmp_path / "errors.csv")
    assert errors["outcome"].tolist() == ["matched", "matched", "missed", "false alarm"]
    assert errors["scenario"][1] == "'=1+1"


def test_the_people_path_leads_when_there_is_a_background(sample, tmp_path, no_figures):
    scores = write_report(build_dataset(sample, tmp_path / "d.h5").path, tmp_path, **QUICK)
    assert scores["mode"].tolist() == ["people", "pooled", "per-antenna"]
    assert (scores["fnr"][0], scores["fpr"][0]) == (0, 0)
    assert scores["rmse_m"][0] < 0.04
    assert scores["fpr"][1] > 0.5  # the furniture
    assert "2 of 192 antennas" in (tmp_path / "index.html").read_text(encoding="utf-8")


def test_two_jobs_and_a_resumed_run_give_the_same_report(dataset, tmp_path, no_figures, monkeypatch):
    def stop(done, _):
        if done == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(report, "product_fingerprint", lambda: "one version")
    write_report(dataset, tmp_path / "two", jobs=2, **QUICK)
    with pytest.raises(KeyboardInterrupt):
        write_report(dataset, tmp_path / "one", progress=stop, **QUICK)
    assert [path.name for path in (tmp_path / "one").iterdir()] == ["errors.csv.resume"]
    scored, score = [], report.score_frame
    monkeypatch.setattr(report, "score_frame", lambda *args: (scored.append(args[0].name), score(*args))[1])
    write_report(dataset, tmp_path / "one", **QUICK)
    assert scored == NAMES[2:]
    for name in ("index.html", "summary.json", "errors.csv"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "two" / name).read_bytes()


def test_weights_go_to_their_own_method_and_score_the_test_split(dataset, tmp_path, no_figures, monkeypatch):
    from radar_safe.ranging import rows

    given, range_frame = {}, rows.range_frame

    def spy(frame, options):
        given[options.method] = options.weights
        return range_frame(frame, replace(options, method="fft-cfar", weights=None))

    monkeypatch.setattr(rows, "range_frame", spy)
    write_report(dataset, tmp_path, methods=["safe", "swinfreq"], antennas=0, weights=shipped_path("safe"))
    assert given == {"safe": shipped_path("safe"), "swinfreq": None}
    errors = pd.read_csv(tmp_path / "errors.csv")
    assert (set(errors["split"]), errors["scenario"].nunique()) == ({"test"}, 1)


def test_nobody_and_no_detection_still_give_a_report(dataset, tmp_path, monkeypatch):
    from radar_safe.ranging import rows

    nothing = pd.DataFrame(columns=["range_m", "snr_db", "range_std_m", "azimuth_deg"])
    monkeypatch.setattr(rows, "range_frame", lambda *_, **__: nothing)
    with h5py.File(shutil.copy(dataset, tmp_path), "r+") as file:
        for scenario in file["scenarios"].values():
            scenario["labels"] = scenario.pop("labels")[:0]
    write_report(tmp_path / "d.h5", tmp_path, methods="fft-cfar", antennas=0, split="test")
    overall = json.loads((tmp_path / "summary.json").read_text())["runs"][0]["overall"]
    assert (overall["silent_signals"], overall["fnr"]["value"]) == (1, None)
    assert "Nobody is labelled" in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": "magic"}, "unknown"),
        ({"split": "dev"}, "unknown"),
        ({"tolerance_m": 0}, "tolerance"),
        ({"methods": "nomp", "weights": shipped_path("safe")}, "not scored"),
    ],
)
def test_bad_options_write_nothing(dataset, tmp_path, options, cause):
    with pytest.raises(RadarSafeError, match=cause):
        write_report(dataset, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
