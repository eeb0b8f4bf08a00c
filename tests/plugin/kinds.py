"""Plugins of each kind that give only a hat, and take no notice of weights."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

import lorp_opt
from lorp_opt.hats import RidgePath
from tests.helpers import projection, smoother


class Plain(lorp_opt.RegressorFamily):
    name = "plain"

    def __init__(self, matrix, symmetric=False):
        super().__init__()
        self.matrix, self.symmetric, self.built = matrix, symmetric, 0

    def hat(self, data, params):
        self.built += 1
        return self.matrix(data)


def basis(X):
    return np.c_[np.ones(len(X)), X, X**2, X**3]


def cubic(data):
    return projection(basis(data.X))


def ridge(data):
    features = basis(data.X)
    penalty = np.diag(np.arange(features.shape[1]) > 0)
    return features @ np.linalg.solve(features.T @ features + penalty, features.T)


def kernel_path(data):
    return RidgePath.from_kernel(np.exp(-cdist(data.X, data.X)), data).at(0.3)


def local(data):
    return smoother(data.X, 0.4)


def neighbours(data):
    distances = cdist(data.X, data.X)
    near = distances <= np.sort(distances, axis=1)[:, [3]]
    return sparse.csr_array(near / near.sum(axis=1, keepdims=True))


def ranged(data):
    return smoother(data.X / np.ptp(data.X, axis=0), 0.2)


class Pinball(lorp_opt.AdditiveLoss):
    name = "pinball"

    def space(self, data):
        return {"level": lorp_opt.Float(0.05, 0.95, start=0.8), **super().space(data)}

    def h(self, residuals, params):
        return residuals * (params["level"] - (residuals < 0))
