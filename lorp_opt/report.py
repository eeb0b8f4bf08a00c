"""The summary and the plots as one self-contained HTML page."""

from .explain.report import write_report

__all__ = ["write_report"]
