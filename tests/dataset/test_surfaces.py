"""Datasets of surfaces, from folders that are laid out here as the public data sets' tools describe them.

The radar faces a wall that draws back at `AWAY_M_PER_S`, so the wall's distance tells which scan a frame was given.
"""

import json
import shutil
import struct

import h5py
import numpy as np
import pytest
import scipy.io

from radar_safe import RadarSafeError, RadarSafeWarning, build_dataset, open_dataset, write_report

START_S, AWAY_M_PER_S, SAMPLES, LOOPS = 1_700_000_000.0, 1.0, 64, 8
SCAN_S = START_S - 0.27 + 0.1 * np.arange(14)
WAVEFORM_CFG = f"""num_rx 16
num_tx 12
num_adc_samples_per_chirp {SAMPLES}
num_chirps_per_frame {LOOPS}
adc_sample_frequency 8000000
start_frequency 77e9
idle_time 5e-06
adc_start_time 6.0
ramp_end_time 4e-11
frequency_slope 7.9e+13
"""
SETTINGS = f"""slope_mhz_per_us = 79
sample_rate_ksps = 8000
samples = {SAMPLES}
loops = {LOOPS}
start_frequency_ghz = 77
idle_us = 5
adc_start_us = 6
ramp_end_us = 40
frame_period_ms = 100
transmitters = [12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1]
"""


def wall_m(time_s):
    return 4 + AWAY_M_PER_S * (np.asarray(time_s) - START_S)


def words(time_s, shape, sample_axis):
    """I and Q of an echo from straight ahead, which is the same on every channel."""
    beat_hz = 2 * 7.9e13 * wall_m(time_s) / 299_792_458
    phase = 2 * np.pi * beat_hz / 8e6 * np.indices(shape)[sample_axis]
    noise = np.random.default_rng(round(1000 * time_s)).normal(0, 20, (*shape, 2))
    return (200 * np.stack([np.cos(phase), np.sin(phase)], axis=-1) + noise).astype("<i2").tobytes()


def scan_m(time_s, yaw_deg, radar_m, beams):
    """A wall that is square to the radar, as the LiDAR sees it. All else lies beyond the radar's range."""
    azimuth, elevation = np.meshgrid(np.radians(np.arange(0, 360, 1.0)), np.radians(np.linspace(-16, 16, beams)))
    rays = np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], axis=-1).reshape(-1, 3)
    ahead = np.array([np.cos(np.radians(yaw_deg)), np.sin(np.radians(yaw_deg)), 0])
    toward = rays @ ahead
    return rays * np.minimum((wall_m(time_s) + radar_m @ ahead) / np.maximum(toward, 1e-9), 30)[:, None]


def coloradar(root, first, radar_file):
    run, frame_s = root / "kitti/run0", START_S + 0.2 * np.arange(4)
    matrices = {"frequencyCalibrationMatrix": [12.0] * 192, "phaseCalibrationMatrix": [1.0, 0.0] * 192}
    matrices |= {"numTx": 12, "numRx": 16, "frequencySlope": 7.9e13, "samplingRate": 8e6}
    files = {
        root / "calib/cascade/waveform_cfg.txt": WAVEFORM_CFG,
        root / "calib/cascade/phase_frequency_calib.txt": json.dumps({"antennaCalib": matrices}),
        root / "calib/transforms/base_to_lidar.txt": "0 0 0.1\n0 0 -0.70710678 0.70710678\n",
        root / "calib/transforms" / radar_file: "0 0.2 0\n0 0 0.70710678 0.70710678\n",
        run / "cascade/adc_samples/timestamps.txt": "".join(f"{time_s:.6f}\n" for time_s in frame_s),
        run / "lidar/timestamps.txt": "".join(f"{time_s:.6f}\n" for time_s in SCAN_S),
        run / "groundtruth/groundtruth_poses.txt": "0 0 0 0 0 0 1\n" * 500,
        run / f"single_chip/adc_samples/data/frame_{first}.bin": bytes(4096),
    }
    for number, time_s in enumerate(frame_s, first):
        files[run / f"cascade/adc_samples/data/frame_{number}.bin"] = words(time_s, (12, 16, LOOPS, SAMPLES), 3)
    for number, time_s in enumerate(SCAN_S, first):
        rows = np.pad(scan_m(time_s, 180, np.array([-0.2, 0, -0.1]), 64), [(0, 0), (0, 1)], constant_values=50)
        files[run / f"lidar/pointclouds/lidar_pointcloud_{number}.bin"] = rows.astype("<f4").tobytes()
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return run


