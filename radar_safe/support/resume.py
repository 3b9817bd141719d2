"""Finished pieces of a batch, kept beside its output until the batch is complete."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock, Timeout

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike, atomic_output, explain_write_errors

_PIECE_NAME = re.compile(r"\.?[0-9a-f]{32}(\.[0-9a-f]+\.partial)?\.(json|h5)")


@dataclass(frozen=True)
class Piece:
    """The result of one task. It is saved in a `resume_folder`, under the task's fingerprint `key`."""

    csv: str  # with its header
    rows: int
    warnings: dict[str, str]  # each message, and the file that it is about

    @classmethod
    def of(cls, csv: str, rows: int, warned: Iterable[Warning]) -> "Piece":
        return cls(csv, rows, {str(each): getattr(each, "source", "") for each in warned})

    @classmethod
    def load(cls, folder: Path, key: str) -> "Piece | None":
        """None for a piece that is missing, or was damaged by a power cut."""
        try:
            return cls(**json.loads((folder / f"{key}.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def save(self, folder: Path, key: str) -> None:
        with atomic_output(folder / f"{key}.json") as partial:
            partial.write_text(json.dumps(asdict(self)), encoding="ascii")


def fingerprint(settings: object, files: Iterable[PathLike] = ()) -> str:
    """Names a piece after all that went into it, so that other settings, inputs or versions never find it.

    Files count by path, size and time of last change: reading terabytes to hash them would cost as much as the work.
    """
    states = []
    for path in map(Path, files):
        for file in sorted(path.rglob("*")) if path.is_dir() else [path]:
            states.append((str(file.resolve()), *_state(file)))
    return hashlib.sha256(repr((settings, states)).encode()).hexdigest()[:32]


def product_fingerprint() -> str:
    """Changes with an upgrade, and with the code or shipped weights of a checkout."""
    files = [file for file in Path(__file__).parents[1].rglob("*") if file.suffix in (".py", ".safetensors", ".onnx")]
    versions = [version(name) for name in ("numpy", "scipy", "torch", "onnxruntime")]
    return fingerprint((versions, sorted((str(file), _state(file)) for file in files)))


def _state(file: Path) -> tuple[int, int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


@contextmanager
def resume_folder(out: Path) -> Iterator[Path]:
    """The folder for the finished pieces of `out`, which one run holds at a time.

    If the block ends without error, all pieces are removed, stale ones too. The folder goes if it is then empty.
    The system frees the lock when a process dies. A file system that has no locks gives no protection.
    """
    folder = out.with_name(f"{out.name}.resume")
    lock = FileLock(folder / "lock")
    with explain_write_errors(out):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(timeout=0)
        except Timeout as error:
            remedy = "Wait until that run ends, or choose another output name"
            raise RadarSafeError(out, "is being written by another run", remedy) from error
        except (OSError, NotImplementedError):
            pass  # Drives refuse locks with many different errors. One that cannot be written fails at the first piece.
    try:
        yield folder
        with suppress(OSError):
            for file in folder.iterdir():
                if _PIECE_NAME.fullmatch(file.name):
                    file.unlink()
    finally:
        with suppress(OSError):  # on Windows an open file cannot be removed; filelock removes it
            Path(lock.lock_file).unlink()
        lock.release()
        with suppress(OSError):
            folder.rmdir()
