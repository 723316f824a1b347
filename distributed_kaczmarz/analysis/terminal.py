"""The tables, in the terminal."""

from rich.console import Console

from ..store import Results
from .caveats import caveats, unfinished, unmatched
from .ranking import pooled, ranking
from .study import Study
from .sweeps import condensed
from .tables.conditions import conditions
from .tables.contents import Tables
from .tables.layout import Table
from .tables.overview import ranking_table
from .tables.text import fitted, plain, text_lines
from .wording import CROWD

_MOST_ROWS = 100  # of a table of many methods


def print_tables(results: Results) -> None:
    """Print each experiment's main table, beside any published figures, and the ranking."""
    console = Console(highlight=False)

    def show(table: Table) -> None:
        for part in fitted(table, console.width) if console.is_terminal else [table]:
            console.print(text_lines(part), soft_wrap=True)
        console.print(plain(" ".join(table.notes), "dim"), end="\n\n")

    study = Study.of_folder(results)
    if results.job.title:
        console.print(plain(results.job.title, "bold"), end="\n\n")
    for name, experiment in study.experiments():
        table = Tables(experiment, unfinished(results, name, experiment)).main(published=True)
        console.print(plain(name, "bold"))
        console.print(plain(conditions(experiment)))
        if len(experiment.labels) > CROWD and len(table.rows) > _MOST_ROWS:
            console.print(
                plain(f"Its table of {len(table.rows):,} rows is in the report.", "dim"), end="\n\n"
            )
        else:
            show(table)
    for names, group in pooled(condensed(study)).items():
        if len(group.labels) > 1 and group.cells["setting"].nunique() > 1:
            console.print(plain(f"Ranking: {names}", "bold"))
            show(ranking_table(group, ranking(group, group.time_cost)))
    if results.job.notes:
        console.print(plain(results.job.notes.strip()), end="\n\n")
    for caveat in caveats(results, study):
        console.print(plain(caveat, "yellow"), soft_wrap=True)


def reference_warnings(results: Results) -> list[str]:
    """What a run from Python, which prints no tables, has to say of its reference."""
    if not results.job.reference:
        return []
    return [plain(line).plain for line in unmatched(results, Study.of_folder(results))]
