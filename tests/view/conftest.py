import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radar_safe import build_dataset, save_calibration, save_extrinsics
from radar_safe.lidar.extrinsics import load_extrinsics
from radar_safe.radar.antennas import ALL_RX, ALL_TX, positions_m
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.waveform import LIGHT_M_PER_S
from radar_safe.simulation.board import DEFAULT_WAVEFORM
from radar_safe.simulation.capture_writer import write_capture

SAMPLE = Path(__file__).parents[2] / "sample_data"
WAVEFORM = replace(DEFAULT_WAVEFORM, sample_rate_hz=4e6, samples=128, loops=8)


def point_chirps(range_m, velocity_m_per_s, azimuth_deg, amplitude):
    """`(loop, channel, sample)` of one far point through a perfect board, from the length of each path."""
    fired_s = np.arange(WAVEFORM.loops)[:, None] * WAVEFORM.loop_period_s + WAVEFORM.firing_time_s(ALL_TX)
    left_m = positions_m(ALL_TX, ALL_RX)[:, 0]
    path_m = 2 * (range_m + velocity_m_per_s * fired_s) - left_m * np.sin(np.radians(azimuth_deg))
    hz = WAVEFORM.first_sample_hz + WAVEFORM.slope_hz_per_s * np.arange(WAVEFORM.samples) / WAVEFORM.sample_rate_hz
    return amplitude * np.exp(2j * np.pi * path_m[..., None] * hz / LIGHT_M_PER_S)


@pytest.fixture(scope="session")
def walk(tmp_path_factory):
    """Six frames: a post at 6 m and 30 degrees right, and a point that recedes from 3 m at 1.4 m/s, 20 degrees left."""
    root = tmp_path_factory.mktemp("walk")
    post = point_chirps(6.0, 0.0, -30, 50)
    frames = [post + point_chirps(3 + 0.14 * index, 1.4, 20, 100) for index in range(6)]
    write_capture(root / "radar", WAVEFORM, frames, 10.0, seed=0)
    write_capture(root / "empty", WAVEFORM, [post] * 2, 10.0, seed=1)
    perfect = Calibration(np.zeros((12, 16)), np.ones((12, 16), complex), np.ones((12, 16), bool))
    save_calibration(perfect, root / "board.json")
    return root


@pytest.fixture(scope="session")
def names():
    """Of the scenarios in `campaign`: markup, and a spreadsheet's formula."""
    return '</script><img src=x onerror="alert(1)"> <b>é</b> & 50%', '=1+2, "b"'


@pytest.fixture(scope="session")
def campaign(tmp_path_factory, names):
    """A list and its dataset. Both scenarios hold the sample's three people, but the second is listed with four."""
    root = tmp_path_factory.mktemp("campaign")
    captures = [SAMPLE / "scenario/radar", shutil.copytree(SAMPLE / "scenario/radar", root / "radar")]
    parts = {"lidar": "scenario/lidar.pcap", "background": "empty"}
    parts |= {"calibration": "calibration/board.json"}
    pose = load_extrinsics(SAMPLE / "calibration/extrinsics.toml")
    save_extrinsics(pose.model_copy(update={"range_bias_m": 0.05}), root / "pose.toml")
    columns = {name: SAMPLE / path for name, path in parts.items()} | {"extrinsics": "pose.toml"}
    pd.DataFrame({"scenario": names, "radar": captures, "people": [3, 4], **columns}).to_csv(
        root / "list.csv", index=False
    )
    build_dataset(root / "list.csv", root / "dataset.h5", frames="4:6")
    return root


@pytest.fixture(scope="session")
def data_of():
    """The data that a page holds."""

    def read(path):
        text = Path(path).read_text(encoding="utf-8").partition('<script id="data" type="application/json">')[2]
        return json.loads(text.partition("</script>")[0])

    return read
