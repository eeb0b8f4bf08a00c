from fractions import Fraction

import numpy as np
import pytest

from lorp_opt import LossRankObjective, LossRankRegressor, LossRankWarning
from lorp_opt_plugins import KNN, LBFR, KernelRidge, Penalized
from tests.helpers import SMOOTHERS, error, fit, sample

pytestmark = pytest.mark.integration

every_family = pytest.mark.parametrize("families", [None, *SMOOTHERS, "mixture", "subset"])


def choice(model):
    return {key: value for key, value in model.best_params_.items() if isinstance(value, str)}


@every_family
@pytest.mark.integration
def test_the_units_of_a_column_or_of_y_do_not_matter(families):
    X, y = sample(60, 3)
    X = np.round(X * 1024) / 1024  # so that adding 1e9 loses nothing
    model = fit(X, y, families=families)
    moved = X * [1e-6, 1e9, 1] + [0, 0, 1e9]
    for inputs, scale, shift in ((moved, 1, 0), (X, 1e-8, 0), (X, 1e8, 0), (X, 1, 1e6)):
        other = fit(inputs, scale * y + shift, families=families)
        assert choice(other) == choice(model)
        np.testing.assert_allclose(
            (other.predict(inputs) - shift) / scale, model.predict(X), atol=1e-4
        )


@pytest.mark.parametrize("kind", [int, np.float32, bool, list, "read-only"])
def test_any_array_type_is_as_float64_and_is_left_unchanged(kind, rng):
    X = rng.integers(0, 2, (60, 5)).astype(float)
    y = X @ np.arange(5) + rng.normal(size=60)
    given = X.tolist() if kind is list else X.astype(float if kind == "read-only" else kind)
    given_y = y.copy()
    if kind == "read-only":
        given.flags.writeable = given_y.flags.writeable = False
    np.testing.assert_array_equal(fit(given, given_y).predict(given), fit(X, y).predict(X))
    np.testing.assert_array_equal(np.c_[given, given_y], np.c_[X, y])


@every_family
def test_three_distinct_unsorted_x_give_the_group_means_from_all_rows(families, rng):
    x = np.tile([2, 0, 1, 0, 2, 1], 17)[:100]
    y = np.array([1, 3, 5] if families == "subset" else [1, 5, 2])[x] + rng.normal(0, 0.3, 100)
    model = fit(x[:, None], y, families=families)
    assert model.results_["rows"][0] == 100
    np.testing.assert_allclose(
        model.predict([[0], [1], [2]]), [y[x == v].mean() for v in range(3)], atol=0.1
    )


@pytest.mark.parametrize("families", [None, "knn", "kernel", "kernel_ridge"])
def test_copied_rows_cause_no_slide_into_interpolation(families):
    X, y = sample(150, noise=0.4)
    clean = error(fit(X, y, families=families))
    for rows in (np.r_[:150, :45], np.r_[:150, :150]):
        assert error(fit(X[rows], y[rows], families=families)) + 0.4**2 < 1.1 * (clean + 0.4**2)


@pytest.fixture(scope="module")
def clean_error():
    return error(fit(*sample()))


@pytest.mark.parametrize("resave", [np.float32, lambda values: values.round(4)])
def test_copies_that_differ_by_rounding_count_as_copies(resave, clean_error):
    X, y = sample()
    model = fit(np.r_[X, resave(X)], np.r_[y, np.float32(y)])
    assert model.results_["rows"][0] == len(y)
    assert error(model) + 0.2**2 < 1.03 * (clean_error + 0.2**2)


def test_precise_replicates_are_not_taken_for_copies(rng):
    x = np.tile(np.arange(1.0, 21), 2)
    assert fit(x[:, None], x + rng.normal(0, 2e-4, 40)).results_["rows"][0] == 40


def test_replicates_that_agree_by_chance_all_count(rng):
    x = np.repeat(np.arange(20), 10)
    assert fit(x[:, None], rng.poisson(1 + x / 10)).results_["rows"][0] == 200


@every_family
@pytest.mark.parametrize(
    "spoil", [np.round, lambda y: np.maximum(y - 0.8, 0)], ids=["levels", "zeros"]
)
def test_tied_targets_give_a_finite_rank_and_a_sensible_fit(families, spoil):
    (X, y), (X_test, y_test) = sample(100), sample(500, seed=1)
    model = fit(X, spoil(y), families=families)
    assert np.isfinite(model.loss_rank_)
    assert model.score(X_test, spoil(y_test)) > (0.15 if families == "subset" else 0.35)


@every_family
def test_constant_and_repeated_columns_change_nothing(families):
    X, y = sample(60)
    padded = np.c_[X, np.full(60, 7), X[:, 0]]
    expected = fit(X, y, families=families).predict(X)
    np.testing.assert_allclose(
        fit(padded, y, families=families).predict(padded), expected, atol=1e-6
    )


@every_family
def test_a_constant_y_or_X_predicts_the_mean(families):
    X, y = sample(30)
    model = fit(X, np.full(30, 0.1), families=families)
    assert np.isfinite(model.loss_rank_)
    np.testing.assert_allclose(model.predict(3 * X), 0.1)
    np.testing.assert_allclose(fit(0 * X, y, families=families).predict(X), y.mean(), atol=0.15)


