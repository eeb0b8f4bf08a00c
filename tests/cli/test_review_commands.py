import io
import json

import numpy as np
import pandas as pd
import pytest

import lorp_opt

QUICK = "--families", "lbfr,spline", "--trials", 4


@pytest.fixture
def files(houses, tmp_path):
    houses.to_csv(tmp_path / "old.csv", index=False)
    later = houses.assign(price=houses["price"] + 50_000)
    later.loc[:9, "région"], later.loc[:9, "price"] = "Lac", 1000 * later["floor area"] + 200_000
    later.iloc[:, ::-1].assign(spare=1).to_csv(tmp_path / "new.csv", index=False)
    return tmp_path / "old.csv", tmp_path / "new.csv", later


def test_compare_prints_the_families_and_saves_the_simplest(run, files, tmp_path):
    model, simple = tmp_path / "m", tmp_path / "s"
    run("fit", files[0], "--target", "price", *QUICK, "--no-rows", "--out", model)
    result = run("compare", model, "--simplest", simple)
    assert "95% interval" in result.out
    assert lorp_opt.load(simple).best_family_ == "lbfr"
    assert lorp_opt.load(simple).keep_rows is False
    found = json.loads(run("compare", model, "--json").out)
    assert found["metric"] == "RMSE"
    assert {each["family"] for each in found["families"]} == {"lbfr", "spline"}
    assert "would overwrite" in run("compare", model, "--simplest", model).err


@pytest.mark.parametrize("classes", [("2", "10"), ("-1", "+1"), ("0", "1"), ("no", "yes")])
def test_constraints_and_reasons_are_about_the_larger_class(run, tmp_path, classes):
    rng, rows, model = np.random.default_rng(0), tmp_path / "rows.csv", tmp_path / "m"
    a = rng.normal(size=120)
    y = np.array(classes)[(a + rng.normal(0, 0.5, 120) > 0).astype(int)]
    pd.DataFrame({"a": a, "y": y}).to_csv(rows, index=False)
    options = "--labels", "y", "--increasing", "a", "--families", "spline", "--trials", 1
    assert run("fit", rows, "--target", "y", *options, "--out", model).status == 0
    found = pd.read_csv(io.StringIO(run("predict", model, rows, "--reasons", 1).out), dtype=str)
    assert np.mean(found["prediction"] == y) > 0.75
    assert np.corrcoef(found["contribution_1"].astype(float), a)[0, 1] > 0.8


def test_refit_reads_the_file_as_the_fit_did(run, files, tmp_path):
    model, new, later = tmp_path / "m", tmp_path / "n", files[2]
    run("fit", files[0], "--target", "price", *QUICK, "--out", model)
    assert run("refit", model, files[1], "--out", new).status == 0
    np.testing.assert_allclose(lorp_opt.load(new).predict(later), later["price"], atol=12_000)
    assert "would overwrite the data" in run("refit", model, files[1], "--out", files[1]).err


@pytest.mark.parametrize("kind", [int, bool, str])
def test_refit_keeps_the_classes_of_a_model_from_python(run, houses, tmp_path, kind):
    model, X = tmp_path / "m", houses[["floor area"]]
    dear = (houses["price"] > houses["price"].median()).astype(kind).rename("dear")
    fitted = lorp_opt.LossRankClassifier(families="lbfr", n_trials=1).fit(X, dear.to_numpy())
    lorp_opt.save(fitted, model)
    pd.concat([X, dear], axis=1).to_csv(rows := tmp_path / "rows.csv", index=False)
    assert "Give --target" in run("refit", model, rows, "--out", model).err
    assert run("refit", model, rows, "--out", model, "--target", "dear").status == 0
    assert repr(lorp_opt.load(model).classes_.tolist()) == repr(fitted.classes_.tolist())


def test_refit_keeps_the_exposure(run, tmp_path):
    rng, model, rows = np.random.default_rng(0), tmp_path / "m", tmp_path / "rows.csv"
    frame = pd.DataFrame({"x": rng.random(300), "years": rng.uniform(1, 5, 300)})
    frame.assign(claims=rng.poisson(frame["years"])).to_csv(rows, index=False)
    options = "--target", "claims", "--exposure", "years", "--families", "lbfr", "--trials", 1
    run("fit", rows, *options, "--out", model)
    frame.assign(claims=rng.poisson(3 * frame["years"])).to_csv(rows, index=False)
    run("refit", model, rows, "--out", model)
    assert lorp_opt.load(model).predict(frame).mean() == pytest.approx(3, rel=0.1)
    assert "expected_count" in run("predict", model, rows).out


@pytest.mark.parametrize(
    ("old", "new", "options"),
    [
        (["yes", "no", "yes", "no", "Yes", "NA"], ["YES", "no", "NA"], []),
        (["true", "false"], ["true", "false"], []),
        (["0", "1"], ["0.0", "1.0"], ["--scoring", "roc_auc"]),
        (["01", "1", "a", "A"], ["01", "1", "a", "A"], ["--labels", "y"]),
    ],
)
def test_refit_reads_the_classes_as_the_fit_did(run, tmp_path, old, new, options):
    model, rows, found = tmp_path / "m", tmp_path / "rows.csv", []
    fit = "fit", rows, "--target", "y", "--families", "lbfr", "--trials", 1, *options
    for labels, command in (old, fit), (new, ("refit", model, rows)):
        sites = np.resize(["North", "south", "South", "NA", "North"], 60)
        frame = pd.DataFrame(
            {"x": np.sin(np.arange(60)), "site": sites, "y": np.resize(labels, 60)}
        )
        frame.to_csv(rows, index=False)
        assert run(*command, "--out", model).status == 0
        fitted = lorp_opt.load(model)
        found.append([fitted.classes_.tolist(), fitted._model.preparation.columns[1].levels])
    assert found[0] == found[1]


def test_refit_remembers_groups_that_are_no_feature(run, houses, tmp_path):
    model, rows = tmp_path / "m", tmp_path / "rows.csv"
    houses.assign(street=np.arange(40) // 4).to_csv(rows, index=False)
    options = "--groups", "street", "--drop", "street", "--decreasing", "floor area"
    run("fit", rows, "--target", "price", *QUICK, *options, "--out", model)
    summary = run("refit", model, rows, "--out", model).out
    assert "unseen groups" in summary
    assert "only falls with floor area" in summary
