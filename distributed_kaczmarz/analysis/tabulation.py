"""The report's table of medians, for any selection of trials."""

from html import escape

import pandas as pd

from .study import Study
from .tables.contents import Tables, conditions
from .tables.formats import html
from .tables.latex import latex
from .tables.text import text_lines


class Tabulation:
    """A table for each experiment. It prints as text, and shows as HTML in a notebook."""

    def __init__(self, study: Study) -> None:
        self._tables = {
            f"{name}. {conditions(experiment)}": Tables(experiment, "").medians(published=True)
            for name, experiment in study.experiments()
        }

    def to_latex(self) -> str:
        numbered = enumerate(self._tables.items(), 1)
        return "\n".join(latex(table, caption, f"medians-{k}") for k, (caption, table) in numbered)

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{caption}\n{text_lines(table).plain}\n{' '.join(table.notes)}"
            for caption, table in self._tables.items()
        )

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading "$" as the start of mathematics.
        return "".join(
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{escape(caption)}</p>{html(table)}'
            f"<p><small>{escape(' '.join(table.notes))}</small></p></div>"
            for caption, table in self._tables.items()
        )


def tabulate(trials: pd.DataFrame, reference: pd.DataFrame | None = None) -> Tabulation:
    """The medians in the paper's layout, with the least marked. With a fixed budget, the error reached.

    The result shows as a table in a notebook, prints as text, and has `to_latex()`.

    trials: rows of `load_results`.
    reference: published figures to set beside them, with the columns of a job's reference file.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> table = dk.analysis.tabulate(dk.run(job, "out", serial=True))
    >>> "NSKM & IT &" in table.to_latex()
    True
    """
    return Tabulation(Study.of(trials, reference))
