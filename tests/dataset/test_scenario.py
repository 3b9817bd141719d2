"""A dataset stands in for its captures."""

import gzip
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, build_dataset, open_capture, open_dataset, range_capture
from radar_safe.dataset.split import content_id
from radar_safe.ranging.options import read_background
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation.board import DEFAULT_WAVEFORM
from radar_safe.simulation.capture_writer import write_capture

SAMPLES = Path(__file__).parent / "samples"
CORNERS = "x_m,y_m\n-1,-4\n9,-4\n9,3\n-1,3\n"


def rows_of(scenario, row=0, **choices):
    options = replace(scenario.range_options(), method="fft-cfar", **choices)
    return frame_rows(scenario.source(), scenario.source_index(row), options)


def typed_list(folder, sample, **columns):
    (folder / "labels.csv").write_text("range_m\n4\n")
    row = {"radar": sample / "scenario/radar", "labels": "labels.csv", **columns}
    pd.DataFrame([row]).to_csv(folder / "list.csv", index=False)
    return folder / "list.csv"


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
@pytest.mark.parametrize("frames", [5, "0,9"])
def test_without_a_background_a_stored_frame_has_the_neighbours_that_range_uses(sample, tmp_path, frames):
    board = sample / "calibration/board.json"
    listing = typed_list(tmp_path, sample, calibration=board, upside_down="yes")
    (scenario,) = build_dataset(listing, tmp_path / "d.h5", frames=frames)
    stored = pd.concat([rows_of(scenario, row, people=True, walls_m=None) for row in range(scenario.frame_count)])
    options = {"method": "fft-cfar", "people": True, "calibration": board, "upside_down": True, "frames": frames}
    direct = range_capture(sample / "scenario/radar", **options)
    assert len(direct)
    pd.testing.assert_frame_equal(stored.reset_index(drop=True), direct, rtol=1e-4)


def test_the_sample_gives_the_rows_of_range_with_its_background_and_walls(sample, tmp_path):
    (scenario,) = build_dataset(sample, tmp_path / "d.h5")
    direct = range_capture(
        sample / "scenario/radar",
        method="fft-cfar",
        frames=5,
        people=True,
        background=sample / "empty/radar",
        calibration=sample / "calibration/board.json",
        room=sample / "empty/lidar.pcap",
        extrinsics=sample / "calibration/extrinsics.toml",
    )
    assert scenario.walls_origin == "empty room" and len(scenario.walls_m()) >= 3 and len(direct)
    assert (scenario.labels()["confidence"] > 0.5).all()
    pd.testing.assert_frame_equal(rows_of(scenario, people=True), direct, rtol=1e-4)


def test_a_long_empty_room_gives_the_mean_of_more_frames_than_are_stored(taped, tmp_path):
    taped(tmp_path / "in/a", [4.0, 9.0], samples=32)
    taped(tmp_path / "in/empty", [9.0], samples=32, frames=20, seed=1)
    (scenario,) = build_dataset(tmp_path / "in", tmp_path / "d.h5")
    direct = range_capture(tmp_path / "in/a/radar", method="fft-cfar", background=tmp_path / "in/empty/radar")
    assert len(scenario.background()) <= 8 and len(direct)
    pd.testing.assert_frame_equal(rows_of(scenario), direct, check_exact=True)


def test_walls_come_from_the_given_room_or_else_from_beside_the_calibration(sample, taped, tmp_path):
    taped(tmp_path / "in/a", [4.0], frames=1)
    shutil.copy(sample / "calibration/board.json", tmp_path / "in")
    (tmp_path / "other.csv").write_text(CORNERS.replace("9", "7"))

    def far_wall_m(**options):
        with warnings.catch_warnings(action="ignore"):  # the board is another
            (scenario,) = build_dataset(tmp_path / "in", tmp_path / "d.h5", **options)
        return scenario.walls_origin and scenario.walls_m()[..., 0].max()

    assert not far_wall_m()
    (tmp_path / "in/room.csv").write_text(CORNERS)
    assert (far_wall_m(), far_wall_m(room=tmp_path / "other.csv")) == (9, 7)
    (tmp_path / "in/room.csv").write_text("x_m,y_m\nfar,near\n")
    assert not far_wall_m()
    with pytest.raises(RadarSafeError, match=r"room\.csv"):
        far_wall_m(room=tmp_path / "in/room.csv")


def test_an_empty_room_without_walls_fails_no_scenario(sample, tmp_path):
    rings_m = np.outer(1.2 / np.tan(np.radians([5, 7, 9, 11, 13, 15])), np.exp(1j * np.radians(np.arange(0, 360, 0.4))))
    ground_m = [(point_m.real, point_m.imag, -1.2, 0) for point_m in rings_m.ravel()]
    np.array(ground_m, "<f4").tofile(tmp_path / "yard.bin")
    with pytest.warns(RadarSafeWarning, match="no walls"):
        (scenario,) = build_dataset(typed_list(tmp_path, sample, lidar_background="yard.bin"), tmp_path / "d.h5")
    assert scenario.walls_m() is None


