"""Make all the files of a report, in memory, and name them.

    index.html                              the page, which embeds its figures and so can be sent alone
    summary.csv, ratios.csv, growth.csv, failures.csv       the statistics, for other programs
    <experiment>-<kind>.png, .pdf           a figure. One of several experiments is named by its kind alone
    tables/<experiment>-<kind>.tex, .md, .csv               a table

`writing.py` then puts them in the results folder.
"""

import re
from base64 import b64encode
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from ...errors import InputError
from ...store import Folder, Results
from ...store.report_files import PAGE
from ..figures.chart import Chart
from ..figures.saving import render_chart, width_on_page
from ..statistics.caveats import caveats, unfinished_note, unsupported_notes
from ..statistics.method_sweeps import condense_sweeps
from ..statistics.summary import summary_rows
from ..study import Study
from ..tables.formats import frame_as_csv, table_as_csv, table_as_html, table_as_markdown
from ..tables.latex import table_as_latex
from ..tables.layout import Table
from .appendix import failed_trials, group_failures, provenance
from .axis_changes import describe_axes
from .charts import ChartKey, experiment_charts, published_chart
from .images import image_chart
from .lead import choose_lead_chart, make_lead
from .section import Section, make_section

_MAX_STEM_LENGTH = 80


@dataclass(frozen=True)
class _PageFigure:
    """A figure as the page shows it."""

    stem: str  # the name of its files, without an extension
    caption: str
    png_base64: str
    width: int  # in pixels


@dataclass
class _PageExperiment:
    """An experiment as the page shows it. Its tables and figures are added as their files are made."""

    name: str
    prefix: str  # of the names of its files
    study: Study
    unfinished_note: str
    section: Section
    tables: dict[str, Table] = field(default_factory=dict)  # by the stem of their files
    figures: list[_PageFigure] = field(default_factory=list)


class _FileStems:
    """Hands out file names that are safe, and are distinct even on a file system that ignores case."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, text: str) -> str:
        """Return an unused name, without an extension, that is as close to `text` as it can be."""
        base = re.sub(r"[^A-Za-z0-9_]+", "-", text)[:_MAX_STEM_LENGTH].strip("-") or "experiment"
        stem = base
        number = 1
        while stem.lower() in self._taken:
            number += 1
            stem = f"{base}-{number}"
        self._taken.add(stem.lower())
        return stem


def build_report(results: Results) -> dict[str, bytes]:
    """Return the contents of the report's files, by their paths within it."""
    study = Study.of_folder(results)
    stems = _FileStems()
    experiments: dict[str, _PageExperiment] = {}
    for name, experiment in study.experiments():
        note = unfinished_note(results, name, experiment)
        section = make_section(experiment, note, results.job.notes)
        experiments[name] = _PageExperiment(name, stems.new(name), experiment, note, section)

    failed = failed_trials(study)
    data_files = _data_files(study, experiments, failed)

    charts, image_warnings = _charts_of_experiments(experiments, results.folder)
    lead_charts = choose_lead_chart(study, charts)
    charts |= lead_charts
    published = published_chart(study)
    if published is not None:
        charts[ChartKey(None, "published")] = published
    figures, figure_files = _draw_charts(charts, study, experiments, stems, results.is_from_job_file)

    stems_of_charts = {figures[key].stem: chart for key, chart in charts.items()}

    # Each figure is shown once: in the lead, in its experiment's section, or in a section of its own.
    lead_figures = [figures.pop(key) for key in lead_charts]
    published_figures = []
    for key, figure in figures.items():
        if key.experiment is None:
            published_figures.append(figure)
        else:
            experiments[key.experiment].figures.append(figure)
    table_files = _write_tables(study, experiments, stems)

    page = _page_template().render(
        job=results.job,
        axes=describe_axes(study.labels, stems_of_charts),
        caveats=caveats(results, study) + image_warnings,
        not_started=[name for name in results.planned if name not in experiments],
        lead=make_lead(study, {name: experiment.section for name, experiment in experiments.items()}),
        lead_figures=lead_figures,
        experiments=list(experiments.values()),
        published_figures=published_figures,
        unsupported_notes=unsupported_notes(study),
        failed_count=len(failed),
        failures=group_failures(
            results.folder.location, {name: one.study for name, one in experiments.items()}
        ),
        provenance=provenance(results),
        data_files=list(data_files),
        markup=study.markup,
        table_as_html=table_as_html,
    )
    return data_files | figure_files | table_files | {PAGE: page.encode()}


