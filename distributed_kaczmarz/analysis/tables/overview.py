"""The tables that set all methods side by side: their ranking, and each one's factor in each setting."""

import math

import pandas as pd

from ..ranking import factors
from ..study import Study
from ..sweeps import choice_note
from ..wording import RSE_MEANS, UNSOLVED, UNSUPPORTED, counted, factor_text, measure_name
from .entries import heading
from .layout import MOST_CELLS, Entry, Row, Table

_UNSHADED = 1000  # the factor at which an entry's shade has faded to nothing


def ranking_table(study: Study, ranking: pd.DataFrame) -> Table:
    settings = study.cells["setting"].nunique()
    factor = f"Each factor is the method's {study.statistic} divided by the best one's, as a geometric mean"
    if study.budget:
        shown = {"factor": heading(study.error), "cpu_seconds": "CPU", "work": "work"}
        note = (
            f"Ordered by the {measure_name(study.error)} reached in {counted(settings, 'setting')}. "
            f"{factor} over the settings. CPU time and work are those spent."
        )
        note += f" {RSE_MEANS}" * (study.error == "rse")
        note += " The budget is of iterations that differ in kind, so this is no order of merit." * (
            not study.fair
        )
    else:
        shown = {"cpu_seconds": "CPU", "work": "work"}
        note = (
            f"Ordered by the number of settings solved, then by {measure_name(study.time_cost)}. "
            f"{factor} over the settings that it solves."
        )
    note += ' "Best in" counts the settings that it wins. Work counts residuals, gradients and projections.'
    counts = ["solved"] * (not study.budget) + ["best"] + ["unsupported"] * bool(ranking["unsupported"].any())
    rows = [
        Row(
            "",
            label,
            "",
            [
                Entry(f"{own[name]} of {own['settings']}" if name == "solved" else str(own[name]))
                for name in counts
            ]
            + [Entry(UNSOLVED if math.isnan(own[name]) else f"{factor_text(own[name])}×") for name in shown],
        )
        for label, own in ranking.to_dict("index").items()
    ]
    names = {"best": "best in", "unsupported": UNSUPPORTED}
    notes = [f"{note} {choice_note(study)}".strip()]
    notes += [f"{UNSUPPORTED} counts the settings that it cannot take."] * ("unsupported" in counts)
    return Table("Ranking", "", [*(names.get(name, name) for name in counts), *shown.values()], rows, notes)


def factor_table(experiment: Study, labels: list[str]) -> Table:
    """A row for each setting, and a column for each of `labels`."""
    measure = experiment.judged_by
    cells, settings = experiment.cells, experiment.settings.axes.index[:MOST_CELLS]
    refused = cells["unsupported"] == cells["trials"]
    entries = {
        (setting, label): Entry(UNSUPPORTED) if cannot else _factor(factor)
        for setting, label, cannot, factor in zip(
            cells["setting"], cells["label"], refused, factors(experiment, measure), strict=True
        )
    }
    rows = [
        Row(
            "",
            experiment.settings.title(setting),
            "",
            [entries.get((setting, label), Entry()) for label in labels],
        )
        for setting in settings
    ]
    notes = [
        f"Each entry is the method's {experiment.statistic} divided by the least in its row.",
        "A dash means unsolved.",
    ]
    if len(settings) < len(experiment.settings):
        notes.append(f"Only the first {MOST_CELLS} settings are here.")
    return Table(f"Factors over the best {measure_name(measure)}", "", labels, rows, notes, by_setting=True)


def _factor(factor: float) -> Entry:
    if math.isnan(factor):
        return Entry(UNSOLVED)
    shade = max(0.0, 1 - math.log(factor) / math.log(_UNSHADED))
    return Entry(factor_text(factor), best=factor == 1, shade=shade)