def test_a_capture_is_known_under_any_name_and_choice_of_frames(taped, tmp_path):
    for name, seed in (("a", 0), ("b", 1)):
        taped(tmp_path / "in" / name, [4.0], frames=7, samples=16, seed=seed)
    shutil.copytree(tmp_path / "in/a", tmp_path / "elsewhere")
    first, second = (each.content_id for each in build_dataset(tmp_path / "in", tmp_path / "d.h5"))
    (copy,) = build_dataset(tmp_path / "elsewhere", tmp_path / "e.h5", frames="1:3")
    assert first == copy.content_id != second
    (whole,) = build_dataset(tmp_path / "elsewhere", tmp_path / "f.h5", frames="all")
    with h5py.File(whole.path, "r+") as file:  # as version 1 has it
        del file[whole.key].attrs["content_id"]
    assert whole.content_id == first


def test_a_simulated_dataset_of_version_1_keeps_its_azimuths(tmp_path):
    """The release that wrote this sample put its one echo 25 degrees to the left, and found it there."""
    (tmp_path / "d.h5").write_bytes(gzip.decompress((SAMPLES / "dataset_v1_simulated.h5.gz").read_bytes()))
    (scenario,) = open_dataset(tmp_path / "d.h5")
    rows = rows_of(scenario)
    assert rows["azimuth_deg"][rows["power_db"].idxmax()] == pytest.approx(25, abs=0.5)
    assert np.isnan(scenario.labels()["confidence"]).all()
    with h5py.File(scenario.path, "r+") as file:
        file[scenario.key].attrs["simulated"] = 0
    assert not open_dataset(scenario.path).scenarios[0].frame().upside_down


def test_the_stored_sample_of_version_2_opens():
    """Each scenario has an echo at 10 m that is in the empty room too, one at 4 m, and one at 7 m in Doppler bin 2."""
    dataset = open_dataset(SAMPLES / "dataset_v2.h5")
    one, two = dataset
    assert (one.name, one.split, one.people, list(dataset.skipped)) == ("one", "train", 2, ["lost"])
    assert (one.upside_down, one.walls_origin, one.walls_m()[..., 0].max()) == (True, "given", 10)
    assert one.labels()[["range_m", "confidence"]].tolist() == [(4, 1), (7, 1)]
    assert rows_of(one, calibration=None)["range_m"].tolist() == pytest.approx([4], abs=0.05)
    assert one.calibration().usable.all()

    source = two.source()
    assert [source.frame(index).index for index in range(3) if source.is_valid(index)] == [1, 2]
    doppler = source.doppler(two.source_index(0))
    strongest, _, cell = np.unravel_index(abs(doppler.spectra).argmax(), doppler.spectra.shape)
    assert (doppler.bins[strongest], cell) == (2, round(7 / two.waveform.range_bin_m))
    assert content_id(two.frame()) != content_id(source.frame(2)) == two.content_id  # weights record these


def test_with_a_background_the_neighbours_and_what_moves_in_the_empty_room_are_stored(tmp_path):
    waveform = replace(DEFAULT_WAVEFORM, loops=4, samples=16)
    fan = 100 * np.exp(2j * np.pi * (np.arange(4)[:, None, None] / 4 + np.arange(16) * 5 / 16)) * np.ones((192, 1))
    write_capture(tmp_path / "in/a/radar", waveform, [fan] * 25, 4.0, 0)
    write_capture(tmp_path / "in/empty", waveform, [fan] * 3, 4.0, 1)
    (tmp_path / "in/a/labels.csv").write_text("range_m\n4\n")
    (scenario,) = build_dataset(tmp_path / "in", tmp_path / "d.h5", moving=True)

    stored, direct = scenario.source(), FrameSource.of_capture(open_capture(tmp_path / "in/a/radar"))
    assert stored.neighbours(5) == direct.neighbours(5) != []
    for index in stored.neighbours(5):
        assert np.array_equal(stored.frame(index).samples, direct.frame(index).samples)
    with pytest.raises(RadarSafeError, match="no Doppler bins for frame"):
        stored.doppler(index)

    room, read = scenario.range_options().background, read_background(open_capture(tmp_path / "in/empty"), moving=True)
    assert [frame.index for frame in room.frames] == [frame.index for frame in read.frames] == [1, 2]
    assert room.doppler.spectra.size and np.array_equal(room.doppler.spectra, read.doppler.spectra)


def test_the_stored_sample_of_version_3_opens():
    """The echoes are those of version 2, with the one at 7 m in the empty room too. The scans are simulated."""
    dataset = open_dataset(SAMPLES / "dataset_v3.h5")
    (one,) = dataset
    labels, pose = one.labels(), one.extrinsics()
    assert (dataset.truth, one.people, one.corrected_labels, one.scan_names()) == ("people", 4, 1, ["5"])
    assert labels["range_m"] == pytest.approx([4.14, 4.28, 6.22, 8.47], abs=0.02)
    (added,) = labels[labels["corrected"] == 1][["x_m", "y_m", "z_m"]].tolist()
    assert pose.to_lidar(np.array(added)) == pytest.approx([4, -2, 0])
    assert one.corrections().iloc[0, :6].tolist() == ["one", "5", "add", 4, -2, 0]
    assert np.linalg.norm(one.points_m() - [3.84, 1.56, 0], axis=1).min() < 0.1
    assert rows_of(one)["range_m"].tolist() == pytest.approx([4], abs=0.05)

    source, room = one.source(), one.range_options().background
    assert [source.frame(index).index for index in range(8) if source.is_valid(index)] == [1, 2, 5, 6, 7]
    assert len(room.frames) == 2
    for doppler in (source.doppler(5), room.doppler):
        strongest, _, cell = np.unravel_index(abs(doppler.spectra).argmax(), doppler.spectra.shape)
        assert (doppler.bins[strongest], cell) == (2, round(7 / one.waveform.range_bin_m))
