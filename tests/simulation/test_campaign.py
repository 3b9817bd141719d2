import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, load_calibration, open_capture, open_dataset, read_scans, simulate
from radar_safe.lidar.walls import read_walls

ROOT = Path(__file__).parents[2]


def test_a_reflector_lands_at_its_range_in_full_size_frames(cli, tmp_path):
    assert cli("simulate", tmp_path, "--reflector", 7.123, "--frames", 1, "--loops", 64).status == 0
    radar = tmp_path / "scenario" / "radar"
    assert (radar / "master_0000_data.bin").stat().st_size == 3_145_728
    frame = load_calibration(tmp_path / "calibration" / "board.json").apply(open_capture(radar).frame(0))
    spectrum = abs(np.fft.fft(frame.samples.sum(axis=0) * np.hanning(256), 2**16))
    assert np.argmax(spectrum) / 2**16 * 299_792_458 * 8e6 / (2 * 78.986e12) == pytest.approx(7.123, abs=0.001)
    assert pd.read_csv(radar.parent / "truth.csv")["range_m"].tolist() == [7.123]


def test_scenarios_depend_only_on_the_seed_and_all_people_are_in_sight(tmp_path):
    both = simulate(tmp_path / "both", people=[2, 10], frames=1, loops=1)
    alone = simulate(tmp_path / "alone", people=2, frames=1, loops=1)
    assert both["scenario"].value_counts().to_dict() == {"k10_00": 10, "k02_00": 2}
    assert both["range_m"].between(2, 14).all()
    assert both["torso_in_sight"].min() >= 0.75
    assert both["range_m"][:2].tolist() == alone["range_m"].tolist()
    assert simulate(tmp_path / "alone", people=2, frames=1, loops=1).equals(alone)
    with pytest.raises(RadarSafeError, match="other files"):
        simulate(tmp_path / "alone", people=2, frames=1, loops=1, seed=1)


@pytest.mark.parametrize(
    ("fault", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), RadarSafeError)]
)
def test_an_interrupted_or_failed_write_leaves_no_part_of_a_scenario(tmp_path, monkeypatch, fault, raised):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr("radar_safe.simulation.scenario.write_pcap", fail)  # it comes after the capture
    with pytest.raises(raised):
        simulate(tmp_path, people=1, frames=1, loops=1)
    assert {path.name for path in tmp_path.iterdir()} == {"calibration", "simulation.json"}


def test_another_releases_run_of_the_same_command_is_kept_aside(cli, tmp_path, monkeypatch):
    marker = '{"created_by": "radar-safe 0.2.0", "reflectors_m": [4.5], "frames": 1, "loops": 2, "seed": 0}\n'
    (tmp_path / "out" / "scenario").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "out")
    Path("simulation.json").write_text(marker)
    Path("scenario/labels.csv").write_text("typed")
    assert "other files" in cli("simulate", ".", "--reflector", 5, "--frames", 1).err
    result = cli("simulate", ".", "--reflector", 4.5, "--frames", 1)
    assert result.status == 0 and "out.kept-1" in result.err
    assert (tmp_path / "out.kept-1" / "scenario" / "labels.csv").read_text() == "typed"
    assert pd.read_csv("scenario/truth.csv")["range_m"].tolist() == [4.5]


@pytest.mark.parametrize(
    "options",
    [
        ["--people", 0],
        ["--reflector", 40],
        ["--loops", 0],
        ["--campaign", "--people", 2],
        ["--room", "cave"],
        ["--speed", -1],
        ["--gain", "nan"],
        ["--with", "fan,piano"],
        ["--reflector", 4, "--lived-in"],
        ["--lidar-lead", -5],
        ["--reflector", 4, "--speed", 1],
    ],
)
def test_bad_options_write_nothing(cli, tmp_path, options):
    result = cli("simulate", tmp_path / "out", *options)
    assert (result.status, result.err[:6]) == (1, "error:")
    assert not (tmp_path / "out").exists()


def test_the_options_reach_the_files(cli, tmp_path):
    options = ["--room", "corridor", "--speed", 1.1, "--lidar-lead", 0.3, "--people", 2, "--frames", 3]
    assert cli("simulate", tmp_path, *options).status == 0
    walls_m = read_walls(tmp_path / "calibration" / "room.csv")
    assert np.linalg.norm(walls_m[:, 1] - walls_m[:, 0], axis=1) == pytest.approx([20, 3, 20, 3], abs=0.002)
    truth = pd.read_csv(tmp_path / "scenario" / "truth.csv")
    assert truth["frame"].tolist() == [0, 0, 1, 1, 2, 2]
    range_m, velocity = (truth[name].to_numpy().reshape(3, 2) for name in ("range_m", "velocity_m_per_s"))
    assert (range_m[2] - range_m[0]) / 0.2 == pytest.approx(velocity[1], abs=0.05)
    assert abs(velocity).max() > 0.2
    assert len(list(read_scans(tmp_path / "scenario" / "lidar.pcap"))) == 6


def test_the_sample_data_is_small_and_has_the_example_calibration():
    assert sum(file.stat().st_size for file in (ROOT / "sample_data").rglob("*")) < 8e6
    for name in ("board.json", "extrinsics.toml", "room.csv"):
        assert (ROOT / "calibration" / name).read_text() == (ROOT / "sample_data" / "calibration" / name).read_text()


def test_the_demo_does_the_whole_job(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("radar_safe.cli.demo.PEOPLE", (4,))
    result = cli("demo", "--out", tmp_path)
    assert (result.status, result.err) == (0, "")
    assert str(tmp_path / "report" / "index.html") in result.out
    ranges = pd.read_csv(tmp_path / "ranges.csv")
    truth = pd.read_csv(tmp_path / "scenarios" / "k04_00" / "truth.csv")
    assert ranges.query("frame == 5")["range_m"].tolist() == pytest.approx(truth["range_m"].tolist(), abs=0.1)
    assert [scenario.people for scenario in open_dataset(tmp_path / "dataset.h5")] == [4, 4, 4]
    best = json.loads((tmp_path / "report" / "summary.json").read_text())["runs"][0]
    assert (best["mode"], best["method"]) == ("people", "safe")
    assert best["overall"]["missed"] + best["overall"]["false"] <= 1
    (held_out,) = open_dataset(tmp_path / "dataset.h5").select("test")
    assert set(pd.read_csv(tmp_path / "trained" / "errors.csv")["scenario"]) == {held_out.name}
    assert held_out.name in (tmp_path / "view.html").read_text(encoding="utf-8")
