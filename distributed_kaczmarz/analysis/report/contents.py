"""Makes the report's files, and names them."""

import re
from base64 import b64encode
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from ...store import Results
from ..caveats import caveats, refusals, unfinished
from ..figures.rendering import rendering
from ..figures.styles import styles
from ..study import Study
from ..summary import summary
from ..tables.formats import frame_csv, html, markdown, table_csv
from ..tables.latex import latex
from .appendix import failed_trials, failures, provenance
from .charts import experiment_charts, published_chart
from .lead import lead, lead_chart
from .section import Section, section


def report_files(results: Results, earlier: dict[str, bytes]) -> dict[str, bytes]:
    """By their paths in the report. Figures among the `earlier` ones that still hold are not drawn again."""
    study = Study.of(results.trials, results.job.reference)
    experiments = dict(study.experiments())
    marks = {name: unfinished(results, name, experiment) for name, experiment in experiments.items()}
    stems = _FileNames()
    prefixes = {name: stems.new(name) for name in experiments}

    found = {name: experiment_charts(experiment) for name, experiment in experiments.items()}
    first = lead_chart(study, found)
    # By experiment, which is None for a figure of several, and by kind.
    placed = {(name, kind): chart for name, own in found.items() for kind, chart in own.items()} | first
    placed |= {(None, kind): chart for kind, chart in published_chart(study).items()}
    charts, figures = {}, {}
    for (name, kind), chart in placed.items():
        figures[name, kind] = stem = stems.new(kind if name is None else f"{prefixes[name]}-{kind}")
        charts[stem] = replace(
            chart, note="Unfinished." * any(marks.values()) if name is None else marks[name]
        )

    looks = styles(label for chart in charts.values() for label in chart.labels)
    with rendering(charts, looks, earlier) as finish:
        sections = {name: section(one, marks[name], results.job.notes) for name, one in experiments.items()}
        failed = failed_trials(study)
        files = _data_files(study, experiments, sections, failed, marks)
        downloads = list(files)
        tables: dict[str, dict[str, Any]] = {name: {} for name in experiments}
        for name, part in sections.items():
            for kind, table in part.tables.items():
                tables[name][stem := stems.new(f"{prefixes[name]}-{kind}")] = table
                caption = f"{table.title} ({name}). {part.conditions}"
                files[f"tables/{stem}.tex"] = latex(table, caption, stem).encode()
                files[f"tables/{stem}.md"] = markdown(table, caption).encode()
                files[f"tables/{stem}.csv"] = table_csv(table, marks[name]).encode()

        def folded(name: str | None) -> list[str]:
            return [stem for place, stem in figures.items() if place[0] == name and place not in first]

        page = _template()
        content = {
            "job": results.job,
            "caveats": caveats(results, study),
            "lead": lead(study, sections),
            "lead_figures": [figures[place] for place in first],
            "experiments": [
                {"name": name, "id": prefixes[name], "unfinished": marks[name], "section": sections[name]}
                | {"tables": tables[name], "figures": folded(name)}
                for name in experiments
            ],
            "not_started": [name for name in results.planned if name not in experiments],
            "published": folded(None),
            "refusals": refusals(study),
            "failed": len(failed),
            "failures": failures(results.location, experiments),
            "provenance": provenance(results),
            "downloads": downloads,
        }
        for stem, images in finish().items():
            files |= {f"{stem}.{extension}": image for extension, image in images.items()}

    pngs = {stem: b64encode(files[f"{stem}.png"]).decode() for stem in charts}
    files["index.html"] = page.render(content, charts=charts, pngs=pngs, html=html).encode()
    return files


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

    files = {"summary.csv": marked(summary(study).replace(np.inf, np.nan))}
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
