"""Makes the report's files, and names them."""

import re
from base64 import b64encode
from dataclasses import replace

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from ...errors import InputError
from ...store import Folder, Results
from ..caveats import caveats, refusals, unfinished
from ..figures.chart import Chart
from ..figures.rendering import chart_files, shown_width
from ..study import Study
from ..summary import summary
from ..sweeps import condensed
from ..tables.formats import frame_csv, html, markdown, table_csv
from ..tables.latex import latex
from ..tables.layout import Table
from .appendix import failed_trials, failures, provenance
from .charts import experiment_charts, published_chart
from .images import image_chart
from .lead import lead, lead_chart
from .section import Section, section

Place = tuple[str | None, str]  # a figure's experiment, which is None for one of several, and its kind


def report_files(results: Results, earlier: dict[str, bytes]) -> dict[str, bytes]:
    """By their paths in the report. Figures among the `earlier` ones that still hold are not drawn again."""
    study = Study.of_folder(results)
    experiments, warnings = dict(study.experiments()), caveats(results, study)
    marks = {name: unfinished(results, name, experiment) for name, experiment in experiments.items()}
    stems = _FileNames()
    prefixes = {name: stems.new(name) for name in experiments}
    sections = {name: section(one, marks[name], results.job.notes) for name, one in experiments.items()}
    failed = failed_trials(study)
    files = _data_files(study, experiments, sections, failed, marks)
    downloads = list(files)

    placed, first = _charts(study, results.folder, warnings)
    shown = {None: condensed(study)} | {name: condensed(one) for name, one in experiments.items()}
    figures = {}
    for (name, kind), chart in placed.items():
        stem = stems.new(kind if name is None else f"{prefixes[name]}-{kind}")
        chart = replace(chart, note="Unfinished." * any(marks.values()) if name is None else marks[name])
        files |= chart_files(stem, chart, shown[name], earlier, results.is_from_job_file)
        figures[name, kind] = _Figure(stem, chart.caption, files[f"{stem}.png"])

    tables: dict[str, dict[str, Table]] = {name: {} for name in experiments}
    for name, part in sections.items():
        options = experiments[name].options
        for kind, table in part.tables.items():
            tables[name][stem := stems.new(f"{prefixes[name]}-{kind}")] = table
            caption = f"{table.title}{f' ({name})' * (len(experiments) > 1)}. {part.conditions}"
            if options.caption and kind == f"{options.statistic}s":
                caption = options.caption
            files[f"tables/{stem}.tex"] = latex(table, caption, stem, study.markup).encode()
            files[f"tables/{stem}.md"] = markdown(table, caption, study.markup).encode()
            files[f"tables/{stem}.csv"] = table_csv(table, marks[name]).encode()

    def folded(name: str | None) -> list[_Figure]:
        return [figure for place, figure in figures.items() if place[0] == name and place not in first]

    page = _template().render(
        job=results.job,
        caveats=warnings,
        lead=lead(study, sections),
        lead_figures=[figures[place] for place in first],
        experiments=[
            {"name": name, "id": prefixes[name], "unfinished": marks[name], "section": sections[name]}
            | {"tables": tables[name], "figures": folded(name)}
            for name in experiments
        ],
        not_started=[name for name in results.planned if name not in experiments],
        published=folded(None),
        refusals=refusals(study),
        failed=len(failed),
        failures=failures(results.folder.location, experiments),
        provenance=provenance(results),
        downloads=downloads,
        markup=study.markup,
        html=html,
    )
    return files | {"index.html": page.encode()}


def _charts(study: Study, folder: Folder, warnings: list[str]) -> tuple[dict[Place, Chart], list[Place]]:
    """All of them, and the one that opens the page. Adds to `warnings` why an image is missing."""
    found = {}
    for name, experiment in study.experiments():
        found[name] = experiment_charts(experiment)
        try:
            found[name] = image_chart(experiment, folder) | found[name]
        except InputError as error:
            warnings.append(f"There is no image for {name}: {error}")
    first = lead_chart(study, found)
    placed: dict[Place, Chart] = {
        (name, kind): chart for name, own in found.items() for kind, chart in own.items()
    }
    placed |= first | {(None, kind): chart for kind, chart in published_chart(study).items()}
    return placed, list(first)


class _Figure:
    """As the page shows it."""

    def __init__(self, stem: str, caption: str, png: bytes) -> None:
        self.stem, self.caption = stem, caption
        self.png, self.pixels = b64encode(png).decode(), shown_width(png)


class _FileNames:
    """File names that are safe, and distinct also where letter case is ignored."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def new(self, text: str) -> str:
        stem = base = re.sub(r"[^A-Za-z0-9_]+", "-", text)[:80].strip("-") or "experiment"
        number = 1
        while stem.lower() in self._taken:
            stem = f"{base}-{(number := number + 1)}"
        self._taken.add(stem.lower())
        return stem


def _data_files(
    study: Study,
    experiments: dict[str, Study],
    sections: dict[str, Section],
    failed: pd.DataFrame,
    marks: dict[str, str],
) -> dict[str, bytes]:
    def marked(rows: pd.DataFrame) -> bytes:
        return frame_csv(rows.assign(complete=[not marks[name] for name in rows["experiment"]]))

    rows = summary(study)
    figures = rows.columns.difference(study.keys().columns)  # a parameter may be infinite, and stays so
    rows[figures] = rows[figures].replace(np.inf, np.nan)
    if "mean" in (statistics := [options.statistic for options in study.cells["report options"]]):
        rows["statistic"] = statistics
    files = {"summary.csv": marked(rows)}
    for file, frames in {
        "ratios.csv": [
            frame for name, one in experiments.items() for frame in sections[name].ratio_rows(one)
        ],
        "growth.csv": [
            frame for name, one in experiments.items() for frame in sections[name].growth_rows(one)
        ],
        "failures.csv": [failed],
    }.items():
        if filled := [frame for frame in frames if len(frame)]:
            files[file] = marked(pd.concat(filled))
    return files


def _template() -> Template:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")
