import io
import json

import numpy as np
import pandas as pd
import pytest

import lorp_opt
from tests.helpers import fit


@pytest.fixture
def data(houses, tmp_path):
    houses.to_csv(tmp_path / "houses.csv", index=False)
    return tmp_path / "houses.csv"


def test_fit_and_predict_match_the_library(run, data, houses, tmp_path):
    done = run("fit", data, "--target", "price", "--out", tmp_path / "m")
    model = fit(houses.drop(columns="price"), houses["price"])
    assert (done.status, done.err, done.out.strip()) == (0, "", model.summary())
    houses.iloc[:, ::-1].rename(columns=str.upper).to_csv(
        tmp_path / "new.csv", sep=";", decimal=","
    )
    table = pd.read_csv(
        io.StringIO(run("predict", tmp_path / "m", tmp_path / "new.csv", "--interval", 0.8).out)
    )
    np.testing.assert_allclose(table["prediction"], model.predict(houses))
    np.testing.assert_allclose(
        table[["lower", "upper"]], model.predict_interval(houses, coverage=0.8)
    )


def test_balanced_classes_match_the_library_and_need_labels(run, data, houses):
    command = ("fit", data, "--class-weight", "balanced", "--trials", 3, "--target")
    model = lorp_opt.LossRankClassifier(class_weight="balanced", n_trials=3)
    model.fit(houses.drop(columns="région"), houses["région"])
    assert run(*command, "région").out.strip() == model.summary()
    refused = run(*command, "price")
    assert refused.status
    assert "name it in --labels" in refused.err


def test_quantiles_are_columns_beside_an_interval(run, houses, tmp_path):
    model = fit(houses.drop(columns="price"), houses["price"])
    lorp_opt.save(model, tmp_path / "m")
    houses.to_csv(tmp_path / "new.csv", index=False)
    command = ("predict", tmp_path / "m", tmp_path / "new.csv", "--quantiles")
    table = pd.read_csv(io.StringIO(run(*command, "0.9,0.25", "--interval", 0.8).out))
    assert list(table) == ["prediction", "lower", "upper", "quantile_0.9", "quantile_0.25"]
    np.testing.assert_allclose(table.iloc[:, 3:], model.predict_quantiles(houses, [0.9, 0.25]))
    assert table["upper"].equals(table["quantile_0.9"])
    assert "between 0 and 1" in run(*command, "10,90").err


@pytest.mark.parametrize("dropped", [False, True])
def test_groups_and_time_reach_the_fit(run, houses, tmp_path, dropped):
    houses["street"] = [f"1.{each}" for each in (1, 10, 2, 20, 3)] * 8
    houses.to_csv(tmp_path / "all.csv", index=False)
    houses.drop(columns="street").to_csv(tmp_path / "new.csv", index=False)
    X = houses.drop(columns=["price", "street", "sold"] if dropped else "price")
    command = ["fit", tmp_path / "all.csv", "--target", "price", "--out", tmp_path / "m"]
    command += ["--families", "lbfr", "--trials", 3, *["--drop", "street,sold"] * dropped]
    for given in ({"groups": "street"}, {"groups": "street", "time": "sold"}):
        assert run(*command, *(f"--{k}={v.upper()}" for k, v in given.items())).status == 0
        values = {key: houses[name] if dropped else name for key, name in given.items()}
        model = lorp_opt.LossRankRegressor(families="lbfr", n_trials=3)
        model.fit(X, houses["price"], **values)
        files = {"all.csv": X, "new.csv": X.drop(columns="street", errors="ignore")}
        if "time" in given and not dropped:  # later rows are expected to be of known groups
            del files["new.csv"]
            assert "street" in run("predict", tmp_path / "m", tmp_path / "new.csv").err
        for file, rows in files.items():
            table = pd.read_csv(io.StringIO(run("predict", tmp_path / "m", tmp_path / file).out))
            np.testing.assert_allclose(table["prediction"], model.predict(rows))
    assert "cannot also" in run(*command, "--time", "price").err


def test_json_has_the_documented_keys_and_columns_can_be_chosen(run, data):
    options = [
        "--columns",
        "Floor_Area,sold,garden",
        "--drop",
        "sold",
        "--families",
        "knn",
        "spline",
    ]
    found = json.loads(run("fit", data, "--target", "PRICE", "--json", *options).out)
    assert {"family", "loss", "params", "loss_rank", "code_length", "n_rows"} <= found.keys()
    assert list(found["relevance"]) == ["floor area", "garden"]
    assert {row["family"] for row in found["ranking"]} == {"knn", "spline"}


def test_empty_targets_are_dropped_with_a_note(run, houses, tmp_path):
    houses.assign(price=houses["price"].mask(houses.index.isin([3, 9]))).to_csv(
        tmp_path / "f", index=False
    )
    done = run("fit", tmp_path / "f", "--target", "price", "--json")
    assert json.loads(done.out)["n_rows"] == 38
    assert "Dropped 2 row(s) with an empty 'price', the first on line 5" in done.err