def radelft(scene):
    """Two file sets of three frames. The first frame of each has no time."""
    for folder in ("RawData", "RadarCubes", "rosDS/rslidar_points", "rosDS/rslidar_points_clean"):
        (scene / folder).mkdir(parents=True)
    (scene / "RawData/radar.toml").write_text(SETTINGS)
    frame_s = START_S + 0.1 * np.arange(6).reshape(2, 3)
    for number, times_s in enumerate(frame_s):
        frames = [words(time_s, (LOOPS, 12, SAMPLES, 4), 2) for time_s in times_s]
        size = len(frames[0])
        for chip, name in enumerate(("master", "slave1", "slave2", "slave3")):
            index = struct.pack("<4sIIIQ", b"bckt", 1, 0, len(frames), size * len(frames))
            for at in range(len(frames)):
                index += struct.pack("<2sHIHH", b"id", 1, 256 * chip + 1, 8 * SAMPLES, LOOPS * 12)
                index += struct.pack("<5IQQ", 16 * SAMPLES, 0, 0, 0, size, (70 + 3 * number + at) * 10**5, at * size)
            (scene / f"RawData/{name}_{number:04d}_data.bin").write_bytes(b"".join(frames))
            (scene / f"RawData/{name}_{number:04d}_idx.bin").write_bytes(index)
    scipy.io.savemat(scene / "RadarCubes/timestamps.mat", {"unixDateTime": frame_s[:, 1:].reshape(-1, 1)})
    scipy.io.savemat(scene / "RadarCubes/Pow_Frame_1.mat", {"radarCube": np.ones((4, 4, 4))})
    for time_s in SCAN_S:
        name = f"{int(time_s):012d}.{round(time_s % 1 * 1e3) * 10**6:09d}.npy"
        points_m = scan_m(time_s, 7, np.zeros(3), 128)
        fields = np.rec.fromarrays([*points_m.T, np.ones(len(points_m))], [(axis, "<f4") for axis in (*"xyz", "i")])
        np.save(scene / "rosDS/rslidar_points" / name, fields)
        np.save(scene / "rosDS/rslidar_points_clean" / name, points_m[::20])
    pose = scene.parent / "pose.toml"
    pose.write_text("version = 1\n[radar_in_lidar_frame]\nposition_m = [0, 0, 0]\nyaw_deg = 7\n")
    return pose


def assert_each_frame_has_the_wall_of_its_nearest_scan(scenario, frame_s):
    with h5py.File(scenario.path) as file:
        assert file[scenario.key]["scan_gap_s"][()] == pytest.approx([0.03] * len(frame_s), abs=1e-3)
    for row, time_s in enumerate(frame_s):
        points_m = scenario.points_m(row)
        assert points_m[:, 0] == pytest.approx(np.full(len(points_m), wall_m(time_s + 0.03)), abs=1e-3)
        azimuth_deg = np.degrees(np.arctan2(points_m[:, 1], points_m[:, 0]))
        assert (azimuth_deg.min(), azimuth_deg.max()) == pytest.approx((-70, 70), abs=1.5)
        assert len(scenario.source().doppler(scenario.source_index(row)).noise) == SAMPLES


@pytest.mark.parametrize(("first", "radar_file"), [(0, "base_to_cascade.txt"), (1, "base_to_radar.txt")])
def test_a_coloradar_run_needs_no_further_option(cli, tmp_path, first, radar_file):
    run = coloradar(tmp_path, first, radar_file)
    (run / "lidar/pointclouds/lidar_pointcloud_3.bin").write_bytes(b"no frame needs this scan, so it is not read")
    result = cli("dataset", run, "--truth", "surfaces", "--out", tmp_path / "d.h5")
    assert (result.status, result.err) == (0, "")
    (scenario,) = open_dataset(tmp_path / "d.h5")
    assert (scenario.name, scenario.truth, scenario.people, len(scenario.labels())) == ("run0", "surfaces", 0, 0)
    assert scenario.has_calibration and scenario.upside_down
    assert_each_frame_has_the_wall_of_its_nearest_scan(scenario, START_S + np.array([0.2, 0.4, 0.6]))
    if first:  # a report takes seconds, so one serves
        scores = write_report(scenario.path, tmp_path / "report", methods="fft-cfar")
        assert scores["bias_m"].item() == pytest.approx(-0.03 * AWAY_M_PER_S, abs=0.003)  # each scan is 0.03 s late


def test_a_radelft_scene_needs_its_calibration_and_its_yaw(cli, sample, tmp_path):
    pose = radelft(tmp_path / "Scene2")
    given = ("--truth", "surfaces", "--calibration", sample / "calibration/board.json", "--extrinsics", pose)
    assert cli("dataset", tmp_path / "Scene2", *given, "--out", tmp_path / "d.h5").status == 0
    (scenario,) = open_dataset(tmp_path / "d.h5")
    assert (scenario.name, scenario.frame_indices().tolist()) == ("Scene2", [1, 2, 3, 4, 5])
    assert_each_frame_has_the_wall_of_its_nearest_scan(scenario, START_S + np.array([0.1, 0.2, 0.3, 0.4, 0.5]))

    (tmp_path / "Scene2/RadarCubes/timestamps.mat").unlink()
    with pytest.raises(RadarSafeError, match=r"timestamps\.mat: does not exist"):
        build_dataset(tmp_path / "Scene2", tmp_path / "d.h5", truth="surfaces", extrinsics=pose, calibration=given[3])


def test_the_empty_room_is_not_subtracted_and_torch_gives_the_points(sample, tmp_path):
    from radar_safe import TorchDataset

    with pytest.warns(RadarSafeWarning, match="only what stands still"):
        (scenario,) = build_dataset(sample, tmp_path / "d.h5", truth="surfaces", frames="2,7")
    assert not (scenario.has_background or scenario.moving)
    items = TorchDataset(scenario.path)
    for row, item in enumerate((items[0], items[-1])):
        count = int(item["point_count"])
        assert item["points_m"].shape == (scenario.most_points, 3) and item["points_m"][count:].isnan().all()
        assert item["points_m"][:count].numpy() == pytest.approx(scenario.points_m(row))
    with h5py.File(scenario.path) as file:
        assert list(file[scenario.key]["points"]) == ["2", "7"]


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
def test_empty_rooms_are_the_scenarios_where_there_are_no_others(sample, tmp_path):
    shutil.copytree(sample / "empty", tmp_path / "empty_lab")
    (scenario,) = build_dataset(tmp_path, tmp_path / "d.h5", truth="surfaces", frames=1)
    assert scenario.name == "empty_lab" and scenario.points_m()[:, 0].min() > 0
