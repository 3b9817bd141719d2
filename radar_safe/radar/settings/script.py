"""A settings file drafted from a Studio script, for the user to confirm.

A script is never used by itself: it may have been edited since the recording, and its logic is not followed.
"""

import json
from pathlib import Path
from typing import Any

from radar_safe.radar.antennas import CHIPS
from radar_safe.radar.settings.lua import Arguments, read_script
from radar_safe.radar.settings.schedule import MAX_CHIRPS, transmitters_on
from radar_safe.radar.settings.steps import studio_slope
from radar_safe.radar.settings.studio import COMPLEX_2X, check_format, single_chip_error
from radar_safe.support.errors import RadarSafeError

CONFIRM = "Check these values against the recording, and save them as settings.toml beside the samples"
_PROFILE, _CHIRP, _FRAME = "ProfileConfig_mult", "ChirpConfig_mult", "FrameConfig_mult"
_SOURCES = {  # each key's call, its place among the arguments, and the name that TI's scripts give it
    "slope_mhz_per_us": (_PROFILE, 12, "slope"),
    "sample_rate_ksps": (_PROFILE, 15, "sample_freq"),
    "samples": (_PROFILE, 14, "adc_samples"),
    "loops": (_FRAME, 4, "nchirp_loops"),
    "start_frequency_ghz": (_PROFILE, 2, "start_freq"),
    "idle_us": (_PROFILE, 3, "idle_time"),
    "adc_start_us": (_PROFILE, 4, "adc_start_time"),
    "ramp_end_us": (_PROFILE, 5, "ramp_end_time"),
    "frame_period_ms": (_FRAME, 5, "Inter_Frame_Interval"),
}
_FORMAT_ARGUMENTS = {"b2AdcBits": 8, "b2AdcOutFmt": 9, "iqSwapSel": 10}  # of ChanNAdcConfig_mult
_CHIRP_ARGUMENTS = 11  # chips, first, last, profile, offsets of start, slope, idle time and ADC start, three enables

_Calls = dict[str, list[Arguments]]


def script_error(text: str, path: Path) -> RadarSafeError:
    cause = "is a Lua script, which is never run; its constants were read"
    return RadarSafeError(path, cause, f"{CONFIRM}:\n\n{draft_settings(text, path)}\n# End of the settings")


def draft_settings(text: str, path: Path) -> str:
    """Typed settings in TOML. What the script does not state as one constant is left as a comment to fill in."""
    constants, calls = read_script(text)
    _check_format(calls, path)
    values: dict[str, Any] = {}
    for key, (call, place, name) in _SOURCES.items():
        values[key] = _argument(calls[call], place) if call in calls else constants.get(name)
    if isinstance(values["slope_mhz_per_us"], float):
        values["slope_mhz_per_us"] = round(studio_slope(values["slope_mhz_per_us"]), 5)
    chips = _chips(calls, constants)
    chirps = _chirps(calls, chips)
    values["transmitters"] = chirps and [_transmitters(chirp) for chirp in chirps]
    if chirps:
        values["idle_us"] = _idle_us(chirps, calls.get(_PROFILE, []))
    if any(any(call[place : place + 1]) for call in calls.get(_CHIRP, []) for place in (4, 5, 7)):
        cause = "gives chirps their own start frequency, slope or ADC start time, so its constants are not the waveform"
        raise RadarSafeError(path, cause, "Give Studio's .mmwave.json or log with --settings")
    lines = [_line(key, value) for key, value in values.items()]
    if _argument(calls.get("ChanNAdcConfig_mult", []), _FORMAT_ARGUMENTS["b2AdcOutFmt"]) == COMPLEX_2X:
        lines.append(_line("complex_2x", True))
    if not chirps:
        lines.append("# TI's order is [12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1]")
    if 0 < len(chips) < len(CHIPS):
        lines.append(_line("chips", [CHIPS[chip] for chip in chips]))
    return "\n".join(lines)


def _line(key: str, value: Any) -> str:
    if value is None:
        return f"# {key} = (not found; fill it in)"
    return f"{key} = {value:.10g}" if isinstance(value, float) else f"{key} = {json.dumps(value)}"


def _argument(calls: list[Arguments], place: int) -> float | None:
    """The value that all the calls have at `place`."""
    values = {call[place] if place < len(call) else None for call in calls}
    return values.pop() if len(values) == 1 else None


def _check_format(calls: _Calls, path: Path) -> None:
    if "ProfileConfig" in calls and _PROFILE not in calls:
        raise single_chip_error(path)
    if "AdvanceFrameConfig_mult" in calls and _FRAME not in calls:
        check_format({"waveformType": "advancedFrameChirp"}, path)
    found = {key: _argument(calls.get("ChanNAdcConfig_mult", []), place) for key, place in _FORMAT_ARGUMENTS.items()}
    check_format({key: value for key, value in found.items() if value is not None}, path)


def _chips(calls: _Calls, constants: dict[str, Any]) -> list[int]:
    """Those that are given a profile, or else those that TI's `RadarDevice` turns on; none if neither can be told."""
    maps = [call[0] for call in calls.get(_PROFILE, [])]
    if maps and None not in maps:
        return [chip for chip in range(len(CHIPS)) if any(int(each or 0) >> chip & 1 for each in maps)]
    turned_on = constants.get("RadarDevice")
    return [chip for chip, on in enumerate(turned_on[: len(CHIPS)]) if on] if isinstance(turned_on, list) else []


def _chirps(calls: _Calls, chips: list[int]) -> list[dict[int, tuple[float, ...]]] | None:
    """For each chirp of the loop, each chip's arguments from the profile on. None unless all are set, in one way."""
    first, last = (_argument(calls.get(_FRAME, []), place) for place in (1, 2))
    if first is None or last is None or not chips or not 0 <= first <= last < MAX_CHIRPS:
        return None
    chirps: list[dict[int, tuple[float, ...]]] = [{} for _ in range(int(first), int(last) + 1)]
    for call in calls.get(_CHIRP, []):
        known = [value for value in call if value is not None]
        if not len(known) == len(call) == _CHIRP_ARGUMENTS:
            return None
        device_map, start, end, *rest = known
        for number, chirp in enumerate(chirps, int(first)):
            for chip in chips:
                applies = start <= number <= end and int(device_map) >> chip & 1
                if applies and chirp.setdefault(chip, tuple(rest)) != tuple(rest):
                    return None
    return chirps if all(len(chirp) == len(chips) for chirp in chirps) else None


def _transmitters(chirp: dict[int, tuple[float, ...]]) -> int | list[int]:
    masks = {chip: sum(bool(on) << bit for bit, on in enumerate(values[-3:])) for chip, values in chirp.items()}
    numbers = [tx + 1 for tx in transmitters_on(masks)]
    return numbers[0] if len(numbers) == 1 else numbers


def _idle_us(chirps: list[dict[int, tuple[float, ...]]], profiles: list[Arguments]) -> float | list[float] | None:
    times = []
    for chirp in chirps:
        profile, _, _, extra_us, *_ = chirp[min(chirp)]
        idle_us = _argument([call for call in profiles if call[1:2] == [profile]], _SOURCES["idle_us"][1])
        if idle_us is None:
            return None
        times.append(idle_us + extra_us)
    return times[0] if len(set(times)) == 1 else times
