import json
from dataclasses import replace

import pytest

from radar_safe import RadarSafeError, open_capture
from radar_safe.radar.settings.files import read_settings

RECORDER = """
[mimo.profile]
startFrequency = 77
frequencySlope = 15.0
idleTime = 5
adcStartTime = 6
rampEndTime = 40
numAdcSamples = 32
adcSamplingFrequency = 8000
rxGain = 48
[mimo.frame]
numLoops = 3
framePeriodicity = 100
"""


def session(slope_code=311):
    calls = ["update_device_map,9", f"ProfileConfig,0,1435384036,500,600,4000,0,0,{slope_code},0,32,8000,0,0,48"]
    calls += [f"ChirpConfig,{k},{k},0,0,0,0,0,{mask}" for masks in ((0, 2), (4, 0)) for k, mask in enumerate(masks)]
    calls += ["FrameConfig,0,1,10,3,20000000,0,512", "SensorStart"]
    return "".join(f"01-Jan-2024 10:00:00: API:{call},0,\n" for call in calls)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_every_spelling_gives_one_waveform(record, toml, encoding):
    made = record()
    expected, studio = open_capture(made.folder).waveform, (made.folder / "run.mmwave.json").read_text()
    assert expected.max_range_m == pytest.approx(79.865, abs=1e-3)
    (made.folder / "extrinsics.toml").write_text("yaw_deg = 3")
    for name, text in (("run.mmwave.json", studio), ("a.toml", toml), ("a.TOML", toml.upper()), ("a.toml", RECORDER)):
        (made.folder / name).write_text(text, encoding, newline="\r\n")
        found = open_capture(made.folder).waveform
        assert found.slope_hz_per_s == pytest.approx(expected.slope_hz_per_s, rel=1e-6)
        assert replace(found, slope_hz_per_s=expected.slope_hz_per_s) == expected
        (made.folder / name).unlink()


def test_two_settings_files_must_agree_or_be_named(record):
    made = record()
    text = (made.folder / "run.mmwave.json").read_text()
    (made.folder / "copy.mmwave.json").write_text(json.dumps(json.loads(text)))
    assert len(open_capture(made.folder)) == 3
    (made.folder / "copy.mmwave.json").write_text(text.replace("15.015", "30"))
    with pytest.raises(RadarSafeError, match=r"disagree: copy.mmwave.json, run.mmwave.json"):
        open_capture(made.folder)
    assert open_capture(made.folder, made.folder / "copy.mmwave.json").waveform.slope_hz_per_s == 30e12


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("slope_mhz_per_us = 15.015", "", "slope_mhz_per_us is missing"),
        ("15.015", "15.015e12", "slope is 1.5015e"),
        ("15.015", "15,015", "not valid TOML"),
        ("15.015", "nan", "slope_mhz_per_us is wrong"),
        ("8000", "800", "after the ramp's end"),
        ("loops", "lops", "lops is not a known key"),
        ("[12, 11,", "[13, 11,", "transmitters.0.0 is wrong"),
        ("idle_us = 5", "idle_us = [5, 7]", "2 idle times for 12 chirps"),
        ("loops", "receivers = [1, 1]\nloops", "each receiver"),
        ("version = 1", "version = 4", "Upgrade"),
    ],
)
def test_typing_slips_are_named(tmp_path, toml, old, new, cause):
    (tmp_path / "a.toml").write_text(toml.replace(old, new))
    with pytest.raises(RadarSafeError, match=cause):
        read_settings(tmp_path / "a.toml")


def test_log_is_found_and_must_hold_one_waveform(record):
    made = record(order=[11, 1], chips=[0, 3])
    made.remove("*.json")
    (made.folder / "x_LogFile.txt").write_text("C:\\\u3000\u8a2d\u5b9a,0,\n" + session() * 2, "cp932")
    wave = open_capture(made.folder).waveform
    assert (wave.slot_tx, wave.slope_hz_per_s) == ((11, 1), pytest.approx(15.015e12, rel=1e-5))
    (made.folder / "x_LogFile.txt").write_text(session() + session(1636))
    with pytest.raises(RadarSafeError, match="several waveforms"):
        open_capture(made.folder)


def test_damaged_text_gives_only_our_error(tmp_path, toml, survives):
    for text in (toml, RECORDER, session()):
        (tmp_path / "settings").write_text(text)
        survives(tmp_path / "settings", lambda: read_settings(tmp_path / "settings"), trials=150)


def test_real_settings(real):
    studio = read_settings(real / "studio" / "cascade.mmwave.json").waveform
    assert (studio.range_bin_m, studio.slot_tx) == (pytest.approx(0.059305, abs=1e-6), tuple(range(11, -1, -1)))
    log = read_settings(real / "studio" / "Cascade_Capture_LogFile.txt")
    assert (log.frames_asked, log.waveform.slope_hz_per_s) == (10, pytest.approx(78.9857e12, rel=1e-6))
    assert replace(log.waveform, slope_hz_per_s=0) == replace(
        studio, slope_hz_per_s=0, chirp_period_s=45e-6, frame_period_s=0.1
    )
    coloradar = read_settings(real / "coloradar" / "calib").waveform
    assert (coloradar.adc_start_s, coloradar.chirp_period_s, coloradar.loops) == pytest.approx((6e-6, 45e-6, 16))
    with pytest.raises(RadarSafeError, match="single-chip"):
        open_capture(real / "single_chip")
