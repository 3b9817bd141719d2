"""Datasets whose truth is a typed list of targets."""

import numpy as np
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, build_dataset

SETTINGS = """slope_mhz_per_us = 50
sample_rate_ksps = 5000
samples = 32
loops = 8
start_frequency_ghz = 77
idle_us = 10
adc_start_us = 5
ramp_end_us = 40
frame_period_ms = 100
transmitters = [1]
chips = ["master"]
axes = ["frame", "loop", "tx", "rx", "sample"]
"""  # it reaches 15 m


def capture(path, frames=3):
    noise = np.random.default_rng(list(path.as_posix().encode())).normal(0, 10, (frames, 8, 1, 4, 32, 2))
    path.parent.mkdir(parents=True, exist_ok=True)
    np.save(path, (noise @ [1, 1j]).astype(np.complex64))
    path.with_suffix(".toml").write_text(SETTINGS)


def ranges_m(dataset):
    return {each.name: each.labels()["range_m"].tolist() for each in dataset}


@pytest.mark.parametrize("source", ["in", "in/tape.csv"])
def test_a_list_of_captures_and_ranges_is_enough(tmp_path, source):
    capture(tmp_path / "in/near.npy")
    capture(tmp_path / "in/far.npy", frames=50)
    (tmp_path / "in/tape.csv").write_text("Radar;Range (m)\nfar.npy;9,5\nnear.npy;2\n./far.npy;6\n")
    (tmp_path / "in/ranges.csv").write_text("frame,range_m,beat_hz\n1,3.3,100\n")  # a result, and no truth
    dataset = build_dataset(tmp_path / source, tmp_path / "d.h5", truth="targets")
    assert ranges_m(dataset) == {"far.npy": [6, 9.5], "near.npy": [2]}
    far = dataset.scenarios[0]
    assert (dataset.truth, far.truth, far.moving, far.warnings) == ("targets", "targets", False, ())
    assert 10 < far.frame_count <= 20 and far.frame_indices()[-1] > 45
    assert far.labels(-1)[["target", "confidence"]].tolist() == [(1, 1), (0, 1)]
    assert far.points_m().shape == (0, 3)


def test_moving_targets_keep_their_numbers_and_bring_the_doppler_bins(tmp_path):
    capture(tmp_path / "road/radar.npy", frames=5)
    rows = (
        "frame,target,range_m,velocity_m_per_s\n0,car,4,9\n0,bus,5,-1\n3,bus,4.7,-1\n3,Car,6.7,9\n4,car,,\n,pole,12,\n"
    )
    (tmp_path / "road/vehicles.csv").write_text(rows)
    (scenario,) = build_dataset(tmp_path / "road", tmp_path / "d.h5", truth="targets")
    assert (scenario.name, scenario.frame_indices().tolist(), scenario.moving) == ("road", [0, 3], True)
    assert scenario.labels(1)[["range_m", "target"]].tolist() == [(4.7, 1), (6.7, 0), (12, 2)]
    np.testing.assert_equal(scenario.labels(1)["velocity_m_per_s"], [-1, 9, np.nan])
    assert scenario.source().doppler(3).still.index == 3


def test_each_folder_may_have_its_own_list_and_takes_the_empty_room(tmp_path):
    for name in ("day/a", "day/b", "day/forgotten", "empty"):
        capture(tmp_path / "in" / name / "radar.npy")
    (tmp_path / "in/day/a/labels.csv").write_text("range_m\n3\n")
    (tmp_path / "in/day/b/labels.csv").write_text("range_m\n4\n")
    with pytest.warns(RadarSafeWarning, match="in no list of targets.*day/forgotten"):
        dataset = build_dataset(tmp_path / "in", tmp_path / "d.h5", truth="targets")
    assert ranges_m(dataset) == {"day/a": [3], "day/b": [4]}
    assert all(each.has_background for each in dataset)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("radar,range_m\na.npy,-1\n", "line 2: range_m is -1"),
        ("radar,range_m,frame\na.npy,3,1.5\n", "line 2: frame is 1.5"),
        ("radar,range_m,frame\na.npy,3,7\n", "has no frame 7"),
        ("radar,range_m\na.npy,3000\n", "no target within 14.99 m"),
        ("radar,range_m\na.npy,\n", "line 2 has no range_m"),
        ("radar,range_m\na.npy,3,5\n", "line 2 has more cells"),
        ("radar,range_m,scenario\na.npy,3,x\na.npy,4,y\n", "lines 2 and 3 name the same capture"),
        ("file,range_m\na.npy,3\n", "no column named radar"),
        ("radar,metres\na.npy,3\n", "no list of targets"),
    ],
)
@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
def test_a_bad_list_is_refused_with_its_cause(tmp_path, text, cause):
    capture(tmp_path / "a.npy")
    capture(tmp_path / "b.npy")
    (tmp_path / "list.csv").write_text(text)
    with pytest.raises(RadarSafeError, match=cause):
        build_dataset(tmp_path, tmp_path / "d.h5", truth="targets")


def test_the_real_road_needs_no_other_option(shared, tmp_path):
    (scenario,) = build_dataset(shared / "data/paired/road", tmp_path / "d.h5", truth="targets")
    assert (scenario.frame_count, scenario.most_labels, scenario.moving, scenario.warnings) == (21, 2, True, ())
