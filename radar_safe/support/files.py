"""Reading users' text files, and writing outputs so that nothing is lost."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from radar_safe.support.errors import RadarSafeError, warn

PathLike = str | os.PathLike[str]
MAX_TEXT_BYTES = 256 * 2**20


def read_text(path: PathLike) -> str:
    """The text of a file saved as UTF-8, UTF-16 or Windows-1252, with any line ends turned into newlines."""
    try:
        if Path(path).stat().st_size > MAX_TEXT_BYTES:
            raise RadarSafeError(path, f"larger than {MAX_TEXT_BYTES >> 20} MiB", "Check that this is the right file")
        raw = Path(path).read_bytes()
    except OSError as error:
        raise RadarSafeError(path, f"cannot be read ({error.strerror})", "Check the path") from error
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif 0 in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if encoding == "cp1252" and "\0" not in text:  # a file does not say which code page it is in
            warn(f"{path}: is not UTF-8, and was read as Windows-1252. If names look wrong, save it as UTF-8")
        return text.replace("\r\n", "\n").replace("\r", "\n")
    raise RadarSafeError(path, "is not text in a known encoding", "Save it as UTF-8")


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name beside `path`, with its suffix; it becomes `path` only if the block ends without error.

    This replaces any file. For a path that a user chose, use `outputs.output`.
    """
    final = Path(path)
    if final.exists() and not final.is_file():
        raise RadarSafeError(final, "is a folder or a device", "Give the name of a file to write")
    partial = final.with_name(f".{final.stem[:80]}.{uuid.uuid4().hex[:8]}.partial{final.suffix}")
    with explain_write_errors(final):
        final.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield partial
            partial.replace(final)
        finally:
            partial.unlink(missing_ok=True)


@contextmanager
def explain_write_errors(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = f"cannot be written ({error.strerror or error})"
        raise RadarSafeError(path, cause, "Check the folder's permissions and free space") from error
