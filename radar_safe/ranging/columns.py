"""Rows as plain arrays. A data frame costs a millisecond to make and to read, so it is made only once, at the end."""

from collections.abc import Sequence

import numpy as np

Columns = dict[str, np.ndarray]  # each is `(row,)`


def take_rows(columns: Columns, index: np.ndarray) -> Columns:
    return {name: column[index] for name, column in columns.items()}


def join_rows(parts: Sequence[Columns]) -> Columns:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def by_range(columns: Columns) -> Columns:
    return take_rows(columns, np.argsort(columns["range_m"], kind="stable"))
