"""Rows as plain arrays. pandas is slow to import and a data frame is slow to make, so only the last step makes one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, np.ndarray]  # each is `(row,)`


def take_rows(columns: Columns, index: np.ndarray) -> Columns:
    return {name: column[index] for name, column in columns.items()}


def join_rows(parts: Sequence[Columns]) -> Columns:
    """Empty parts are left out, where they could change a column's type."""
    filled = [part for part in parts if len(part["frame"])] or parts[:1]
    return {name: np.concatenate([part[name] for part in filled]) for name in parts[0]}


def by_range(columns: Columns) -> Columns:
    return take_rows(columns, np.argsort(columns["range_m"], kind="stable"))


def as_table(columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(columns, copy=False)


def as_columns(table: "pd.DataFrame") -> Columns:
    return {str(name): table[name].to_numpy(copy=True) for name in table}
