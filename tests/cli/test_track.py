"""`range --people --track` on batches. The person moves away, and is missing from one frame."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radar_safe import range_capture, range_captures
from radar_safe.ranging import capture
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.simulation.capture_writer import write_capture

WAVEFORM = replace(DEFAULT_WAVEFORM, loops=1)
FRAMES, HIDDEN = 10, 6
OPTIONS = {"people": True, "track": True, "method": "fft-cfar"}

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")


def found(source, indices, options):
    """In place of the people finder, whose own tests are elsewhere. The capture's size says where its person starts."""
    [index] = indices
    rows = {"frame": index, "time_s": source.time_s[index], "range_m": len(source.time_s) / 2 + 0.1 * index}
    rows |= {"beat_hz": 1e6, "power_db": 20.0, "snr_db": 5.0, "range_std_m": 0.04, "azimuth_deg": np.nan}
    count = int(index != HIDDEN and index < FRAMES)
    return {name: np.full(count, value) for name, value in (rows | {"confidence": 0.9}).items()}


@pytest.fixture
def tree(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(capture, "PEOPLE_FRAMES_PER_TASK", 1)
    monkeypatch.setattr(capture, "rows_of_frames", found)
    frame = Board.random(3).signals(WAVEFORM, np.array([[4.0, 0, 0]]), np.array([20 + 0j]))
    for name, frames in {"a": FRAMES, "=b": 2 * FRAMES}.items():
        write_capture(Path("tree", name), WAVEFORM, [frame] * frames, 68.0, seed=1)


def test_each_capture_of_a_batch_has_its_own_tracks_also_after_a_resume(tree):
    def stop(done, total):
        if done == 5:
            raise KeyboardInterrupt

    result, table = range_captures("tree", "whole.csv", **OPTIONS), pd.read_csv("whole.csv")
    assert list(table)[-3:] == ["track", "seen", "capture"] and result.rows == len(table)
    for name, start_m in {"tree/a": 5, "tree/=b": 10}.items():
        own = table[table["capture"] == name].drop(columns="capture").reset_index(drop=True)
        assert list(own["frame"]) == list(range(1, FRAMES)) and set(own["track"]) == {1}
        assert list(own["frame"][~own["seen"]]) == [HIDDEN]
        np.testing.assert_allclose(own["range_m"], start_m + 0.1 * own["frame"], atol=0.02)
        pd.testing.assert_frame_equal(own, range_capture(name, **OPTIONS), atol=1e-5)
    with pytest.raises(KeyboardInterrupt):
        range_captures("tree", "resumed.csv", progress=stop, **OPTIONS)
    assert range_captures("tree", "resumed.csv", **OPTIONS).resumed_frames == 5
    assert Path("resumed.csv").read_bytes() == Path("whole.csv").read_bytes()


def test_the_command_needs_people_and_names_the_columns_even_for_nobody(cli, tree):
    refused = cli("range", "tree/a", "--track")
    assert refused.status and "Add --people" in refused.err
    assert cli("range", "tree/a", "--people", "--track", "--frames", HIDDEN, "--out", "r.csv").status == 0
    assert Path("r.csv").read_text(encoding="utf-8").endswith(",track,seen\n")
    assert "False" in cli("range", "tree/a", "--people", "--track", "--plot", "tracks.png").out
    assert Path("tracks.png").stat().st_size
