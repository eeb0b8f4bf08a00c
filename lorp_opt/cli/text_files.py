"""A delimited text file as a grid of cells, whatever its encoding and delimiter."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice

import charset_normalizer
import pandas as pd

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "mac_roman", "cp850"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5"]
_DELIMITERS = "\t;,|"  # in order of preference, since a comma may also be a decimal mark
_CELL_LIMIT = 10_000_000  # characters; a longer cell is surely a quotation that was never closed


def decode(content: bytes, encoding: str | None, wanted: Sequence[str]) -> tuple[str, str | None]:
    """The text, and the code page if that had to be guessed. ``wanted`` names help the guess."""
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:4000]
    if encoding is None and head.count(0) > len(head) / 8:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), None
    except LookupError:
        raise ValueError(f"{encoding!r} is not the name of an encoding.") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"it is not {encoding} text. Give the right --encoding.") from None
        stray = error.start
    if b"\0" in content:
        raise ValueError("it is not a CSV, TSV, Excel or Parquet file.")
    salvaged = content.decode(errors="replace")[:500_000]
    if sum(letter > "\x7f" for letter in salvaged) > 5 * salvaged.count("\ufffd") > 0:
        line = content.count(b"\n", 0, stray) + 1
        raise ValueError(f"it is UTF-8, but line {line} has a byte that is not. Correct that line.")
    readings = {}
    for name in _code_pages(content):
        with suppress(UnicodeDecodeError):
            readings[name] = content.decode(name)
    best = max(
        readings, key=lambda c: sum(w.casefold() in readings[c][:20_000].casefold() for w in wanted)
    )
    return readings[best], best


def _code_pages(content: bytes) -> list[str]:
    """The likely code pages, the likeliest first."""
    words = re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", content)
    unusual = b" ".join(dict.fromkeys(words))
    # A few accents among Latin letters are too little for a detector, and are mostly Western.
    latin = sum(byte > 127 for byte in unusual) < 0.5 * len(unusual) or len(unusual) < 4
    likely = _LATIN_PAGES if latin else _OTHER_PAGES
    detected = charset_normalizer.from_bytes(unusual, cp_isolation=likely)
    order = [*(match.encoding for match in detected), *likely, *_LATIN_PAGES, *_OTHER_PAGES]
    return list(dict.fromkeys(["cp1252", *order] if latin else order))


def split_cells(text: str, delimiter: str | None) -> tuple[pd.DataFrame, str]:
    """The cells as text, with their line numbers from 1 as the index, and the delimiter."""
    first = 1
    if hint := re.match(r'"?sep=(.)"?\r?\n', text):
        delimiter, text, first = delimiter or hint[1], text[hint.end() :], 2
    usual = csv.field_size_limit(_CELL_LIMIT)
    try:
        delimiter = delimiter or max(_DELIMITERS, key=lambda each: _regularity(text, each))
        rows = _all_rows(text, delimiter)
    finally:
        csv.field_size_limit(usual)
    width = max(map(len, rows), default=0)
    padded = [row if len(row) == width else [*row, *[None] * (width - len(row))] for row in rows]
    return pd.DataFrame(padded, index=range(first, first + len(rows)), dtype=object), delimiter


def _all_rows(text: str, delimiter: str) -> list[list[str]]:
    try:
        return list(_rows(text, delimiter, strict=True))
    except csv.Error as error:
        if "end of data" in str(error):
            raise ValueError("a quotation mark is opened and never closed.") from None
    try:
        return list(_rows(text, delimiter))
    except csv.Error:  # the only fault that a lenient reader has
        raise ValueError(f"a cell is longer than the limit, {_CELL_LIMIT:,} characters.") from None


def _rows(text: str, delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    lines = io.StringIO(text.rstrip("\x1a"), newline="")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=strict)


def _regularity(text: str, delimiter: str) -> int:
    """How many of the first rows have the most common width, if that is above 1."""
    try:
        rows = islice(_rows(text[:500_000], delimiter), 200)
        widths = Counter(len(row) for row in rows if len(row) > 1)
    except csv.Error:
        return 0
    return max(widths.values(), default=0)
