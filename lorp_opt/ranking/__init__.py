"""One candidate in, LR + L out."""
