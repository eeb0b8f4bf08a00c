"""Generated tables with skewed, sparse and heavy-tailed columns, and a bounded target."""

import warnings

import numpy as np
from scipy import special

from lorp_opt import LossRankWarning

from .publish import publish, regressor

TABLES = 200
TEST_ROWS = 1000
COLUMNS = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: np.exp(rng.uniform(1, 2.5) * rng.normal(size=n)),
    lambda rng, n: rng.standard_t(rng.uniform(1, 3), n),
    lambda rng, n: rng.pareto(rng.uniform(0.7, 2), n),
    lambda rng, n: (rng.random(n) < rng.uniform(0.01, 0.1)) * np.exp(2 * rng.normal(size=n)),
    lambda rng, n: rng.poisson(np.exp(2 * rng.normal(size=n) - 1)),
]
EFFECTS = [np.tanh, np.sin, np.arcsinh, lambda x: np.clip(x, -3, 3), lambda x: x > 1]


def error_ratio(seed: int) -> float:
    """Test MSE over that of predicting the mean."""
    rng = np.random.default_rng(seed)
    n, p = int(np.exp(rng.uniform(np.log(40), np.log(400)))), rng.integers(2, 11)
    X = np.column_stack([rng.choice(COLUMNS)(rng, n + TEST_ROWS) for _ in range(p)]).astype(float)
    parts = [rng.normal() * rng.choice(EFFECTS)(x) for x in X.T[: rng.integers(1, p + 1)]]
    signal = sum(parts) + rng.normal(0, 0.5) * parts[0] * parts[-1]
    signal = (signal - signal.mean()) / (signal.std() or 1)
    y = special.expit(
        rng.uniform(0.3, 2) * (signal + rng.uniform(0.1, 1) * rng.normal(size=len(X)))
    )
    y = y - rng.choice([0, 0.5])
    with warnings.catch_warnings(action="ignore", category=LossRankWarning):
        predicted = regressor(X[:n], y[:n]).predict(X[n:])
    return float(np.mean((predicted - y[n:]) ** 2) / np.mean((y[:n].mean() - y[n:]) ** 2))


def main() -> None:
    ratios = np.array([error_ratio(seed) for seed in range(TABLES)])
    figures = [f"{value:.2f}" for value in np.quantile(ratios, [0.5, 0.9, 1])]
    header = ["tables", "median", "90th percentile", "worst", "worse than the mean"]
    publish("benchmarks.md", "sanity", header, [[TABLES, *figures, np.sum(ratios > 1.05)]])


if __name__ == "__main__":
    main()
