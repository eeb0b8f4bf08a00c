"""Columns of text as the numbers, dates, truth values or labels that they spell."""

import re
from collections.abc import Callable, Mapping
from datetime import date, timedelta, timezone
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array
from ..inputs.columns import ERROR_CELL
from ..inputs.dates import WRITTEN_DATE, Dates, read_dates
from ..inputs.frames import DAY_FIRST
from ..inputs.labels import TRUTH
from .console import note

_GAP_WORDS = {"", "na", "n/a", "nan", "null", "#n/a", "<na>"}
_GAP_SIGNS = {"-", "–", "—", "?", "."}  # gaps among numbers and dates, but labels among labels
_GROUPING = " '’\u00a0\u202f\u2009"
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．，＋－", "0123456789.,+-")
_UNIT = "[$€£¥₹%]"
# Python's own patterns, since Arrow's take only ASCII for letters.
_MEASURED = re.compile(r"[^\w\s]{0,2}\s?\d[\d., ]*\s?[^\d\s]{0,4}")
_PLAIN = re.compile(r"(?:(?:-?[0-9]++(?:\.[0-9]++)?+(?:[eE][+-]?[0-9]{1,2})?+)?+\n)*+")
_SURELY_DECIMAL = re.compile(r"(?m)\.(?![0-9]{3}(?![0-9]))|^-?0\.")  # no mark between thousands

# Columns that stay text, each with a test of whether a word such as NA is one of its labels.
TextColumns = Mapping[str, Callable[[str], bool]]


def _thousands(decimal: str) -> str:
    """A pattern for the marks that may stand between thousands."""
    return "[" + ("," if decimal == "." else ".") + _GROUPING + "]"


def _pattern(decimal: str) -> str:
    """A number with this decimal mark, and the other mark or a space between its thousands."""
    group = _thousands(decimal)
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    return (
        rf"[+-]?(({whole}([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][+-]?[0-9]+)?|[iI]nf(inity)?)"
    )


def interpret(
    cells: pd.DataFrame, *, decimal: str | None, delimiter: str | None, labels: TextColumns
) -> pd.DataFrame:
    """Typed columns. ``cells`` is indexed by line number. ``attrs`` has the dates' orders."""
    plain = {} if decimal == "," else _plain_numbers(cells, labels)
    names, written = cells.columns, cells.drop(columns=list(plain))
    cleaned = {name: _without_gaps(written[name], labels.get(name)) for name in written}
    cells = pd.DataFrame(cleaned, index=cells.index)
    texts = {name: _texts(cells[name]) for name in cells if name not in labels}
    bare = {name: _bare(text) for name, text in texts.items() if len(text)}
    fits = {name: {m: text.str.fullmatch(_pattern(m)) for m in ".,"} for name, text in bare.items()}
    marks = {name: {m for m in ".," if fit[m].all()} for name, fit in fits.items()}
    evidence = {mark for found in marks.values() if len(found) == 1 for mark in found}
    evidence |= {"." for _, pointed in plain.values() if pointed}

    columns, orders = {name: cells[name] for name in cells}, {}
    for name, text in texts.items():
        if text.empty and not _mostly_dates(cells[name], text):
            columns[name] = cells[name].infer_objects()
        elif marks.get(name) and not _mostly_dates(cells[name], text):
            mark = _decimal_mark(name, bare[name], marks[name], evidence, decimal, delimiter)
            values = cells[name].copy()
            for line, cell in values.drop(text.index).dropna().items():
                if not types.is_number(cell):
                    raise ValueError(f"column {name!r} holds numbers, but line {line} has {cell}.")
            values[text.index] = _to_numbers(bare[name], mark)
            columns[name] = values.astype(float)
            if (infinite := np.isinf(columns[name])).any():
                raise ValueError(
                    f"column {name!r} has an infinite value on line {infinite.idxmax()}."
                )
        elif len(text) and text.str.lower().isin(TRUTH).all():
            columns[name] = cells[name].map(lambda cell: TRUTH.get(str(cell).lower(), cell))
        elif _mostly_dates(cells[name], text):
            dates = read_dates(name, cells[name], note)
            columns[name] = _with_offsets(dates)
            orders[name] = dates.day_first
        else:
            _refuse_spoilt_numbers(name, cells[name], text, fits[name])
            columns[name] = _without_gaps(written[name], lambda c: c.lower() not in _GAP_WORDS)
    for name, column in columns.items():
        emptied = written[name][column.isna()].dropna().astype(str).str.strip()
        if len(errors := emptied[[bool(ERROR_CELL.fullmatch(cell)) for cell in emptied]]):
            note(
                f"Column {name!r} has {len(errors):,} error cell(s), such as {errors.iloc[0]!r} on "
                f"line {errors.index[0]}. They are read as gaps."
            )
    columns |= {name: values for name, (values, _) in plain.items()}
    frame = pd.DataFrame({name: columns[name] for name in names}, index=cells.index)
    frame.attrs[DAY_FIRST] = orders
    return frame


def _plain_numbers(cells: pd.DataFrame, labels: TextColumns) -> dict[str, tuple[Array, bool]]:
    """The columns that leave nothing to decide, as most do, and whether each has decimals."""
    columns = ((name, _as_plain(each)) for name, each in cells.items() if name not in labels)
    return {name: found for name, found in columns if found}


