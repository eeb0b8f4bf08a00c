"""Zones, clock changes and centuries. Expected moments are built with the standard library."""

import warnings
from datetime import UTC, date, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lorp_opt
from lorp_opt import LossRankRegressor, LossRankWarning
from lorp_opt.inputs.dates import read_dates

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


@pytest.mark.parametrize(
    ("text", "hour"),
    [
        ("2024-01-05 10:00 UTC+02:00", 8),
        ("2024-01-05 10:00 GMT-3", 13),
        ("2024-01-05T10:00:00.000Z", 10),
        ("2024-01-05T10:00:00+01:00[Europe/Berlin]", 9),
        ("Jan 5 2024 10:00:00 GMT+0200 (Eastern European Standard Time)", 8),
        ("05.01.2024 10:00 MEZ", 9),
        ("2024-01-05 10:00 EST", 15),
        ("Jan 5, 2024 1:00 PM PST", 21),
        ("Jan 5, 2024 1:00 pm", 13),
    ],
)
def test_a_zone_is_read_with_its_sign(text, hour):
    assert read_dates("t", pd.Series([text])).moments[0] == datetime(2024, 1, 5, hour, tzinfo=UTC)


@given(st.integers(-48, 56), st.sampled_from(["", " ", " UTC", " GMT"]))
def test_any_offset_gives_the_moment_that_was_written(quarters, prefix):
    moment = datetime(2023, 12, 31, 23, 30, tzinfo=timezone(timedelta(minutes=15 * quarters)))
    text = f"{moment:%Y-%m-%d %H:%M}{prefix}{moment:%z}"
    assert read_dates("t", pd.Series([text])).moments[0] == moment


def test_a_zone_that_could_be_several_is_named_in_a_warning(rng):
    X = pd.DataFrame({"t": [f"2024-01-{day:02} 10:00 IST" for day in range(1, 29)]})
    with pytest.warns(LossRankWarning, match="'t' names the time zone 'IST'"):
        LossRankRegressor(families=["lbfr"], n_trials=2).fit(X, rng.normal(size=28))


@pytest.mark.parametrize(
    "years", [(1975, 1976), (1949, 1950), (1945, 1965, 1985, 2004), (2024, 2031)]
)
@pytest.mark.parametrize("form", ["25/03/%y", "25-Mar-%y", "25.03.%y 10:00"])
def test_years_of_two_digits_keep_their_order(years, form):
    written, notices = pd.Series([date(year, 3, 25).strftime(form) for year in years]), []
    found = read_dates("t", written, notices.append)
    assert tuple(found.moments.dt.year) == years
    assert f"{years[0]} to {years[-1]}" in notices[0]


def test_a_model_keeps_the_century_of_its_training_rows(rng, tmp_path):
    years = np.arange(1920, 1949)
    X = pd.DataFrame({"t": [f"25/03/{year}" for year in years]})
    model = LossRankRegressor(families=["lbfr"], n_trials=3).fit(X, years + rng.normal(0, 0.1, 29))
    lorp_opt.save(model, tmp_path / "m")
    new = pd.DataFrame({"t": ["25/03/25", "25/03/50"]})
    assert lorp_opt.load(tmp_path / "m").predict(new) == pytest.approx([1925, 1950], abs=0.5)


@pytest.mark.parametrize("kind", [pa.date32(), pa.date64(), pa.timestamp("s", "Europe/Berlin")])
def test_arrows_dates_are_dates(kind, rng):
    days = [date(2024, 1, 1) + timedelta(each) for each in range(40)]
    values = pa.array(days).cast(pa.timestamp("s")).cast(kind)
    X = pd.DataFrame({"t": pd.Series(values, dtype=pd.ArrowDtype(kind))})
    y = np.arange(40) + rng.normal(0, 0.1, 40)
    model = LossRankRegressor(families=["lbfr"], n_trials=3).fit(X, y, time="t")
    assert model.predict(X) == pytest.approx(np.arange(40), abs=0.5)
    assert X["t"].dtype == pd.ArrowDtype(kind)


@pytest.mark.parametrize(
    ("start", "spelling", "time"),
    [("2024-03-10", "zone", "t"), ("2024-10-06", "text", None), ("2024-10-13", "zone", "t")],
)
def test_seasons_follow_the_local_clock(start, spelling, time, rng):
    moments = pd.Series(pd.date_range(start, periods=24 * 26, freq="h", tz="Europe/Berlin"))
    hours = moments.dt.hour.to_numpy()
    truth = sum(5 * np.exp(-((hours - peak) ** 2) / 4.5) for peak in (8, 18))
    y, n = truth + rng.normal(0, 0.3, len(hours)), 24 * 20
    X = pd.DataFrame({"t": moments if spelling == "zone" else moments.astype(str)})
    families = ["lbfr"] if time else ["knn"]
    model = LossRankRegressor(families=families, n_trials=12).fit(X[:n], y[:n], time=time)
    new, after = X[-96:], slice(-96, None)
    assert np.std(model.predict(new) - truth[after]) < 0.5  # an hour's shift would make it 1.1
    if spelling == "zone":
        with warnings.catch_warnings(action="ignore"):
            elsewhere = model.predict(new.assign(t=new["t"].dt.tz_convert("Asia/Tokyo")))
        assert elsewhere == pytest.approx(model.predict(new))


@pytest.mark.parametrize(("zone", "reading"), [("Berlin", "a change"), ("London", "another place")])
def test_an_offset_that_is_new_by_an_hour_is_named(zone, reading, rng):
    times = pd.date_range("2024-03-28", periods=96, freq="h", tz=f"Europe/{zone}")
    X = pd.DataFrame({"t": times.astype(str)})
    model = LossRankRegressor(families=["lbfr"], n_trials=1).fit(X[:70], rng.normal(size=70))
    with pytest.warns(LossRankWarning, match=f"an hour from it. That is read as {reading}"):
        model.predict(X[80:])


NEEDS_PANDAS_3 = pytest.mark.skipif(pd.__version__ < "3", reason="it holds only 1678 to 2261")


@NEEDS_PANDAS_3
@pytest.mark.parametrize(
    "text", ["0020-02-29", "0020/2/29", "02/29/0020", "29.02.0020", "Feb 29, 0020", "29 Feb 0020"]
)
def test_a_year_below_100_that_is_written_in_full_keeps_its_century(text):
    expected = [datetime(year, 2, 29, tzinfo=UTC).timestamp() for year in (20, 2020)]
    written = pd.Series([text, text.replace("0020", "2020")])
    assert read_dates("day", written).seconds.tolist() == expected


@NEEDS_PANDAS_3
@pytest.mark.parametrize(
    ("text", "year"), [("9999-12-31", 9999), ("12/31/9999", 9999), ("Dec 31, 1500", 1500)]
)
def test_a_far_year_is_read_beside_nanoseconds(text, year):
    found = read_dates("day", pd.Series([text, "2020-01-01 10:00:00.250000001"])).seconds
    expected = datetime(year, 12, 31, tzinfo=UTC), datetime(2020, 1, 1, 10, 0, 0, 250_000, UTC)
    assert found.tolist() == [each.timestamp() for each in expected]
