import io
import json
import pickle
import pickletools
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import lorp_opt
from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning, plots
from lorp_opt.inputs.training_table import prepare
from lorp_opt.model.sketch import Sketch
from lorp_opt.report import write_report

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
WORDS = ["late", *(colour + thing for colour in ("red", "blue", "old") for thing in "wxyz")]


def table(n=400, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 3)), columns=list("abc"))
    X["c"] += 2 * X["a"]
    X["site"] = rng.choice(["north", "south"], n)
    return X, 10 + np.sin(X["a"]) + X["b"] + (X["site"] == "north") + rng.normal(0, 0.3, n)


def leaves(value, seen):
    """Every array and string that can be reached, and each list of numbers as an array."""
    if id(value) in seen or isinstance(value, type):
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray | str):
        yield value
    elif isinstance(value, list) and value and all(isinstance(v, float) for v in value):
        yield np.array(value)
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from leaves(each, seen)
    elif hasattr(value, "__dict__"):
        yield from leaves(vars(value), seen)


def contents(model, path):
    """Of the model's file, and of its pickle."""
    lorp_opt.save(model, path)
    with zipfile.ZipFile(path) as archive:
        stored = [json.loads(archive.read("model.json"))]
        stored += [np.load(io.BytesIO(archive.read(name))) for name in archive.namelist()[1:]]
    content = pickle.dumps(model)
    stored += [arg for _, arg, _ in pickletools.genops(content) if isinstance(arg, str)]
    return list(leaves([stored, pickle.loads(content).__getstate__()], {}))


def traces(found, X, y, texts=()):
    """What of the training rows is in these arrays and strings, in any units and either layout."""
    numbers, n = X[list("abc")].to_numpy(), len(X)
    forms = numbers, (numbers - numbers.mean(0)) / numbers.std(0)
    rows = {tuple(row) for form in forms for row in form.round(4)}
    for each in found:
        if isinstance(each, str) or each.dtype.kind in "UO":
            yield from (f"text {t}" for t in texts if t in str(np.ravel(each).tolist()))
        elif each.dtype == np.uint64:
            yield "hashes"
        elif each.dtype.kind == "f" and each.size >= 3:
            for flat in each.ravel().round(4), each.T.ravel().round(4):
                if rows & set(zip(flat, flat[1:], flat[2:], strict=False)):
                    yield "row"
            if np.isin(each.round(7), np.round(y, 7)).sum() > 2:  # more than its extremes
                yield "targets"
            for line in [*np.atleast_2d(each), *np.atleast_2d(each).T] if each.ndim < 3 else []:
                if len(line) == n and np.ptp(line) and abs(stats.spearmanr(line, y)[0]) > 0.3:
                    yield "a value for each row"


def test_the_search_finds_the_rows_of_an_ordinary_model(tmp_path):
    X, y = table()
    found = contents(LossRankRegressor(families="spline").fit(X, y), tmp_path / "m")
    assert set(traces(found, X, y)) == {"row", "targets", "a value for each row"}


@pytest.mark.parametrize("case", ["numbers", "classes", "amounts", "copies", "groups", "texts"])
def test_neither_file_nor_pickle_holds_a_row(case, tmp_path):
    (X, y), given, texts = table(), {}, []
    model = LossRankRegressor(keep_rows=False)
    if case == "classes":
        model = LossRankClassifier(keep_rows=False, families=["spline", "trees", "knn"], n_trials=2)
    elif case == "amounts":
        model.set_params(losses="gamma", families="spline")
    elif case == "copies":
        places = np.r_[np.arange(400), np.arange(80), np.arange(15)]
        X, y = X.iloc[places], y.iloc[places]
    elif case == "groups":
        given = {"groups": np.arange(400) // 10}
    elif case == "texts":
        rng = np.random.default_rng(0)
        texts = [" ".join(rng.choice(WORDS, 6)) for _ in range(250)]
        X["note"] = np.resize(texts, 400)
        y = y + X["note"].str.count("late")
    model.fit(X, y > 10.5 if case == "classes" else y, **given)
    for each in model, model.simplest(), model.best_estimator_:
        assert not list(traces(contents(each, tmp_path / "m"), X, y, texts))
    if case == "amounts":
        step = next(s for s in model._model.steps if s.name == "ratio_quantiles")
        assert not np.isin((step.means * step.ratios).round(7), y.round(7)).any()


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    path = tmp_path_factory.mktemp("rowless") / "m"
    with pytest.warns(LossRankWarning, match="Left out of the search: .*knn.* keep_rows=False"):
        model = LossRankRegressor(keep_rows=False).fit(*table())
    lorp_opt.save(model, path)
    return model, lorp_opt.load(path)


def test_intervals_hold_and_survive_the_file(loaded):
    X, y = table(3000, seed=1)
    bounds = loaded[1].predict_interval(X)
    np.testing.assert_allclose(bounds, loaded[0].predict_interval(X))
    assert 0.86 < np.mean((bounds[:, 0] < y) & (y < bounds[:, 1])) < 0.94
    unknown = loaded[1].predict_interval(X.assign(site="west"))
    assert np.ptp(unknown, axis=1).mean() > 1.3 * np.ptp(bounds, axis=1).mean()


def test_the_summary_and_the_report_need_no_rows(loaded, tmp_path):
    model = loaded[1]
    assert model.summary() == loaded[0].summary()
    # The variances of b, sin a and the site's step are 1, 0.43 and 0.25.
    np.testing.assert_allclose(model.feature_relevance_, [0.26, 0.6, 0, 0.15], atol=0.08)
    write_report(model, tmp_path / "r.html")
    assert "Which columns matter" in (tmp_path / "r.html").read_text()
    with pytest.raises(ValueError, match="keep_rows=False"):
        plots.plot_fit(model)
    with pytest.raises(AttributeError, match="keep_rows=False"):
        _ = model.held_out_predictions_


def test_a_refit_keeps_no_rows_either(loaded, tmp_path):
    X, y = table(seed=2)
    assert not list(traces(contents(loaded[1].refit(X, y), tmp_path / "m"), X, y))


def test_cautions_that_take_rows_to_find_are_kept():
    X, y = table()
    model = LossRankClassifier(keep_rows=False, families="lbfr", n_trials=1)
    model.fit(X[["c"]], np.where(y > 12.2, "rare", "usual"))
    assert "hardly better" in model.summary() or "misses most" in model.summary()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(200, 600))
def test_made_up_rows_have_the_tables_spreads_labels_and_correlations(seed, n):
    prepared = prepare(*table(n, seed))
    real = prepared.data.raw
    made_up = Sketch.of(real, prepared.preparation).rows()
    np.testing.assert_array_equal(made_up[:, 3:].sum(axis=1), 1)
    np.testing.assert_allclose(made_up.std(axis=0), real.std(axis=0), rtol=0.06)
    np.testing.assert_allclose(np.corrcoef(made_up.T), np.corrcoef(real.T), atol=0.2)


def test_no_made_up_row_is_real_where_all_columns_rise_together():
    X = np.random.default_rng(0).random((120, 2)).cumsum(axis=0)
    prepared = prepare(X, X[:, 0])
    assert not np.isin(Sketch.of(X, prepared.preparation).rows(), X).any()
