"""`tabulate`: the report's main table, for any selection of trials."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from ..errors import InputError
from .statistics.caveats import ineffective_options
from .study import Study
from .tables.conditions import describe_conditions
from .tables.experiment import ExperimentTables
from .tables.formats import table_as_html
from .tables.latex import table_as_latex, table_as_tabular
from .tables.layout import Table
from .tables.plain_text import table_as_text

_SAFE_LABEL = re.compile(r"[A-Za-z0-9:_.+/-]+")


class Tabulation:
    """The main table of each experiment. It prints as text, and shows as HTML in a notebook."""

    def __init__(self, study: Study) -> None:
        self._markup = study.markup
        self._statistic = study.statistic
        self._tables: dict[str, Table] = {}  # by caption
        self._names: list[str] = []  # of their experiments
        for name, experiment in study.experiments():
            self._names.append(name)
            caption = f"{name}. {describe_conditions(experiment)}"
            self._tables[caption] = ExperimentTables(experiment).main(with_published=True)

    def to_latex(
        self, caption: str | None = None, label: str | None = None, tabular_only: bool = False
    ) -> str:
        """Write the tables as LaTeX.

        Parameters
        ----------
        caption : str, optional
            The caption, which may hold `$mathematics$`. By default it describes the experiment. With several
            experiments, each one's name follows it.
        label : str, optional
            What `\\ref` is given, such as "tab:costs". With several experiments, -1, -2 and so on follow it.
        tabular_only : bool, optional
            Give the bare `tabular`, with no float, caption or notes, as for a slide.

        Returns
        -------
        str
            The tables, for a document that loads the packages booktabs, graphicx and longtable. A bare
            `tabular` needs only the first.

        Raises
        ------
        InputError
            If the label has a character that LaTeX would act on, or a bare `tabular` is given a caption or a
            label.
        """
        if tabular_only:
            if caption is not None or label is not None:
                raise InputError("A bare tabular has no caption or label. Leave out those, or tabular_only.")
            return "\n".join(table_as_tabular(table, self._markup) for table in self._tables.values())
        if label is not None and not _SAFE_LABEL.fullmatch(label):
            raise InputError(f"A label can have letters, digits and : - _ . + /, but is {label!r}.")

        markup = self._markup.with_formulas_of(caption or "")
        is_one_of_several = len(self._tables) > 1
        parts = []
        for number, (name, (conditions, table)) in enumerate(
            zip(self._names, self._tables.items(), strict=True), 1
        ):
            own_caption = conditions
            if caption is not None:
                own_caption = f"{caption} ({name})" if is_one_of_several else caption
            own_label = f"tab:{self._statistic}s-{number}"
            if label is not None:
                own_label = f"{label}-{number}" if is_one_of_several else label
            parts.append(table_as_latex(table, own_caption, own_label, markup))
        return "\n".join(parts)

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
    rows: Sequence[str] | None = None,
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
    rows : list of str, optional
        The costs, errors and metrics that each method has a row for, such as `["iterations", "rse"]`.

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
        trials,
        reference,
        statistic=statistic,
        speedup=speedup,
        across=across,
        labels=labels,
        order=order,
        rows=rows,
    )
    problems = ineffective_options(study)
    if problems:
        raise InputError(problems[0])
    return Tabulation(study)
