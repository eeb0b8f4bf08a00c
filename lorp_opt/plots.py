"""Plots of a fitted estimator. Each returns a matplotlib ``Figure``, and none touches pyplot.

Pass ``figure=plt.figure()`` to draw in a window.
"""

from .explain.plots import plot_effects, plot_fit, plot_ranking, plot_scores

__all__ = ["plot_effects", "plot_fit", "plot_ranking", "plot_scores"]
