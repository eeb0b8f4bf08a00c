"""Whether the score and the reported error stay honest on wide tables, and on shuffled targets."""

import warnings

import numpy as np
from scipy import stats
from sklearn.linear_model import LassoCV

from lorp_opt import LossRankClassifier, loss_rank
from lorp_opt.plugin import Target
from lorp_opt.volumes import label_ranks

from .publish import publish, regressor
from .tables import MAIN

SHAPES, SEEDS, TEST_ROWS = [(60, 100), (100, 300), (200, 100), (200, 500)], 10, 1000
SLOPES = np.array([2.0, -1.5, 1.0])  # of the true columns, under noise of deviation 1
LEAD = 3  # nats


def wide(rows: int, columns: int, signal: bool, seed: int) -> list[float]:
    """The reported RMSE over the test RMSE, the coverage, and the test RMSE over a peer's."""
    rng = np.random.default_rng([rows, columns, signal, seed])
    X = rng.normal(size=(rows + TEST_ROWS, columns))
    y = signal * X[:, :3] @ SLOPES + rng.normal(size=len(X))
    (X, new), (y, truth) = np.split(X, [rows]), np.split(y, [rows])
    model = regressor(X, y)
    peer = LassoCV().fit(X, y).predict(new) if signal else y.mean()
    error, peers = (np.sqrt(np.mean((each - truth) ** 2)) for each in (model.predict(new), peer))
    lower, upper = model.predict_interval(new).T
    return [
        model.expected_error_ / error,
        np.mean((lower <= truth) & (truth <= upper)),
        error / peers,
    ]


def lead_on_shuffled(X: np.ndarray, y: np.ndarray, classify: bool) -> float:
    """The nats by which the best trial is ahead of the mean, or of the classes' shares."""
    if not classify:
        model = regressor(X, y)
        return loss_rank(np.zeros((len(y), len(y))), y).value - model.results_["score"][0]
    labels = y > np.median(y)
    corners = np.where(labels, -1, 1)[:, None] / np.sqrt(2)
    shares = label_ranks(Target(corners, np.ones(len(y))), 0 * corners)[1]
    return shares - LossRankClassifier().fit(X, labels).results_["score"][0]


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for signal in (False, True):
        for shape in SHAPES:
            found = np.array([wide(*shape, signal, seed) for seed in range(SEEDS)])
            (reported, covered, error), truth = (
                found.mean(axis=0),
                "three columns" if signal else "noise",
            )
            figures = [
                f"{reported:.2f}",
                f"{covered:.0%}",
                f"{error:.3f}",
                f"{found[:, 2].max():.2f}",
            ]
            rows.append(["{} × {}".format(*shape), truth, *figures])
            print(rows[-1], flush=True)
    header = ["table", "y", "reported / test RMSE", "90% covers", "RMSE / peer's", "worst"]
    publish("benchmarks.md", "wide", header, rows)

    rows = []
    for classify in (False, True):
        leads = []
        for seed, table in enumerate(MAIN):
            split, rng = next(table.splits()), np.random.default_rng(seed)
            X = split.X + rng.normal(0, 1e-3, split.X.shape)  # so that no rows are merged as copies
            normal = stats.norm.ppf((stats.rankdata(split.y, "ordinal") - 0.5) / len(X))
            leads.append(lead_on_shuffled(X, rng.permutation(normal), classify))
        below = f"{np.sum(np.array(leads) < LEAD)} of {len(leads)}"
        rows.append(["two classes" if classify else "numbers", below, f"{max(leads):.1f}"])
    publish("benchmarks.md", "shuffled", ["y", f"under {LEAD} nats ahead", "largest lead"], rows)


if __name__ == "__main__":
    main()
