from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from radar_safe import (
    RadarSafeError,
    RadarSafeWarning,
    calibrate_channels,
    load_calibration,
    open_capture,
    save_calibration,
)
from radar_safe.radar.antennas import ALL_RX, ALL_TX, positions_m
from radar_safe.radar.frame import Frame
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.simulation.capture_writer import write_capture

pytestmark = pytest.mark.filterwarnings("error::radar_safe.RadarSafeWarning")
SAMPLE = Path(__file__).parent / "samples" / "calibration_v1.json"
WAVE = replace(DEFAULT_WAVEFORM, loops=2)
RNG = np.random.default_rng(0)
PEAKS, PHASES = RNG.integers(200, 204, (12, 16)), np.exp(2j * np.pi * RNG.random((12, 16)))


def save_ti(path, peaks=PEAKS, **params):
    """TI's file for 128 samples at 40 MHz/us and 5 Msps; its peak positions count from 1 and are bytes."""
    result = {"RangeMat": peaks.astype("u1"), "PeakValMat": 900 * PHASES, "Rx_fft": np.zeros((640, 16, 12), "u1")}
    params = params or {"Slope_MHzperus": 40.0, "Sampling_Rate_sps": 5_000_000}
    scipy.io.savemat(path, {"calibResult": result, "params": params}, appendmat=False)
    return path


def beam(frame, range_m):
    """The best coherence over the horizontal row, and its azimuth in degrees."""
    wave, row, azimuth_deg = frame.waveform, frame.tx > 2, np.arange(-40, 40, 0.05)
    probe = np.hanning(wave.samples) * np.exp(-2j * np.pi * range_m / wave.max_range_m * np.arange(wave.samples))
    values = frame.samples[row] @ probe
    nearer_m = np.outer(np.sin(np.radians(azimuth_deg)), positions_m(frame.tx[row], frame.rx[row])[:, 0])
    beams = np.exp(2j * np.pi * nearer_m / wave.wavelength_m) @ values
    return np.abs(beams).max() / np.abs(values).sum(), azimuth_deg[np.abs(beams).argmax()]


def ti_frame(wave):
    """The board of `save_ti` at another waveform, and what its reference channel receives."""
    delay_s = (PEAKS - 1) / 640 * 5e6 / 40e12
    beat = delay_s[..., None] * wave.slope_hz_per_s / wave.sample_rate_hz
    samples = PHASES[..., None] * np.exp(2j * np.pi * beat * np.arange(wave.samples))
    return Frame(samples.reshape(192, -1).astype(np.complex64), ALL_TX, ALL_RX, wave), samples[11, 0]


@pytest.mark.parametrize("wave", [WAVE, replace(WAVE, samples=90, slope_hz_per_s=20e12, sample_rate_hz=12e6)])
def test_ti_file_aligns_to_the_reference_at_any_waveform(tmp_path, wave):
    frame, reference = ti_frame(wave)
    calibration = load_calibration(save_ti(tmp_path / "no_extension"))
    save_calibration(calibration, tmp_path / "board.json")
    for each in (calibration, load_calibration(tmp_path / "board.json")):
        assert_allclose(each.apply(frame).samples, np.tile(reference, (192, 1)), atol=1e-4)


def test_stray_channels_are_left_out_and_many_are_a_failure(tmp_path):
    peaks = PEAKS.copy()
    peaks[4, 2] = 150
    with pytest.warns(RadarSafeWarning, match="leaving out TX5-RX3"):
        assert len(load_calibration(save_ti(tmp_path / "a.mat", peaks)).apply(ti_frame(WAVE)[0]).tx) == 191
    peaks[11, 0] = 250
    with pytest.warns(RadarSafeWarning, match="reference channel is stray"):
        calibration = load_calibration(save_ti(tmp_path / "a.mat", peaks))
    assert np.abs(calibration.delay_s).max() < 1e-9
    peaks[:4] = 90
    with pytest.raises(RadarSafeError, match="failed calibration: 66 of 192"):
        load_calibration(save_ti(tmp_path / "a.mat", peaks))
    with pytest.raises(RadarSafeError, match="lacks the sample rate"):
        load_calibration(save_ti(tmp_path / "a.mat", Slope_MHzperus=40.0))


