"""The report folder: summaries, tables, figures, and the page that shows them.

`writing.py` decides whether a report is due, and `assembly.py` makes its files. The page, `page.html`, opens
with a lead (`lead.py`), has a section for each experiment (`section.py`), and ends with an appendix
(`appendix.py`). `charts.py` and `images.py` choose its figures, and `findings.py` writes its sentences.
"""

from .writing import write_report

__all__ = ["write_report"]
