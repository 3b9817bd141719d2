"""The commands `points` and `range --moving`, on a small capture with a wall and a receding target."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pypcd4 import PointCloud

from radar_safe import point_cloud, save_calibration
from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.frame import Frame
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.simulation.capture_writer import write_capture
from tests.ranging.moving.targets import Target, target_chirps

WAVEFORM = replace(DEFAULT_WAVEFORM, sample_rate_hz=4e6, samples=128, loops=8)
WALL = Target(6.0, 0.0, -10, 0, 100)
POINTS = ("points", "walk", "--calibration", "board.json")


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    root, calibration = tmp_path_factory.mktemp("recorded"), Board.random(1).calibration(WAVEFORM)
    channels = Frame(np.zeros((192, 128)), ALL_TX, ALL_RX, WAVEFORM)
    scenes = [[WALL], [WALL, Target(3.0, 1.1, 20, 5, 30)], [], [WALL, Target(3.2, 1.1, 20, 5, 30)]]
    frames = [target_chirps(targets, channels, calibration) for targets in scenes]
    write_capture(root / "walk", WAVEFORM, frames, 10.0, seed=0)
    write_capture(root / "short", replace(WAVEFORM, loops=2), [frames[0][:2]], 10.0, seed=0)
    save_calibration(calibration, root / "board.json")
    return root


@pytest.fixture(autouse=True)
def work(recorded, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(recorded, tmp_path / "work"))
    monkeypatch.setenv("COLUMNS", "80")


def test_the_table_the_clouds_and_the_function_agree(cli):
    result = cli(*POINTS, "--out", "p.csv", "--clouds", "clouds", "--plot", "p.png")
    assert result.status == 0 and "4 points in 3 frames" in result.out
    table = pd.read_csv("p.csv")
    np.testing.assert_allclose(table[["frame", "range_m"]], [[1, 3], [1, 6], [3, 3.2], [3, 6]], atol=0.01)
    pd.testing.assert_frame_equal(table, point_cloud("walk", "board.json"), atol=1e-6)
    assert sorted(path.name for path in Path("clouds").glob("*.pcd")) == [
        f"frame_00000{index}.pcd" for index in (1, 2, 3)
    ]
    cloud = PointCloud.from_path("clouds/frame_000003.pcd").numpy(("x", "y", "z", "velocity"))
    np.testing.assert_allclose(cloud, table[["x_m", "y_m", "z_m", "velocity_m_per_s"]][2:], atol=1e-5)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_several_captures_get_a_folder_of_clouds_each_and_a_bad_one_is_skipped(cli):
    shutil.copytree("walk", "day/walk")
    result = cli(*POINTS, "day", "short", "--frames", "1", "--clouds", "clouds")
    assert result.status == 1 and "too few for a Doppler FFT" in result.err
    assert {path.parent.as_posix() for path in Path("clouds").rglob("*.pcd")} == {"clouds/walk", "clouds/day/walk"}
    assert "capture day/walk" in result.out


def test_a_users_file_among_the_clouds_is_refused_before_the_work(cli):
    Path("clouds").mkdir()
    Path("clouds/frame_000001.pcd").write_text("notes")
    assert cli(*POINTS, "--out", "p.csv", "--clouds", "clouds").status == 1
    assert Path("clouds/frame_000001.pcd").read_text() == "notes" and not Path("p.csv").exists()


def test_upside_down_mirrors_both_angles():
    upright, turned = (point_cloud("walk", "board.json", frames=1, upside_down=flag) for flag in (False, True))
    np.testing.assert_allclose(turned[["y_m", "z_m"]], -upright[["y_m", "z_m"]], atol=1e-3)


@pytest.mark.parametrize("command", [POINTS, ("range", "walk", "--moving", "--calibration", "board.json")])
def test_the_terminals_table_is_one_piece_of_80_columns(cli, command, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    lines = cli(*command, "--frames", "1,3").out.splitlines()
    assert len(lines) == 2 + 4 and max(map(len, lines)) <= 80 and "velocity" in lines[0]


@pytest.mark.parametrize("flags", [(), ("--calibration", "board.json")])
def test_a_frame_without_rows_can_be_drawn(cli, flags):
    assert cli("range", "walk", "--moving", "--frames", "2", "--plot", "p.png", *flags).status == 0
    assert Path("p.png").stat().st_size


def test_plain_range_warns_only_if_something_moves(cli):
    assert "add --moving" in cli("range", "walk", "--frames", "1").err
    assert cli("range", "walk", "--frames", "0,2").err == ""


@pytest.mark.parametrize("command", [("range", "short", "--moving"), ("points", "short", *POINTS[2:])])
def test_too_few_loops_are_refused(cli, command):
    result = cli(*command)
    assert result.status == 1 and result.err.startswith("error: short: has 2 loops")
