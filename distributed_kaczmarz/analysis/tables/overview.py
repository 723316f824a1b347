"""The tables that set all methods side by side: their ranking, and each one's factor in each setting."""

import math

import pandas as pd

from ..ranking import factors
from ..study import Study
from ..wording import UNSOLVED, UNSUPPORTED, counted, described, factor_text, measure_name
from .entries import heading
from .layout import MOST_CELLS, Entry, Row, Table

_UNSHADED = 1000  # the factor at which an entry's shade has faded to nothing


def ranking_table(study: Study, ranking: pd.DataFrame) -> Table:
    settings = study.cells["setting"].nunique()
    if study.budget:
        shown = {"factor": heading(study.error), "cpu_seconds": "CPU", "work": "work"}
        note = (
            f"By the {measure_name(study.error)} reached in {counted(settings, 'setting')}. "
            "A factor is a median over the setting's least, as a geometric mean; CPU and work are as spent."
        )
        note += " The budget is of unlike iterations, so this is no order of merit." * (not study.fair)
    else:
        shown = {"cpu_seconds": "CPU", "work": "work"}
        note = (
            f"By settings solved, then by {measure_name(study.time_cost)}. A factor is a median over the "
            "setting's least, as a geometric mean over the settings that the method solves."
        )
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
    notes = [note] + [f"{UNSUPPORTED} counts the settings that it cannot take."] * ("unsupported" in counts)
    return Table("Ranking", "", [*(names.get(name, name) for name in counts), *shown.values()], rows, notes)


def factor_table(experiment: Study, labels: list[str]) -> Table:
    """A row for each setting, and a column for each of `labels`."""
    measure = experiment.judged_by
    cells, settings = experiment.cells, experiment.settings.head(MOST_CELLS)
    refused = cells["unsupported"] == cells["trials"]
    entries = {
        (setting, label): Entry(UNSUPPORTED) if cannot else _factor(factor)
        for setting, label, cannot, factor in zip(
            cells["setting"], cells["label"], refused, factors(experiment, measure), strict=True
        )
    }
    rows = [
        Row("", described(axes.items()), "", [entries.get((setting, label), Entry()) for label in labels])
        for setting, axes in settings.to_dict("index").items()
    ]
    notes = ["Each median over the least of its row. A dash means that the median run is unsolved."]
    if len(settings) < len(experiment.settings):
        notes.append(f"Only the first {MOST_CELLS} settings are here.")
    return Table(f"Factors over the best {measure_name(measure)}", "", labels, rows, notes, by_setting=True)


def _factor(factor: float) -> Entry:
    if math.isnan(factor):
        return Entry(UNSOLVED)
    shade = max(0.0, 1 - math.log(factor) / math.log(_UNSHADED))
    return Entry(factor_text(factor), best=factor == 1, shade=shade)
