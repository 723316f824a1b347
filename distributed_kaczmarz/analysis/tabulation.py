"""The report's main table, for any selection of trials."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..errors import InputError
from .caveats import unmet_options
from .study import Study
from .tables.conditions import conditions
from .tables.contents import Tables
from .tables.formats import html
from .tables.latex import latex
from .tables.text import text_lines


class Tabulation:
    """A table for each experiment. It prints as text, and shows as HTML in a notebook."""

    def __init__(self, study: Study) -> None:
        self._markup, self._statistic = study.markup, study.statistic
        self._tables = {
            f"{name}. {conditions(experiment)}": Tables(experiment, "").main(published=True)
            for name, experiment in study.experiments()
        }

    def to_latex(self) -> str:
        """The tables, for a document that loads the packages booktabs, graphicx and longtable."""
        return "\n".join(
            latex(table, caption, f"{self._statistic}s-{number}", self._markup)
            for number, (caption, table) in enumerate(self._tables.items(), 1)
        )

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{caption}\n{text_lines(table).plain}\n{' '.join(table.notes)}"
            for caption, table in self._tables.items()
        )

    def _repr_html_(self) -> str:
        # The classes keep a notebook from reading "$" as the start of mathematics.
        text = self._markup.html
        return "".join(
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{text(caption)}</p>{html(table, self._markup)}'
            f"<p><small>{text(' '.join(table.notes))}</small></p></div>"
            for caption, table in self._tables.items()
        )


def tabulate(
    trials: pd.DataFrame,
    reference: pd.DataFrame | None = None,
    *,
    statistic: str = "median",
    speedup: str | None = None,
    across: str | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
) -> Tabulation:
    """A table of iterations (IT) and CPU time, with the least marked. With a fixed budget, of the error.

    The result shows as a table in a notebook, prints as text, and has `to_latex()`.

    trials: rows of `load_results`.
    reference: published figures to set beside them, with the columns of a job's reference file.
    statistic: "median" or "mean". A mean is a dash if any run is unsolved.
    speedup: a method. Each method gets a row with that one's CPU time divided by its own.
    across: what the columns are: "method", or a parameter that the job sweeps, such as "m".
    labels: new names for methods and problems, which may hold `$mathematics$`.
    order: the methods that come first.

    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> table = dk.analysis.tabulate(dk.run(job, "out", serial=True), statistic="mean", speedup="NURK")
    >>> "NSKM & IT &" in table.to_latex()
    True
    """
    study = Study.of(
        trials, reference, statistic=statistic, speedup=speedup, across=across, labels=labels, order=order
    )
    if unmet := unmet_options(study):
        raise InputError(unmet[0])
    return Tabulation(study)
