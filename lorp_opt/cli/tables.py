"""Reading CSV, TSV, Excel and Parquet files as people save them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.errors import unknown
from ..common.types import Array
from ..inputs.columns import as_numbers
from ..inputs.labels import fold, grouped
from ..inputs.totals import ends_in_a_total, total_rows
from .binary_files import error_cells, is_parquet, is_workbook, read_parquet, read_sheets
from .cells import TextColumns, interpret, loose_numbers
from .console import note
from .options import Dialect
from .text_files import decode, split_cells

_HEADER_LINES = 50


@dataclass(frozen=True)
class FileTable:
    """Named columns of cells that are not yet interpreted, indexed by line number."""

    path: Path
    cells: pd.DataFrame
    decimal: str | None
    delimiter: str | None

    @cached_property
    def _names(self) -> dict[str, list[str]]:
        return grouped(self.cells.columns, _plain)

    def has(self, name: str) -> bool:
        return _plain(name) in self._names

    def find(self, name: str) -> str:
        """The column of that name, whatever its letter case and spacing."""
        if name in self.cells:
            return name
        found = self._names.get(_plain(name), [])
        if len(found) > 1:
            raise ValueError(f"{name!r} could be any of the columns {found}. Give it exactly.")
        if not found:
            raise unknown("column", name, self.cells.columns)
        return found[0]

    def find_all(self, items: Iterable[str]) -> list[str]:
        """Columns from options that each give one name, or several with commas between."""
        names = [n for item in items for n in ([item] if self.has(item) else item.split(","))]
        return list(dict.fromkeys(self.find(name) for name in names))

    def without_totals(self) -> "FileTable":
        totals = total_rows(self.cells, loose_numbers)
        if totals.any():
            line = self.cells.index[totals][0]
            note(f"Left out {totals.sum()} row(s) of totals, the first on line {line}.")
        if not totals[-1] and ends_in_a_total(self.cells):
            note(
                f"Line {self.cells.index[-1]} is labelled as a total, but does not hold the sums "
                "of the rest, so it is read as data."
            )
        return replace(self, cells=self.cells[~totals])

    def typed(self, columns: Sequence[str], labels: TextColumns) -> pd.DataFrame:
        try:
            cells = self.cells[list(columns)]
            return interpret(cells, decimal=self.decimal, delimiter=self.delimiter, labels=labels)
        except ValueError as error:
            raise ValueError(f"Cannot read {self.path}: {error}") from None


def read_table(path: Path, dialect: Dialect, wanted: Sequence[str]) -> FileTable:
    """The content, not the name, tells the format. ``wanted`` names mark the header."""
    content, delimiter = path.read_bytes(), None
    workbook, parquet = is_workbook(content), is_parquet(content)
    try:
        if dialect.sheet and not workbook:
            raise ValueError("--sheet can have no effect, since it is not a workbook.")
        if (workbook or parquet) and (dialect.encoding or dialect.delimiter):
            raise ValueError("--encoding and --delimiter can have no effect, since it is not text.")
        if parquet:
            cells = read_parquet(content)
        elif workbook:
            cells = _below_header(_sheet(content, dialect.sheet, wanted), wanted)
        else:
            text, guessed = decode(content, dialect.encoding, wanted)
            if guessed:
                note(f"{path} is not UTF-8, and is read as {guessed}. --encoding changes that.")
            grid, delimiter = split_cells(text, dialect.delimiter)
            cells = _below_header(grid, wanted, ragged=True)
        if cells.empty:
            raise ValueError("it has no rows of data.")
        if len(repeated := cells.columns[cells.columns.duplicated(keep=False)]):
            raise ValueError(f"more than one column is named {repeated[0]!r}.")
    except ValueError as error:
        raise ValueError(f"Cannot read {path}: {error}") from None
    return FileTable(path, cells, dialect.decimal, delimiter)


def _plain(name: object) -> str:
    return re.sub(r"[\s_]+", "_", fold(str(name)))


def _sheet(content: bytes, name: str | None, wanted: Sequence[str]) -> pd.DataFrame:
    sheets = read_sheets(content)
    if errors := error_cells(content):
        note(f"The workbook has {errors:,} error cell(s), such as #N/A. They are read as gaps.")
    if name is None:
        filled = [title for title, sheet in sheets.items() if sheet.size] or list(sheets)
        name = max(filled, key=lambda title: max(_matches(sheets[title], wanted), default=0))
        if len(filled) > 1:
            note(f"The sheet {name!r} is read, of {len(filled)}. --sheet changes that.")
    elif name not in sheets:
        raise unknown("sheet", name, sheets)
    return sheets[name].set_axis(range(1, len(sheets[name]) + 1))


def _matches(grid: pd.DataFrame, wanted: Sequence[str]) -> list[int]:
    names, rows = {_plain(name) for name in wanted}, grid.iloc[:_HEADER_LINES].to_numpy()
    return [len(names & set(map(_plain, set(row)))) for row in rows]


def _below_header(grid: pd.DataFrame, wanted: Sequence[str], ragged: bool = False) -> pd.DataFrame:
    """Skips titles above the header, and empty rows and columns anywhere."""
    is_filled = np.frompyfunc(lambda cell: cell is not None and str(cell).strip() != "", 1, 1)
    filled = pd.DataFrame(is_filled(grid.to_numpy(object)).astype(bool), grid.index, grid.columns)
    grid, filled = grid[filled.any(axis=1)], filled[filled.any(axis=1)]
    if grid.empty:
        raise ValueError("it is empty.")
    counts = filled.iloc[: 4 * _HEADER_LINES].sum(axis=1).to_numpy()
    wide = counts[:_HEADER_LINES] > counts.max() / 2
    merits = list(zip(wide & (np.array(_matches(grid, wanted)) > 0), wide, strict=True))
    place = merits.index(max(merits))
    header, named = grid.iloc[place], filled.iloc[place]
    body, filled = grid.iloc[place + 1 :], filled.iloc[place + 1 :]
    if ragged:
        # A row of another length has lost or gained a delimiter, and its cells may have shifted.
        expected, last = header.count(), np.flatnonzero(named)[-1] + 1
        lengths = body.count(axis=1)
        for line in body.index[filled.iloc[:, expected:].any(axis=1) | (lengths < last)][:1]:
            raise ValueError(
                f"line {line} has {lengths[line]} cell(s), but the header has {expected}."
            )
    used = named | filled.any(axis=0)
    names = [str(header[i]).strip() if named[i] else f"Unnamed: {i}" for i in grid.columns[used]]
    return body.loc[:, used].set_axis(names, axis=1)


def checked_exposure(column: pd.Series) -> Array:
    """Its numbers, with NaN for a gap. The index holds the lines of the file."""
    values = as_numbers(column, str(column.name))
    if (negative := values < 0).any():
        raise ValueError(
            f"The exposure {column.name!r} is below 0 on line {column.index[negative.argmax()]}."
        )
    return values
