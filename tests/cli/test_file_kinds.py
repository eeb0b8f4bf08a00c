"""Files that other programs write, with the values that they were written from."""

import io
import zipfile
from datetime import date, timedelta
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from lorp_opt.cli import cells
from lorp_opt.cli.options import Dialect
from lorp_opt.cli.tables import read_table


def read(path):
    table = read_table(path, Dialect(None, None, None, None), []).without_totals()
    return table.typed(list(table.cells), {})


def test_decimals_in_parquet_are_numbers(tmp_path, run, houses):
    prices = [Decimal(f"{each:.2f}") for each in houses["price"]]
    houses.assign(price=prices).to_parquet(path := tmp_path / "t.parquet")
    assert read(path)["price"].tolist() == pytest.approx(houses["price"].tolist())
    assert '"regression"' in run("fit", path, "--target", "price", "--trials", 2, "--json").out


def test_arrows_dates_in_parquet_are_dates(tmp_path):
    days = [date(2024, 1, 1) + timedelta(each) for each in range(5)]
    frame = pd.DataFrame({"day": pd.Series(days, dtype=pd.ArrowDtype(pa.date32()))})
    frame.to_parquet(path := tmp_path / "t.parquet")
    assert read(path)["day"].dt.date.tolist() == days


@pytest.mark.parametrize("drop", [False, True])
def test_a_parquet_files_index_is_one_column(drop, tmp_path):
    frame = pd.DataFrame({"id": [7, 3, 5], "y": [1.5, 2.5, 0.5]})
    frame.set_index("id", drop=drop).to_parquet(path := tmp_path / "t.parquet")
    assert read(path).to_dict("list") == frame.to_dict("list")


def test_a_csv_may_begin_and_end_as_parquet_does(tmp_path):
    (path := tmp_path / "t.csv").write_text("PAR1,gene\n1.5,PAR2\n2.5,PAR1")
    assert read(path).to_dict("list") == {"PAR1": [1.5, 2.5], "gene": ["PAR2", "PAR1"]}


@pytest.mark.parametrize("word", ["店舗", "дом", "é"])
def test_numbered_labels_in_any_script_are_labels(word, tmp_path):
    labels = [f"{word}{each % 30}" for each in range(90)]
    pd.DataFrame({"shop": labels}).to_csv(path := tmp_path / "t.csv", index=False)
    assert read(path)["shop"].tolist() == labels


def test_times_keep_their_offsets(tmp_path):
    times = ["2024-03-30T08:00:00+01:00", "2024-03-31T08:00:00+02:00"]
    (path := tmp_path / "t.csv").write_text("\n".join(["t", *times]))
    assert read(path)["t"].tolist() == times


NUMBERS = ["1", "-12", "007", "1.5", "1.234", "0.234", "12.345", "1234.567", "1e3", "1.234e3", ""]


@given(st.lists(st.lists(st.sampled_from([*NUMBERS, "1,5"]), min_size=2, max_size=2), min_size=1))
def test_the_quick_reading_of_plain_numbers_agrees_with_the_careful_one(rows):
    def reading():
        frame = pd.DataFrame(rows, columns=["a", "b"], dtype=object)
        try:
            found = cells.interpret(frame, decimal=None, delimiter=";", labels={})
        except ValueError as error:
            return str(error)
        return found.astype(float).fillna(-1).to_dict("list")

    quick = reading()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cells, "_plain_numbers", lambda *_: {})
        assert quick == reading()


def xls():
    book, content = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    for row, values in enumerate([("x", "y"), (1.5, 1), (None, 2), (3.5, 3)]):
        sheet.write(row, 1, values[1])
        sheet.row(row).set_cell_error(0, 7) if row == 2 else sheet.write(row, 0, values[0])
    book.save(content)
    return content.getvalue()


def ods():
    def cell(value):
        if value is None:  # as LibreOffice writes it
            marks = 'office:value-type="string" office:string-value="" calcext:value-type="error"'
        elif isinstance(value, str):
            marks = 'office:value-type="string"'
        else:
            marks = f'office:value-type="float" office:value="{value}"'
        return f"<table:table-cell {marks}><text:p>{value or '#DIV/0!'}</text:p></table:table-cell>"

    rows = "".join(
        f"<table:table-row>{cell(x)}{cell(y)}</table:table-row>"
        for x, y in [("x", "y"), (1.5, 1), (None, 2), (3.5, 3)]
    )
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        table = f'<table:table table:name="data">{rows}</table:table>'
        archive.writestr(
            "content.xml", f"<office:document-content>{table}</office:document-content>"
        )
    return content.getvalue()


@pytest.mark.parametrize("write", [xls, ods])
def test_error_cells_are_gaps_with_a_notice(write, tmp_path, capsys):
    (path := tmp_path / f"t.{write.__name__}").write_bytes(write())
    np.testing.assert_equal(read(path)["x"].to_numpy(), [1.5, np.nan, 3.5])
    assert "1 error cell(s)" in capsys.readouterr().err
