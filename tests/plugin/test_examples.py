"""The example plugins, beyond what their scripts print."""

import ast

import numpy as np
import pytest

import lorp_opt
from lorp_opt import testing
from lorp_opt_plugins import LBFR, Mixture
from tests.helpers import ROOT, error, fit, sample


def plugin(script):
    """The example's family, without running what follows its class."""
    tree, names = (
        ast.parse((ROOT / "examples" / f"{script}.py").read_text("utf-8")),
        {"__name__": "__main__"},
    )
    place = next(i for i, node in enumerate(tree.body) if isinstance(node, ast.ClassDef))
    del tree.body[place + 1 :]
    exec(compile(tree, script, "exec"), names)
    return names[tree.body[place].name]


@pytest.mark.integration
def test_they_conform():
    testing.check_regressor_family(plugin("principal_components")())
    testing.check_regressor_family(plugin("forest")(leaf=3))
    testing.check_loss_family(plugin("pinball_loss")(level=0.1))


@pytest.mark.parametrize("seed", range(2))
def test_the_forest_gains_nothing_on_shuffled_y(seed):
    X, y = sample(120, 4, seed=seed)
    y = np.random.default_rng(seed).permutation(y)
    null = lorp_opt.loss_rank(np.zeros((120, 120)), y).value
    assert fit(X, y, families=[plugin("forest")()]).loss_rank_ > null - 5


def test_a_forest_fits_a_trends_residuals_and_is_saved(tmp_path):
    X, y = sample(120)
    line = LBFR(basis="polynomial", degree=1, penalty="none")
    family = Mixture([line, plugin("forest")(leaf=3)], combine="residuals")
    model = fit(np.r_[X, X[:3]], np.r_[y, y[:3]], families=[family], losses=["quadratic"])
    assert error(model) < 0.06
    lorp_opt.save(model, tmp_path / "model")
    loaded = lorp_opt.load(tmp_path / "model", families=[family])
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))
