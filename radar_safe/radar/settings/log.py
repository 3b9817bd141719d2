"""mmWave Studio's log of API calls, which holds the settings in the chip's own units."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from radar_safe.radar.settings.model import Settings
from radar_safe.radar.settings.schedule import check_chirp_count, transmitters_on
from radar_safe.radar.settings.steps import FREQUENCY_STEP_HZ, SLOPE_STEP_HZ_PER_S
from radar_safe.radar.settings.studio import single_chip_error, studio_settings
from radar_safe.support.errors import RadarSafeError

CALL = re.compile(r"API:[ \t]*(\w+)[ \t]*,(.*)")
_BY_HAND = "Give the capture's .mmwave.json, or its waveform in a TOML file, with --settings"
_CHIPS_UNKNOWN = (
    "a log does not say which chip each chirp was set on, and this is not TI's order of transmitters, so the order "
    "is only assumed: ranges hold, but there are no angles. For those, give the .mmwave.json or a TOML file"
)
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
    check_chirp_count(last - first + 1, path)
    chirps, certain = _chirps_by_chip(calls["ChirpConfig"], range(first, last + 1), chips, path)
    devices = [common | {"mmWaveDeviceId": chip, "rlChirps": own} for chip, own in chirps.items()]
    return studio_settings({"mmWaveDevices": devices}, path, doubt="" if certain else _CHIPS_UNKNOWN)


def _chirps_by_chip(
    lines: list[list[int]], numbers: range, chips: list[int], path: Path
) -> tuple[dict[int, list[dict[str, float]]], bool]:
    """Each chip's chirps, and whether it is certain that they are that chip's.

    A line does not name its chip. TI's scripts set every chirp once for each chip, in the order of their ids, and
    fire the transmitters from the highest down. Only a log that fits this order is certain.
    """
    chirps: dict[int, list[dict[str, float]]] = {chip: [] for chip in chips}
    order: list[int] = []
    once_each = True
    for number in numbers:
        own = [values for values in lines if values[0] <= number <= values[1]]
        if not own or not chips:
            raise RadarSafeError(path, f"does not set chirp {number} on any chip", _BY_HAND)
        if len(own) % len(chips):  # a call for several chips is logged once, and only shows whether any transmits
            once_each = False
            own = [[*own[-1][:-1], max(values[-1] for values in own[-len(chips) :])]] * len(chips)
        latest = dict(zip(chips, own[-len(chips) :], strict=True))
        order += transmitters_on({chip: values[-1] for chip, values in latest.items()})
        for chip, values in latest.items():
            chirps[chip].append(_chirp(number, values))
    as_ti = order == sorted(order, reverse=True) and {tx // 3 for tx in order} == set(chips)
    return chirps, len(chips) == 1 or (once_each and as_ti)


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
    _, _, profile, start, slope, idle, adc_start, mask = values
    return {
        "chirpStartIdx": slot,
        "chirpEndIdx": slot,
        "profileId": profile,
        "startFreqVar_MHz": start * FREQUENCY_STEP_HZ / 1e6,
        "freqSlopeVar_KHz_usec": slope * SLOPE_STEP_HZ_PER_S / 1e9,
        "idleTimeVar_usec": idle / 100,
        "adcStartTimeVar_usec": adc_start / 100,
        "txEnable": mask,
    }
