"""Hyperparameters: their kinds, their codes and their values."""
