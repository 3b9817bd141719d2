"""Finished pieces of a batch, kept beside its output until the batch is complete."""

import hashlib
import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from radar_safe.support.files import PathLike, atomic_output
from radar_safe.support.tables import csv_text

FORMAT_VERSION = 1
_OUR_FILE = re.compile(r"\.?[0-9a-f]{32}(\.[0-9a-f]+\.partial)?\.json")


@dataclass(frozen=True)
class Piece:
    """The result of one task."""

    csv: str  # with its header
    rows: int
    warnings: dict[str, str]  # each message, and the file that it is about

    @classmethod
    def of(cls, table: pd.DataFrame, warned: Iterable[Warning]) -> "Piece":
        return cls(csv_text(table), len(table), {str(each): getattr(each, "source", "") for each in warned})


def fingerprint(settings: object, files: Iterable[PathLike] = ()) -> str:
    """Names a piece after all that went into it, so that other settings, inputs or versions never find it.

    Files count by path, size and time of last change: reading terabytes to hash them would cost as much as the work.
    """
    states = []
    for path in map(Path, files):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            status = file.stat()
            states.append((str(file.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return hashlib.sha256(repr((settings, states)).encode()).hexdigest()[:32]


def product_fingerprint() -> str:
    """Changes with an upgrade, and with the code or shipped weights of a checkout."""
    package = Path(__file__).parents[1]
    files = sorted([*package.rglob("*.py"), *package.rglob("*.safetensors")])
    return fingerprint((FORMAT_VERSION, version("numpy"), version("scipy"), version("torch")), files)


class PieceStore:
    """A folder with one file a piece, named by its fingerprint. It is made when the first piece is saved."""

    def __init__(self, out: Path) -> None:
        self.folder = out.with_name(f"{out.name}.resume")

    def load(self, key: str) -> Piece | None:
        """None for a piece that is missing, or was damaged by a power cut."""
        try:
            return Piece(**json.loads((self.folder / f"{key}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def save(self, key: str, piece: Piece) -> None:
        with atomic_output(self.folder / f"{key}.json") as partial:
            partial.write_text(json.dumps(asdict(piece)), encoding="ascii")

    def clear(self) -> None:
        """Remove our files, stale ones too, and nothing else."""
        with suppress(OSError):
            for file in self.folder.iterdir():
                if _OUR_FILE.fullmatch(file.name):
                    file.unlink()
            self.folder.rmdir()
