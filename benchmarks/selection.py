"""Variable selection: the work that branch and bound does, and recovery when p > n."""

import numpy as np
from sklearn.linear_model import LassoCV

from .publish import publish, regressor, timed


def problem(n: int, p: int, true: int, size: float, correlation: float, seed: int) -> tuple:
    rng = np.random.default_rng(seed)
    lags = np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
    X = rng.normal(size=(n, p)) @ np.linalg.cholesky(correlation**lags).T
    chosen = np.sort(rng.choice(p, true, replace=False))
    y = X[:, chosen] @ (size * rng.choice([-1, 1], true)) + rng.normal(size=n)
    return X, y, chosen.tolist()


def select(X: np.ndarray, y: np.ndarray) -> dict:
    return regressor(X, y, families=["subset"]).best_params_


def main() -> None:
    rows = []
    for true, size, correlation in ((8, 1, 0.0), (8, 0.3, 0.7), (20, 0.15, 0.7), (0, 0, 0.7)):
        runs = [timed(select, *problem(500, 30, true, size, correlation, s)[:2]) for s in range(10)]
        exact = sum(params["subset.exact"] for params, _ in runs)
        visited = max(params["subset.visited"] for params, _ in runs) / 2**30
        slowest = max(took for _, took in runs)
        rows.append([true, size, correlation, f"{exact} of 10", f"{visited:.5%}", f"{slowest:.2f}"])
    header = ["true features", "slope", "correlation", "exact", "most visited", "most seconds"]
    publish("benchmarks.md", "subsets", header, rows)

    methods = {
        "`subset`": lambda X, y: select(X, y)["subset.features"],
        "`LassoCV`": lambda X, y: np.flatnonzero(LassoCV(max_iter=5000).fit(X, y).coef_).tolist(),
    }
    problems, rows = [problem(100, 1000, 5, 1, 0.0, seed) for seed in range(50)], []
    for name, method in methods.items():
        runs = [(*timed(method, X, y), true) for X, y, true in problems]
        share = np.mean([found == true for found, _, true in runs])
        rows.append([name, f"{share:.0%}", f"{np.mean([took for _, took, _ in runs]):.2f}"])
    publish("benchmarks.md", "true five", ["method", "exactly the true five", "seconds"], rows)


if __name__ == "__main__":
    main()
