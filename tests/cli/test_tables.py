import json

import pytest


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def grouped(frame, thousands, decimal, prefix=""):
    marks = str.maketrans({",": thousands, ".": decimal})
    return frame.assign(
        price=[prefix + f"{value:,.1f}".translate(marks) for value in frame["price"]]
    )


def workbook(frame, path):
    import pandas as pd

    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        pd.DataFrame(["About this file"]).to_excel(writer, sheet_name="Notes")
        frame.to_excel(writer, sheet_name="Data", index=False, startrow=2, startcol=1)
        writer.sheets["Data"]["A1"] = "Houses sold"


TEXTS = {
    "byte-order mark": lambda f: text(f).encode("utf-8-sig"),
    "UTF-16": lambda f: text(f, sep="\t").encode("utf-16"),
    "UTF-16 unmarked": lambda f: text(f).encode("utf-16-be"),
    "code page": lambda f: text(f).encode("cp1252"),
    "decimal commas": lambda f: text(f, sep=";", decimal=",").encode(),
    "thousands": lambda f: text(grouped(f, ",", ".")).encode(),
    "thousands by points": lambda f: text(grouped(f, ".", ","), sep=";", decimal=",").encode(),
    "thousands by spaces": lambda f: text(grouped(f, "\u202f", ","), sep=";", decimal=",").encode(),
    "currency": lambda f: text(grouped(f, ",", ".", "$")).encode(),
    "title": lambda f: ("Houses, by price\n\n" + text(f)).encode(),
    "padded title": lambda f: ("price,,,,\n,,,,\n" + text(f)).encode(),
    "separator hint": lambda f: ("sep=|\n" + text(f, sep="|")).encode(),
    "empty rows": lambda f: (text(f).replace("\n", "\n\n", 3) + ",,,,\n").encode(),
    "old line ends": lambda f: text(f).replace("\n", "\r").encode(),
    "trailing commas": lambda f: text(f).replace("\n", ",\r\n").encode(),
    "spaces and case": lambda f: text(f.rename(columns=lambda c: f" {c.upper()} ")).encode(),
    "day first": lambda f: text(f, date_format="%d/%m/%Y").encode(),
    "month names": lambda f: text(f, date_format="%d %b %Y").encode(),
    "index column": lambda f: f.to_csv().encode(),
}
WRITERS = {
    **{
        name: lambda f, path, encode=encode: path.write_bytes(encode(f))
        for name, encode in TEXTS.items()
    },
    "Excel": workbook,
    "Parquet": lambda f, path: f.to_parquet(path),
}


def result(run, path, *options):
    done = run(
        "fit", path, "--target", "price", "--families", "lbfr", "--trials", 2, "--json", *options
    )
    assert done.status == 0, done.err
    return json.loads(done.out)


@pytest.mark.parametrize("form", WRITERS)
def test_a_resaved_file_gives_the_clean_files_result(form, run, houses, tmp_path):
    houses.to_csv(tmp_path / "clean.csv", index=False)
    WRITERS[form](houses, tmp_path / "resaved.xlsx")
    clean, resaved = result(run, tmp_path / "clean.csv"), result(run, tmp_path / "resaved.xlsx")
    assert resaved["n_rows"] == 40
    assert resaved["loss_rank"] == pytest.approx(clean["loss_rank"], abs=1e-8)


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1252", "région"), ("cp1251", "область"), ("cp932", "地域の名前")]
)
def test_a_guessed_code_page_gives_the_right_names(encoding, name, run, houses, tmp_path):
    frame = houses.assign(région=houses["région"].str[0]).rename(columns={"région": name})
    (tmp_path / "f.csv").write_bytes(text(frame).encode(encoding))
    assert name in result(run, tmp_path / "f.csv")["relevance"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("x,price\n", "no rows"),
        ("x,x,price\n1,2,3\n", "more than one column is named 'x'"),
        ("x;price\n1;1,234\n2;2,345\n3;3,456\n", "decimals or thousands"),
        ("x,price\n1,2\n2,3\nten,4\n4,5\n", "column 'x' holds numbers, but line 4 has 'ten'"),
        ("x;price\n1,5;2\n2.5;3\n3,5;4\n", "line 3 has '2.5'"),
        ("x,price\n1,2\n2,3,5\n3,4\n4,5\n", "line 3 has 3 cell(s)"),
        ('x,price\n1,"2\n2,3\n', "never closed"),
        ("x,price\n01/02/2020,1\n03/04/2020,2\n05/06/2020,3\n", "day or the month"),
        ("x,cost\n1,2\n", "Unknown column 'price'"),
        ("PK\x03\x04junk", "not a workbook"),
        ("PAR1junk", "damaged"),
    ],
)
def test_an_ambiguous_or_broken_file_gives_one_line_with_the_cause(content, message, run, tmp_path):
    (tmp_path / "f.csv").write_text(content)
    done = run("fit", tmp_path / "f.csv", "--target", "price")
    assert (done.status, done.out, done.err.count("\n")) == (1, "", 1), done.err
    assert message in done.err


def test_a_stray_byte_in_utf_8_is_located(run, houses, tmp_path):
    (tmp_path / "f.csv").write_bytes(text(houses).encode() + b"1,C\xf4te,2021-01-01,True,5\n")
    assert "line 42 has a byte" in run("fit", tmp_path / "f.csv", "--target", "price").err


def test_the_decimal_option_settles_an_ambiguity(run, tmp_path):
    (tmp_path / "f.csv").write_text("x;price\n1;1,234\n2;2,945\n3;3,456\n4;4,001\n5;5,900\n")
    small, large = (result(run, tmp_path / "f.csv", "--decimal", mark) for mark in ",.")
    assert large["estimated_error"] == pytest.approx(1000 * small["estimated_error"], rel=1e-3)