@pytest.mark.parametrize("degree", [1, 5])
def test_an_exact_polynomial_gets_the_simplest_exact_model(degree):
    x = np.arange(21.0)
    y = np.polyval(np.ones(degree + 1), x)
    model = fit(x[:, None], y)
    assert np.isfinite(model.loss_rank_)
    assert model.results_["degrees_of_freedom"][0] == pytest.approx(degree + 1, abs=1e-3)
    assert model.predict([[30]]) == pytest.approx(np.polyval(np.ones(degree + 1), 30))


def exact_residual_squares(basis, y):
    """Gram–Schmidt in rational arithmetic."""
    columns = [np.array([Fraction(value) for value in column]) for column in [*basis, y]]
    for index, column in enumerate(columns[:-1]):
        for later in columns[index + 1 :]:
            later -= column * (later @ column / (column @ column))
    return float(columns[-1] @ columns[-1])


def test_ill_conditioned_least_squares_keeps_seven_digits(rng):
    x = rng.uniform(-9, -3, 60)
    year = np.arange(1947.0, 1963)
    collinear = np.c_[year, 2e4 * year + rng.normal(0, 900, 16), 1e3 * year + rng.normal(0, 9, 16)]
    cases = [
        (
            x[:, None],
            10,
            [[Fraction(v) ** k for v in x] for k in range(11)],
            np.tanh(x + 6) + rng.normal(0, 3e-3, 60),
        ),
        (collinear, 1, [[1] * 16, *collinear.T], 700 * year + rng.normal(0, 300, 16)),
    ]
    for X, degree, basis, y in cases:
        family = LBFR(basis="polynomial", degree=degree, penalty="none")
        residuals = y - fit(X, y, families=[family], losses=["quadratic"]).predict(X)
        assert residuals @ residuals == pytest.approx(exact_residual_squares(basis, y), rel=1e-8)


@every_family
@pytest.mark.parametrize("shape", [(20, 50), (120, 3)])
@pytest.mark.integration
def test_pure_noise_predicts_near_the_mean(families, shape):
    spreads = []
    for seed in range(2):
        rng = np.random.default_rng(seed)
        model = fit(rng.normal(size=shape), rng.normal(size=shape[0]), families=families)
        spreads.append(model.predict(rng.normal(size=(200, shape[1]))).std())
    assert np.mean(spreads) < (0.3 if shape[0] == 20 else 0.15)


@every_family
def test_three_rows_fit_and_fewer_are_refused(families):
    X, y = sample(3)
    assert np.isfinite(fit(X, y, families=families).predict_interval(X)).all()
    for n in (1, 2):
        with pytest.raises(ValueError, match="At least 3 rows"):
            fit(X[:n], y[:n], families=families)


@every_family
def test_predictions_far_outside_the_data_are_finite(families):
    model = fit(*sample(), families=families)
    assert np.isfinite(model.predict_interval([[1e3, 0], [-1e9, 1e9], [1e200, 0]])).all()


def test_the_edge_of_a_range_warns_but_a_natural_limit_does_not(recwarn):
    X, y = sample(200, 1, noise=1)
    with pytest.warns(LossRankWarning, match=r"knn.k, 4, is at the edge"):
        LossRankRegressor(families=[KNN(k=(2, 4))]).fit(X, y)
    line = 5 * X[:, 0] + sample(200, seed=1)[0][:, 0]
    model = LossRankRegressor(families=[LBFR(basis="polynomial", degree=(1, 4))]).fit(X, line)
    assert (model.best_params_["lbfr.degree"], len(recwarn)) == (1, 0)


def test_a_range_beyond_the_data_is_skipped_and_an_impossible_one_explained():
    assert fit(*sample(20), families=[KNN(k=(2, 500))]).best_params_["knn.k"] <= 20
    with pytest.raises(ValueError, match=r"No candidate.*knn were skipped: k = \d+ needs more"):
        fit(*sample(20), families=[KNN(k=(100, 500))])


@every_family
def test_reported_parameters_give_identical_predictions(families):
    X, y = sample()
    y = np.exp(y) + 30 * (np.arange(80) < 3)
    model = fit(X, y, families=families)
    rebuilt = LossRankObjective(X, y, families=families).build(model.best_params_)
    np.testing.assert_array_equal(rebuilt.predict(X / 2), model.best_estimator_.predict(X / 2))


def test_reported_parameters_can_configure_a_family():
    X, y = sample()
    model = fit(X, y, families=[KernelRidge(structure="mixed")], blend=False)
    family, loss = (
        {
            key.split(".")[1]: value
            for key, value in model.best_params_.items()
            if key.startswith(owner)
        }
        for owner in ("kernel_ridge", "penalized")
    )
    again = fit(X, y, families=[KernelRidge(**family)], losses=[Penalized(**loss)])
    np.testing.assert_array_equal(again.predict(X / 2), model.predict(X / 2))


def test_nan_and_infinity_in_y_are_counted_and_located():
    X, y = sample()
    y[[7, 30]] = np.nan, np.inf
    with pytest.raises(ValueError, match=r"2 row\(s\) with NaN or infinity, the first at row 7"):
        fit(X, y)
