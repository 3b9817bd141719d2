"""Finding a capture's settings, and recognising their format by content."""

import re
import warnings
from math import isclose
from pathlib import Path

from radar_safe.radar.formats.coloradar import coloradar_settings, find_calib_file
from radar_safe.radar.settings.log import CALL, log_settings
from radar_safe.radar.settings.model import Settings
from radar_safe.radar.settings.studio import BY_HAND, studio_settings
from radar_safe.radar.settings.toml import REQUIRED_KEYS, toml_settings
from radar_safe.support.errors import RadarSafeError, RadarSafeWarning, warn
from radar_safe.support.files import PathLike, read_text
from radar_safe.support.schema import parse_json

MAX_SETTINGS_BYTES = 2**24
SAME_RANGE = 1e-3  # a slope as asked for and as the chip rounds it differ by less
_MARKS = {  # by which each format is recognised, in order of preference
    "json": re.compile(r'"mmWaveDevices"'),
    "toml": re.compile(r"slope_mhz_per_us|sample_rate_ksps|\[mimo", re.IGNORECASE),
    "log": re.compile(r"API:[ \t]*(ProfileConfig|select_capture_device)"),
    "coloradar": re.compile(r"num_adc_samples_per_chirp", re.IGNORECASE),
}


def read_settings(path: PathLike) -> Settings:
    """Read a `.mmwave.json`, a TOML file, Studio's log, or ColoRadar's `waveform_cfg.txt` or its `calib` folder."""
    path = Path(path)
    if path.is_dir():
        return find_settings(path)
    if path.is_file() and path.stat().st_size > MAX_SETTINGS_BYTES:
        raise RadarSafeError(path, f"is over {MAX_SETTINGS_BYTES >> 20} MiB, too large for settings", "Check the path")
    text = _text(path)
    if not text.strip():
        raise RadarSafeError(path, "is empty", "Copy it again, or name other settings with --settings")
    if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
        return studio_settings(parse_json(text, path, BY_HAND), path)
    if CALL.search(text):
        return log_settings(text, path)
    if _MARKS["coloradar"].search(text):
        return coloradar_settings(text, path)
    return toml_settings(text, path)


def _text(path: Path) -> str:
    """Only ASCII matters in settings, so paths and comments may be in any code page."""
    try:
        with warnings.catch_warnings(action="ignore", category=RadarSafeWarning):
            return read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    except RadarSafeError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return path.read_bytes().decode("ascii", "ignore")


def settings_kind(path: Path) -> str | None:
    """The format of a settings file; None for any other file."""
    name = path.name.lower()
    if name.startswith(".") or not name.endswith((".json", ".toml", ".txt", ".log")) or not path.is_file():
        return None
    if name.endswith(".mmwave.json"):
        return "json"  # even if damaged, which must be told
    try:
        text = _text(path) if path.stat().st_size <= MAX_SETTINGS_BYTES else ""
    except RadarSafeError:
        return None
    return next((kind for kind, mark in _MARKS.items() if mark.search(text)), None)


def find_settings(folder: Path, *elsewhere: Path) -> Settings:
    """The settings in `folder`, or else in the first of `elsewhere` that has any. Several files must agree."""
    for place in (folder, *elsewhere):
        if paths := settings_files(place):
            found = [read_settings(path) for path in paths]
            if len({(each.waveform, each.chips, each.axes, each.variable, each.layout) for each in found}) > 1:
                cause = f"its settings files disagree: {', '.join(path.name for path in paths)}"
                raise RadarSafeError(place, cause, "Name this recording's with --settings, or remove the others")
            _check_passed_over(found[0], [path for path in sorted(place.iterdir()) if path not in paths])
            return found[0]
    remedy = f"Give --settings the .mmwave.json, Studio's log, ColoRadar's calib, or a TOML file with {REQUIRED_KEYS}"
    raise RadarSafeError(folder, "has no settings file, and without the waveform no range can be known", remedy)


def _check_passed_over(chosen: Settings, others: list[Path]) -> None:
    """Settings of a less preferred format must not give other ranges. A log may be stale, so it only warns."""
    arrays = {path.stem for path in others if path.suffix.lower() in (".npy", ".mat")}
    for path in others:
        if (kind := settings_kind(path)) not in ("toml", "log") or path.stem in arrays:
            continue
        try:
            ratio = read_settings(path).waveform.max_range_m / chosen.waveform.max_range_m
        except RadarSafeError:
            continue
        if not isclose(ratio, 1, rel_tol=SAME_RANGE):
            cause = f"its settings files disagree: {path.name} gives {ratio:.4g} times the ranges of {chosen.path.name}"
            if kind == "toml":
                raise RadarSafeError(path.parent, cause, "Name this recording's with --settings, or remove the other")
            warn(f"{path.parent}: {cause}, which is used; name this recording's with --settings")


def settings_files(folder: Path) -> list[Path]:
    """The files of the most preferred format that `folder` has."""
    kinds = {path: settings_kind(path) for path in sorted(folder.iterdir())}
    for wanted in _MARKS:
        if paths := [path for path, kind in kinds.items() if kind == wanted]:
            return paths
    return [path] if (path := find_calib_file(folder, "waveform_cfg.txt")) else []
