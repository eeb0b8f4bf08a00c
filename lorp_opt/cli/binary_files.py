"""Parquet files and workbooks, as grids of cells."""

import io
import re
import zipfile
from contextlib import suppress

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from ..inputs.frames import without_arrow

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Where a zipped workbook has its cells, and how it marks one that holds an error.
_ERROR_MARKS = {"xl/worksheets/": b' t="e"', "content.xml": b'value-type="error"'}


def is_workbook(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def is_parquet(content: bytes) -> bool:
    """A CSV's header may begin with the same letters, but it is a line of text."""
    return content.startswith(b"PAR1") and not re.match(rb"[^\0-\x08\x0e-\x19]*?[\r\n]", content)


def read_parquet(content: bytes) -> pd.DataFrame:
    try:
        table = parquet.ParquetFile(io.BytesIO(content), page_checksum_verification=True).read()
        table.validate(full=True)
        frame = without_arrow(table.to_pandas())
    except Exception:  # damaged metadata surfaces as nearly any error
        raise ValueError("the Parquet file is damaged.") from None
    if own := [name for name in frame.index.names if name and name not in frame]:
        frame = frame.reset_index(level=own)
    decimals = {field.name: field.type for field in table.schema if pa.types.is_decimal(field.type)}
    for name in frame:
        if kind := decimals.get(str(name)):  # whole ones may be codes that a float would round
            whole = kind.scale == 0 and frame[name].dropna().map(lambda v: abs(v) < 2**63).all()
            exact = frame[name].astype(object).map(int if whole else float, na_action="ignore")
            frame[name] = exact.infer_objects()
    frame = frame.set_axis([str(name).strip() for name in frame], axis=1)
    return frame.set_axis(range(1, len(frame) + 1)).dropna(how="all")


def read_sheets(content: bytes) -> dict[str, pd.DataFrame]:
    try:
        sheets = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine="calamine"
        )
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException:  # the reader's panics are not Exceptions
        raise ValueError("it is not a workbook, or it is damaged or has a password.") from None
    if not sheets:
        raise ValueError("it has no sheets, or it is damaged.")
    return sheets


def error_cells(content: bytes) -> int:
    """How many cells hold an error. The reader gives them as empty, so they are counted apart."""
    with suppress(Exception):  # the count is no reason to refuse what the reader has taken
        if content.startswith(_OLE):
            import xlrd

            book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())
            rows = (sheet.row_types(row) for sheet in book for row in range(sheet.nrows))
            return sum(kinds.count(xlrd.XL_CELL_ERROR) for kinds in rows)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return sum(
                archive.read(name).count(mark)
                for name in archive.namelist()
                for place, mark in _ERROR_MARKS.items()
                if name.startswith(place)
            )
    return 0
