"""Finding a capture's settings, recognising their format by content, and comparing them."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from math import isclose
from pathlib import Path

from radar_safe.radar.formats.coloradar import coloradar_settings, find_calib_file
from radar_safe.radar.settings.log import CALL, log_settings
from radar_safe.radar.settings.model import IncompleteSettingsError, Settings
from radar_safe.radar.settings.studio import BY_HAND, studio_settings
from radar_safe.radar.settings.toml import REQUIRED_KEYS, toml_settings
from radar_safe.support.errors import RadarSafeError, RadarSafeWarning, warn
from radar_safe.support.files import PathLike, read_text
from radar_safe.support.schema import parse_json

MAX_SETTINGS_BYTES = 2**24
SAME_RANGE = 1e-3  # a slope as asked for and as Studio rounds it differ by less
SAME_SPEED = 0.03  # a microsecond of idle time in the default chirp is 2 %
_MARKS = {  # by which each format is recognised, in order of preference
    "json": re.compile(r'"mmWaveDevices"'),
    "toml": re.compile(r"slope_mhz_per_us|sample_rate_ksps|\[\s*mimo", re.IGNORECASE),
    "log": re.compile(r"API:[ \t]*(ProfileConfig|select_capture_device)"),
    "coloradar": re.compile(r"num_adc_samples_per_chirp", re.IGNORECASE),
}
_SCRIPT_MARK = re.compile(r"\bar1\.ProfileConfig|\badc_samples\b")


def read_settings(path: PathLike, on_cascade: bool = False) -> Settings:
    """Read a `.mmwave.json`, a TOML file, Studio's log, or ColoRadar's `waveform_cfg.txt` or its `calib` folder.

    `on_cascade` says that the samples are the cascade board's, so a chip set to run alone is its master.
    """
    path = Path(path)
    if path.is_dir():
        return find_settings(path, on_cascade=on_cascade)
    text = settings_text(path)
    if not text.strip():
        raise RadarSafeError(path, "is empty", "Copy it again, or name other settings with --settings")
    if path.suffix.lower() == ".lua" or "ar1.ProfileConfig" in text:
        from radar_safe.radar.settings.script import script_error

        raise script_error(text, path)
    if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
        return studio_settings(parse_json(text, path, BY_HAND), path, on_cascade)
    if CALL.search(text):
        return log_settings(text, path)
    if _MARKS["coloradar"].search(text):
        return coloradar_settings(text, path)
    return toml_settings(text, path)


def settings_text(path: Path) -> str:
    """Only ASCII matters in settings, so paths and comments may be in any code page."""
    if path.is_file() and path.stat().st_size > MAX_SETTINGS_BYTES:
        raise RadarSafeError(path, f"is over {MAX_SETTINGS_BYTES >> 20} MiB, too large for settings", "Check the path")
    try:
        with warnings.catch_warnings(action="ignore", category=RadarSafeWarning):
            return read_text(path).replace("\N{NO-BREAK SPACE}", " ")
    except RadarSafeError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return path.read_bytes().decode("ascii", "ignore")


def settings_kind(path: Path) -> str | None:
    """The format of a settings file, or "lua" for a script that sets a waveform; None for any other file."""
    name = path.name.lower()
    if name.startswith(".") or not name.endswith((".json", ".toml", ".txt", ".log", ".lua")) or not path.is_file():
        return None
    if name.endswith(".mmwave.json"):
        return "json"  # even if damaged, so that the damage is reported
    try:
        text = settings_text(path)
    except RadarSafeError:
        return None
    if name.endswith(".lua"):
        return "lua" if _SCRIPT_MARK.search(text) else None
    return next((kind for kind, mark in _MARKS.items() if mark.search(text)), None)


def settings_files(folder: Path) -> list[Path]:
    """The files of the most preferred format that `folder` has, scripts aside."""
    return _preferred(_files_by_kind(folder))


def find_settings(folder: Path, *elsewhere: Path, on_cascade: bool = False) -> Settings:
    """The settings in `folder`, or else in the first of `elsewhere` that has any. Several files must agree."""
    scripts = []
    for place in (folder, *elsewhere):
        files = _files_by_kind(place)
        if _preferred(files):
            return _choose(place, files, on_cascade)
        scripts += files.get("lua", [])
    if len(scripts) == 1:
        return read_settings(scripts[0])  # raises, with a draft
    remedy = f"Give --settings the .mmwave.json, Studio's log, ColoRadar's calib, or a TOML file with {REQUIRED_KEYS}"
    if scripts:
        names = ", ".join(script.name for script in scripts[:4])
        remedy = f"Give --settings the script that it was recorded with ({names}), to get a settings file to confirm"
    raise RadarSafeError(folder, "has no settings file, and without the waveform no range can be known", remedy)


def check_against_own(given: Settings, own: Iterable[Path], on_cascade: bool = False) -> None:
    """Warn if the settings that the user named agree with none of the capture's own files."""
    messages = []
    for path in own:
        try:
            if not (difference := _difference(given, read_settings(path, on_cascade))):
                return
            remedy = "It is used as asked; leave --settings out to use the capture's own"
            messages.append(f"contradicts the capture's own {path.name}, and gives {difference}. {remedy}")
        except RadarSafeError as error:
            messages.append(f"overrides the capture's own {path.name}, which is refused: {error.cause}")
    if messages:
        warn(messages[0], given.path)


