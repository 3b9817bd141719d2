"""A settings file drafted from the constants and radar calls of a Studio script in Lua, for the user to confirm.

A script is never run, nor used by itself: it may have been edited since the recording, and its logic is not followed.
"""

import ast
import json
import math
import operator
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from radar_safe.radar.antennas import CHIPS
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
MAX_EXPRESSION = 200  # characters; a longer one is not a plain constant
_NOT_CODE = re.compile(  # comments and strings, in their long and short forms
    r"""(?:--)?\[(=*)\[.*?(?:\]\1\]|\Z)|--[^\n]*|"(?:\\.|[^"\\\n])*"?|'(?:\\.|[^'\\\n])*'?""", re.DOTALL
)
_ASSIGNMENT = re.compile(  # a value is a table, or ends with its line unless the next starts with an operator
    r"(?<![\w.])(?P<name>[A-Za-z_]\w*)(?P<item>\[[^\]\n]{0,40}\])?[ \t]*=(?!=)\s*"
    r"(?=(?P<value>\{[^{}]*\}|(?:[^\n;]|\n(?=\s*[-+*/^%.])){0,2000}))"
)
_BRANCH_OR_CALL = re.compile(
    r"\b(?:else)?if[\s(]*(?P<name>[A-Za-z_]\w*)\s*==\s*(?P<value>[0-9]{1,3})[\s)]*then\b"
    r"|\b(?P<unbinds>for|function)\b"
    r"|\bar1\.(?P<call>\w+)\s*\((?P<arguments>(?:[^()]|\([^()]*\)){0,2000})\)"
)
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}

_Arguments = list[float | None]  # None where only running the script would tell
_Calls = dict[str, list[_Arguments]]


def script_error(text: str, path: Path) -> RadarSafeError:
    cause = "is a Lua script, which is never run; its constants were read"
    return RadarSafeError(path, cause, f"{CONFIRM}:\n\n{draft_settings(text, path)}\n# End of the settings")


def draft_settings(text: str, path: Path) -> str:
    """Typed settings in TOML. What the script does not state as one constant is left as a comment to fill in."""
    constants, calls = _read_script(text)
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


def _argument(calls: list[_Arguments], place: int) -> float | None:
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


def _idle_us(chirps: list[dict[int, tuple[float, ...]]], profiles: list[_Arguments]) -> float | list[float] | None:
    times = []
    for chirp in chirps:
        profile, _, _, extra_us, *_ = chirp[min(chirp)]
        idle_us = _argument([call for call in profiles if call[1:2] == [profile]], _SOURCES["idle_us"][1])
        if idle_us is None:
            return None
        times.append(idle_us + extra_us)
    return times[0] if len(set(times)) == 1 else times


def _read_script(text: str) -> tuple[dict[str, Any], _Calls]:
    """The names that have one value throughout, and the arguments of every `ar1` call, by its name."""
    code = _NOT_CODE.sub(lambda match: " " if match[0].startswith("--") else "''", text)
    constants = _constants(code)
    calls: _Calls = {}
    for name, arguments in _calls(code, constants):
        calls.setdefault(name, []).append(arguments)
    return constants, calls


def _constants(code: str) -> dict[str, Any]:
    """A name that is given a second value, or one that is not plain arithmetic, is left out, with all made from it."""
    assignments = list(_ASSIGNMENT.finditer(code))
    first: dict[str, str] = {}
    changing = {match["name"] for match in assignments if match["item"]}
    for match in assignments:
        if first.setdefault(match["name"], match["value"].strip()) != match["value"].strip():
            changing.add(match["name"])
    constants: dict[str, Any] = {}
    for name, expression in first.items():
        if name not in changing and (value := _evaluate(expression, constants)) is not None:
            constants[name] = value
    return constants


def _calls(code: str, constants: dict[str, Any]) -> Iterator[tuple[str, _Arguments]]:
    """TI sets each chip's chirps under `if (i == 2) then`, so there `i` is taken to have that value."""
    branch: dict[str, float] = {}
    for match in _BRANCH_OR_CALL.finditer(code):
        if match["call"]:
            values = (_evaluate(argument, branch | constants) for argument in match["arguments"].split(","))
            yield match["call"], [value if isinstance(value, float) else None for value in values]
        elif match["unbinds"]:
            branch = {}
        else:
            branch[match["name"]] = float(match["value"])


def _evaluate(expression: str, names: dict[str, Any]) -> Any:
    """A number, a list of them, or None. Lua writes arithmetic as Python does, so Python's parser builds the tree."""
    text = " ".join(expression.split()).replace("{", "[").replace("}", "]")
    if len(text) <= MAX_EXPRESSION and re.fullmatch(r"[\w\s.,+*/()\[\]-]+", text, re.ASCII):
        text = re.sub(r"(?<![\w.])0+(?=[0-9])", "", text)  # Lua allows leading zeros
        with suppress(SyntaxError, ValueError, LookupError, TypeError, ArithmeticError):
            return _value(ast.parse(text, mode="eval").body, names)
    return None


def _value(node: ast.expr, names: dict[str, Any]) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number):
            return _finite(number)
        case ast.Name(id=name):
            return names[name]
        case ast.List(elts=items):
            return [_finite(_value(item, names)) for item in items]
        case ast.Subscript(value=table, slice=place):
            return dict(enumerate(_value(table, names), 1))[_value(place, names)]
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return -_value(operand, names)
        case ast.BinOp(left=left, op=op, right=right):
            return _finite(_OPERATORS[type(op)](_value(left, names), _value(right, names)))
    raise ValueError("not a constant")


def _finite(number: Any) -> float:
    if not math.isfinite(number):
        raise ValueError("not finite")
    return float(number)
