import json
import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from radar_safe import RadarSafeError, RadarSafeWarning, calibrate_channels, describe, load_calibration, open_capture
from radar_safe.radar.antennas import RX_GRID, TX_GRID
from radar_safe.radar.capture import find_captures
from radar_safe.radar.formats.coloradar import BOARD_ORDER_RX, BOARD_ORDER_TX
from radar_safe.radar.formats.matfile import read_mat

RX_ROWS = np.r_[13:17, 1:5, 9:13, 5:9] - 1
COLORADAR_TX = np.array([12, 11, 10, 3, 2, 1, 9, 8, 7, 6, 5, 4]) - 1
WAVEFORM_CFG = """num_rx 16
num_tx 12
num_adc_samples_per_chirp 32
num_chirps_per_frame 3
adc_sample_frequency 8000000
start_frequency 77e9
idle_time 5e-06
adc_start_time 6.0
ramp_end_time 4e-11
frequency_slope 7.9e+13
"""


def write_frames(folder, truth, tx_rows, first):
    folder.mkdir(parents=True)
    for number, frame in enumerate(truth, first):
        rows = frame[:, tx_rows][:, :, RX_ROWS].transpose(1, 2, 0, 3)
        np.stack([rows.real, rows.imag], axis=-1).astype("<i2").tofile(folder / f"frame_{number}.bin")


@pytest.fixture
def run(record, tmp_path):
    made, run = record(frames=12), tmp_path / "set" / "kitti" / "run0"
    write_frames(run / "cascade/adc_samples/data", made.truth, COLORADAR_TX, 0)
    (run / "cascade/adc_samples/timestamps.txt").write_text("".join(f"{1.6e9 + k / 4}\n" for k in range(12)))
    (tmp_path / "set/calib/cascade").mkdir(parents=True)
    (tmp_path / "set/calib/cascade/waveform_cfg.txt").write_text(WAVEFORM_CFG)
    return run, made


@pytest.mark.parametrize("level", ["", "cascade", "cascade/adc_samples/data", "cascade/adc_samples/data/frame_3.bin"])
def test_coloradar_run(run, level):
    capture = open_capture(run[0] / level)
    assert_allclose(capture.frame(10).samples, run[1].mean(10), atol=1e-3)
    assert_array_equal(capture.chirps(2), run[1].truth[2].reshape(3, 192, 32))
    assert (capture.start_s, capture.time_s[10], capture.waveform.chirp_period_s) == (1.6e9, 2.5, pytest.approx(45e-6))


def test_frames_of_uncertain_order_are_refused_until_named(run, toml, tmp_path):
    (run[0] / "cascade/adc_samples/data/frame_0.bin").unlink()
    (tmp_path / "plain.toml").write_text(toml)
    with pytest.warns(RadarSafeWarning), pytest.raises(RadarSafeError, match="could be ColoRadar's"):
        open_capture(run[0], tmp_path / "plain.toml")
    (tmp_path / "a.toml").write_text(toml + 'layout = "coloradar"')
    with pytest.warns(RadarSafeWarning, match="contradicts the capture's own waveform_cfg"):
        assert_allclose(open_capture(run[0], tmp_path / "a.toml").frame(0).samples, run[1].mean(1), atol=1e-3)


def test_repacked_frames_take_the_settings_of_their_capture(record):
    made = record()
    write_frames(made.folder / "output", made.truth, np.arange(12)[::-1], 1)
    os.truncate(made.folder / "output/frame_3.bin", 1000)
    with pytest.warns(RadarSafeWarning, match="cut short"):
        capture = open_capture(made.folder / "output")
    assert capture.time_s.tolist() == [0, 0.1]
    assert_allclose(capture.frame(1).samples, made.mean(1), atol=1e-3)
    os.truncate(made.folder / "output/frame_1.bin", 1000)
    with pytest.raises(RadarSafeError, match="has 1000 bytes"):
        open_capture(made.folder / "output")


def test_real_coloradar_tables_and_calibration(real):
    folder = real / "coloradar" / "calib" / "cascade"
    rows = [line.split() for line in (folder / "antenna_cfg.txt").read_text().splitlines()]
    for kind, ours in (("tx", TX_GRID[list(BOARD_ORDER_TX)]), ("rx", RX_GRID[list(BOARD_ORDER_RX)])):
        assert [list(map(int, row[2:])) for row in rows if row[0] == kind] == ours.tolist()
    stored = json.loads((folder / "phase_frequency_calib.txt").read_text())["antennaCalib"]
    bins, values = stored["frequencyCalibrationMatrix"], np.array(stored["phaseCalibrationMatrix"]).view(complex)
    calibration = load_calibration(folder.parent)
    at = 3 * 16 + 4  # TX3 and RX1
    assert calibration.delay_s[2, 0] * 79e12 / 8e6 * 256 == pytest.approx(bins[at] - bins[0])
    assert calibration.response[2, 0] == pytest.approx(values[at] / values[0])


