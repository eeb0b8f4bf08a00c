"""New rows are read as the training rows were, and what is new in them is named."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from lorp_opt import LossRankWarning, load, save
from lorp_opt.inputs.training_table import prepare
from tests.helpers import FIXTURES, OLD_PICKLES, fit, sample

pytestmark = pytest.mark.filterwarnings("error::lorp_opt.LossRankWarning")

DAYS = pd.Series(pd.date_range("2025-01-01 09:30", periods=60, freq="3D"))
Y = np.random.default_rng(0).normal(size=60)


def learned(values):
    return prepare(
        pd.DataFrame({"c": np.resize(values, 60)} if len(values) < 60 else {"c": values}), Y
    )


def read(prepared, values):
    return prepared.preparation.encoded(pd.DataFrame({"c": values}))


@pytest.mark.parametrize(
    ("labels", "spelt"),
    [
        (["North", "South"], ["north", " SOUTH\u00a0"]),
        (["North", "Straße"], ["Ｎｏｒｔｈ", "STRASSE"]),
        (["Côte d'Or", "New York"], ["Co\u0302te d’Or", "New  York\u200b"]),
        (["01", "02", "x"], [1, 2.0, "X"]),
        (["01", "02"], [1, 2]),
        ([1, 2], ["01", "2.0"]),
        ([False, True], [0, 1]),
        ([0, 1], ["FALSE", "True"]),
        (["AA", "Aa", "aa"], ["AA", "Aa", "aa"]),
        (["01", "1"], ["01", "1"]),
    ],
)
def test_another_spelling_is_the_same_label(labels, spelt):
    prepared = learned(pd.Categorical(labels * (60 // len(labels))))
    np.testing.assert_array_equal(read(prepared, spelt), np.eye(len(labels)))


@pytest.mark.parametrize(("labels", "value"), [(["01", "1"], 1), (["AA", "aa"], "Aa")])
def test_a_value_that_two_labels_could_match_is_an_error(labels, value):
    with pytest.raises(ValueError, match=f"column 'c', '{value}' could be the label"):
        read(learned(pd.Categorical(labels * 30)), [value])


def test_spellings_in_training_become_one_label_with_a_notice():
    prepared = learned(["North", "North", "north", "NORTH", "Ｎｏｒｔｈ", "South"])
    assert prepared.preparation.columns[0].levels == ["North", "South"]
    assert "'c' has 3 spelling(s)" in prepared.notices[0]


def test_a_rare_label_is_not_new():
    rows = read(learned([f"L{i:02}" for i in range(40)]), ["L39", "l38"])
    np.testing.assert_array_equal(rows, [[0, 40], [0, 39]])


@pytest.mark.parametrize("method", ["predict", "predict_interval"])
def test_new_labels_get_one_warning_from_a_loaded_model(method, tmp_path):
    X = pd.DataFrame({"a": ["x", "y"] * 30, "b": ["p", "q", "r"] * 20})
    save(fit(X, Y, n_trials=1), tmp_path / "m")
    new = pd.DataFrame({"a": ["z", "z", "X"], "b": ["p", "s", "q"]})
    with pytest.warns(LossRankWarning, match="'a' has 2 .*'z'.*'b' has 1 .*'s'") as caught:
        assert np.isfinite(getattr(load(tmp_path / "m"), method)(new)).all()
    assert len(caught) == 1


@pytest.mark.parametrize("as_text", [False, True])
def test_a_zone_on_one_side_only_gets_a_warning(as_text):
    zoned = DAYS.dt.tz_localize("Asia/Tokyo")
    naive, zoned = (each.astype(str) if as_text else each for each in (DAYS, zoned))
    for old, new in ((naive, zoned), (zoned, naive)):
        with pytest.warns(LossRankWarning, match="'c' has 60 time.* a time zone"):
            read(learned(old), new)
    elsewhere = DAYS.dt.tz_localize("Asia/Tokyo").dt.tz_convert("America/Lima")
    np.testing.assert_array_equal(read(learned(zoned), elsewhere), learned(zoned).data.raw)


@pytest.mark.parametrize(
    ("form", "meant"), [("%d/%m/%Y", "2025-04-03"), ("%m/%d/%Y %I:%M %p", "2025-03-04")]
)
def test_the_order_of_day_and_month_is_that_of_training(form, meant):
    prepared = learned(DAYS.dt.strftime(form))
    assert read(prepared, ["03/04/2025"])[0, 0] == pd.Timestamp(meant).timestamp()
    with pytest.raises(ValueError, match=r"'c' should hold dates.*Its dates have the \w+ first"):
        read(prepared, ["04/25/2025", "25/04/2025"])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["03/04/2025"], "the day or the month"),
        ([45720], "serial number"),
        (["2025-01-01", "45720.5"], "serial number"),
        (["2025-13-01"], "but it has '2025-13-01'"),
        (["today"], "but it has 'today'"),
    ],
)
def test_what_is_not_surely_a_date_is_an_error(values, message):
    with pytest.raises(ValueError, match=f"'c'.*{message}"):
        read(learned(DAYS), values)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_columns_named_by_numbers_are_matched_by_name(order, rng):
    X = pd.DataFrame(rng.normal(size=(60, 3)))
    encoded, expected = prepare(X[order], Y).preparation.encoded, X[order].to_numpy()
    for new in (X, X[[1, 2, 0]], X[[1, 2, 0]].rename(columns=str), expected):
        np.testing.assert_array_equal(encoded(new), expected)
    with pytest.raises(ValueError, match="4 features"):
        encoded(pd.DataFrame(np.ones((2, 4))))


def test_error_cells_are_gaps_and_other_text_is_named():
    prepared = learned(np.array([1.0, 2.0, "#DIV/0!", 6.0, "#N/A"], dtype=object))
    assert "'c' has 24 error cell(s)" in prepared.notices[0]
    np.testing.assert_array_equal(prepared.data.raw[:3], [[1, 0], [2, 0], [2, 1]])
    with pytest.raises(ValueError, match=r"^Column 'c' should hold numbers, but it has 'ten'\.$"):
        read(prepared, ["1", "ten"])


@pytest.mark.parametrize(("factor", "rows"), [(1, 60), (0.1, 61)])
def test_a_row_labelled_total_is_left_out_if_it_holds_the_sums(factor, rows):
    X, y = pd.DataFrame({"c": ["a", "b"] * 30 + ["Total"]}), np.exp(Y)
    assert prepare(X, [*y, factor * y.sum()]).data.n == rows


@OLD_PICKLES
def test_a_model_of_format_1_still_tells_spellings_apart():
    model = pickle.loads((FIXTURES / "8f02207" / "regressor.pickle").read_bytes())
    row = pd.read_csv(FIXTURES / "8f02207" / "table.csv")[1:2]
    for stored in (model, pickle.loads(pickle.dumps(model))):
        with warnings.catch_warnings(action="ignore"):
            found = [stored.predict(row.assign(site=each)) for each in ("NORTH", "elsewhere")]
        assert found[0] == found[1]


@pytest.mark.parametrize("gap", [np.nan, pd.NaT])
def test_intervals_widen_where_an_important_column_has_new_gaps(gap):
    X, y = sample(1200)
    X = pd.DataFrame(X, columns=["a", "b"])
    model = fit(X[:200], y[:200], families=["spline"])
    with pytest.warns(LossRankWarning, match="had none in training"):
        lower, upper = model.predict_interval(X[200:].assign(a=gap)).T
    assert 0.85 < np.mean((lower <= y[200:]) & (y[200:] <= upper)) < 0.995


@pytest.mark.parametrize("kind", ["datetime64[s]", object])
def test_dates_where_training_had_numbers_are_refused(kind):
    X, y = sample()
    new = pd.DataFrame({0: pd.Series([pd.Timestamp("2024-05-01")]).astype(kind), 1: [0.5]})
    with pytest.raises(ValueError, match="should hold numbers, but it has dates"):
        prepare(X, y).preparation.encoded(new)


@pytest.mark.parametrize("row", [pd.Series, dict])
def test_a_list_of_named_rows_is_matched_by_name(row):
    X, y = sample()
    preparation = prepare(pd.DataFrame(X, columns=["a", "b"]), y).preparation
    assert preparation.encoded([row({"b": 0.5, "a": -0.25})]).tolist() == [[-0.25, 0.5]]


def test_a_label_with_a_stray_full_stop_draws_a_notice():
    X = pd.DataFrame({"site": ["north"] * 9 + ["north."], "grade": ["A", "A+"] * 5})
    (notice,) = prepare(X, np.arange(10.0)).notices
    assert "'north.' and 'north'" in notice
