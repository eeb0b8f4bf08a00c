"""The learned geometry's parts. Not part of the public interface."""