def test_stored_version_1_opens_and_a_newer_one_does_not(tmp_path):
    calibration = load_calibration(SAMPLE)
    assert np.argwhere(calibration.usable).tolist() == [[0, 1], [11, 0]]
    assert (calibration.delay_s[0, 1], np.angle(calibration.response[0, 1]), calibration.reflector_m) == (
        -5e-11,
        1.5,
        5,
    )
    (tmp_path / "new.json").write_text(SAMPLE.read_text().replace('"version": 1', '"version": 2'))
    with pytest.raises(RadarSafeError, match=r"version 2.*Upgrade"):
        load_calibration(tmp_path / "new.json")


def test_damaged_files_give_only_our_error(tmp_path, survives):
    (tmp_path / "a.json").write_bytes(SAMPLE.read_bytes())
    for path in (tmp_path / "a.json", save_ti(tmp_path / "a.mat")):
        survives(path, lambda path=path: load_calibration(path), trials=200, span=600)


def reflector_capture(folder, board, ranges_m, phases=(1, 1, 1)):
    positions_m = np.array([[range_m, 0, 0] for range_m in ranges_m]).reshape(-1, 3)
    frames = [board.signals(WAVE, positions_m, np.full(len(ranges_m), 500 * phase)) for phase in phases]
    write_capture(folder, WAVE, frames, 68, 0)
    return folder


def test_measured_calibration_is_the_boards_and_carries_to_another_chirp(tmp_path):
    board = Board.random(3)
    measured = calibrate_channels(reflector_capture(tmp_path, board, [5.0]))
    assert np.abs(measured.delay_s - board.delay_s).max() * 3e8 / 2 < 5e-4
    other = replace(WAVE, samples=128, slope_hz_per_s=30e12, start_frequency_hz=80e9)
    position_m = 6 * np.array([[np.cos(0.3), np.sin(0.3), 0]])
    frame = Frame(board.signals(other, position_m, np.array([500])), ALL_TX, ALL_RX, other)
    coherence, azimuth_deg = beam(measured.apply(frame), 6)
    assert (coherence, azimuth_deg) == (pytest.approx(1, abs=0.01), pytest.approx(17.19, abs=0.1))
    measured.check_board(frame)
    with pytest.warns(RadarSafeWarning, match="another board"):
        Board.random(4).calibration(WAVE).check_board(frame)


def test_an_uncertain_reflector_is_refused(tmp_path):
    board = Board.random(3)
    with pytest.raises(RadarSafeError, match="no echo"):
        calibrate_channels(reflector_capture(tmp_path, board, []))
    with pytest.raises(RadarSafeError, match="from frame to frame"):
        calibrate_channels(reflector_capture(tmp_path, board, [5.0], (1, 1, 1j)))
    with pytest.raises(RadarSafeError, match="--distance"):
        calibrate_channels(reflector_capture(tmp_path, board, [3.0, 5.0]))
    with pytest.warns(RadarSafeWarning, match="at 5.0. m, not at --distance 5.4"):
        assert calibrate_channels(tmp_path, distance_m=5.4).reflector_m == pytest.approx(5, abs=0.05)


@pytest.mark.parametrize(
    ("name", "reflector_m", "usable"),
    [
        ("clean_a", 4.5051, 192),
        ("cluttered", 5.0178, 188),
        ("short_chirp", 5.5789, 192),
        ("long_range_v73", 6.4478, 192),
    ],
)
def test_real_ti_files(real, name, reflector_m, usable):
    calibration = load_calibration(real / "scenes" / f"{name}.mat")
    assert (calibration.reflector_m, calibration.usable.sum()) == (pytest.approx(reflector_m, abs=1e-4), usable)


def test_real_failed_calibration(real):
    with pytest.raises(RadarSafeError, match="155 of 192"):
        load_calibration(real / "scenes" / "failed_calibration.mat")


def test_real_calibration_fits_its_own_board_only(real, scene):
    same_board, other_board = (open_capture(scene(name)).frame(1) for name in ("clean_b", "weak"))
    for calibration in (load_calibration(real / "scenes" / "clean_a.mat"), calibrate_channels(scene("clean_a"))):
        assert beam(calibration.apply(same_board), 4.71)[0] > 0.99
        calibration.check_board(same_board)
        with pytest.warns(RadarSafeWarning, match="another board"):
            calibration.check_board(other_board)
