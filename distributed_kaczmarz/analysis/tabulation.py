"""`tabulate`: the report's main table, for any selection of trials."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ..errors import InputError
from .statistics.caveats import ineffective_options
from .study import Study
from .tables.conditions import describe_conditions
from .tables.experiment import ExperimentTables
from .tables.formats import table_as_html
from .tables.latex import table_as_latex
from .tables.layout import Table
from .tables.plain_text import table_as_text


class Tabulation:
    """The main table of each experiment. It prints as text, and shows as HTML in a notebook."""

    def __init__(self, study: Study) -> None:
        self._markup = study.markup
        self._statistic = study.statistic
        self._tables: dict[str, Table] = {}  # by caption
        for name, experiment in study.experiments():
            caption = f"{name}. {describe_conditions(experiment)}"
            self._tables[caption] = ExperimentTables(experiment).main(with_published=True)

    def to_latex(self) -> str:
        """Write the tables as LaTeX.

        Returns
        -------
        str
            The tables, for a document that loads the packages booktabs, graphicx and longtable.
        """
        return "\n".join(
            table_as_latex(table, caption, f"{self._statistic}s-{number}", self._markup)
            for number, (caption, table) in enumerate(self._tables.items(), 1)
        )

    def __repr__(self) -> str:
        return "\n\n".join(
            f"{caption}\n{table_as_text(table).plain}\n{' '.join(table.notes)}"
            for caption, table in self._tables.items()
        )

    def _repr_html_(self) -> str:
        """Return the tables as HTML, which is how a notebook shows this object."""
        parts = []
        for caption, table in self._tables.items():
            notes = self._markup.html(" ".join(table.notes))
            # These classes keep a notebook from reading "$" as the start of mathematics.
            parts.append(
                f'<div class="tex2jax_ignore mathjax_ignore"><p>{self._markup.html(caption)}</p>'
                f"{table_as_html(table, self._markup)}<p><small>{notes}</small></p></div>"
            )
        return "".join(parts)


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
    """Make a table of iterations (IT) and CPU time for each experiment, with the least of each marked.

    With a fixed budget, the table is of the error reached.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    reference : pandas.DataFrame, optional
        Published figures to set beside the measured ones, with the columns of a job's reference file.
    statistic : str
        "median" or "mean". A mean is shown as a dash if any run is unsolved.
    speedup : str, optional
        A method. Each method gets a row with that one's CPU time divided by its own.
    across : str, optional
        What the columns are: "method", or a parameter that the job sweeps, such as "m".
    labels : dict of str to str, optional
        New names for methods and problems, which may hold `$mathematics$`.
    order : list of str, optional
        The methods that come first.

    Returns
    -------
    Tabulation
        An object that shows as a table in a notebook, prints as text, and has `to_latex()`.

    Raises
    ------
    InputError
        If an option is malformed, or names a method or a parameter that it cannot apply to.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": [10, 20]}, "methods": ["nurk", "nskm"]}
    >>> table = dk.analysis.tabulate(dk.run(job, "out", serial=True), statistic="mean", speedup="NURK")
    >>> "NSKM & IT &" in table.to_latex()
    True
    """
    study = Study.of(
        trials, reference, statistic=statistic, speedup=speedup, across=across, labels=labels, order=order
    )
    problems = ineffective_options(study)
    if problems:
        raise InputError(problems[0])
    return Tabulation(study)
