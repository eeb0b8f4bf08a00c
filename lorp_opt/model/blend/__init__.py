"""Choosing the members of a model, and their weights."""