def _as_plain(column: pd.Series) -> tuple[Array, bool] | None:
    if column.dtype.kind in "iuf" and isinstance(column.dtype, np.dtype):
        return column.to_numpy(), False
    cells = column.to_numpy(object)
    try:
        text = "\n".join(cells) + "\n"
    except TypeError:  # not all are text
        return None
    if not _PLAIN.fullmatch(text) or text.count("\n") > len(cells) or not text.strip():
        return None
    if "." in text and not _SURELY_DECIMAL.search(text):
        return None
    values = np.where(cells == "", "nan", cells).astype(float)
    return None if np.isinf(values).any() else (values, "." in text)


def _with_offsets(dates: Dates) -> pd.Series:
    """Times in a zone stay text, since a column's type cannot hold an offset for each."""
    if not dates.zoned.any():
        return dates.moments.dt.tz_convert(None)

    def written(moment: pd.Timestamp, offset: float) -> str | None:
        zone = None if np.isnan(offset) else timezone(timedelta(seconds=offset))
        return None if pd.isna(moment) else moment.tz_convert(zone).isoformat()

    return pd.Series(map(written, dates.moments, dates.offsets), dates.moments.index, object)


def loose_numbers(column: pd.Series) -> Array:
    """The cells that are numbers, by the decimal mark that suits most of them, and else NaN."""
    values = column.map(lambda c: c if isinstance(c, Real) else np.nan).astype(float)
    if len(text := _texts(column.astype(object))):
        bare = _bare(text.str.replace(_UNIT, "", regex=True).str.strip())
        fits = {mark: bare[bare.str.fullmatch(_pattern(mark))] for mark in ".,"}
        mark = max(fits, key=lambda each: len(fits[each]))
        values.loc[fits[mark].index] = _to_numbers(fits[mark], mark)
    return values.replace([np.inf, -np.inf], np.nan).to_numpy()


def _mostly_dates(cells: pd.Series, text: pd.Series) -> bool:
    """Such a column is read as dates, so that a stray cell is an error and does not make labels."""
    if cells.dtype != object:
        return False
    native = sum(isinstance(cell, date) for cell in cells.to_numpy())
    return text.str.fullmatch(WRITTEN_DATE).sum() + native > cells.count() / 2


def _without_gaps(column: pd.Series, is_label: Callable[[str], bool] | None) -> pd.Series:
    if not (column.dtype == object or isinstance(column.dtype, pd.StringDtype)):
        return column

    def cleaned(cell: object) -> object:
        if not isinstance(cell, str):
            return cell
        cell = cell.strip().strip("\0")
        gap = cell.lower() in _GAP_WORDS or cell in _GAP_SIGNS or ERROR_CELL.fullmatch(cell)
        return None if gap and not (cell and is_label and is_label(cell)) else cell

    return pd.Series([cleaned(cell) for cell in column], index=column.index, dtype=object)


def _texts(column: pd.Series) -> pd.Series:
    if column.dtype != object:
        return column.iloc[:0]
    return column[[isinstance(cell, str) for cell in column]].astype("string[pyarrow]")


def _bare(text: pd.Series) -> pd.Series:
    """Without accountants' brackets, or a currency or per cent sign that every cell has."""
    if text.str.contains("[０-９]").any():
        text = text.str.translate(_FULL_WIDTH)
    text = text.str.replace("−", "-").str.replace(r"^\((.*\d.*)\)$", r"-\1", regex=True)
    unit = re.search(_UNIT, text.iloc[0])
    if not (unit and text.str.contains(unit[0], regex=False).all()):
        return text
    text = text.str.replace(unit[0], "", regex=False).str.strip()
    return text.str.replace(r"^-\s+", "-", regex=True)


def _decimal_mark(
    name: str,
    text: pd.Series,
    marks: set[str],
    evidence: set[str],
    given: str | None,
    delimiter: str | None,
) -> str:
    marked = text[text.str.contains("[.,]")]
    if given and given not in marks:
        raise ValueError(
            f"column {name!r} has {marked.iloc[0]!r}, whose decimal mark is not {given!r}."
        )
    if given or len(marks) == 1 or marked.empty:
        return given or min(marks)
    if len(evidence) == 1:
        return min(evidence)
    if delimiter != ";" and "," not in evidence and not marked.str.contains(",").any():
        return "."
    raise ValueError(
        f"in column {name!r}, the mark in {marked.iloc[0]!r} (line {marked.index[0]}) may separate "
        "decimals or thousands. Give the decimal mark: --decimal . or --decimal ,"
    )


def _to_numbers(text: pd.Series, decimal: str) -> np.ndarray:
    plain = text.str.replace(_thousands(decimal), "", regex=True).str.replace(",", ".")
    return plain.to_numpy(dtype=object).astype(float)


def _refuse_spoilt_numbers(
    name: str, cells: pd.Series, text: pd.Series, fits: dict[str, pd.Series]
) -> None:
    """A column that is mostly numbers is never taken for labels without a word."""
    either = fits["."] | fits[","]
    # A number with a unit, such as "12 kg", is a number too, unless the column has few values.
    measured = np.array([bool(_MEASURED.fullmatch(each)) for each in text]) & (text.nunique() > 20)
    native = cells.drop(text.index).dropna().map(types.is_number).sum()
    if (either | measured).sum() + native <= cells.count() / 2:
        return
    odd = text[~either] if not either.all() else text[~max(fits.values(), key=pd.Series.sum)]
    raise ValueError(
        f"column {name!r} holds numbers, but line {odd.index[0]} has {odd.iloc[0]!r}. Correct or "
        "empty such cells, or name the column in --labels or --drop."
    )
