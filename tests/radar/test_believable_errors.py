"""Files that could give a believable wrong range or angle."""

import json
from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from pytest import approx

from radar_safe import (
    RadarSafeError,
    RadarSafeWarning,
    calibrate_channels,
    describe,
    load_calibration,
    open_capture,
    save_calibration,
)
from radar_safe.radar.settings.files import read_settings

pytestmark = pytest.mark.filterwarnings("error::radar_safe.RadarSafeWarning")
STEP = 3.6e3 * 900 / 2**26  # MHz/us
RECORDER = """
[mimo.profile]
startFrequency = 77
frequencySlope = 15.0148
idleTime = 5
adcStartTime = 6
rampEndTime = 40
numAdcSamples = 256
adcSamplingFrequency = 8000
[mimo.frame]
numLoops = 1
framePeriodicity = 100
"""
FORK_CHIRPS = """
[mimo.channel]
rxChannelEn = [15, 15, 15, 15]
[mimo.chirp]
profileIdPerChirp = [0, 1, 1]
txAntennaTable = [[-1, -1, -1], [2, -1, -1], [-1, -1, -1], [-1, 0, 2]]
"""
DELAY_S = 52e-12 * (np.random.default_rng(0).normal(size=(12, 1)) + np.random.default_rng(1).normal(size=16))


def save_ti(path, peak_index, peak):
    result = {"RangeMat": peak_index, "PeakValMat": peak, "Rx_fft": np.zeros((1280, 16, 12), "u1")}
    scipy.io.savemat(path, {"calibResult": result, "params": {"Slope_MHzperus": 78.986, "Sampling_Rate_sps": 8e6}})
    return path


def test_the_linux_recorder_rounds_the_slope_up(shoot, strongest):
    made = shoot("far", [(60, 0, 500)], slope=312 * STEP)
    (made.folder / "a.toml").write_text(RECORDER + "[dataFmt]\niqSwapSel = 1")  # a table that it ignores
    assert open_capture(made.folder).settings.path.suffix == ".json"
    made.edit_settings(lambda devices: devices[0]["rfConfig"].pop("rlChirps"))
    with pytest.warns(RadarSafeWarning, match=r"run\.mmwave\.json: is incomplete, so a\.toml"):
        assert strongest(made.folder)[0] == approx(60, abs=0.005)


@pytest.mark.parametrize(("written", "steps"), [(15.0148, 312), (311 * STEP, 311)])
def test_a_forks_json_may_hold_the_slope_as_asked_for(record, written, steps):
    path = record().folder / "run.mmwave.json"
    content = json.loads(path.read_text().replace("15.015", str(written)))
    path.write_text(json.dumps(content | {"configGenerator": {"createdBy": "mmwave-cli-python"}}))
    assert read_settings(path).waveform.slope_hz_per_s == approx(steps * STEP * 1e12)


def test_a_forks_own_chirps(tmp_path, survives):
    path, text = tmp_path / "a.toml", RECORDER.replace("idleTime = 5", "idleTimes = [175, 7, 7]")
    path.write_text(text + FORK_CHIRPS)
    wave = read_settings(path).waveform
    assert (wave.slot_tx, wave.loop_period_s) == ((5, 9, 11), approx(309e-6))
    survives(path, lambda: read_settings(path), trials=150)
    for bad, cause in ((text, "profileIdPerChirp"), (text + FORK_CHIRPS + "[mimo.datapath]\niqSwapSel=1", "Q before")):
        path.write_text(bad)
        with pytest.raises(RadarSafeError, match=cause):
            read_settings(path)


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("15.015", "13.3", "1.129 times its ranges"),
        ("12, 11", "11, 12", "order of transmitters"),
        ("ghz = 77", "ghz = 79", "start frequency"),
        ("idle_us = 5", "idle_us = 50", "0.5 times its velocities"),
    ],
)
def test_named_settings_that_contradict_the_captures_own(record, toml, tmp_path, old, new, told):
    made, path = record(), tmp_path / "other.toml"
    path.write_text(toml)
    assert open_capture(made.folder, path).settings.path == path
    path.write_text(toml.replace(old, new))
    with pytest.warns(RadarSafeWarning, match=f"contradicts the capture's own run.mmwave.json.*{told}"):
        open_capture(made.folder, path)


