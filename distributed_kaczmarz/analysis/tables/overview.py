"""The tables that set all the methods side by side: their ranking, factors and overall verdicts.

A *factor* is a method's figure divided by the best method's. `statistics/ranking.py` computes them.
"""

import math
from collections import Counter

import pandas as pd

from ..statistics.method_sweeps import selection_note
from ..statistics.ranking import factors_over_best
from ..study import Study
from ..text.wording import (
    RSE_DEFINITION,
    UNSOLVED,
    UNSUPPORTED,
    describe_coverage,
    format_count,
    format_factor,
    format_number,
    format_percent,
    join_nonempty,
    measure_name,
)
from .conditions import scope_of_intervals
from .entries import heading, ratio_interval, verdict_word
from .layout import MAX_CELLS, Entry, Row, Table

_UNSHADED_FACTOR = 1000  # an entry's shade fades with the logarithm of its factor, and is gone at this one


def ranking_table(study: Study, ranking: pd.DataFrame) -> Table:
    """Return the table of a ranking from `rank_methods`, with a row for each method."""
    # Each maps columns of the ranking to their headings.
    count_columns = {"solved": "solved", "best": "best in"}
    factor_columns = {"cpu_seconds": "CPU", "work": "work"}
    if study.has_budget:
        del count_columns["solved"]
        factor_columns = {"factor": heading(study.main_error)} | factor_columns
    elif study.main_cost not in factor_columns:
        factor_columns = {"factor": heading(study.main_cost)} | factor_columns
    notes = [_explain_ranking(study)]
    if ranking["unsupported"].any():
        count_columns["unsupported"] = UNSUPPORTED
        notes.append(f"{UNSUPPORTED} counts the settings that it cannot take.")

    rows = []
    for label, method in ranking.to_dict("index").items():
        texts = []
        for column in count_columns:
            count = method[column]
            texts.append(f"{count} of {method['settings']}" if column == "solved" else str(count))
        for column in factor_columns:
            factor = method[column]
            texts.append(UNSOLVED if math.isnan(factor) else f"{format_factor(factor)}×")
        rows.append(Row("", label, "", [Entry(text) for text in texts]))
    return Table("Ranking", "", [*count_columns.values(), *factor_columns.values()], rows, notes)


def _explain_ranking(study: Study) -> str:
    factor = f"Each factor is the method's {study.statistic} divided by the best one's, as a geometric mean"
    if study.has_budget:
        settings = format_count(study.cells["setting"].nunique(), "setting")
        sentences = [
            f"Ordered by the {measure_name(study.main_error)} reached in {settings}.",
            f"{factor} over the settings. CPU time and work are those spent.",
        ]
        if study.main_error == "rse":
            sentences.append(RSE_DEFINITION)
        if not study.is_fair:
            sentences.append(
                "The methods' iterations differ in kind, so this order does not say which is best."
            )
    else:
        sentences = [
            f"Ordered by the number of settings solved, then by {measure_name(study.main_cost)}.",
            f"{factor} over the settings that it solves.",
        ]
    sentences.append('"Best in" counts the settings in which its figure is the least, by however little.')
    sentences.append("Work counts residuals, gradients and projections.")
    return join_nonempty(" ", [*sentences, selection_note(study)])


def verdict_table(experiment: Study, overall: pd.DataFrame, by_setting: pd.DataFrame) -> Table:
    """Return a row for each rival of the baseline: its verdict over all settings, and those in single ones.

    The two frames are from `Comparisons`, for the deciding measure.
    """
    words = ["wins", "loses", "tie", "open"]
    counts = Counter((row["label"], verdict_word(row)) for row in by_setting.to_dict("records"))
    rows = []
    for rival in overall.to_dict("records"):
        texts = [UNSOLVED, ""]
        if not math.isnan(rival["ratio"]):
            texts = [format_number(rival["ratio"]), ratio_interval(rival)]
        texts.append(verdict_word(rival))
        texts += [str(counts[rival["label"], word]) for word in words]
        rows.append(Row("", rival["label"], "", [Entry(text) for text in texts]))

    measure = measure_name(experiment.deciding_measure)
    notes = [
        f"The ratio is a method's {measure} divided by that of {experiment.baseline}: the geometric mean "
        "over the settings, as a median over the repeats.",
        "In a repeat, whichever method solves more settings wins outright. One with a crash is left out.",
        f"The interval holds the true ratio with probability {describe_coverage(overall['coverage'])}.",
        f"A tie is an interval within {format_percent(experiment.tie_margin)} of 1. "
        "The last four columns count settings.",
        *scope_of_intervals(experiment),
    ]
    headings = ["ratio", "interval", "overall", "wins in", "loses in", "ties in", "open in"]
    return Table(f"Verdicts against {experiment.baseline}", "", headings, rows, notes)


def factor_table(experiment: Study, labels: list[str]) -> Table:
    """Return a shaded table of factors, with a row for each setting and a column for each of `labels`."""
    measure = experiment.deciding_measure
    cells = experiment.cells
    factors = factors_over_best(experiment, measure)
    unsupported = cells["unsupported"] == cells["trials"]
    entries = {}
    for setting, label, factor, is_unsupported in zip(
        cells["setting"], cells["label"], factors, unsupported, strict=True
    ):
        entries[setting, label] = Entry(UNSUPPORTED) if is_unsupported else _factor_entry(factor)

    rows = []
    for setting in experiment.settings.table.index[:MAX_CELLS]:
        row_entries = [entries.get((setting, label), Entry()) for label in labels]
        rows.append(Row("", experiment.settings.title(setting), "", row_entries))

    notes = [
        f"Each entry is the method's {experiment.statistic} divided by the least in its row.",
        "A dash means unsolved.",
    ]
    if len(experiment.settings) > MAX_CELLS:
        notes.append(f"Only the first {MAX_CELLS} settings are here.")
    title = f"Factors over the best {measure_name(measure)}"
    return Table(title, "", labels, rows, notes, has_methods_across=True)


def _factor_entry(factor: float) -> Entry:
    if math.isnan(factor):
        return Entry(UNSOLVED)
    shade = max(0.0, 1 - math.log(factor) / math.log(_UNSHADED_FACTOR))
    return Entry(format_factor(factor), is_best=factor == 1, shade=shade)