def _difference(given: Settings, own: Settings) -> str:
    """What comes out differently under `given`; empty if nothing does."""
    one, other = given.waveform, own.waveform
    if not isclose(ratio := one.max_range_m / other.max_range_m, 1, rel_tol=SAME_RANGE):
        return f"{ratio:.4g} times its ranges"
    if given.swap_iq != own.swap_iq:
        return "I and Q exchanged, so mirrored ranges"
    if one.samples != other.samples or one.loops != other.loops or one.complex_2x != other.complex_2x:
        return "another number of samples or loops, or another ADC format"
    if other.antennas_known and (one.slot_tx, given.schedule.inverted) != (other.slot_tx, own.schedule.inverted):
        return "another order of transmitters or another phase code, so other angles"
    if not isclose(one.wavelength_m, other.wavelength_m, rel_tol=SAME_RANGE):
        return "another start frequency, so other angles and velocities"
    if not isclose(ratio := other.loop_period_s / one.loop_period_s, 1, rel_tol=SAME_SPEED):
        return f"{ratio:.3g} times its velocities"
    if not isclose(ratio := one.frame_period_s / other.frame_period_s, 1, rel_tol=SAME_SPEED):
        return f"{ratio:.3g} times its frame period"
    return ""


def _files_by_kind(folder: Path) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    for path in sorted(folder.iterdir()):
        if kind := settings_kind(path):
            files.setdefault(kind, []).append(path)
    if calib := find_calib_file(folder, "waveform_cfg.txt"):
        files.setdefault("coloradar", [calib])
    return files


def _preferred(files: dict[str, list[Path]]) -> list[Path]:
    return next((files[kind] for kind in _MARKS if kind in files), [])


def _choose(folder: Path, files: dict[str, list[Path]], on_cascade: bool) -> Settings:
    paths = _preferred(files)
    others = {kind: each for kind, each in files.items() if each is not paths}
    try:
        found = [read_settings(path, on_cascade) for path in paths]
    except IncompleteSettingsError as error:
        if not _preferred(others):
            raise
        chosen = _choose(folder, others, on_cascade)
        warn(f"is incomplete, so {chosen.path.name} is used", error.source)
        return chosen
    if len({replace(each, path=folder, frames_asked=0) for each in found}) > 1:
        cause = f"its settings files disagree: {', '.join(path.name for path in paths)}"
        raise RadarSafeError(folder, cause, "Name this recording's with --settings, or remove the others")
    _check_passed_over(found[0], folder, others)
    return found[0]


def _check_passed_over(chosen: Settings, folder: Path, others: dict[str, list[Path]]) -> None:
    """Settings of a less preferred format must not give other ranges. A log may be stale, so it only warns."""
    arrays = {path.stem for path in folder.iterdir() if path.suffix.lower() in (".npy", ".mat")}
    for kind in ("toml", "log"):
        for path in (path for path in others.get(kind, []) if path.stem not in arrays):
            try:
                ratio = read_settings(path).waveform.max_range_m / chosen.waveform.max_range_m
            except RadarSafeError:
                continue
            if isclose(ratio, 1, rel_tol=SAME_RANGE):
                continue
            cause = f"its settings files disagree: {path.name} gives {ratio:.4g} times the ranges of {chosen.path.name}"
            if kind == "toml":
                raise RadarSafeError(folder, cause, "Name this recording's with --settings, or remove the other")
            warn(f"{cause}, which is used; name this recording's with --settings", folder)