def save_v73(path, name, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file[name] = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.mark.parametrize("suffix", [".npy", ".mat", ".v73.mat"])
@pytest.mark.parametrize(
    ("axes", "arrange"),
    [
        ([], lambda truth: truth[1].mean(axis=0)),
        ([], lambda truth: truth.mean(axis=1).reshape(2, 192, 32)),
        (["sample", "loop", "rx", "slot"], lambda truth: truth[1, :, ::-1].transpose(3, 0, 2, 1)),
        (["frame", "loop", "tx", "rx", "sample"], lambda truth: truth),
    ],
)
def test_plain_arrays(record, toml, tmp_path, suffix, axes, arrange):
    made, path = record(frames=2), tmp_path / f"a{suffix}"
    array = arrange(made.truth)
    if suffix == ".npy":
        np.save(path, array)
    elif suffix == ".mat":
        scipy.io.savemat(path, {"adcData": array, "fs": 8e6, "note": "x"}, do_compression=bool(axes))
    else:
        save_v73(path, "adcData", array)
    (tmp_path / "settings.toml").write_text(f"{toml}axes = {axes}\ncalibrated = false")
    capture = open_capture(path)
    assert_allclose(capture.frame(*capture.select()).samples, made.mean(1), atol=1e-3)


@pytest.mark.parametrize(("listed", "rows"), [("", [0]), ("", [0, 1, 2]), ("receivers = [14, 3]", [13, 2])])
def test_an_array_with_fewer_receivers_than_a_chip(record, toml, tmp_path, listed, rows):
    truth = record().truth[0]
    np.save(tmp_path / "a.npy", truth[:, :, rows])
    (tmp_path / "a.toml").write_text(f'{toml}axes = ["loop", "tx", "rx", "sample"]\n{listed}')
    frame = open_capture(tmp_path / "a.npy").frame(0)
    assert_allclose(frame.samples, truth.mean(axis=0)[frame.tx, frame.rx], atol=1e-3)
    assert set(frame.rx) == set(rows)
    assert frame.waveform.antennas_known == bool(listed)


def test_integer_array_with_an_iq_axis(record, toml, tmp_path):
    made = record()
    np.save(tmp_path / "a.npy", np.stack([made.truth[0].real, made.truth[0].imag]).astype(">i2"))
    (tmp_path / "a.toml").write_text(toml + 'axes = ["iq", "loop", "tx", "rx", "sample"]')
    assert_allclose(open_capture(tmp_path / "a.npy").frame(0).samples, made.mean(0), atol=1e-3)


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.full((192, 32), np.nan, complex), "NaN"),
        (np.zeros((192, 32), complex), "only zeros"),
        (np.zeros((0, 192, 32), complex), "empty"),
        (np.ones((192, 32)), "float64"),
        (np.ones((3, 192, 32), complex), "not certain"),
        (np.ones((32, 192), complex), "not certain"),
        (np.array([{}]), "array of numbers"),
    ],
)
def test_bad_arrays(toml, tmp_path, array, cause):
    np.save(tmp_path / "a.npy", array)
    (tmp_path / "a.toml").write_text(toml)
    with pytest.raises(RadarSafeError, match=cause):
        open_capture(tmp_path / "a.npy").frame(0)


