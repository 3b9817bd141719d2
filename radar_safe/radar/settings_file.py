"""Finding a capture's settings."""

from pathlib import Path

from radar_safe.files import PathLike, read_text
from radar_safe.radar.schema import parse_json
from radar_safe.radar.settings import Settings
from radar_safe.radar.settings_studio import BY_HAND, studio_settings


def find_settings(folder: Path, given: PathLike | None) -> Settings:
    path = Path(given) if given else next(folder.glob("*.mmwave.json"))
    return studio_settings(parse_json(read_text(path), path, BY_HAND), path)
