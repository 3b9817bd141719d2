import shutil
import sys
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, build_dataset, open_capture, open_dataset, read_scans
from radar_safe.dataset import part
from radar_safe.lidar.extrinsics import load_extrinsics, save_extrinsics
from radar_safe.radar.capture import Capture

POSE = "calibration/extrinsics.toml"


def test_the_sample_needs_no_option_and_plain_h5py_reads_it(cli, sample, tmp_path):
    result = cli("dataset", sample, "--out", tmp_path / "d.h5")
    assert (result.status, result.err) == (0, "")
    truth = pd.read_csv(sample / "scenario" / "truth.csv")
    words = np.fromfile(sample / "scenario/radar/master_0000_data.bin", "<i2").reshape(10, 2, 12, 256, 4, 2)
    with h5py.File(tmp_path / "d.h5") as file:
        (scenario,) = file["scenarios"].values()
        signals, labels = scenario["signals"], scenario["labels"][()]
        assert (signals.shape, signals.attrs["length"]) == ((1, 192, 300), 256)
        assert not signals[:, :, 256:].any()
        assert scenario["time_s"][()] == pytest.approx([0.5])
        assert (scenario["tx"][178], scenario["rx"][178]) == (11, 2)  # the first slot is TX12
        assert signals[0, 178, :256] == pytest.approx(words[5, :, 0, :, 2].mean(axis=0) @ [1, 1j])
        assert labels["range_m"] == pytest.approx(truth["range_m"], abs=0.1)  # an arm may cover a torso
        assert labels["y_m"] == pytest.approx(truth["radar_y_m"], abs=0.12)
        assert labels["beat_hz"] == pytest.approx(2 * 78.986e12 * labels["range_m"] / 299_792_458)
        assert scenario["background/signals"].shape == (3, 192, 300)
        assert "channel calibration" in scenario["calibration"].asstr()[()]
        assert (scenario.attrs["people"], scenario.attrs["simulated"]) == (3, 1)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.h5", "radar-safe.sha256"]


def test_frames_pair_by_the_clock_offset_and_a_failure_shows_both_spans(sample, tmp_path):
    offset_s = 1_700_000_000.0  # the simulated LiDAR has calendar time
    with pytest.warns(RadarSafeWarning, match="left out 2 frame"):
        dataset = build_dataset(sample, tmp_path / "d.h5", frames="5:9", clock_offset_s=offset_s + 0.39)
    with h5py.File(dataset.path) as file:
        scenario = file["scenarios/000000"]
        assert scenario["frame"][()].tolist() == [5, 6]
        assert scenario["scan"].asstr()[()].tolist() == ["8", "9"]
    with pytest.raises(RadarSafeError, match=r"10900\.500 to 10900\.500 s .* 17000\d+\.049 to 17000\d+\.945 s"):
        build_dataset(sample, tmp_path / "d.h5", clock_offset_s=0.0)


def test_corrections_replace_what_the_lidar_found(sample, tmp_path):
    shutil.copytree(sample, tmp_path / "in")
    (tmp_path / "in/scenario/labels.csv").write_text("scan;range_m\n5;6,5\n4;2\n")
    (scenario,) = build_dataset(tmp_path / "in", tmp_path / "d.h5")
    assert (scenario.people, scenario.labels()["range_m"].tolist()) == (1, [6.5])


def test_a_bad_scenario_is_named_and_skipped(cli, taped, tmp_path):
    for name in ("good", "broken", "other_chirp/one"):
        taped(tmp_path / "in" / name, [4.0])
    taped(tmp_path / "in/other_chirp/empty", [9.0], samples=32)
    (tmp_path / "in/broken/radar/slave2_0000_data.bin").unlink()
    result = cli("dataset", tmp_path / "in", "--out", tmp_path / "d.h5")
    assert result.status == 3
    assert "skipped scenario broken" in result.err
    dataset = open_dataset(tmp_path / "d.h5")
    assert [scenario.name for scenario in dataset] == ["good"]
    assert "slave2" in dataset.skipped["broken"]
    assert "another waveform" in dataset.skipped["other_chirp/one"]


def test_captures_without_settings_take_the_given_ones(cli, taped, tmp_path):
    for name in ("a", "empty"):
        (taped(tmp_path / "in" / name, [4.0]) / "radar/simulated.mmwave.json").replace(tmp_path / "x.mmwave.json")
    command = ("dataset", tmp_path / "in", "--out", tmp_path / "d.h5")
    assert cli(*command).status == 1
    assert cli(*command, "--settings", tmp_path / "x.mmwave.json").status == 0
    assert [(each.waveform.samples, each.has_background) for each in open_dataset(tmp_path / "d.h5")] == [(64, True)]


