"""Recognising and opening captures."""

from pathlib import Path

from radar_safe.files import PathLike
from radar_safe.radar.cascade import open_cascade
from radar_safe.radar.recording import Capture
from radar_safe.radar.settings_file import find_settings

__all__ = ["Capture", "find_captures", "open_capture"]


def open_capture(path: PathLike, settings: PathLike | None = None) -> Capture:
    path = Path(path)
    folder = path if path.is_dir() else path.parent
    return open_cascade(folder, find_settings(folder, settings), path)


def find_captures(root: PathLike) -> list[Path]:
    return sorted({path.parent for path in Path(root).rglob("*_data.bin")})
