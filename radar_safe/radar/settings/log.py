"""mmWave Studio's log of API calls, which holds the settings in the chip's own units."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from radar_safe.radar.settings.model import Settings
from radar_safe.radar.settings.studio import single_chip_error, studio_settings
from radar_safe.support.errors import RadarSafeError

CALL = re.compile(r"API:[ \t]*(\w+)[ \t]*,(.*)")
FREQUENCY_STEP_HZ = 3.6e9 / 2**26
SLOPE_STEP_HZ_PER_S = 900e6 * FREQUENCY_STEP_HZ
_BY_HAND = "Give the capture's .mmwave.json, or its waveform in a TOML file, with --settings"
_FIELDS = {  # the calls that matter, and how many of their values
    "update_device_map": 1,
    "ChannelConfig": 2,
    "DataFmtConfig": 5,
    "DataPathConfig": 3,
    "ProfileConfig": 11,
    "ChirpConfig": 8,
    "FrameConfig": 5,
}


def log_settings(text: str, path: Path) -> Settings:
    """The settings in force whenever the sensor was started; a log covers a whole session, so they must agree."""
    calls: dict[str, list[list[int]]] = {name: [] for name in _FIELDS}
    started: list[Settings] = []
    changed = True
    for name, values in CALL.findall(text):
        if name in _FIELDS:
            calls[name].append(_numbers(name, values, path))
            changed = True
        elif name == "SensorStart" and changed:
            started.append(_settings(calls, path))
            changed = False
    started = started or [_settings(calls, path)]
    if len({replace(each, frames_asked=0) for each in started}) > 1:
        raise RadarSafeError(path, "records several waveforms, and does not say which is this capture's", _BY_HAND)
    return started[-1]


def _numbers(name: str, values: str, path: Path) -> list[int]:
    fields = [field.strip() for field in values.split(",")[:-1]][: _FIELDS[name]]  # each value ends with a comma
    if len(fields) < _FIELDS[name] or not all(re.fullmatch(r"-?[0-9]{1,12}", field) for field in fields):
        raise RadarSafeError(path, f"a {name} line is cut or damaged", _BY_HAND)
    return [int(field) for field in fields]


def _settings(calls: dict[str, list[list[int]]], path: Path) -> Settings:
    """Restate the calls as the keys of a `.mmwave.json`, so that both pass the same checks."""
    if missing := [name for name in ("ProfileConfig", "ChirpConfig", "FrameConfig") if not calls[name]]:
        raise RadarSafeError(path, f"has no {' or '.join(missing)} line, so it holds no complete waveform", _BY_HAND)
    if not calls["update_device_map"]:
        raise single_chip_error(path)
    chips = [chip for chip in range(4) if calls["update_device_map"][-1][0] >> chip & 1]
    first, last, frames, loops, period = calls["FrameConfig"][-1]
    common: dict[str, Any] = {
        "rlProfiles": [_profile(values) for values in calls["ProfileConfig"]],
        "rlFrameCfg_t": {
            "chirpStartIdx": first,
            "chirpEndIdx": last,
            "numFrames": frames,
            "numLoops": loops,
            "framePeriodicity_msec": period / 2e5,
        },
    }
    for name, keys in (
        ("ChannelConfig", ("txChannelEn", "rxChannelEn")),
        ("DataFmtConfig", ("rxChannelEn", "b2AdcBits", "b2AdcOutFmt", "iqSwapSel", "chInterleave")),
        ("DataPathConfig", ("intfSel", "transferFmtPkt0", "transferFmtPkt1")),
    ):
        common |= dict(zip(keys, calls[name][-1], strict=True)) if calls[name] else {}
    # A line does not name its chip. TI's scripts set every chirp once for each chip, in the order of their ids.
    chirps: list[list[dict[str, float]]] = [[] for _ in chips]
    for slot in range(first, last + 1)[:12]:
        lines = [values for values in calls["ChirpConfig"] if values[0] <= slot <= values[1]]
        if not lines or not chips or len(lines) % len(chips):
            raise RadarSafeError(path, f"does not set chirp {slot} once for each of {len(chips)} chips", _BY_HAND)
        for own, values in zip(chirps, lines[-len(chips) :], strict=True):
            own.append(_chirp(slot, values))
    devices = [common | {"mmWaveDeviceId": chip, "rlChirps": own} for chip, own in zip(chips, chirps, strict=True)]
    return studio_settings({"mmWaveDevices": devices}, path)


def _profile(values: list[int]) -> dict[str, float]:
    profile, start, idle, adc_start, ramp_end, _, _, slope, _, samples, rate = values
    return {
        "profileId": profile,
        "startFreqConst_GHz": round(start * FREQUENCY_STEP_HZ / 1e9, 6),
        "freqSlopeConst_MHz_usec": slope * SLOPE_STEP_HZ_PER_S / 1e12,
        "idleTimeConst_usec": idle / 100,
        "adcStartTimeConst_usec": adc_start / 100,
        "rampEndTime_usec": ramp_end / 100,
        "numAdcSamples": samples,
        "digOutSampleRate": rate,
    }


def _chirp(slot: int, values: list[int]) -> dict[str, float]:
    _, _, profile, start, slope, _, adc_start, mask = values
    return {
        "chirpStartIdx": slot,
        "chirpEndIdx": slot,
        "profileId": profile,
        "startFreqVar_MHz": start * FREQUENCY_STEP_HZ / 1e6,
        "freqSlopeVar_KHz_usec": slope * SLOPE_STEP_HZ_PER_S / 1e9,
        "adcStartTimeVar_usec": adc_start / 100,
        "txEnable": mask,
    }
