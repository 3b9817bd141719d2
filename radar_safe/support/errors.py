"""The one error and the one warning that users see."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class RadarSafeError(ValueError):
    """Bad input: `source` (a file, or an argument's name), the `cause` and the `remedy`, shown as one line."""

    def __init__(self, source: str | os.PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(source, cause, remedy)
        self.source, self.cause, self.remedy = source, cause, remedy

    def __str__(self) -> str:
        return f"{os.fspath(self.source)}: {self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."


class UnknownFormatError(RadarSafeError):
    """The path is not of the kind that the reader looked for. It may still be a good file of another kind."""


class RadarSafeWarning(UserWarning):
    """The work went on, but the user should know something about its result."""

    source = ""  # the file that it is about, where the message starts with one


def warn(message: str, source: str | os.PathLike[str] = "") -> None:
    """Issue a `RadarSafeWarning`; the command line shows each distinct one once."""
    warning = RadarSafeWarning(f"{source}: {message}" if source else message)
    warning.source = os.fspath(source)
    warnings.warn(warning, stacklevel=3)


@contextmanager
def collect_warnings() -> Iterator[list[Any]]:
    """Hold back the warnings of a block, in the list that is yielded."""
    warned: list[Any] = []
    with warnings.catch_warnings(action="always", category=RadarSafeWarning):
        warnings.showwarning = lambda message, *_, **__: warned.append(message)
        yield warned
