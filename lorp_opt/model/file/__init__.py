"""How a model is stored. See docs/formats.md."""
