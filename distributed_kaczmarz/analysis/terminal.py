"""Print the tables of a results folder in the terminal, as the commands do. This needs no matplotlib."""

from rich.console import Console

from ..store import Results
from .statistics.caveats import caveats, unfinished_note, unmatched_reference_warnings
from .statistics.contests import hold_contest
from .statistics.method_sweeps import condense_sweeps
from .statistics.ranking import pool_experiments, rank_methods
from .statistics.winners import describe_briefly
from .study import Study
from .tables.conditions import describe_conditions
from .tables.experiment import ExperimentTables
from .tables.layout import Table
from .tables.overview import ranking_table
from .tables.plain_text import safe_text, split_to_fit, table_as_text
from .text.wording import MAX_METHODS_TOGETHER

_MAX_ROWS = 100  # a longer table of many methods is left to the report


def print_tables(results: Results) -> None:
    """Print each experiment's main table, with any verdict on its baseline, then the rankings and caveats."""
    console = Console(highlight=False)
    study = Study.of_folder(results)
    if results.job.title:
        console.print(safe_text(results.job.title, "bold"), end="\n\n")

    for name, experiment in study.experiments():
        tables = ExperimentTables(experiment, unfinished_note(results, name, experiment))
        table = tables.main(with_published=True)
        console.print(safe_text(name, "bold"))
        console.print(safe_text(describe_conditions(experiment)))
        if len(experiment.labels) > MAX_METHODS_TOGETHER and len(table.rows) > _MAX_ROWS:
            pointer = f"Its table of {len(table.rows):,} rows is in the report."
            console.print(safe_text(pointer, "dim"), end="\n\n")
        else:
            _print_table(console, table)
        if experiment.baseline is not None:
            contest = hold_contest(experiment)
            for finding in describe_briefly(contest, is_only_contest=False):
                console.print(safe_text(finding), end="\n\n")

    for names, pool in pool_experiments(condense_sweeps(study)).items():
        if len(pool.labels) > 1 and pool.cells["setting"].nunique() > 1:
            console.print(safe_text(f"Ranking: {names}", "bold"))
            _print_table(console, ranking_table(pool, rank_methods(pool, pool.main_cost)))

    if results.job.notes:
        console.print(safe_text(results.job.notes.strip()), end="\n\n")
    for caveat in caveats(results, study):
        console.print(safe_text(caveat, "yellow"), soft_wrap=True)


def _print_table(console: Console, table: Table) -> None:
    """Print a table and its notes. It is split to fit a terminal, but stays whole in a file or a pipe."""
    parts = split_to_fit(table, console.width) if console.is_terminal else [table]
    for part in parts:
        console.print(table_as_text(part), soft_wrap=True)
    console.print(safe_text(" ".join(table.notes), "dim"), end="\n\n")


def reference_warnings(results: Results) -> list[str]:
    """Return warnings about the parts of the reference that match no result.

    They are for a run from Python, which prints no tables and so would not show them.
    """
    if not results.job.reference:
        return []
    warnings = unmatched_reference_warnings(results, Study.of_folder(results))
    return [safe_text(warning).plain for warning in warnings]
