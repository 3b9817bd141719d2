"""Messages, warnings, progress and tables on a terminal of 80 columns."""

import io
import re
import shutil
import sys
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from unicodedata import east_asian_width

from radar_safe.support.errors import RadarSafeWarning

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_DECIMALS = 4
MAX_ALIKE = 5
_UNITS = ("m_per_s", "m", "s", "hz", "db", "deg")  # that end a column's name


def show_warnings_once() -> None:
    """Show each distinct warning as one message on standard error, and escape what the console cannot print.

    Of warnings about one file that differ only in their numbers, such as one for each frame, the first few are shown.
    """
    seen: defaultdict[tuple[str, str], set[str]] = defaultdict(set)
    shown: set[str] = set()  # a text can come both with its source and, passed on by a batch, without

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        text, source = str(message), getattr(message, "source", "")
        alike = seen[source, re.sub(r"[0-9]+", "", text) if source else text]
        if text not in shown and len(alike) <= MAX_ALIKE:
            shown.add(text)
            alike.add(text)
            more = f"{source}: more warnings like the last are not shown"
            say(f"warning: {text if len(alike) <= MAX_ALIKE else more}", err=True)

    warnings.simplefilter("always", RadarSafeWarning)
    warnings.showwarning = show
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def say(message: str, *, err: bool = False) -> None:
    """One message: broken between words on a terminal, and a single line in a pipe or a file.

    A progress bar replaces `sys.stderr` while it shows, and so puts the message above itself.
    """
    stream = sys.stderr if err else sys.stdout
    sys.stdout.flush()
    stream.write((_fill(message, "", "  ") if stream.isatty() else message) + "\n")


def counted(number: int, one: str, many: str = "") -> str:
    """Such as "1 frame" or "7 frames"."""
    return f"{number} {one if number == 1 else many or one + 's'}"


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield the `progress(done, total)` callback that long library functions take."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_facts(facts: Mapping[str, str]) -> None:
    name_width = max(map(len, facts), default=0) + 2
    for name, value in facts.items():
        print(_fill(value, name.ljust(name_width), " " * name_width))


def print_table(table: "pd.DataFrame", decimals: Mapping[str, int] | None = None, keys: int = 1) -> None:
    """Show `table`, with the given `decimals` for some of its columns.

    If it is too wide for a terminal, the units move to a second line of the header. If it is still too wide, it is
    shown in parts, each of which repeats the first `keys` columns. A pipe or a file always gets one block.
    """
    cells = {str(name): _cells(table[name], (decimals or {}).get(name, DEFAULT_DECIMALS)) for name in table}
    columns = [_align([name, *column]) for name, column in cells.items()]
    if not _fits(columns):
        columns = [_align([*_name_and_unit(name), *column]) for name, column in cells.items()]
    parts = [columns[: keys + 1]]
    for column in columns[keys + 1 :]:
        if not _fits([*parts[-1], column]):
            parts.append(columns[:keys])
        parts[-1].append(column)
    print("\n\n".join("\n".join(" ".join(row).rstrip() for row in zip(*part, strict=True)) for part in parts))


def _cells(column: "pd.Series", decimals: int) -> list[str]:
    texts = (f"{value:z.{decimals}f}" if isinstance(value, float) else str(value) for value in column.tolist())
    return ["" if missing else text for text, missing in zip(texts, column.isna(), strict=True)]


def _name_and_unit(name: str) -> tuple[str, str]:
    unit = next((unit for unit in _UNITS if name.endswith(f"_{unit}")), "")
    return name.removesuffix(f"_{unit}"), unit.replace("_per_", "/")


def _align(cells: list[str]) -> list[str]:
    width = max(map(_width, cells))
    return [" " * (width - _width(cell)) + cell for cell in cells]


def _width(text: str) -> int:
    """Korean, Japanese and Chinese characters take two columns each."""
    return len(text) if text.isascii() else sum(1 + (east_asian_width(letter) in "WF") for letter in text)


def _fits(columns: list[list[str]]) -> bool:
    width = sum(_width(column[0]) + 1 for column in columns) - 1
    return not sys.stdout.isatty() or width <= shutil.get_terminal_size().columns


def _fill(text: str, first_indent: str, indent: str) -> str:
    """Paths and flags stay whole, so that they can be copied. The text's own line breaks are kept."""
    wrapper = textwrap.TextWrapper(shutil.get_terminal_size().columns, break_long_words=False, break_on_hyphens=False)
    wrapper.subsequent_indent = indent
    lines: list[str] = []
    for line in text.splitlines() or [""]:
        wrapper.initial_indent = indent if lines else first_indent
        lines.append(wrapper.fill(line) or wrapper.initial_indent.rstrip())
    return "\n".join(lines)
