"""The effects of many labels, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest

from lorp_opt.hats import RidgePath, effects
from lorp_opt.hats.dense import DenseHat
from lorp_opt.hats.effects import EffectsHat, Labels
from lorp_opt.plugin import Dataset


@pytest.mark.parametrize("form", ["streamed", "kernel", "dense"])
@pytest.mark.parametrize(("alpha", "most"), [(0.0, 100), (0.3, 9)])
def test_effects_are_those_of_a_joint_ridge(form, alpha, most, monkeypatch):
    monkeypatch.setattr(effects, "MOST_EFFECTS", most)
    rng, n = np.random.default_rng(0), 60
    X, codes = rng.normal(size=(n, 3)), rng.integers(1, [9, 6], size=(n, 2))
    y = X[:, :2] + rng.normal(size=(9, 2))[codes].sum(axis=1) + 0.3 * rng.normal(size=(n, 2))
    data = replace(Dataset.of(X, y, rng.uniform(0.5, 2, n)), raw=np.c_[X, codes], coded=(3, 4))
    target, labels = data.target, Labels(data)
    path = RidgePath.from_kernel(X @ X.T, data)
    base = (RidgePath.from_features(X, data) if form == "streamed" else path).at(2.0)
    if form == "dense":
        base = DenseHat(base.to_array(), target.constant)
    hat = EffectsHat(base, alpha, labels, target, np.ones(2))

    # Covariances add: that of the base, and one for each column of labels.
    H = base.restrict(np.eye(n))
    Z = H.T @ (target.root_weights * (codes[:, labels.owners] == labels.codes))
    Phi, unit = H.T @ (target.root_weights * X), np.eye(n - 1)
    R = (np.linalg.inv(unit + Phi @ Phi.T / 2) + alpha * unit) / (1 + alpha)
    R = np.linalg.inv(np.linalg.inv(R) + Z / hat.ridges[labels.owners] @ Z.T)
    M = np.eye(n) - H @ R @ H.T
    assert Z.shape[1] == min(most, 13)
    np.testing.assert_allclose(hat.to_array(), M, atol=1e-9)
    np.testing.assert_allclose(hat.diagonal(), np.diag(M), atol=1e-9)
    np.testing.assert_allclose(hat.residuals(target), target.z - M @ target.z, atol=1e-9)
    assert hat.degrees_of_freedom() == pytest.approx(np.trace(M))
    assert hat.spectrum().log_det() == pytest.approx(np.linalg.slogdet(R)[1])
    assert hat.penalized_loss(target) == pytest.approx(np.vdot(target.z, target.z - M @ target.z))
