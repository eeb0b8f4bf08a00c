"""Where trials are kept, and who runs them."""
