"""Reports from end to end."""

import errno
import gzip
import json
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, build_dataset, range_capture, simulate, write_report
from radar_safe.evaluation.report import rows as scoring
from radar_safe.evaluation.report import write as report
from radar_safe.evaluation.seen import seen_record
from radar_safe.ranging.rows import frame_rows
from radar_safe.simulation.board import DEFAULT_WAVEFORM
from radar_safe.simulation.capture_writer import write_capture
from radar_safe.support.errors import warn
from radar_safe.tones.weights_file import save_weights, shipped_path

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "sample_data"
NAMES = ["<script>alert(1)</script>", "=1+1", r"$\frac{ {{7*7}}"]
QUICK = {"methods": "fft-cfar", "antennas": 0}

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")


def taped(folder, scenarios, names="abcdef", frames=2):
    """A dataset of plain tones. Each scenario is its echoes' ranges, and the ranges that were typed for them."""
    waveform, listed = replace(DEFAULT_WAVEFORM, loops=1, samples=64), []
    for number, (echoes_m, labels_m) in enumerate(scenarios):
        signal = 100 * np.exp(2j * np.pi * np.outer(echoes_m, range(64)) / waveform.max_range_m).sum(axis=0)
        write_capture(folder / f"{number}", waveform, [np.tile(signal, (192, 1))] * frames, 4.0, number)
        pd.DataFrame({"range_m": labels_m}).to_csv(folder / f"{number}.csv", index=False)
        listed.append((names[number], number, f"{number}.csv"))
    pd.DataFrame(listed, columns=["scenario", "radar", "labels"]).to_csv(folder / "list.csv", index=False)
    return build_dataset(folder / "list.csv", folder / "d.h5", frames="all" if frames > 2 else None)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    """Three scenarios with one echo each. The first is labelled 10 cm short, and the last where there is nothing."""
    return taped(tmp_path_factory.mktemp("report"), [([4.0], [label_m]) for label_m in (3.9, 4.0, 8.0)], NAMES)


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.links, self.ids, self.text = set(), [], [], ""
        self.feed((folder / "index.html").read_text(encoding="utf-8"))
        self.text = re.sub(r"\s+", " ", self.text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self.ids += [value for name, value in attrs if name == "id"]

    def handle_data(self, data):
        self.text += data


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"), parse_constant=pytest.fail)


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_the_report_has_the_known_answer_and_names_stay_text(cli, dataset, tmp_path):
    result = cli("report", dataset.path, "--out", tmp_path, "--method", "fft-cfar", "--antennas", 0)
    assert (result.status, result.err) == (0, "")
    assert result.out.splitlines()[0].split()[-3:] == ["rmse_m", "median_m", "p95_m"]  # one block, as it is piped
    summary = summary_of(tmp_path)
    (run,) = summary["runs"]
    expected = {"fnr": 1 / 3, "fpr": 1 / 3, "bias_m": 0.05, "rmse_m": 0.0707, "paper_fnr": 2 / 3, "nn_rmse_m": 4.1 / 3}
    assert {name: run["overall"][name]["value"] for name in expected} == pytest.approx(expected, abs=0.003)
    assert summary["settings"]["paper_tolerance_m"] == pytest.approx([15.182 / 600], abs=1e-5)
    assert [case["scenario"] for case in summary["worst_scenarios"]] == [NAMES[2], NAMES[0], NAMES[1]]

    page = Page(tmp_path)
    assert "found 2 of 3 simulated people with an RMSE of 7." in page.text
    assert "script" not in page.tags
    assert all(name in page.text for name in NAMES)
    assert [link[:11] for link in page.links if link[1:] not in page.ids] == ["data:image/"] * 6
    assert len(page.ids) == len(page.links) - 6 == 7  # the contents
    assert "radar-safe view d.h5" in page.text
    assert len(list((tmp_path / "figures").glob("*.pdf"))) == 6
    errors = pd.read_csv(tmp_path / "errors.csv")
    assert errors["outcome"].tolist() == ["matched", "matched", "missed", "false alarm"]
    assert errors["scenario"][1] == "'=1+1"


def assert_same_rows(folder, mode, ranged, columns=("azimuth_deg", "range_std_m")):
    errors = pd.read_csv(folder / "errors.csv").dropna(subset="estimate_m").sort_values("estimate_m")
    scored = errors.loc[errors["mode"] == mode, ["estimate_m", *columns]]
    assert len(ranged)
    assert scored.to_numpy() == pytest.approx(ranged.sort_values("range_m")[["range_m", *columns]].to_numpy(), abs=1e-4)


@pytest.mark.parametrize("with_background", [True, False])
def test_the_rows_are_those_of_range(tmp_path, no_figures, with_background):
    calibration, extrinsics = (SAMPLE / "calibration" / name for name in ("board.json", "extrinsics.toml"))
    capture, background = SAMPLE / "scenario/radar", SAMPLE / "empty/radar" if with_background else None
    room = SAMPLE / "empty/lidar.pcap"
    entry = {"radar": capture, "lidar": capture.with_name("lidar.pcap"), "radar_background": background}
    pd.DataFrame([entry | {"lidar_background": room}]).to_csv(tmp_path / "list.csv", index=False)
    built = build_dataset(tmp_path / "list.csv", tmp_path / "d.h5", calibration=calibration, extrinsics=extrinsics)
    scores = write_report(built.path, tmp_path, people=None if with_background else True, **QUICK)

    options = {"method": "fft-cfar", "frames": built.scenarios[0].frame().index, "calibration": calibration}
    people = range_capture(capture, people=True, background=background, room=room, extrinsics=extrinsics, **options)
    assert_same_rows(tmp_path, "people", people)
    assert_same_rows(tmp_path, "pooled", range_capture(capture, **options))
    assert "walls that came from the LiDAR scans of the empty room only" in Page(tmp_path).text
    assert summary_of(tmp_path)["diagnoses"] == []
    if with_background:
        assert (scores["mode"][0], scores["fnr"][0], scores["fpr"][0]) == ("people", 0, 0)
        assert scores["fpr"][1] > 0.5  # the furniture


def test_a_wrong_mounting_matches_by_range_only_and_is_named(cli, tmp_path, no_figures):
    build_dataset(SAMPLE, tmp_path / "d.h5", upside_down=True, room=SAMPLE / "calibration/room.csv")
    command = ("report", tmp_path / "d.h5", "--out", tmp_path, "--method", "fft-cfar", "--antennas", 0)
    assert "--upside-down" in cli(*command).err
    assert "--upside-down" in Page(tmp_path).text and "a room that was given" in Page(tmp_path).text
    by_position = summary_of(tmp_path)["runs"][0]["overall"]
    cli(*command, "--by-range")
    by_range = summary_of(tmp_path)["runs"][0]["overall"]
    assert by_position["matched"] < by_range["matched"]
    assert by_position["paper_fnr"] == by_range["paper_fnr"]


@pytest.mark.parametrize(
    ("echoes_m", "cause", "words"),
    [
        ([[3.1, 7.24, 12.4], [2.07, 5.17, 10.34], [4.14, 9.3, 13.45]], "slope", "1.03"),
        ([[2, 5, 10], [3, 7, 12], [4, 9, 13]], "swapped", "a with b, b with a"),
    ],
)
def test_a_likely_cause_is_on_the_terminal_and_the_page(cli, tmp_path, no_figures, echoes_m, cause, words):
    built = taped(tmp_path, zip(echoes_m, [[3, 7, 12], [2, 5, 10], [4, 9, 13]], strict=True))
    result = cli("report", built.path, "--out", tmp_path, "--method", "fft-cfar", "--antennas", 0)
    assert [each["cause"] for each in summary_of(tmp_path)["diagnoses"]] == [cause]
    assert all(cause in text and words in text for text in (result.err, Page(tmp_path).text))


def test_a_simulated_dataset_of_version_1_scores_as_it_did(tmp_path, no_figures):
    stored = ROOT / "tests/dataset/samples/dataset_v1_simulated.h5.gz"
    (tmp_path / "d.h5").write_bytes(gzip.decompress(stored.read_bytes()))
    write_report(tmp_path / "d.h5", tmp_path, **QUICK)
    (row,) = pd.read_csv(tmp_path / "errors.csv").itertuples()
    assert (row.outcome, row.azimuth_deg) == ("matched", pytest.approx(25, abs=0.1))  # though its signals are mirrored
    assert "matched by range alone" in Page(tmp_path).text


def test_walkers_are_scored_by_speed(tmp_path, no_figures):
    simulate(tmp_path / "walk", people=1, speed_m_per_s=1.1, frames=6, loops=16, seed=4)
    built = build_dataset(tmp_path / "walk", tmp_path / "d.h5", moving=True, frames=3, clock_offset_s="start")
    scores = write_report(built.path, tmp_path, **QUICK)
    calibration = tmp_path / "walk/calibration/board.json"
    moving = range_capture(
        tmp_path / "walk/scenario", method="fft-cfar", frames=3, calibration=calibration, moving=True
    )
    assert_same_rows(tmp_path, "pooled", moving, ["velocity_m_per_s"])
    (group,) = summary_of(tmp_path)["runs"][0]["by_speed"]
    assert (group["from_m_per_s"], group["to_m_per_s"], group["matched"]) == (0.75, 1.25, 1)
    assert group["velocity_rmse_m_per_s"]["value"] == scores["velocity_rmse_m_per_s"][0] < 0.3
    assert "By speed" in Page(tmp_path).text


def test_tracks_bridge_a_frame_in_which_the_person_was_missed(tmp_path, no_figures, monkeypatch, dataset):
    def rows(source, index, options):
        found = pd.DataFrame({"range_m": [4.0][: index != 4], "frame": index, "time_s": source.time_s[index]})
        return found.assign(
            beat_hz=1.0, power_db=30.0, snr_db=20.0, range_std_m=0.02, azimuth_deg=np.nan, confidence=0.9
        )

    monkeypatch.setattr(scoring, "frame_rows", rows)
    built = taped(tmp_path, [([4.0], [4.0])], frames=9)
    scores = write_report(built.path, tmp_path, track=True, **QUICK)
    assert scores.set_index("mode")["fnr"].to_dict() == {"tracks": 0, "people": 1 / 9, "pooled": 1 / 9}
    assert pd.read_csv(tmp_path / "errors.csv").query("mode == 'tracks'")["track"].tolist() == [1] * 9
    with pytest.raises(RadarSafeError, match="--frames all"):
        write_report(dataset.path, tmp_path, track=True, **QUICK)


def test_the_page_counts_the_corrected_labels(dataset, tmp_path, no_figures, monkeypatch):
    corrected = replace(dataset, scenarios=tuple(replace(each, corrected_labels=2) for each in dataset))
    monkeypatch.setattr(report, "open_dataset", lambda _: corrected)
    write_report(dataset.path, tmp_path, **QUICK)
    assert "Corrected labels: 6 were removed, added or moved" in Page(tmp_path).text


def test_advice_names_the_command_that_has_the_option(dataset, tmp_path, no_figures, monkeypatch):
    def rows(*arguments):
        warn("Give the walls with --room.")
        return frame_rows(*arguments)

    monkeypatch.setattr(scoring, "frame_rows", rows)
    write_report(dataset.path, tmp_path, **QUICK)
    assert "Give the walls with `dataset --room`." in Page(tmp_path).text


def test_doubtful_labels_are_marked_and_still_count(dataset, tmp_path, no_figures, monkeypatch):
    stored = type(dataset.scenarios[0]).labels

    def labels(scenario, row):
        records = stored(scenario, row)
        records["confidence"] = np.where(records["range_m"] > 5, 0.3, 0.9)
        return records

    monkeypatch.setattr(type(dataset.scenarios[0]), "labels", labels)
    assert write_report(dataset.path, tmp_path, **QUICK)["fnr"][0] == pytest.approx(1 / 3)
    assert pd.read_csv(tmp_path / "errors.csv")["doubtful"].fillna(-1).tolist() == [0, 0, 1, -1]
    assert "Doubtful labels: 1 of 3, and 1 of the 1 that were missed" in Page(tmp_path).text


def test_two_jobs_and_a_resumed_run_give_the_same_report(dataset, tmp_path, no_figures, monkeypatch):
    def stop(done, _):
        if done == 2:
            raise KeyboardInterrupt

    options = QUICK | {"antennas": 2}
    monkeypatch.setattr(report, "product_fingerprint", lambda: "one version")
    write_report(dataset.path, tmp_path / "two", jobs=2, **options)
    with pytest.raises(KeyboardInterrupt):
        write_report(dataset.path, tmp_path / "one", progress=stop, **options)
    assert [path.name for path in (tmp_path / "one").iterdir()] == ["errors.csv.resume"]
    shutil.copytree(tmp_path / "two", tmp_path / "one/.radar-safe-killed.partial")
    scored, score = [], report.range_stored
    monkeypatch.setattr(report, "range_stored", lambda *args: (scored.append(args[0].name), score(*args))[1])
    write_report(dataset.path, tmp_path / "one", **options)
    assert scored == NAMES[2:]
    assert contents(tmp_path / "one") == contents(tmp_path / "two")
    assert "2 of 192 antennas" in Page(tmp_path / "one").text


def test_a_released_report_survives_a_full_disk_and_is_then_replaced(cli, dataset, tmp_path, no_figures, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    released = json.loads((ROOT / "tests/released/a84ba07.json").read_bytes())["columns"]["errors.csv"]
    (tmp_path / "figures").mkdir()
    (tmp_path / "errors.csv").write_bytes(",".join(released).encode() + b"\n")
    (tmp_path / "index.html").write_text("<title>Range accuracy: old.h5</title>")
    (tmp_path / "figures/errors.svg").write_text("<svg>Matplotlib</svg>")
    before = contents(tmp_path)
    command = ("report", dataset.path, "--out", tmp_path, "--method", "fft-cfar", "--antennas", 0)
    with monkeypatch.context() as patch:
        patch.setattr(report, "render_page", full)  # the last file, after the figures
        result = cli(*command)
    assert result.status == 1 and "No space left" in result.err
    assert {name: content for name, content in contents(tmp_path).items() if ".resume" not in name} == before
    assert cli(*command).status == 0
    assert contents(tmp_path / "kept-1") == before
    assert "found 2 of 3" in Page(tmp_path).text


@pytest.fixture
def used_weights(monkeypatch):
    """Each method's weights, as `frame_rows` gets them. The files need only a header, as no network is run."""
    used = {}

    def spy(source, index, options):
        used[options.method] = options.weights and options.weights.name
        if options.people:
            used["people"] = options.people_weights.name
        return frame_rows(source, index, replace(options, method="fft-cfar", weights=None, people_weights=None))

    monkeypatch.setattr(scoring, "frame_rows", spy)
    return used


def test_each_method_has_its_weights_and_what_they_saw_is_left_out(cli, dataset, tmp_path, no_figures, used_weights):
    first, second, _ = dataset.scenarios
    save_weights(tmp_path / "a", "safe", {}, {"started_from": seen_record([first], [])})
    save_weights(tmp_path / "b", "swinfreq", {}, seen_record([], [second]))
    options = ("--method", "safe,swinfreq,nomp", "--weights", tmp_path / "b", "--weights", tmp_path / "a")
    result = cli("report", dataset.path, "--out", tmp_path, "--antennas", 0, "--split", "all", *options)
    assert used_weights == {"safe": "a", "swinfreq": "b", "nomp": None}
    assert set(pd.read_csv(tmp_path / "errors.csv")["scenario"]) == {NAMES[2]}
    assert summary_of(tmp_path)["dataset"]["excluded"] == NAMES[:2]
    assert all("on 2 of the 3 scenarios" in text and "excluded" in text for text in (result.err, Page(tmp_path).text))


def test_a_people_model_is_scored_on_what_it_has_not_seen(dataset, tmp_path, no_figures, used_weights):
    save_weights(tmp_path / "p", "people", {}, seen_record(dataset.scenarios[:2], []))
    scores = write_report(dataset.path, tmp_path, weights=tmp_path / "p", split="all", **QUICK)
    assert (scores["mode"][0], used_weights) == ("people", {"people": "p", "fft-cfar": None})
    assert summary_of(tmp_path)["dataset"]["excluded"] == NAMES[:2]
    with pytest.raises(RadarSafeError, match="--no-people"):
        write_report(dataset.path, tmp_path, weights=tmp_path / "p", split="all", people=False, **QUICK)


def test_weights_that_saw_everything_or_keep_no_record(dataset, tmp_path, no_figures, used_weights):
    def score(origin, **options):
        save_weights(tmp_path / "w", "safe", {}, origin)
        write_report(dataset.path, tmp_path, methods="safe", antennas=0, weights=tmp_path / "w", **options)
        return set(pd.read_csv(tmp_path / "errors.csv")["split"])

    with pytest.raises(RadarSafeError, match="every scenario"):
        score(seen_record(dataset, []))
    with pytest.warns(RadarSafeWarning, match="score too well"):
        assert score(seen_record(dataset, []), split="train") == {"train"}
    with pytest.warns(RadarSafeWarning, match="does not record"):
        assert score(seen_record([], []) | {"started_from": {"validated_on": "the same"}}) == {"test"}
    score({"data": "simulated"})
    assert summary_of(tmp_path)["weights_warnings"] == []


def test_nobody_and_no_detection_still_give_a_report(tmp_path, monkeypatch):
    nothing = pd.DataFrame(columns=["range_m", "snr_db", "range_std_m", "azimuth_deg"])
    monkeypatch.setattr(scoring, "frame_rows", lambda *_: nothing)
    with pytest.warns(RadarSafeWarning, match="no labels"):
        write_report(taped(tmp_path, [([4.0], [])]).path, tmp_path, **QUICK)
    overall = summary_of(tmp_path)["runs"][0]["overall"]
    assert (overall["silent_signals"], overall["fnr"]["value"]) == (1, None)
    assert "Nobody is labelled" in Page(tmp_path).text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"methods": "magic"}, "unknown"),
        ({"split": "dev"}, "unknown"),
        ({"tolerance_m": 0}, "tolerance"),
        ({"methods": "nomp", "weights": shipped_path("safe")}, "not scored"),
        ({"weights": [shipped_path("safe"), ROOT / "tests/tones/samples/safe-v1.safetensors"]}, "one file for each"),
    ],
)
def test_bad_options_write_nothing(dataset, tmp_path, options, cause):
    with pytest.raises(RadarSafeError, match=cause):
        write_report(dataset.path, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
