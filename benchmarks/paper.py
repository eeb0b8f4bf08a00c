"""Hutter and Tran's experiments, with the public API, beside their published figures."""

import numpy as np
from matplotlib.figure import Figure

from lorp_opt import criteria, loss_rank
from lorp_opt.hats import RidgePath, SpectralHat
from lorp_opt.plugin import Dataset, Target
from lorp_opt.volumes import circular_knn_spectrum, efficient_rank
from lorp_opt_plugins import KNN, Spline

from .publish import DOCS, publish
from .synthetic import SINE_NOISE, sine, sine_sample

PAGE = "paper.md"
REPEATS = 1000

# (n, d): per cent correct for AIC, BIC and LoRP, at SNR 1, 5 and 10.
TABLE_1 = {
    (100, 5): [(62, 62, 69), (85, 85, 86), (80, 90, 91)],
    (100, 10): [(52, 42, 54), (63, 77, 77), (68, 84, 85)],
    (100, 20): [(32, 22, 36), (55, 63, 65), (56, 73, 74)],
    (300, 5): [(74, 82, 83), (78, 90, 91), (81, 94, 94)],
    (300, 10): [(63, 67, 71), (70, 85, 86), (74, 90, 90)],
    (300, 20): [(54, 45, 61), (64, 79, 80), (67, 85, 85)],
}
SIGMAS = (0.001, 0.01, 0.05, 0.1, 0.5, 1, 5, 10, 100)
# n: mean efficiency in hundredths at each σ, for AIC, BIC and LoRP.
TABLE_2 = {
    400: [
        (100, 93, 88, 88, 81, 79, 67, 54, 31),
        (98, 68, 67, 67, 66, 63, 65, 67, 89),
        (99, 90, 95, 92, 85, 82, 70, 59, 33),
    ],
    600: [
        (100, 99, 90, 90, 82, 79, 65, 54, 40),
        (98, 67, 66, 67, 66, 65, 67, 59, 90),
        (100, 92, 94, 93, 83, 82, 66, 54, 41),
    ],
}


def identification(n: int, d: int, snr: float, repeats: int = REPEATS) -> np.ndarray:
    """Per cent of samples in which AIC, BIC and LoRP find the true order among nested models."""
    rng, correct = np.random.default_rng([n, d, int(snr)]), np.zeros(3)
    for _ in range(repeats):
        X, slopes, order = rng.uniform(-1, 1, (n, d)), rng.uniform(-1, 1, d), rng.integers(1, d + 1)
        slopes[order:] = 0
        y = X @ (10 * slopes / np.linalg.norm(slopes)) + rng.normal(0, 10 / np.sqrt(snr), n)
        basis = np.linalg.qr(X)[0]
        hats = [SpectralHat.projection(basis[:, :k]) for k in range(1, d + 1)]
        scores = [
            (criteria.aic(h, y), criteria.bic(h, y), loss_rank(h, y, center=False).value)
            for h in hats
        ]
        correct += np.argmin(scores, axis=0) + 1 == order
    return 100 * correct / repeats


def efficiency(n: int, sigma: float, repeats: int = REPEATS) -> np.ndarray:
    """The least risk over the mean loss of the Fourier order that each criterion chooses."""
    rng, x = np.random.default_rng([n, int(1000 * sigma)]), 0.99 * np.arange(1, n + 1) / (n + 1)
    truth, orders = -np.log(1 - x), np.arange(1, 164)
    basis = np.linalg.qr(np.cos(np.pi * np.outer(x, orders - 1) / 0.99))[0]
    bias = truth @ truth - np.cumsum((truth @ basis) ** 2)
    total = np.zeros(3)
    for noise in rng.normal(0, sigma, (repeats, n)):
        y = truth + noise
        # The models are nested, so one pass gives all 163 losses.
        losses = y @ y - np.cumsum((y @ basis) ** 2)
        target, fit = Target(y[:, None], np.ones(n), center=False), n * np.log(losses / n)
        ranks = [efficient_rank(loss, k, target) for loss, k in zip(losses, orders, strict=True)]
        scores = np.column_stack([fit + 2 * orders, fit + np.log(n) * orders, ranks])
        total += (bias + np.cumsum((noise @ basis) ** 2))[np.argmin(scores, axis=0)]
    return np.min(bias + orders * sigma**2) / (total / repeats)


