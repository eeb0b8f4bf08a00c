import io

import numpy as np
import pandas as pd
import pytest

from lorp_opt import LossRankClassifier, LossRankRegressor, save
from lorp_opt_plugins import LBFR


@pytest.fixture
def printed(run, tmp_path, rng):
    """Fits ``target(X)``, and gives the model, four rows, and what the command prints for them."""

    def printed(kind, target, count):
        X = pd.DataFrame(rng.normal(size=(150, 2)), columns=["=cost", "age"]).assign(same=1)
        model = kind(families=[LBFR(basis="polynomial", degree=1)], n_trials=1)
        save(model.fit(X, target(X.to_numpy()[:, :2])), tmp_path / "model.lorp")
        X[:4].to_csv(tmp_path / "new.csv", index=False)
        result = run("predict", tmp_path / "model.lorp", tmp_path / "new.csv", "--reasons", count)
        assert result.status == 0, result.err
        return model, X, pd.read_csv(io.StringIO(result.out))

    return printed


def test_reasons_are_signed_ordered_and_inert(printed):
    _, X, table = printed(LossRankRegressor, lambda X: X @ [-1000, 1], 5)
    assert list(table)[:3] == ["prediction", "reason_1", "contribution_1"]
    assert table.shape == (4, 7)
    assert table[["reason_1", "reason_2"]].to_numpy().tolist() == [["'=cost", "age"]] * 4
    assert table["reason_3"].isna().all()
    expected = -1000 * (X["=cost"] - X["=cost"].mean())[:4]
    np.testing.assert_allclose(table["contribution_1"], expected, rtol=1e-3)


def test_among_several_classes_the_predicted_one_is_explained(printed):
    model, X, table = printed(LossRankClassifier, lambda X: np.digitize(X[:, 1], [-0.3, 0.3]), 2)
    lead = model.predict_proba(X) - model.predict_proba(X).mean(axis=0)
    total = table["contribution_1"] + table["contribution_2"]
    np.testing.assert_allclose(total, lead[range(4), table["prediction"]], atol=1e-9)


def test_each_output_has_its_reasons(printed):
    _, _, table = printed(LossRankRegressor, lambda X: X, 1)
    assert table[["reason_1_0", "reason_1_1"]].to_numpy().tolist() == [["'=cost", "age"]] * 4
