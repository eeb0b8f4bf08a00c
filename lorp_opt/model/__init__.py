"""A fitted model: its members, the steps that correct their predictions, and its file."""
