"""What `info` says about captures, settings and calibrations."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from radar_safe.radar.antennas import ALL_RX, ALL_TX, CHIPS, name_channels
from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import find_captures, is_single_chip_data, open_capture
from radar_safe.radar.formats.arrays import frame_arrays
from radar_safe.radar.formats.cascade import FILE_NAME, numbered_files
from radar_safe.radar.formats.coloradar import find_coloradar_calibration
from radar_safe.radar.formats.frame_files import FRAME_NAME, frames_folder
from radar_safe.radar.formats.index import read_index
from radar_safe.radar.formats.matfile import is_mat, is_ti_calibration
from radar_safe.radar.quality import clipped_share, dead_channels, largest_value
from radar_safe.radar.recording import Capture, name_frames
from radar_safe.radar.settings.files import read_settings, settings_files, settings_kind, settings_text
from radar_safe.radar.settings.model import Settings
from radar_safe.radar.settings.script import CONFIRM, draft_settings
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike

GAP_PERIODS = 1.5  # real steps reach 1.25 periods with no frame missing
PROBED_FRAMES, INTERFERENCE_FRAMES, READ_FRAMES = 200, 20, 3  # `info` must stay quick on a capture of any length


def is_capture(path: Path) -> bool:
    """Whether `path` is meant as a capture, readable or not."""
    if path.is_dir():
        samples = numbered_files(path) or frames_folder(path) or frame_arrays(path)
        return bool(samples or any(map(is_single_chip_data, path.iterdir())))
    if path.suffix.lower() == ".npy":  # LiDAR scans come as .npy too, but have no settings and are never complex
        with path.open("rb") as file:
            return b"'<c" in file.read(64) or bool(settings_files(path.parent))
    if path.suffix.lower() == ".mat":
        return not is_ti_calibration(path)
    return bool(FILE_NAME.fullmatch(path.name) or FRAME_NAME.fullmatch(path.name) or is_single_chip_data(path))


def describe_other(path: Path) -> dict[str, str] | None:
    """The facts of a tree of captures, a settings file or a calibration; None for anything else."""
    if path.is_dir() and (captures := find_captures(path)):
        if len(captures) == 1:
            inside = captures[0].relative_to(path).as_posix()
            return {"captures": f"1: {inside}"} | describe_capture(open_capture(captures[0]))
        names = ", ".join(capture.relative_to(path).as_posix() for capture in captures[:8])
        return {"format": "folder of captures", "captures": f"{len(captures)}: {names}{', ...' * (len(captures) > 8)}"}
    if find_coloradar_calibration(path):
        return describe_calibration(load_calibration(path))
    if path.is_file() and path.suffix.lower() == ".lua":
        draft = draft_settings(settings_text(path), path)
        return {"format": "Lua script, which is never run", "to do": CONFIRM, "settings": draft}
    if settings_kind(path) or (path.is_dir() and settings_files(path)):
        return {"format": "radar settings, without samples"} | describe_settings(read_settings(path))
    if is_mat(path) or (path.is_file() and path.suffix.lower() in (".json", ".mat")):
        return describe_calibration(load_calibration(path))
    return None


def describe_settings(settings: Settings) -> dict[str, str]:
    wave, stored = settings.waveform, settings.schedule
    transmitters = ", ".join(str(tx + 1) for tx in wave.slot_tx)
    return {
        "settings": settings.path.name,
        "chirp": f"{wave.slope_hz_per_s / 1e12:.6g} MHz/us from {wave.start_frequency_hz / 1e9:.6g} GHz, "
        f"{wave.samples} samples at {wave.sample_rate_hz / 1e3:g} ksps",
        "frame": f"{stored.loops} loops of {stored.chirps} chirps, every {wave.frame_period_s * 1e3:g} ms",
        "transmitters": transmitters if wave.antennas_known else "not single ones of known position, so no angles",
        "channels": f"{len(wave.slot_tx) * len(settings.receivers)}, on {', '.join(CHIPS[c] for c in settings.chips)}",
        "range resolution": f"{wave.range_bin_m:.4f} m",
        "maximum range": f"{wave.max_range_m * wave.passband:.2f} m",
    }


def describe_capture(capture: Capture) -> dict[str, str]:
    facts = {"format": capture.format} | describe_settings(capture.settings)
    mounting = "upside down, receivers at the bottom" if capture.upside_down else "upright, receivers on top"
    facts["mounting"] = f"taken to be {mounting}"
    if capture.waveform.precalibrated:
        facts["calibrated"] = "already, so a calibration is not applied again"
    facts |= _describe_times(capture.time_s, capture.settings, capture.first_frames)
    probed = _spread(list(range(len(capture))), PROBED_FRAMES)
    blank = [index for index in probed if capture.is_blank(index)]
    among = f" among {len(probed)} checked" if len(probed) < len(capture) else ""
    facts["all-zero frames"] = (name_frames(blank) if blank else "none") + among
    live = [index for index in probed if index not in blank]
    if valid := [index for index in live if index not in capture.first_frames] or live:
        facts |= _describe_samples(capture, _spread(valid, READ_FRAMES))
        facts["interference"] = _describe_interference(capture, _spread(valid, INTERFERENCE_FRAMES))
    return facts


def describe_remains(path: Path, given: PathLike | None) -> dict[str, str]:
    """What the settings and the first index say by themselves, for a capture that cannot be opened."""
    folder = path if path.is_dir() else path.parent
    facts: dict[str, str] = {}
    settings = None
    with suppress(RadarSafeError):
        settings = read_settings(given or folder)
        facts |= describe_settings(settings)
    with suppress(RadarSafeError):
        paths = [
            path for files in numbered_files(folder).values() for (_, kind), path in files.items() if kind == "idx"
        ]
        if paths and (index := read_index(paths[0])) and len(index.time_s):
            facts["index"] = f"{index.path.name} has frames of {index.height} chirps of {index.width / 8:g} samples"
            facts |= _describe_times(index.time_s, settings, (0,))
    return facts


def describe_calibration(calibration: Calibration) -> dict[str, str]:
    if calibration.is_placeholder:
        return {"format": "placeholder calibration, which gives no angles", "origin": calibration.origin}
    out = ~calibration.usable.ravel()
    facts = {
        "format": "channel calibration",
        "origin": calibration.origin or "not recorded",
        "channels": f"{(~out).sum()} usable",
        "left out": name_channels(ALL_TX[out], ALL_RX[out]) if out.any() else "none",
    }
    for key, label, form in (
        ("reflector_m", "reflector", "{:.4f} m, averaged over channels"),
        ("snr_db", "reflector's SNR", "{:.1f} dB on one channel"),
        ("range_spread_m", "range spread", "{:.4f} m rms between channels"),
        ("gain_spread_db", "gain spread", "{:.1f} dB rms between channels"),
    ):
        if key in calibration.quality:
            facts[label] = form.format(calibration.quality[key])
    return facts


def _describe_times(time_s: np.ndarray, settings: Settings | None, firsts: tuple[int, ...]) -> dict[str, str]:
    frames = f"{len(time_s)} over {time_s[-1] - time_s[0]:.3f} s"
    if len(firsts) > 1:
        frames += f", in {len(firsts)} recordings from frames {', '.join(map(str, firsts))}"
    if settings and len(time_s) < settings.frames_asked * len(firsts):
        frames += f"; {settings.frames_asked * len(firsts)} were asked for"
    steps_s = np.diff(time_s)
    within = ~np.isin(np.arange(1, len(time_s)), firsts)
    period_s = float(np.median(steps_s[within])) if within.any() else 1.0
    if settings and within.any() and abs(steps_s[within].min() / settings.waveform.frame_period_s - 1) < 0.3:
        period_s = settings.waveform.frame_period_s  # the median is too long when most steps are gaps
    gaps = np.flatnonzero(within & (steps_s > GAP_PERIODS * period_s))
    dropped = int((np.rint(steps_s[gaps] / period_s) - 1).sum())
    return {"frames": frames, "gaps": f"{dropped} dropped, after {name_frames(gaps.tolist())}" if dropped else "none"}


def _describe_samples(capture: Capture, frames: list[int]) -> dict[str, str]:
    tx, rx = capture.channels
    clipped, dead, peak = np.zeros(len(tx)), np.zeros(len(tx), bool), 0.0
    for index in frames:
        capture.frame(index)  # for its warnings and errors
        chirps = capture.chirps(index)
        dead |= dead_channels(chirps.mean(axis=0), len(capture.waveform.slot_tx))
        clipped += clipped_share(chirps) / len(frames)
        peak = max(peak, largest_value(chirps))
    clipping = f"none; the largest sample is {peak / 2**15:.0%} of full scale"
    if clipped.any():
        clipping = f"{name_channels(tx[clipped > 0], rx[clipped > 0])}, up to {100 * clipped.max():.2g}% of samples"
    checked = f" (checked on {name_frames(frames)})"
    return {
        "clipping": clipping + checked,
        "dead channels": name_channels(tx[dead], rx[dead]) if dead.any() else "none",
    }


def _describe_interference(capture: Capture, frames: list[int]) -> str:
    hit = {index: str(mended) for index in frames if (mended := capture.mended(index))}
    found = f"in {name_frames(list(hit))}; it hit {hit[min(hit)]} of frame {min(hit)}" if hit else "none"
    return f"{found} (checked on {len(frames)} of {len(capture)} frames)"


def _spread(items: list[int], most: int) -> list[int]:
    return items if len(items) <= most else [items[round(at)] for at in np.linspace(0, len(items) - 1, most)]