def test_an_interrupted_build_keeps_the_old_file_and_resumes(taped, tmp_path, monkeypatch):
    for seed, name in enumerate("abc"):
        taped(tmp_path / "in" / name, [4.0], seed=seed)
    out = tmp_path / "d.h5"
    build_dataset(tmp_path / "in", out, frames=0)
    before = out.read_bytes()

    def stop(done, _):
        if done == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("radar_safe.dataset.build.product_fingerprint", lambda: "one version")
    with pytest.raises(KeyboardInterrupt):
        build_dataset(tmp_path / "in", out, progress=stop)
    assert out.read_bytes() == before

    (tmp_path / "in/a/labels.csv").write_text("range_m\n4.25\n")
    built, write = [], part._write
    monkeypatch.setattr(part, "_write", lambda *args: (built.append(args[1].name), write(*args)))
    dataset = build_dataset(tmp_path / "in", out)
    assert built == ["a", "c"]
    assert [scenario.labels()["range_m"].item() for scenario in dataset] == [4.25, 4.0, 4.0]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["d.h5", "in", "radar-safe.sha256"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file sizes")
@pytest.mark.parametrize("share", [0.2, 0.8], ids=["in a part", "in the whole"])
def test_a_full_disk_stops_the_build_and_leaves_no_dataset(taped, tmp_path, share):
    import resource

    for seed, name in enumerate("ab"):
        taped(tmp_path / "in" / name, [4.0], seed=seed)
    limit = int(share * build_dataset(tmp_path / "in", tmp_path / "whole.h5").path.stat().st_size)
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        with pytest.raises(RadarSafeError, match="free space"):
            build_dataset(tmp_path / "in", tmp_path / "d.h5")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert not (tmp_path / "d.h5").exists()
    assert len(build_dataset(tmp_path / "in", tmp_path / "d.h5")) == 2


@pytest.mark.parametrize("name", ["radar/master_0000_data.bin", "labels.csv", "notes.txt"])
def test_no_file_of_the_users_is_overwritten(taped, tmp_path, name):
    (taped(tmp_path, [4.0]) / "notes.txt").write_text("mine")
    before = (tmp_path / name).read_bytes()
    with pytest.raises(RadarSafeError, match="overwritten"):
        build_dataset(tmp_path, tmp_path / name)
    assert (tmp_path / name).read_bytes() == before


def test_two_jobs_build_the_same_file_with_one_copy_of_the_empty_room(taped, tmp_path):
    for seed, name in enumerate(["a", "b", "empty"]):
        taped(tmp_path / "in" / name, [3.0 + seed], seed=seed)
    one, two = (build_dataset(tmp_path / "in", tmp_path / f"{jobs}.h5", jobs=jobs) for jobs in (1, 2))
    for first, second in zip(one, two, strict=True):
        assert np.array_equal(first.frame().samples, second.frame().samples)
        assert first.labels()["range_m"] == second.labels()["range_m"]
    with h5py.File(two.path) as file:
        assert file["scenarios/000000/background"] == file["scenarios/000001/background"]


def test_memory_does_not_grow_with_the_scenarios(taped, tmp_path):
    peaks = []
    for count in (2, 10):
        for number in range(count):
            taped(tmp_path / str(count) / f"s{number}", [4.0], frames=1, seed=number)
        tracemalloc.start()
        build_dataset(tmp_path / str(count), tmp_path / "d.h5")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 192 * 300 * 8  # one scenario's signals


def test_long_chirps_lose_no_samples_and_dead_channels_are_zeros(taped, tmp_path):
    data = taped(tmp_path / "in", [4.0], frames=1, samples=512) / "radar/slave1_0000_data.bin"
    words = np.fromfile(data, "<i2").reshape(-1, 4, 2)
    words[:, 1] = 0
    words.tofile(data)
    with pytest.warns(RadarSafeWarning, match="dead"):
        (scenario,) = build_dataset(tmp_path / "in", tmp_path / "d.h5")
        recorded = open_capture(data.parent).frame(0)
    assert scenario.frame().samples.shape == (180, 512) and "dead" in scenario.warnings[0]
    assert np.array_equal(scenario.frame().samples, recorded.samples)
    assert not scenario.signal(0, 5).any()


def test_the_stored_sample_of_version_1_opens():
    (scenario,) = open_dataset(Path(__file__).parent / "samples" / "dataset_v1.h5")
    frame = scenario.frame()
    assert (scenario.name, scenario.split, scenario.people, frame.samples.shape) == ("one", "train", 1, (16, 64))
    peak_m = np.argmax(abs(np.fft.fft(frame.samples[0], 6400))) / 6400 * frame.waveform.max_range_m
    assert peak_m == pytest.approx(scenario.labels()["range_m"].item(), abs=0.01) == 4.0
    assert len(scenario.background()) == 1
    assert scenario.calibration().usable.any()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda file: file.attrs.update(format_version=4), "version 4"),
        (lambda file: file.attrs.pop("format"), "not a radar-safe dataset"),
        (lambda file: file.pop("scenarios/000000/waveform"), "damaged"),
    ],
)
def test_a_newer_foreign_or_damaged_file_is_refused(tmp_path, damage, cause):
    path = shutil.copy(Path(__file__).parent / "samples" / "dataset_v1.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        damage(file)
    with pytest.raises(RadarSafeError, match=cause):
        open_dataset(path)


def test_a_plain_loader_batches_the_torch_dataset(taped, tmp_path):
    from torch.utils.data import DataLoader

    from radar_safe import TorchDataset

    taped(tmp_path / "in/a", [4.0])
    taped(tmp_path / "in/b", [6.0, 9.0])
    signals = TorchDataset(build_dataset(tmp_path / "in", tmp_path / "d.h5").path)
    (batch,) = DataLoader(signals, batch_size=len(signals))
    assert batch["signal"].shape == (384, 300)
    assert batch["count"][[191, 192]].tolist() == [1, 2]
    np.testing.assert_equal(batch["range_m"][[191, 192]].numpy(), [[4.0, np.nan], [6.0, 9.0]])
    peak = np.argmax(abs(np.fft.fft(batch["signal"][0].numpy(), 3000))) / 3000
    assert peak == pytest.approx(batch["frequency"][0, 0].item(), abs=1e-3)


def test_a_list_may_name_the_empty_room_as_one_folder(sample, tmp_path):
    row = f"{sample / 'scenario/radar'},{sample / 'scenario/lidar.pcap'},{sample / 'empty'}"
    (tmp_path / "list.csv").write_text(f"radar,lidar,background\n{row}\n", encoding="utf-8")
    (scenario,) = build_dataset(tmp_path / "list.csv", tmp_path / "d.h5", extrinsics=sample / POSE).select("all")
    assert scenario.has_background and scenario.people == 3 and not scenario.warnings


def test_an_empty_room_among_the_scans_labels_no_frame(sample, tmp_path):
    shutil.copytree(sample / "scenario/radar", tmp_path / "s")
    for name, folder in (("background", "empty"), ("scan1", "scenario"), ("scan2", "scenario")):
        points_m = next(read_scans(sample / folder / "lidar.pcap")).points_m
        np.pad(points_m, [(0, 0), (0, 1)]).astype("<f4").tofile(tmp_path / "s" / f"{name}.bin")
    with pytest.warns(RadarSafeWarning, match="carry no time"):
        (scenario,) = build_dataset(tmp_path, tmp_path / "d.h5", extrinsics=sample / POSE, frames=0).select("all")
    assert scenario.people == 3


def test_the_closing_table_fits_the_terminal_and_shows_a_lidar_that_ran_on(cli, sample, taped, tmp_path, monkeypatch):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    taped(tmp_path / "a name that is far too long for one column", [4.0, 6.0], frames=3, samples=16)
    shutil.copytree(sample / "scenario/radar", tmp_path / "early/radar")
    (tmp_path / "early/lidar").mkdir()
    points_m = next(read_scans(sample / "scenario/lidar.pcap")).points_m
    for time_s in (0.5, 10.5, 20.5):
        np.pad(points_m, [(0, 0), (0, 1)]).astype("<f4").tofile(tmp_path / f"early/lidar/{1.7e9 + time_s:.6f}.bin")
    shutil.copy(sample / "empty/lidar.pcap", tmp_path / "early/empty.pcap")
    narrow = load_extrinsics(sample / POSE).model_copy(update={"field_of_view_deg": 20.0})
    save_extrinsics(narrow, tmp_path / "early/extrinsics.toml")

    result = cli("dataset", tmp_path, "--out", tmp_path / "d.h5")
    lines = result.out.splitlines()[1:]
    assert max(map(len, lines)) <= 80 and "lasts 30.0 s and the radar's capture 1.0 s" in result.err
    assert lines[-4].split()[-6:] == ["2", "0", "0.3", "none", "none", "0"]
    assert lines[-3].split() == ["early", "1", "2", "1.0", "30.0", "B1", "C1", "0"]
    assert lines[-2:] == ["B1  no capture, early/empty.pcap", "C1  no board calibration, early/extrinsics.toml"]


def test_scans_without_times_take_only_a_relative_offset(sample, tmp_path):
    shutil.copytree(sample / "scenario/radar", tmp_path / "s")
    shutil.copy(sample / "empty/lidar.pcap", tmp_path / "empty.pcap")
    points_m = next(read_scans(sample / "scenario/lidar.pcap")).points_m
    for number in range(3):
        np.pad(points_m, [(0, 0), (0, 1)]).astype("<f4").tofile(tmp_path / f"s/scan{number}.bin")
    options = {"extrinsics": sample / POSE, "frames": 5}
    with pytest.raises(RadarSafeError, match="no meaning"):
        build_dataset(tmp_path, tmp_path / "d.h5", clock_offset_s=1.0, **options)
    with pytest.warns(RadarSafeWarning, match="carry no time"):
        dataset = build_dataset(tmp_path, tmp_path / "d.h5", clock_offset_s="start-0.4", **options)
    with h5py.File(dataset.path) as file:
        assert file["scenarios/000000/scan"].asstr()[()].tolist() == ["scan1.bin"]


def test_each_stored_frame_is_read_once(taped, tmp_path, monkeypatch):
    read, frame = [], Capture.frame
    monkeypatch.setattr(Capture, "frame", lambda self, index: (read.append(index), frame(self, index))[1])
    build_dataset(taped(tmp_path / "in", [4.0], frames=25, samples=16), tmp_path / "d.h5")
    assert 5 in read and len(read) == len(set(read)) > 1
