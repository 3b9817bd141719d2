"""What the page holds, and the command. No browser is needed."""

import base64
import io
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from radar_safe import build_dataset, range_capture, write_view
from radar_safe.dataset.layout import LABEL
from radar_safe.ranging.people import finder
from radar_safe.ranging.people.evidence import REASONS
from radar_safe.ranging.people.model import read_model
from radar_safe.view import dataset, packing

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
QUICK = {"method": "fft-cfar"}


def darkest(address, across, up):
    """The middle of an image's darkest pixels, if its edges are at `across` (left, right) and `up` (bottom, top)."""
    shades = np.array(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))
    row, column = np.argwhere(shades == shades.max()).mean(axis=0) + 0.5
    return np.interp(column, [0, shades.shape[1]], across), np.interp(row, [0, shades.shape[0]], up[::-1])


def test_the_maps_show_a_point_where_it_is(walk, tmp_path, data_of):
    options = {"calibration": walk / "board.json", "range_offset_m": 0.5, "moving": True, **QUICK}
    data = data_of(write_view(walk / "radar", tmp_path / "a.html", frames="2", **options))
    frame, far_m, range_m = data["frames"][0], data["range_m"][1], 3.28 - 0.5
    left_m, ahead_m = range_m * np.sin(np.radians(20)), range_m * np.cos(np.radians(20))
    assert darkest(frame["top"], (far_m, -far_m), (0, far_m)) == pytest.approx((left_m, ahead_m), abs=0.025)
    found = darkest(frame["doppler"], data["range_m"], data["velocity_m_per_s"])
    assert found[0] == pytest.approx(range_m, abs=0.025) and found[1] == pytest.approx(1.4, abs=0.1)
    moving = dict(data["history"]["layers"])["What moves"][0]
    assert darkest(moving, data["history"]["time_s"], data["range_m"]) == pytest.approx((0.2, range_m), abs=0.025)
    levels_db = {
        name: np.frombuffer(base64.b64decode(each), "<i2").max() / 100 for name, each in frame["profiles"].items()
    }
    assert levels_db == pytest.approx({"As recorded": 34, "What moves": 40}, abs=1)


@pytest.mark.parametrize("options", [{}, {"people": True, "moving": True, "track": True}])
def test_a_long_recording_is_thinned_and_keeps_the_rows_of_range(walk, tmp_path, data_of, monkeypatch, options):
    monkeypatch.setattr("radar_safe.view.capture.MOST_FRAMES", 3)
    options = {"calibration": walk / "board.json", "background": walk / "empty", "frames": "all", **options, **QUICK}
    data = data_of(write_view(walk / "radar", tmp_path / "a.html", **options))
    assert [frame["index"] for frame in data["frames"]] == [0, 2, 4] and "Thinned to 3 of 6" in data["notes"][0]
    expected = range_capture(walk / "radar", **options).query("frame in [0, 2, 4]").reset_index(drop=True)
    assert len(expected) >= 3
    pd.testing.assert_frame_equal(pd.DataFrame(**data["rows"]), expected, atol=1e-4, check_dtype=False)


def test_one_search_of_each_frame_gives_the_people_and_the_rejected_bodies(tmp_path, data_of, monkeypatch):
    searched, survey = [], finder.survey
    monkeypatch.setattr(finder, "survey", lambda *args: (searched.append(args[1]), survey(*args))[1])
    capture = Path(__file__).parents[2] / "sample_data/scenario/radar"
    data = data_of(write_view(capture, tmp_path / "a.html", people=True, frames="4:6", **QUICK))
    assert searched == [4, 5] and "reason" not in data["rows"]["columns"]
    for frame in data["frames"]:
        rejected = pd.DataFrame(**frame["rejected"])
        assert len(rejected) and rejected["reason"].isin(list(REASONS)).all()


def test_a_page_that_would_be_too_large_has_fewer_frames(walk, tmp_path, data_of, monkeypatch):
    monkeypatch.setattr(packing, "MOST_BYTES", 8000)
    data = data_of(write_view(walk / "radar", tmp_path / "a.html", **QUICK))
    assert 1 <= len(data["frames"]) < 5 and "Thinned" in data["notes"][0]


def test_a_large_dataset_is_thinned_and_keeps_its_doubtful_frames(campaign, tmp_path, data_of, monkeypatch):
    monkeypatch.setattr(packing, "MOST_BYTES", 60_000)
    data = data_of(write_view(campaign / "dataset.h5", tmp_path / "a.html", **QUICK))
    assert "Thinned to 2 of 4" in data["notes"][0] and len(str(data["scenarios"])) < 60_000
    labels = [np.ones(1, LABEL) for _ in range(10)]
    labels[7]["confidence"] = 0.2
    assert dataset._shown_rows(labels, 3) == [0, 4, 7]


def test_a_people_model_decides_a_datasets_rows(campaign, tmp_path, data_of):
    shipped = read_model()
    refusing = np.zeros_like(shipped.decision.output)
    refusing[-1] = -10  # the bias of the log-odds
    replace(shipped, decision=replace(shipped.decision, output=refusing)).save(tmp_path / "nobody.safetensors", {})
    out = write_view(campaign / "dataset.h5", tmp_path / "a.html", weights=tmp_path / "nobody.safetensors", **QUICK)
    data = data_of(out)
    assert [each["disagreements"] for each in data["scenarios"]] == [3, 3]


def test_only_a_missed_target_is_a_disagreement_and_it_comes_first(walk, tmp_path, data_of):
    rows = {"scenario": ["a", "b"], "radar": [walk / "radar", walk / "empty"], "range_m": [6, 5], "frame": 1}
    pd.DataFrame(rows).to_csv(tmp_path / "list.csv", index=False)
    build_dataset(tmp_path / "list.csv", tmp_path / "taped.h5", truth="targets")
    scenarios = data_of(write_view(tmp_path / "taped.h5", tmp_path / "a.html", **QUICK))["scenarios"]
    assert [(each["name"], each["disagreements"], each["editable"]) for each in scenarios] == [
        ("b", 1, False),
        ("a", 0, False),
    ]


def test_the_command_shows_the_warnings_there_and_on_the_page(walk, tmp_path, data_of, cli):
    (tmp_path / "labels.csv").write_text("range_m\n3.5\n")
    flags = ("--method", "fft-cfar", "--frames", "4:99", "--labels", tmp_path / "labels.csv")
    result = cli("view", walk / "radar", *flags, "--out", tmp_path / "a.html")
    data = data_of(tmp_path / "a.html")
    assert result.status == 0 and "the last is 5" in result.err and "the last is 5" in data["warnings"][0]
    assert data["labels"]["data"] == [[3.5, None]]


def test_bad_input_is_refused_and_no_file_is_lost(walk, campaign, tmp_path, cli):
    (tmp_path / "mine.html").write_text("<html>my notes</html>")
    view = partial(cli, "view", "--method", "fft-cfar", "--out")
    for result, cause in [
        (view(tmp_path / "mine.html", walk / "radar"), "not overwritten"),
        (view(tmp_path / "a.png", walk / "radar"), ".html"),
        (view(tmp_path / "a.html", tmp_path / "missing"), "does not exist"),
        (view(tmp_path / "a.html", walk / "radar", "--track"), "--people"),
        (view(tmp_path / "a.html", campaign / "dataset.h5", "--calibration", walk / "board.json"), "holds its own"),
    ]:
        assert result.status == 1 and cause in result.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["<html>my notes</html>"]
