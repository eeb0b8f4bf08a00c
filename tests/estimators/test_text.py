"""Columns of free text."""

import pickle
import uuid

import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import RidgeCV
from sklearn.metrics import root_mean_squared_error
from sklearn.pipeline import make_pipeline

import lorp_opt
from lorp_opt import plots, report
from lorp_opt.inputs.training_table import prepare
from tests.helpers import fit, sample


def titles(n, rng):
    """Four words out of 40, each with an effect."""
    words = ["".join(rng.choice(list("abcdefghilmnoprstu"), 6)) for _ in range(40)]
    chosen = np.array([rng.choice(40, 4, replace=False) for _ in range(n)])
    y = rng.normal(0, 0.8, 40)[chosen].sum(axis=1) + rng.normal(0, 0.5, n)
    return pd.DataFrame({"title": [" ".join(words[i] for i in row) for row in chosen]}), y


@pytest.fixture(scope="module")
def fitted():
    X, y = titles(1500, np.random.default_rng(0))
    return fit(X[:500], y[:500]), X, y


def test_words_with_effects_are_learned_as_by_ridge_on_their_counts(fitted):
    model, X, y = fitted
    peer = make_pipeline(CountVectorizer(), RidgeCV()).fit(X["title"][:500], y[:500])
    ours, theirs = (
        root_mean_squared_error(y[500:], each)
        for each in (model.predict(X[500:]), peer.predict(X["title"][500:]))
    )
    assert ours < 1.06 * theirs


def test_the_model_file_holds_what_prediction_needs(fitted, tmp_path):
    model, X, _ = fitted
    new = pd.DataFrame({"title": [*X["title"][500:505], "never seen", "", None, 12]})
    lorp_opt.save(model, tmp_path / "model")
    for again in (lorp_opt.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(again.predict_interval(new), model.predict_interval(new))
    assert model.predict(new[:1]) == pytest.approx(model.predict(new)[:1])


def test_the_summary_and_the_report_name_the_column_as_one(fitted, tmp_path):
    assert "reads title as free text" in " ".join(fitted[0].summary().split())
    assert fitted[0].feature_relevance_.tolist() == [1]
    report.write_report(fitted[0], tmp_path / "report.html")
    assert "free text" in (tmp_path / "report.html").read_text()
    with pytest.raises(ValueError, match="free text"):
        plots.plot_effects(fitted[0])


def test_text_that_does_not_help_costs_little(rng):
    X, y = sample(1300)
    X = pd.DataFrame(X, columns=["a", "b"])
    errors = [
        root_mean_squared_error(y[300:], fit(each[:300], y[:300]).predict(each[300:]))
        for each in (X.join(titles(1300, rng)[0]), X)
    ]
    assert errors[0] < 1.05 * errors[1]


@pytest.mark.parametrize(
    "spell", ["Order {}".format, "user{}@example.org".format, lambda i: str(uuid.UUID(int=i**30))]
)
def test_identifiers_are_still_left_out(spell):
    X, y = sample(19 * 5, 1)
    X = pd.DataFrame({"x": X[:, 0], "key": [f"{spell(i % 19)}{i}" for i in range(len(y))]})
    assert "looks like an identifier" in prepare(X, y).notices[0]


def test_a_text_that_recurs_has_an_effect_beyond_its_words(rng):
    X, rows = titles(150, rng)[0], rng.integers(0, 150, 900)
    X = X.iloc[rows].assign(x=rng.normal(size=900))
    y = X["x"] + rng.normal(size=150)[rows] + rng.normal(0, 0.2, 900)
    model = fit(X[:600], y[:600], families=["spline", "trees"], n_trials=4)
    assert "free text" in " ".join(model.summary().split())
    assert root_mean_squared_error(y[600:], model.predict(X[600:])) < 0.4


@pytest.mark.parametrize("weight", [1, 3])
def test_tags_are_kept_if_they_tell_the_class_and_else_left_out(weight, rng):
    X, y = titles(300, rng)
    X = X.assign(title=X["title"].str.replace(" ", "|"), x=rng.normal(size=300))
    kinds = [
        prepare(X, each > 0, np.full(300, weight), classify=True).preparation.columns[0].kind
        for each in (y, rng.permutation(y))
    ]
    assert kinds == ["text", "unused"]


def test_a_script_without_spaces_is_text(rng):
    texts = ["".join(map(chr, 0x4E00 + rng.integers(0, 20, 8))) for _ in range(300)]
    X, y = pd.DataFrame({"note": texts}), np.char.count(texts, chr(0x4E00))
    model = fit(X[:200], y[:200] + rng.normal(0, 0.1, 200), families=["lbfr"], n_trials=2)
    assert root_mean_squared_error(y[200:], model.predict(X[200:])) < 0.75 * y.std()
