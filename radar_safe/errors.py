"""The one error and the one warning that users see."""

import os
import warnings


class RadarSafeError(ValueError):
    """Bad input: `source` (a file, or an argument's name), the `cause` and the `remedy`, shown as one line."""

    def __init__(self, source: str | os.PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(source, cause, remedy)
        self.source, self.cause, self.remedy = source, cause, remedy

    def __str__(self) -> str:
        return f"{os.fspath(self.source)}: {self.cause.rstrip('.')}. {self.remedy.rstrip('.')}."


class RadarSafeWarning(UserWarning):
    """The work went on, but the user should know something about its result."""


def warn(message: str) -> None:
    """Issue a `RadarSafeWarning`; the command line shows each distinct one once."""
    warnings.warn(message, RadarSafeWarning, stacklevel=3)
