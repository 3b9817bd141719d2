"""Lua scripts give a draft of settings, and are never run or used."""

import tomllib

import pytest

from radar_safe import RadarSafeError, describe, open_capture

HEAD = """
--[==[ local slope = 1
]] local slope = 2 ]==]
maps = {1, 2, 4, 8}
RadarDevice = {1, 0,  -- only two chips
               0, 1}
both = RadarDevice[1] + (RadarDevice[2]*2) + RadarDevice[3]*4 + (RadarDevice[4] * 8)
note = "local slope = 3 -- \\" ar1.ProfileConfig_mult(1)"
-- local slope = 4
local slope = 15; local samples = 0x20
local loops = 6 / 2  -- 每帧
os.execute("touch ran")
"""
PROFILE = "ar1.ProfileConfig_mult(both, 0, 77, 5, 6, 40,\n  0, 0, 0, 0, 0, 0, slope, 0, samples, 8000, 0, 0, 48)\n"
CHIRPS = """
function set(n)
  if (n == 1) then
    ar1.ChirpConfig_mult(maps[n], 0, 0, 0, 0, 0, 0, 0, 0, 0, 0)
    ar1.ChirpConfig_mult(maps[n], 1, 1, 0, 0, 0, 10, 0, 0, 1, 0)
  elseif n == 4 then
    if (0 == ar1.ChirpConfig_mult(maps[n], 0, 0, 0, 0, 0, 0, 0, 0, 0, 1)) then print("done") end
    ar1.ChirpConfig_mult(maps[n], 1, 1, 0, 0, 0, 10, 0, 0, 0, 0)
  end
end
for n = 1, 4 do set(n) end
"""
SCRIPT = HEAD + PROFILE + CHIRPS + "ar1.FrameConfig_mult(1, 0, 1, 10, loops, 100, 0, 1)"


def draft(folder, text):
    (folder / "a.lua").write_text(text, "utf-8")
    return tomllib.loads(describe(folder / "a.lua")["settings"])


@pytest.mark.parametrize("encoding", ["utf-8", "gbk", "utf-16"])
def test_the_printed_settings_open_the_capture_once_saved(record, monkeypatch, encoding):
    made = record(order=[11, 1], chips=[0, 3])
    made.remove("*.json")
    monkeypatch.chdir(made.folder)
    (made.folder / "config.LUA").write_text(SCRIPT, encoding)
    (made.folder / "start.lua").write_text("ar1.StartFrame_mult(1)")
    for settings in (None, "config.LUA"):
        with pytest.raises(RadarSafeError, match="never run") as refusal:
            open_capture(made.folder, settings)
    (made.folder / "settings.toml").write_text(str(refusal.value).partition("\n")[2])
    capture = open_capture(made.folder)
    assert capture.waveform.slope_hz_per_s == pytest.approx(311 * 48.2797623e9, rel=1e-6)
    assert (capture.waveform.slot_tx, capture.waveform.slot_start_s) == ((11, 1), (0, 55e-6))
    assert capture.settings.chips == (0, 3) and not (made.folder / "ran").exists()


@pytest.mark.parametrize(
    ("old", "new", "open_key"),
    [
        ("os.execute", "if far then slope = 5 end\nprint", "slope_mhz_per_us"),
        ("slope = 15", "slope = __import__('os').getpid()", "slope_mhz_per_us"),
        ("6 / 2", "9 ^ 9 ^ 9", "loops"),
        ("6 / 2", "6\n  % 4", "loops"),
        ("os.execute", "for k = 1, 2 do loops = k end\nprint", "loops"),
        ("6 / 2", "1e999", "loops"),
        ("maps[n], 1, 1", "maps[n], k, k", "transmitters"),
        ("for n", "ar1.ChirpConfig_mult(1, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0)\nfor n", "transmitters"),
    ],
)
def test_what_only_running_would_tell_is_left_open(tmp_path, old, new, open_key):
    assert draft(tmp_path, SCRIPT).keys() - draft(tmp_path, SCRIPT.replace(old, new)).keys() == {open_key}


def test_profiles_set_in_a_loop_and_a_file_of_constants(tmp_path):
    assert draft(tmp_path, SCRIPT.replace("mult(both", "mult(maps[chip]")) == draft(tmp_path, SCRIPT)
    assert draft(tmp_path, "local adc_samples = 64\nsample_freq=4000") == {"samples": 64, "sample_rate_ksps": 4000}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PROFILE.replace("_mult", ""), "single-chip"),
        (PROFILE + "ar1.AdvanceFrameConfig_mult(1)", "advanced frames"),
        (SCRIPT + "\nar1.ChanNAdcConfig_mult(1,1,1,1,1,1,1,1,2,0,0,1)", "pseudo-real"),
        (SCRIPT.replace("0, 0, 10, 0, 0, 1, 0", "0, 48, 10, 0, 0, 1, 0"), "their own start frequency, slope"),
    ],
)
def test_scripts_whose_captures_cannot_be_read(tmp_path, text, cause):
    with pytest.raises(RadarSafeError, match=cause):
        draft(tmp_path, text)


def test_damaged_scripts_give_only_our_error(tmp_path, survives):
    (tmp_path / "a.lua").write_text(SCRIPT, "utf-8")
    survives(tmp_path / "a.lua", lambda: open_capture(tmp_path / "a.lua"), trials=200)
