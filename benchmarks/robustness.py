"""On the accuracy benchmark's tables: the cost of outliers in y, and the coverage of intervals."""

import numpy as np

from .publish import geometric_mean, publish, regressor
from .tables import MAIN, SECOND, Table


def measure(table: Table) -> tuple[float, float]:
    """Test error with 5% of the targets moved by ±10 deviations, over clean; and 90% coverage."""
    ratios, covered = [], []
    for seed, split in enumerate(table.splits()):
        rng, y = np.random.default_rng(seed), split.y.astype(float)
        clean = regressor(split.X, y)
        lower, upper = clean.predict_interval(split.X_test).T
        covered.append(np.mean((lower <= split.y_test) & (split.y_test <= upper)))
        moved = rng.choice(len(y), round(0.05 * len(y)), replace=False)
        y[moved] += 10 * y.std() * rng.choice([-1, 1], len(moved))
        errors = [split.error(m.predict(split.X_test)) for m in (regressor(split.X, y), clean)]
        ratios.append(errors[0] / errors[1])
    return float(geometric_mean(ratios)), float(np.mean(covered))


def main() -> None:
    rows = []
    for name, tables in (("first list", MAIN), ("second list", SECOND)):
        ratios, covered = np.array([measure(table) for table in tables]).T
        figures = f"{np.median(ratios):.2f}", f"{ratios.max():.2f}"
        rows.append([name, *figures, f"{covered.mean():.1%}", f"{covered.min():.1%}"])
    header = ["sets", "with outliers / clean error, median", "worst", "coverage, mean", "lowest"]
    publish("benchmarks.md", "robustness", header, rows)


if __name__ == "__main__":
    main()