def test_a_label_target_is_classified_and_a_formula_stays_text(run, houses, tmp_path):
    labels = np.where(houses.pop("price") > 1.3e5, "=1+1", "cheap")
    houses.assign(kind=labels).to_csv(tmp_path / "f", index=False)
    assert run("fit", tmp_path / "f", "--target", "kind", "--out", tmp_path / "m").status == 0
    table = pd.read_csv(
        io.StringIO(run("predict", tmp_path / "m", tmp_path / "f", "--probabilities").out)
    )
    assert list(table) == ["prediction", "probability_=1+1", "probability_cheap"]
    assert np.mean(table["prediction"] == np.char.replace(labels, "=", "'=")) > 0.9


def test_a_model_from_the_library_reads_its_labels_from_a_file(run, houses, data, tmp_path):
    X = houses.drop(columns="price").astype({"garden": "category"})
    model = fit(X, houses["price"] + 5e4 * houses["garden"])
    lorp_opt.save(model, tmp_path / "m")
    np.testing.assert_allclose(
        pd.read_csv(io.StringIO(run("predict", tmp_path / "m", data).out))["prediction"],
        model.predict(X),
    )


def test_labels_that_look_like_gaps_are_kept(run, houses, tmp_path):
    X = houses.assign(région=np.where(houses["région"] == "Côte", "NA", "EU"))
    y = np.where(X.pop("price") > 1.3e5, "+", "-")
    X.assign(sign=y).to_csv(tmp_path / "f", index=False)
    assert json.loads(run("fit", tmp_path / "f", "--target", "sign", "--json").out)["n_rows"] == 40
    model = fit(X, houses["price"])
    lorp_opt.save(model, tmp_path / "m")
    printed = run("predict", tmp_path / "m", tmp_path / "f").out
    np.testing.assert_allclose(pd.read_csv(io.StringIO(printed))["prediction"], model.predict(X))


def test_progress_shows_when_asked_for(run, data):
    assert "trial   1  best:" in run("fit", data, "--target", "price", "--progress").err


def test_plugins_lists_families_parameters_and_origins(run):
    listed = " ".join(run("plugins").out.split())
    for part in (
        "knn (plugin bundled, lorp-opt",
        "k integer, 2 to",
        "rho_norm",
        "when basis is fourier",
    ):
        assert part in listed


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--target", "prise"], "Did you mean 'price'"),
        (["--families", "knm"], "Did you mean 'knn'"),
        (["--drop", "gardn"], "Did you mean 'garden'"),
        (["--trials", "0"], "--trials"),
        (["--sheet", "Data"], "no effect"),
        (["--out", "missing/model"], "missing or not writable"),
        (["--out", "houses.csv"], "would overwrite the data file"),
        (["--storage", "nosuch://me:hunter2@localhost/db"], "me:***@"),
    ],
)
def test_a_users_error_is_one_line(options, message, run, data, monkeypatch):
    monkeypatch.chdir(data.parent)
    done = run("fit", data, "--target", "price", *options)
    assert done.status != 0
    assert (done.out, done.err.count("\n")) == ("", 1)
    assert message in done.err


def test_an_exposure_gives_rates_and_expected_counts(run, tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.uniform(0, 1, 600), "Years": rng.uniform(0.2, 3, 600)})
    rate = np.exp(1.5 * frame["age"] - 1)
    frame["claims"] = rng.poisson(rate * frame["Years"])
    frame.to_csv(path := tmp_path / "claims.csv", index=False)
    options = ["--target", "claims", "--exposure", "years", "--families", "lbfr", "--trials", 3]
    assert "counts over their" in " ".join(
        run("fit", path, *options, "--out", tmp_path / "m").out.split()
    )
    found = pd.read_csv(io.StringIO(run("predict", tmp_path / "m", path).out))
    np.testing.assert_allclose(found["prediction"], rate, rtol=0.2)
    np.testing.assert_allclose(found["expected_count"], found["prediction"] * frame["Years"])
    frame[["age"]].to_csv(tmp_path / "new.csv", index=False)
    assert run("predict", tmp_path / "m", tmp_path / "new.csv").out.startswith("prediction\n")
    for value, words in ((-1, "below 0 on line 9"), (0, "the first on line 9")):
        frame.loc[7, ["Years", "claims"]] = value, 1
        frame.to_csv(path, index=False)
        assert words in run("fit", path, *options).err


def test_a_metric_of_classes_classifies_a_target_of_numbers(run, tmp_path):
    x = np.linspace(-1, 1, 100)
    pd.DataFrame({"x": x, "late": 1 * (x > 0)}).to_csv(path := tmp_path / "late.csv", index=False)
    options = ["--target", "late", "--scoring", "roc_auc", "--families", "lbfr", "--trials", 2]
    assert json.loads(run("fit", path, *options, "--json").out)["task"] == "classification"


def test_scoring_reaches_the_saved_decisions(run, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=800)
    pd.DataFrame({"x": x, "late": np.where(rng.logistic(x) > 2.5, "yes", "no")}).to_csv(
        path := tmp_path / "late.csv", index=False
    )
    options = ["--target", "late", "--scoring", "f1", "--families", "lbfr", "--trials", 2, "--json"]
    assert (
        json.loads(run("fit", path, *options, "--out", tmp_path / "m").out)["estimated_score"]
        > 0.25
    )
    found = pd.read_csv(io.StringIO(run("predict", tmp_path / "m", path, "--probabilities").out))
    assert found.loc[found["prediction"] == "yes", "probability_yes"].min() < 0.35
