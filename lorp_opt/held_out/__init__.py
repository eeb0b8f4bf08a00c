"""Splits, predictions on them, and their score under a loss or a scorer."""
