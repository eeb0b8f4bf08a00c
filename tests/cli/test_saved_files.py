"""Files as spreadsheets leave them, new rows in another spelling, and damaged files."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lorp_opt.cli.main import main
from lorp_opt.cli.options import Dialect
from lorp_opt.cli.tables import read_table
from lorp_opt.inputs.training_table import prepare
from lorp_opt.model.model import Model

QUICK = ["--target", "price", "--families", "lbfr", "--trials", "1"]
seeded = settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


def typed(path):
    table = read_table(path, Dialect(), ["price"]).without_totals()
    return table.typed(list(table.cells), {})


@pytest.fixture
def predict(run, houses, tmp_path):
    houses.to_csv(tmp_path / "old", index=False, date_format="%d/%m/%Y")
    assert run("fit", tmp_path / "old", *QUICK, "--out", tmp_path / "m").status == 0

    def predict(frame, *options):
        frame.to_csv(tmp_path / "new", index=False)
        return run("predict", tmp_path / "m", tmp_path / "new", *options)

    return predict


def test_new_rows_are_read_as_the_training_file_was(predict, houses):
    rows = houses[:2].assign(sold="2021-04-03")
    respelt = predict(rows.assign(sold="03/04/2021", région=rows["région"].str.upper()))
    assert (respelt.out, respelt.err) == (predict(rows).out, "")
    assert respelt.out != predict(rows.assign(sold="2021-03-04")).out
    assert "serial number" in predict(rows.assign(sold=44289)).err
    assert "with a time zone" in predict(rows.assign(sold="2021-04-03T10:00+02:00")).err


def test_a_row_without_features_is_located(predict, houses):
    units = pd.DataFrame({"price": ["$"]})
    assert "the first on line 2" in predict(pd.concat([units, houses[:2].astype(object)])).err


def test_an_interval_is_predicted_once_with_one_note(predict, houses, monkeypatch):
    calls, outputs = [], Model.predict
    monkeypatch.setattr(
        Model,
        "predict",
        lambda *given, made_up=False: (
            calls.extend([1] * (not made_up)) or outputs(*given, made_up=made_up)
        ),
    )
    done = predict(houses[:3].assign(région="Lac"), "--interval", 0.9)
    assert (len(calls), done.out.count("\n"), done.err.count("\n")) == (1, 4, 1)
    assert done.err.startswith("Note: Column 'région' has 3 row(s)")


@pytest.mark.parametrize(
    ("lines", "kept"),
    [
        ("a;1,5;10\nb;2;20\nc;3;30\nTotal;6,5;60", [10, 20, 30]),
        ("a;1;１０\nb;2;20\nc;3;30\nTOTAL:;;60", [10, 20, 30]),
        ("a;1;10\nb;2;20\nc;3;30\nGrand total;6;60", [10, 20, 30]),
        ("a;1;10\nb;2;20\nc;3;30\nAverage;2;20", [10, 20, 30]),
        ("a;1;1\nb;2;2\nSubtotal;3;3\nc;3;5\nd;4;6\nSubtotal;7;11", [1, 2, 5, 6]),
        ("Shell;1;10\nBP;2;20\nEsso;3;30\nTotal;3;25", [10, 20, 30, 25]),
    ],
)
def test_rows_of_totals_are_left_out_with_a_note(lines, kept, tmp_path, capsys):
    (tmp_path / "f").write_text(f"name;x;price\n{lines}\n")
    assert typed(tmp_path / "f")["price"].tolist() == kept
    assert ("read as data" if "Shell" in lines else "of totals") in capsys.readouterr().err


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#VALUE!", "#WERT!"])
@pytest.mark.parametrize("workbook", [False, True])
def test_an_error_cell_is_a_gap_with_a_note(cell, workbook, tmp_path, capsys):
    frame, path = pd.DataFrame({"x": [1, cell, 3], "price": [4, 5, 6]}), tmp_path / "f.xlsx"
    (frame.to_excel if workbook else frame.to_csv)(path, index=False)
    np.testing.assert_array_equal(typed(path)["x"], [1, np.nan, 3])
    assert "1 error cell(s)" in capsys.readouterr().err


def test_a_serial_number_among_dates_is_named(tmp_path):
    (tmp_path / "f").write_text("x,price\n2025-01-01,1\n45720,2\n2025-01-03,3\n")
    with pytest.raises(ValueError, match=r"'x'.*'45720'.*serial number"):
        typed(tmp_path / "f")


def test_spellings_of_a_class_are_one_class(run, houses, tmp_path):
    houses.assign(price=["Low", "High", "Low", "low"] * 10).to_csv(tmp_path / "f", index=False)
    assert "'low' for 'Low'" in run("fit", tmp_path / "f", *QUICK, "--out", tmp_path / "m").err
    printed = run("predict", tmp_path / "m", tmp_path / "f", "--probabilities").out
    assert printed.startswith("prediction,probability_High,probability_Low\n")


def test_a_long_cell_is_read_up_to_the_limit(tmp_path):
    (tmp_path / "f").write_text(f"x,price\n{'a' * 200_000},1\n")
    assert len(typed(tmp_path / "f")["x"].iloc[0]) == 200_000
    (tmp_path / "f").write_text(f"x,price\n{'a' * 10_000_001},1\n")
    with pytest.raises(ValueError, match="limit, 10,000,000 characters"):
        typed(tmp_path / "f")


def test_a_narrow_code_page_loses_neither_summary_nor_report(houses, tmp_path, monkeypatch):
    houses[["floor area", "price"]].set_axis(["α", "price"], axis=1).to_parquet(tmp_path / "f")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    main(["fit", str(tmp_path / "f"), *QUICK, "--report", str(tmp_path / "r")])
    assert b"alpha" in sys.stdout.buffer.getvalue()
    assert "α" in (tmp_path / "r").read_text("utf-8")


def is_read_or_refused_in_our_words(path):
    try:
        frame = typed(path)
    except ValueError as error:
        return str(error).startswith(f"Cannot read {path}: ") and str(error).endswith((".", ","))
    try:
        prepare(frame, np.arange(len(frame)))
    except ValueError as error:
        return str(error).startswith(("Column", "In column", "At least", "X has"))
    return True


@pytest.mark.parametrize("form", ["csv", "parquet", "excel"])
@seeded
@given(st.randoms(use_true_random=True))
def test_damaged_bytes_give_no_raw_error(form, houses, tmp_path, random):
    if not (clean := tmp_path / "clean.xlsx").exists():
        getattr(houses[:6], f"to_{form}")(clean, index=False)
    content = bytearray(clean.read_bytes())
    for _ in range(random.randint(1, 3)):
        place = random.randrange(len(content))
        content[place : place + random.choice([1, 1, 1, 9])] = random.randbytes(1)
    (tmp_path / "f").write_bytes(content)
    assert is_read_or_refused_in_our_words(tmp_path / "f")


CELLS = [
    *["", "1", "-2.5", "1,5", "1,234", "(3)", "5%", "$4", "1e999", "inf", "٣", "²", "-", "NA"],
    *["TRUE", "#N/A", "Total", '"', "\0", "12:30:00", "99:99:99", "45720", "0001-01-01"],
    *["2025-02-30", "2025-01-01 10:00Z", "31/12/99", "1/2/2025", "3 May 2025 1:00 XYZ"],
]


@seeded
@given(st.randoms(use_true_random=True))
def test_any_mixture_of_cells_gives_no_raw_error(tmp_path, random):
    pools = [random.sample(CELLS, random.randint(1, 3)) for _ in range(2)]
    lines = [";".join(map(random.choice, pools)) for _ in range(5)]
    (tmp_path / "f").write_text("\n".join(["x;price", *lines]), "utf-8")
    assert is_read_or_refused_in_our_words(tmp_path / "f")
