"""Reading users' text files, and writing outputs so that nothing is lost."""

import codecs
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from radar_safe.support.errors import RadarSafeError, warn

PathLike = str | os.PathLike[str]
MAX_TEXT_BYTES = 256 * 2**20
# What Windows saves as "ANSI" text, by the user's language.
CODE_PAGES = {
    "cp1252": "Windows-1252",
    "cp949": "Korean (cp949)",
    "cp932": "Japanese (Shift JIS)",
    "gb18030": "simplified Chinese (GBK)",
    "big5hkscs": "traditional Chinese (Big5)",
}
# The national standard within each page, which holds the characters of everyday text. The rest are rare extensions.
_EVERYDAY = {"cp1252": "cp1252", "cp949": "euc_kr", "cp932": "shift_jis", "gb18030": "gb2312", "big5hkscs": "big5"}
_EVERYDAY_SHARE = 0.7  # allows one rare character in a name of four; a wrong page usually makes most of them rare
_TESTED_BYTES = 2**20


def read_text(path: PathLike) -> str:
    """The text of a file saved as UTF-8, UTF-16 or one of `CODE_PAGES`, with any line ends turned into newlines."""
    try:
        if Path(path).stat().st_size > MAX_TEXT_BYTES:
            raise RadarSafeError(path, f"larger than {MAX_TEXT_BYTES >> 20} MiB", "Check that this is the right file")
        raw = Path(path).read_bytes()
    except OSError as error:
        raise RadarSafeError(path, f"cannot be read ({error.strerror})", "Check the path") from error
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = _decode(raw, "utf-16")
    elif 0 in raw[:2]:
        text = _decode(raw, "utf-16-be" if raw[0] == 0 else "utf-16-le")
    elif (text := _decode(raw, "utf-8-sig")) is None:
        text = _decode_code_page(raw, path)
    if text is None:
        raise RadarSafeError(path, "is not text in a known encoding", "Save it as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, encoding: str) -> str | None:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return None


def _decode_code_page(raw: bytes, path: PathLike) -> str | None:
    """A file does not say which code page it is in, so the likeliest is taken, with a warning."""
    if b"\0" in raw:  # a binary file; its reader gives a clearer error
        return _decode(raw, "cp1252")
    possible = [page for page in CODE_PAGES if _decode(raw, page) is not None]
    if not possible:
        return None
    page = possible[0] if len(possible) == 1 else _likeliest_page(raw, possible)
    warn(f"is not UTF-8, and was read as {CODE_PAGES[page]}. If names look wrong, save it as UTF-8", path)
    return raw.decode(page)


def _likeliest_page(raw: bytes, possible: list[str]) -> str:
    """Only words that are not ASCII are tested, as the many others in a table would outweigh them.

    Words are split only at bytes under "@", as any other can be the second byte of a character.
    """
    import chardet

    words = dict.fromkeys(word for word in re.split(rb"[\x00-/:-?]+", raw[:_TESTED_BYTES]) if not word.isascii())
    sample = b" ".join(words)
    possible = [page for page in possible if _is_everyday(sample, page)] or possible
    name = chardet.detect(sample, include_encodings=possible, no_match_encoding=possible[0], compat_names=False)[
        "encoding"
    ]
    return name if name in possible else possible[0]


def _is_everyday(sample: bytes, page: str) -> bool:
    """An everyday character has one or two bytes. Python spells a rare Korean syllable in `euc_kr` with eight."""
    characters = [character for character in sample.decode(page, "replace") if not character.isascii()]
    everyday = sum(len(character.encode(_EVERYDAY[page], "ignore")) in (1, 2) for character in characters)
    return everyday >= _EVERYDAY_SHARE * len(characters)


def partial_name(final: Path) -> Path:
    """A temporary name beside `final`, with its suffix. Its start is cut, so that a long name stays within limits."""
    return final.with_name(f".{final.stem[:50]}.{uuid.uuid4().hex[:8]}.partial{final.suffix}")


@contextmanager
def atomic_output(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name, which becomes `path` only if the block ends without error.

    This replaces any file. For a path that a user chose, use `outputs.output`.
    """
    final = Path(path)
    if final.exists() and not final.is_file():
        raise RadarSafeError(final, "is a folder or a device", "Give the name of a file to write")
    partial = partial_name(final)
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
