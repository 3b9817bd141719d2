"""CSV tables: reading them as spreadsheets save them, and writing them so that text stays text."""

import codecs
import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike, read_text
from radar_safe.support.outputs import Kind, head, output

if TYPE_CHECKING:
    import pandas as pd

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 50
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_NO_NUMBER = {"", "nan", "-nan", "na", "n/a", "null", "none", "-"}
_OTHER_FORMATS = (
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".feather", ".h5", ".hdf5", ".mat", ".npy", ".npz"),
    *(".json", ".pkl", ".html", ".pcd", ".ply", ".las", ".png", ".jpg", ".svg", ".pdf"),
    *(".gz", ".bz2", ".xz", ".zst", ".zip"),  # pandas would try to unpack these
)

Row = tuple[int, list[str]]


def read_table(
    path: PathLike, required: Sequence[str], optional: Sequence[str] = (), numeric: Collection[str] = ()
) -> "pd.DataFrame":
    """The `required` and `optional` columns of a CSV file, indexed by line number.

    Cells are stripped text, or floats in the `numeric` columns. Empty cells, and optional columns that the file lacks,
    are "" or NaN; `attrs["columns"]` lists the columns that it has.
    """
    import pandas as pd

    wanted = [*required, *optional]
    header, rows = _find_header(path, read_text(path), required, wanted)
    found = [name for name in wanted if _key(name) in header]
    for name in found:
        if header.count(_key(name)) > 1:
            raise RadarSafeError(path, f"has two columns named {name}", "Rename or remove one")
    width = max(index for index, key in enumerate(header) if key) + 1
    body = [(line, cells) for line, cells in rows if not all(map(_names, cells, header))]
    for line, cells in body:
        # A spreadsheet pads the header above a remark typed beside the table.
        if any(cells[len(header) :]) or any(map(_NUMBER.fullmatch, cells[width:])):
            cause = f"line {line} has more cells than the header"
            raise RadarSafeError(path, cause, "Name every column, and quote cells that hold the separator")
    table = pd.DataFrame(index=pd.Index([line for line, _ in body], name="line"))
    for name in wanted:
        at = header.index(_key(name)) if name in found else None
        column = [(line, "" if at is None or at >= len(cells) else cells[at]) for line, cells in body]
        if name in numeric:
            table[name] = pd.Series([_number(path, line, name, cell) for line, cell in column], table.index, float)
        else:
            table[name] = pd.Series([_unguard(cell) for _, cell in column], table.index, object)
    table.attrs["columns"] = found
    return table


def csv_text(table: "pd.DataFrame", header: bool = True) -> str:
    """`table` as CSV. Text that a spreadsheet would run as a formula gets an apostrophe, which `read_table` removes."""
    text_columns = [name for name in table if table[name].dtype.kind not in "biufc"]
    safe = table.assign(**{name: table[name].map(_guard) for name in text_columns})
    return safe.to_csv(index=False, header=header, lineterminator="\n")


def numbers_csv(columns: Mapping[str, np.ndarray], labels: Mapping[str, str]) -> str:
    """`csv_text` of numbers, followed by `labels` that are the same in every row.

    It spares `range` the import of pandas, which takes as long as ten frames.
    """
    cells = [["" if cell == "nan" else cell for cell in column.astype(str).tolist()] for column in columns.values()]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, *labels])
    writer.writerows([*row, *map(_guard, labels.values())] for row in zip(*cells, strict=True))
    return text.getvalue()


def table_kind(columns: Sequence[str]) -> Kind:
    """The kind of a command's table: any text that is named as a table, or that starts with the first two `columns`."""

    def matches(path: Path) -> bool:
        start = head(path)
        is_text = b"\0" not in start or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        has_header = len(columns) > 1 and start.startswith(",".join(columns[:2]).encode())
        return is_text and (has_header or path.suffix.lower() in (".csv", ".tsv"))

    return Kind("a CSV table", matches, _check_name)


def _check_name(path: Path) -> None:
    if (suffix := path.suffix.lower()) in _OTHER_FORMATS:
        remedy = f"Name it {path.stem.removesuffix('.csv')}.csv, which spreadsheets and pandas open"
        raise RadarSafeError(path, f"ends in {suffix}, but the table is written as CSV", remedy)


def write_csv(table: "pd.DataFrame", path: PathLike, kind: Kind | None = None) -> None:
    with output(path, kind or table_kind(list(table))) as partial:
        partial.write_text(csv_text(table), encoding="utf-8", errors="backslashreplace", newline="")


def _find_header(
    path: PathLike, text: str, required: Sequence[str], wanted: Sequence[str]
) -> tuple[list[str], list[Row]]:
    """The keys of the row that best names the wanted columns, under any separator, and the rows below it."""
    best, best_score = ("", 0, [""]), (False, 0, 0)
    for delimiter in _DELIMITERS:
        for position, (_, cells) in enumerate(islice(_rows(path, text, delimiter), _HEADER_WITHIN_ROWS)):
            keys = _header_keys(cells, wanted)
            named = sum(_key(name) in keys for name in wanted)
            score = (all(_key(name) in keys for name in required), named, sum(map(bool, keys)))
            if named and score > best_score:
                best, best_score = (delimiter, position, keys), score
    delimiter, position, keys = best
    missing = [name for name in required if _key(name) not in keys]
    if missing or not delimiter:
        cause = f"has no column named {', '.join(missing or wanted)}"
        raise RadarSafeError(path, cause, f"Save it as CSV with a header row of {', '.join(wanted)}")
    return keys, list(islice(_rows(path, text, delimiter, strict=True), position + 1, None))


def _rows(path: PathLike, text: str, delimiter: str, strict: bool = False) -> Iterator[Row]:
    """The rows that hold anything. Only a `strict` reading objects to a quote that is never closed."""
    if text.startswith(("PK\x03\x04", "\xd0\xcf")) or "\0" in text[:4096]:
        raise RadarSafeError(path, "is a workbook or other binary file, not CSV", "Save the sheet as CSV")
    reader = csv.reader(io.StringIO(text.rstrip("\x1a")), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if strict and any(cell.endswith("\n") and delimiter in cell for cell in row):
                raise csv.Error("a quote is never closed")
            cells = [cell.strip().strip("\ufeff\u200b") for cell in row]
            if any(cells):
                yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise RadarSafeError(path, f"line {reader.line_num} is not CSV ({error})", "Check its quotes") from error


def _key(name: str) -> str:
    """A column's name without case or punctuation, so that "Range (m)" is range_m."""
    return re.sub(r"[\W_]+", "", name.casefold())


def _header_keys(cells: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """A length may lack its unit, so that "x" is x_m unless another column has that name."""
    keys = [_key(cell) for cell in cells]
    bare = {_key(name[:-2]): _key(name) for name in wanted if name.endswith("_m") and _key(name) not in keys}
    return [bare.get(key, key) for key in keys]


def _names(cell: str, key: str) -> bool:
    """Whether a cell repeats the header, as where two files were joined."""
    return key in (_key(cell), _key(f"{cell}_m"))


def _number(path: PathLike, line: int, column: str, cell: str) -> float:
    text = cell.replace("\N{MINUS SIGN}", "-").removeprefix("'")
    if text.casefold() in _NO_NUMBER:
        return math.nan
    if not _NUMBER.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        cause = f"line {line}: {column} is {cell[:40]!r}, which is not a number"
        raise RadarSafeError(path, cause, "Write it like 4.25 or 4,25, with no unit or thousands separator")
    return value


def _guard(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell


def _unguard(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and cell.lstrip("'").startswith(_FORMULA_STARTS) else cell