def _data_files(
    study: Study, experiments: dict[str, _PageExperiment], failed: pd.DataFrame
) -> dict[str, bytes]:
    """Return summary.csv, and each of the other CSV files that has any rows."""

    def as_csv(rows: pd.DataFrame) -> bytes:
        is_complete = [not experiments[name].unfinished_note for name in rows["experiment"]]
        return frame_as_csv(rows.assign(complete=is_complete))

    summary = summary_rows(study)
    # An unsolved figure is left empty. A parameter may be infinite too, and stays so.
    figure_columns = summary.columns.difference(study.cell_keys.columns)
    summary[figure_columns] = summary[figure_columns].replace(np.inf, np.nan)
    statistics = [options.statistic for options in study.cells["report options"]]
    if "mean" in statistics:
        summary["statistic"] = statistics
    files = {"summary.csv": as_csv(summary)}

    ratios = []
    growth = []
    for experiment in experiments.values():
        ratios += experiment.section.ratio_rows(experiment.study)
        growth += experiment.section.growth_rows(experiment.study)
    for name, frames in {"ratios.csv": ratios, "growth.csv": growth, "failures.csv": [failed]}.items():
        nonempty = [frame for frame in frames if len(frame)]
        if nonempty:
            files[name] = as_csv(pd.concat(nonempty))
    return files


def _charts_of_experiments(
    experiments: dict[str, _PageExperiment], folder: Folder
) -> tuple[dict[ChartKey, Chart], list[str]]:
    """Return the charts of each experiment, and a warning for each image that cannot be drawn."""
    charts = {}
    warnings = []
    for name, experiment in experiments.items():
        try:
            image = image_chart(experiment.study, folder) if experiment.study.options.wants("image") else None
        except InputError as error:
            warnings.append(f"There is no image for {name}: {error}")
        else:
            if image is not None:
                charts[ChartKey(name, "image")] = image
        for kind, chart in experiment_charts(experiment.study).items():
            charts[ChartKey(name, kind)] = chart
    return charts, warnings


def _draw_charts(
    charts: dict[ChartKey, Chart],
    study: Study,
    experiments: dict[str, _PageExperiment],
    stems: _FileStems,
    may_start_programs: bool,
) -> tuple[dict[ChartKey, _PageFigure], dict[str, bytes]]:
    """Draw the charts, and return them as the page shows them, and as files."""
    # The best point of a sweep is drawn in its method's line style, which only a condensed study knows.
    condensed: dict[str | None, Study] = {None: condense_sweeps(study)}
    condensed |= {name: condense_sweeps(experiment.study) for name, experiment in experiments.items()}
    is_any_unfinished = any(experiment.unfinished_note for experiment in experiments.values())

    figures = {}
    files: dict[str, bytes] = {}
    for key, chart in charts.items():
        if key.experiment is None:
            stem = stems.new(key.kind)
            note = "Unfinished." if is_any_unfinished else ""
        else:
            experiment = experiments[key.experiment]
            stem = stems.new(f"{experiment.prefix}-{key.kind}")
            note = experiment.unfinished_note
        files |= render_chart(stem, replace(chart, note=note), condensed[key.experiment], may_start_programs)
        png = files[f"{stem}.png"]
        figures[key] = _PageFigure(stem, chart.caption, b64encode(png).decode(), width_on_page(png))
    return figures, files


def _write_tables(
    study: Study, experiments: dict[str, _PageExperiment], stems: _FileStems
) -> dict[str, bytes]:
    """Return the files of every table, and add each table to its experiment, under the stem of its files."""
    files = {}
    for name, experiment in experiments.items():
        options = experiment.study.options
        for kind, table in experiment.section.tables.items():
            stem = stems.new(f"{experiment.prefix}-{kind}")
            experiment.tables[stem] = table

            is_main_table = kind == f"{options.statistic}s"
            if is_main_table and options.caption:
                caption = options.caption
            else:
                title = f"{table.title} ({name})" if len(experiments) > 1 else table.title
                caption = f"{title}. {experiment.section.conditions}"
            files[f"tables/{stem}.tex"] = table_as_latex(table, caption, f"tab:{stem}", study.markup).encode()
            files[f"tables/{stem}.md"] = table_as_markdown(table, caption, study.markup).encode()
            files[f"tables/{stem}.csv"] = table_as_csv(table, experiment.unfinished_note).encode()
    return files


def _page_template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")
