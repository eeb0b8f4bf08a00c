"""The ``lorp-opt`` command."""
