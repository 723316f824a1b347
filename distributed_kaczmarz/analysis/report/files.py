"""Gathers the report's files, names them and writes them."""

import re
from base64 import b64encode
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from ...store import Folder, Results
from ..caveats import caveats, unfinished
from ..figures.rendering import Rendering
from ..figures.styles import styles
from ..study import Study
from ..summary import summary
from ..tables.formats import frame_csv, markdown, table_csv
from ..tables.latex import latex
from .appendix import failures, provenance, unsolved_trials
from .gallery import Exhibit, experiment_figures, published_figure
from .section import Section, section, time_cost


def write_report(results: Results) -> str:
    """Rebuild the report of a results folder, and say where it is."""
    study = Study.of(results.trials, results.job.reference)
    experiments = dict(study.experiments())
    marks = {name: unfinished(results, name, experiment) for name, experiment in experiments.items()}
    stems = _Stems()
    prefixes = {name: stems.new(name) for name in experiments}

    overall = {
        stems.new(exhibit.name): _marked(exhibit, "Unfinished." * any(marks.values()))
        for exhibit in published_figure(study)
    }
    galleries = {
        name: {
            stems.new(f"{prefixes[name]}-{exhibit.name}"): _marked(exhibit, marks[name])
            for exhibit in experiment_figures(experiment, ["iterations", time_cost(experiment)])
        }
        for name, experiment in experiments.items()
    }
    charts = {stem: one.chart for gallery in (*galleries.values(), overall) for stem, one in gallery.items()}

    with Rendering(charts, styles(label for chart in charts.values() for label in chart.labels)) as rendering:
        sections = {
            name: section(experiment, marks[name], results.job.notes)
            for name, experiment in experiments.items()
        }
        files = _data_files(study, list(sections.values()), marks)
        downloads = list(files)
        tables: dict[str, dict[str, Any]] = {name: {} for name in experiments}
        for name, part in sections.items():
            for kind, table in part.tables.items():
                tables[name][stem := stems.new(f"{prefixes[name]}-{kind}")] = table
                caption = f"{table.title} ({name}). {part.conditions}"
                files[f"tables/{stem}.tex"] = latex(table, caption, stem).encode()
                files[f"tables/{stem}.md"] = markdown(table, caption).encode()
                files[f"tables/{stem}.csv"] = table_csv(table, marks[name]).encode()
        for stem, images in rendering.finish().items():
            files |= {f"{stem}.{extension}": image for extension, image in images.items()}

    files["index.html"] = _page(
        job=results.job,
        caveats=caveats(results, study),
        experiments=[
            {"name": name, "id": prefixes[name], "unfinished": marks[name], "section": sections[name]}
            | {"tables": tables[name], "figures": galleries[name]}
            for name in experiments
        ],
        not_started=[name for name in results.planned if name not in experiments],
        overall=overall,
        pngs={stem: b64encode(files[f"{stem}.png"]).decode() for stem in charts},
        unsolved=int((~study.runs["solved"]).sum()),
        failures=failures(results.location, experiments),
        provenance=provenance(results),
        downloads=downloads,
    )
    return Folder(results.location).write_report(files)


class _Stems:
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


def _marked(exhibit: Exhibit, note: str) -> Exhibit:
    return replace(exhibit, chart=replace(exhibit.chart, note=note))


def _data_files(study: Study, sections: list[Section], marks: dict[str, str]) -> dict[str, bytes]:
    def marked(rows: pd.DataFrame) -> bytes:
        return frame_csv(rows.assign(complete=[not marks[name] for name in rows["experiment"]]))

    files = {"summary.csv": marked(summary(study).replace(np.inf, np.nan))}
    for name, frames in {
        "ratios.csv": [frame for part in sections for frame in part.ratios],
        "growth.csv": [frame for part in sections for frame in part.growth],
        "failures.csv": [unsolved_trials(study)],
    }.items():
        if filled := [frame for frame in frames if len(frame)]:
            files[name] = marked(pd.concat(filled))
    return files


def _page(**content: Any) -> bytes:
    environment = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(content).encode()
