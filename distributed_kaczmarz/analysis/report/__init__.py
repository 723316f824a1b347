"""The report folder: summaries, tables, figures and the page that shows them."""

from .files import write_report

__all__ = ["write_report"]