def curves(seed: int) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For kNN and splines on one sample: the grid, and LR, GCV and expected error along it."""
    X, y = sine_sample(100, seed)
    data, truth = Dataset.of(X, y), sine(X[:, 0])
    settings = {"metric": "euclidean", "nearest": "keep", "scaling": "standard"}
    sizes, ridges = np.arange(2, 21), np.geomspace(1e-5, 1e-2, 31)
    path: RidgePath = Spline().hat(data, {"knots": 100})
    # The family scales x to [0, 1], which changes ∫f″² by the cube of its range.
    hats = {
        "kNN": (sizes, [KNN().hat(data, {"k": k, **settings}) for k in sizes]),
        "spline": (ridges, [path.at(ridge / np.ptp(X) ** 3) for ridge in ridges]),
    }

    def figures(M: np.ndarray) -> tuple[float, float, float]:
        expected = SINE_NOISE**2 * (100 + np.sum(M**2)) + np.sum((truth - M @ truth) ** 2)
        return loss_rank(M, y, center=False).value, criteria.gcv(M, y), expected

    return {
        name: (grid, np.array([figures(h.to_array()) for h in own]))
        for name, (grid, own) in hats.items()
    }


def grid_constant(side: int, width: int, dimensions: int = 1) -> float:
    """−(k/n)·log det′(I − M): the degrees of freedom of kNN, in units of n/k."""
    spectrum = circular_knn_spectrum(side, width, dimensions)[1:]
    return float(-((width / side) ** dimensions) * np.log(1 - spectrum).sum())


def sine_study() -> None:
    samples = [curves(seed) for seed in range(200)]
    figure = Figure((9, 5), layout="constrained")
    rows = []
    for panels, name in zip(figure.subplots(2, 3), ("kNN", "spline"), strict=True):
        grid, first = samples[0][name]
        values = np.array([sample[name][1] for sample in samples])
        for index, title in enumerate(("loss rank", "GCV", "expected error")):
            axes, chosen = panels[index], values[:, :, index].argmin(axis=1)
            axes.plot(grid, first[:, index], color="#3b6ea5")
            axes.scatter(grid[chosen[0]], first[chosen[0], index], color="#d9822b", zorder=3)
            axes.set(title=f"{name}: {title}", xlabel="k" if name == "kNN" else "λ")
            axes.set_xscale("linear" if name == "kNN" else "log")
            excess = values[np.arange(200), chosen, 2] / values[:, :, 2].min(axis=1) - 1
            published = {"kNN": (7, 8, 5), "spline": (5e-4, 7e-4, 3e-4)}[name][index]
            picks = published, grid[chosen[0]], np.median(grid[chosen])
            rows.append([name, title, *(f"{pick:.2g}" for pick in picks), f"{excess.mean():.1%}"])
    figure.savefig(DOCS / "images" / "sine.png", dpi=100)
    header = [
        "family",
        "chosen by",
        "paper's sample",
        "our sample",
        "median of 200",
        "mean excess error",
    ]
    publish(PAGE, "sine", header, rows)


def main() -> None:
    constants = [
        ["d = 1, k = 3", "3·log 3 = 3.296", f"{grid_constant(10**6, 3):.3f}"],
        ["d = 1, k = 301", "3.202", f"{grid_constant(10**7, 301):.3f}"],
        ["d = 2, k = 31²", "2.2", f"{grid_constant(3000, 31, 2):.3f}"],
    ]
    publish(PAGE, "grid", ["grid", "paper", "ours"], constants)
    sine_study()
    rows = [
        [
            n,
            d,
            snr,
            *(f"{a:.0f} ({b})" for a, b in zip(identification(n, d, snr), theirs, strict=True)),
        ]
        for (n, d), cells in TABLE_1.items()
        for snr, theirs in zip((1, 5, 10), cells, strict=True)
    ]
    publish(PAGE, "table-1", ["n", "d", "SNR", "AIC", "BIC", "LoRP"], rows)
    rows = [
        [
            n,
            sigma,
            *(
                f"{a:.2f} ({b / 100:.2f})"
                for a, b in zip(efficiency(n, sigma), theirs, strict=True)
            ),
        ]
        for n, columns in TABLE_2.items()
        for sigma, *theirs in zip(SIGMAS, *columns, strict=True)
    ]
    publish(PAGE, "table-2", ["n", "σ", "AIC", "BIC", "LoRP"], rows)


if __name__ == "__main__":
    main()