def test_absurd_sizes_are_refused(toml, tmp_path):
    (tmp_path / "a.toml").write_text(toml)
    with (tmp_path / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": (10**9, 192, 32)})
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file.create_dataset("x", (10**9, 192, 32), "f8", chunks=(1, 192, 32))
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3")
    for name, cause in (("a.npy", "not a whole"), ("a.mat", "over the limit")):
        with pytest.raises(RadarSafeError, match=cause):
            open_capture(tmp_path / name)


def test_real_mat_files_read_as_scipy_reads_them(real):
    for name in ("short_chirp", "no_sample_rate"):
        path = real / "scenes" / f"{name}.mat"
        theirs, ours = scipy.io.loadmat(path, simplify_cells=True), read_mat(path)
        assert {"calibResult.Rx_fft", "params.Slope_MHzperus"} <= set(ours)
        for key, array in ours.items():
            group, field = key.split(".")
            assert_array_equal(array.squeeze().ravel(), np.ravel(theirs[group][field]))


def test_damaged_files_give_only_our_error(run, toml, tmp_path, survives):
    (tmp_path / "a.toml").write_text(toml)
    np.save(tmp_path / "a.npy", run[1].mean(0))
    scipy.io.savemat(tmp_path / "a.mat", {"data": {"adc": run[1].mean(0)}})
    for name, span in (("a.npy", 128), ("a.mat", 300)):
        survives(tmp_path / name, lambda name=name: open_capture(tmp_path / name).frame(0), trials=150, span=span)
    for path in (tmp_path / "set/calib/cascade/waveform_cfg.txt", run[0] / "cascade/adc_samples/timestamps.txt"):
        survives(path, lambda: describe(run[0]), trials=40)


def test_coloradar_is_upside_down_as_its_own_tools_show(run, shoot, strongest, record):
    """They take a forward FFT along the board's positions, and put its positive bins on the left."""
    board, seen = calibrate_channels(shoot("ahead", [(5, 0, 500)]).folder), shoot("side", [(4, 20, 500)]).truth[::-1]
    spectra = np.fft.fft(seen[3:] * np.hanning(256))
    row = np.zeros(86, complex)
    row[TX_GRID[3:, :1] + RX_GRID[:, 0]] = spectra[..., np.abs(spectra).sum(axis=(0, 1)).argmax()]
    theirs_deg = np.degrees(np.arcsin(2 * np.fft.fftfreq(2048)[np.abs(np.fft.fft(row, 2048)).argmax()] * 76.8 / 78.7))
    other = run[0].with_name("run1")
    write_frames(other / "cascade/adc_samples/data", seen[None, None], COLORADAR_TX, 0)
    (other / "cascade/adc_samples/timestamps.txt").write_text("1.6e9")
    text = WAVEFORM_CFG.replace("chirp 32", "chirp 256").replace("frame 3", "frame 1")
    (other.parents[1] / "calib/cascade/waveform_cfg.txt").write_text(text)
    assert strongest(other, calibration=board)[1] == pytest.approx(theirs_deg, abs=0.3)
    assert "upside down" in describe(other)["mounting"] and "upright" in describe(record().folder)["mounting"]


@pytest.mark.parametrize(
    ("names", "time_s"),
    [
        (["8.npy", "9.npy", "11.npy"], [0, 0.1, 0.3]),
        ([f"adc_{17 * 10**11 + k}.mat" for k in (0, 98, 203)], [0, 0.1, 0.2]),
    ],
)
def test_a_folder_with_one_array_a_frame(record, toml, tmp_path, names, time_s):
    made, folder = record(".raw"), tmp_path / "radar"
    folder.mkdir()
    for index, name in enumerate(names):
        save = np.save if name.endswith("npy") else lambda path, array: scipy.io.savemat(path, {"cube": array})
        save(folder / name, made.mean(index))
        np.save(folder / f"scan_{index}.npy", np.ones((50, 4)))
    (folder / "settings.toml").write_text(toml)
    assert find_captures(tmp_path) == [folder]
    capture = open_capture(tmp_path)
    assert capture.time_s.tolist() == time_s
    assert_allclose(capture.frame(2).samples, made.mean(2), atol=1e-3)
    save(folder / names[1], made.mean(1)[:100])
    with pytest.raises(RadarSafeError, match="unlike the capture's first frame"):
        capture.frame(1)


def test_a_scenarios_folder_stands_for_its_one_capture(record, tmp_path):
    made = record("s01/radar")
    assert open_capture(tmp_path / "s01").path == made.folder
    record("s02/radar")
    with pytest.raises(RadarSafeError, match=r"holds 2 captures \(s01/radar, s02/radar\)"):
        open_capture(tmp_path)


def test_stored_version_2_settings(tmp_path):
    array = np.arange(3 * 4 * 4 * 32).reshape(3, 4, 4, 32) * (1 + 1j)
    np.save(tmp_path / "a.npy", array)
    capture = open_capture(tmp_path / "a.npy", Path(__file__).parent / "samples" / "settings_v2.toml")
    assert_array_equal(capture.chirps(0), array[:, [2, 3, 0]][:, :, [2, 3, 1, 0]].reshape(3, 12, 32))
    assert capture.waveform.precalibrated and capture.waveform.slot_start_s == (0, 94e-6, 141e-6)