@pytest.mark.parametrize(("chips", "known"), [([0, 1, 2, 3], True), ([3, 2, 1, 0], False), ([1, 2, 3], False)])
def test_a_log_gives_angles_only_in_tis_order_of_chips(record, chips, known):
    calls = ["update_device_map,15", "ProfileConfig,0,1435384036,500,600,4000,0,0,311,0,32,8000,0,0,48"]
    masks = {(chip, 11 - tx): 1 << tx % 3 for chip in range(4) for tx in range(3 * chip, 3 * chip + 3)}
    calls += [f"ChirpConfig,{k},{k},0,0,0,100,0,{masks.get((chip, k), 0)}" for chip in chips for k in range(12)]
    made = record()
    made.remove("*.json")
    text = "".join(f"API:{call},0,\n" for call in [*calls, "FrameConfig,0,11,3,3,20000000,0,512", "SensorStart"])
    (made.folder / "a_LogFile.txt").write_text(text)
    if known:
        wave = open_capture(made.folder).waveform
        assert wave.slot_tx == tuple(range(11, -1, -1))
    else:
        with pytest.warns(RadarSafeWarning, match="order is only assumed"):
            wave = open_capture(made.folder).waveform
    assert (wave.antennas_known, wave.loop_period_s) == (known, approx(12 * 46e-6))


def test_tis_placeholder_gives_no_angle_even_when_saved_again(shoot, strongest, tmp_path):
    made, path = shoot("a", [(4, 0, 500)], delay_s=DELAY_S), tmp_path / "dummy.mat"
    with pytest.warns(RadarSafeWarning, match="placeholder"):
        save_calibration(
            load_calibration(save_ti(path, np.full((12, 16), 210), np.ones((12, 16)))), tmp_path / "b.json"
        )
    with pytest.warns(RadarSafeWarning, match="placeholder"):
        assert np.isnan(strongest(made.folder, calibration=tmp_path / "b.json")[1])
    assert "placeholder" in describe(tmp_path / "b.json")["format"]


def test_the_reflector_is_the_echo_at_the_taped_distance(shoot, strongest):
    with pytest.warns(RadarSafeWarning, match=r"at 5\.2. m is used.*4\.7. m is 13 dB stronger"):
        board = calibrate_channels(shoot("cluttered", [(5.2, 0, 300), (4.75, 12, 1300)]).folder, 5.2)
    assert strongest(shoot("ahead", [(4, 0, 500)]).folder, calibration=board)[1] == approx(0, abs=0.1)


def test_another_band_is_told_from_another_board(shoot, tmp_path):
    spectra = np.fft.fft(shoot("made", [(5, 0, 500)], delay_s=DELAY_S).truth[::-1] * np.hanning(256), 1280)
    at = np.abs(spectra).argmax(axis=-1)
    board = load_calibration(save_ti(tmp_path / "a.mat", at + 1, np.take_along_axis(spectra, at[..., None], 2)[..., 0]))

    def check(name, ghz, delay_s):
        board.check_board(open_capture(shoot(name, [(5, 0, 500)], slope=20, ghz=ghz, delay_s=delay_s).folder).frame(0))

    check("same", 77, DELAY_S)
    with pytest.warns(RadarSafeWarning, match="probably made at a lower start frequency"):
        check("band", 80, DELAY_S)
    with pytest.warns(RadarSafeWarning, match="may be from another board"):
        check("board", 77, DELAY_S[::-1, ::-1])


def test_tis_adcdata_is_neither_calibrated_twice_nor_left_in_its_order(shoot, strongest, toml, tmp_path):
    board = calibrate_channels(shoot("ahead", [(5, 0, 500)], delay_s=DELAY_S).folder)
    aligned = shoot("side", [(4, 20, 500)]).truth[:, np.r_[12:16, 0:4, 8:12, 4:8]]
    aligned[:, 0] = 0
    scipy.io.savemat(tmp_path / "f.mat", {"adcData": aligned.T[:, None]})
    text = toml.replace("15.015", "78.986").replace("= 32", "= 256").replace("loops = 3", "loops = 1")
    (tmp_path / "f.toml").write_text(text + 'axes = ["Sample", "LOOP", "rx", "slot"]\nvariable = "ADCDATA"')
    with pytest.warns(RadarSafeWarning) as told:
        assert strongest(tmp_path / "f.mat", calibration=board)[1] == approx(20, abs=0.2)
    assert "already calibrated" in str(told[0].message) and "RX 13, left out" in str(told[-1].message)


def test_a_60_ghz_array_gives_range_but_not_the_cascades_angles(real, shoot, strongest):
    board = replace(calibrate_channels(shoot("ahead", [(5, 0, 500)]).folder), source="board")
    with pytest.warns(RadarSafeWarning, match="no angles"):
        range_m, azimuth_deg = strongest(real / "arrays" / "breathing.npy", frames=5, calibration=board)
    assert range_m == approx(0.70, abs=0.02) and np.isnan(azimuth_deg)
