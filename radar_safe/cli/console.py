"""Warnings, progress and tables on the terminal."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import typer

from radar_safe.support.errors import RadarSafeWarning

if TYPE_CHECKING:
    import pandas as pd


def show_warnings_once() -> None:
    """Show each distinct warning as one line on standard error."""
    seen: set[str] = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            typer.echo(f"warning: {message}", err=True)

    warnings.simplefilter("always", RadarSafeWarning)
    warnings.showwarning = show


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield the `progress(done, total)` callback that long library functions take."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(table: "pd.DataFrame") -> None:
    typer.echo(table.to_string(index=False, na_rep="", float_format=lambda value: f"{value:.4f}"))
