"""Algorithms behind the bundled families. Not part of the public interface."""
