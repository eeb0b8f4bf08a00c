"""A fitted model: its members, their blend, its intervals and its file."""
