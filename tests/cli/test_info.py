"""`info`, and `calibrate channels`, which prints as it does."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from radar_safe import describe
from radar_safe.lidar.extrinsics import Extrinsics, save_extrinsics
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.simulation.capture_writer import write_capture


@pytest.fixture
def capture(tmp_path):
    wave = replace(DEFAULT_WAVEFORM, loops=2)
    write_capture(
        tmp_path / "radar", wave, [Board.random(0).signals(wave, np.array([5, 0, 0]), np.array([400]))] * 2, 68, 0
    )
    return tmp_path / "radar"


def test_capture(cli, capture, tmp_path):
    result = cli("info", capture)
    assert (result.status, result.err) == (0, "")
    assert all(text in result.out for text in ("0.0593 m", "15.18 m", "2 over 0.100 s", "clipping", "gaps"))
    assert "1: radar" in cli("info", tmp_path).out


def test_a_capture_needs_no_heavy_library(capture):
    heavy = "{'torch', 'open3d', 'pandas', 'scipy', 'h5py', 'matplotlib'}"
    code = f"import sys, radar_safe; radar_safe.describe(sys.argv[1]); print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, capture], text=True).strip() == "set()"


def test_a_damaged_capture_is_described_and_then_refused(cli, capture):
    (capture / "slave1_0000_data.bin").unlink()
    result = cli("info", capture)
    assert (result.status, result.err.count("\n")) == (1, 1)
    assert "slave1_0000_data.bin is missing" in result.err
    assert "24 chirps of 256 samples" in result.out


def test_other_kinds_of_file(cli, capture, tmp_path):
    save_extrinsics(Extrinsics(yaw_deg=12.5), tmp_path / "pose.toml")
    assert "12.5" in cli("info", tmp_path / "pose.toml").out
    assert "78.986 MHz/us" in cli("info", capture / "simulated.mmwave.json").out
    (tmp_path / "room.csv").write_text("x_m,y_m\n-1,-2\n6,-2\n6,3\n-1,3\n")
    assert "(6.00, 3.00)" in cli("info", tmp_path / "room.csv").out
    (tmp_path / "notes.md").write_text("nothing")
    assert "is not a capture" in cli("info", tmp_path / "notes.md").err


def test_a_scenario_lists_its_lidar_too(cli):
    scenario = Path(__file__).parents[2] / "sample_data" / "scenario"
    radar, lidar, both = (describe(scenario / name) for name in ("radar", "lidar.pcap", "."))
    assert both["LiDAR"] == "lidar.pcap"
    assert both.items() >= (radar | {f"LiDAR {name}": fact for name, fact in lidar.items()}).items()
    assert max(map(len, cli("info", scenario).out.splitlines())) <= 80


def test_one_of_several_sensors_can_be_chosen(cli, tmp_path):
    recording = (Path(__file__).parents[2] / "sample_data" / "empty" / "lidar.pcap").read_bytes()
    other = recording[24:].replace(bytes([192, 168, 1, 201]), bytes([192, 168, 1, 202]))  # after pcap's own header
    (tmp_path / "two.pcap").write_bytes(recording + other)
    assert "--sensor" in cli("info", tmp_path / "two.pcap").err
    assert cli("info", tmp_path / "two.pcap", "--sensor", "192.168.1.202").status == 0


def test_calibrate_channels(cli, capture, tmp_path):
    made = cli("calibrate", "channels", capture, "--out", tmp_path / "board.json")
    assert (made.status, made.err) == (0, "")
    assert "192 usable" in made.out
    assert cli("info", tmp_path / "board.json").out in made.out
    refused = cli("calibrate", "channels", capture, "--out", capture / "simulated.mmwave.json")
    assert "is also an input" in refused.err
