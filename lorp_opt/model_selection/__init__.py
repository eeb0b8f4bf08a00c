"""Searches over the user's own estimator."""
