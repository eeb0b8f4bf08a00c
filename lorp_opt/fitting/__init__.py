"""From a family and a loss to a hat, and from a hat to predictions."""
