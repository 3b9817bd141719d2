"""The one error and the one warning that users see."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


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


def warn(message: str) -> None:
    """Issue a `RadarSafeWarning`; the command line shows each distinct one once."""
    warnings.warn(message, RadarSafeWarning, stacklevel=3)


@contextmanager
def collect_warnings() -> Iterator[list[Warning]]:
    """Hold back the warnings of a block. When it ends, the list that was yielded has each distinct one."""
    distinct: list[Warning] = []
    with warnings.catch_warnings(record=True, action="always", category=RadarSafeWarning) as caught:
        try:
            yield distinct
        finally:
            distinct += {str(each.message): each.category(str(each.message)) for each in caught}.values()
