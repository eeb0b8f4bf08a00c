"""The picture in docs/idea.md."""

import numpy as np
from matplotlib.figure import Figure

from lorp_opt import loss_rank

from .publish import DOCS
from .synthetic import sine_sample


def main() -> None:
    X, y = sine_sample(80, seed=1)
    x, widths = X[:, 0], np.geomspace(0.3, 0.003, 41)

    def hat(points: np.ndarray, width: float) -> np.ndarray:
        squares = np.subtract.outer(points, x) ** 2
        weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / (2 * width**2))
        return weights / weights.sum(axis=1, keepdims=True)

    ranks = np.array([loss_rank(hat(x, width), y).value for width in widths])
    freedom = np.array([np.trace(hat(x, width)) for width in widths])
    figure, grid = Figure((11, 2.8), layout="constrained"), np.linspace(0, 1, 500)
    *fits, curve = figure.subplots(1, 4)
    curve.plot(freedom, ranks, color="#9aa3ad")
    curve.set(xscale="log", xlabel="degrees of freedom", title="loss rank (nats)")
    curve.set_xticks([3, 10, 30], ["3", "10", "30"])
    curve.minorticks_off()
    shown = {"too rigid": 6, "lowest loss rank": ranks.argmin(), "too flexible": -1}
    for axes, (title, index), color in zip(fits, shown.items(), ("C0", "C1", "C2"), strict=True):
        axes.scatter(x, y, s=7, color="#9aa3ad")
        axes.plot(grid, hat(grid, widths[index]) @ y, color=color)
        axes.set(title=title, xticks=[], yticks=[])
        curve.scatter(freedom[index], ranks[index], color=color, zorder=3)
    figure.savefig(DOCS / "images" / "idea.png", dpi=90)


if __name__ == "__main__":
    main()
