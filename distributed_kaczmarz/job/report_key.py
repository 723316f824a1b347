"""Read and check the `report` key of a job, which says how its results are to be shown.

The key is checked before anything runs, so that a mistake is refused with its line and not after hours of
computing. It is stored with the results as plain data. `store/report_options.py` declares the options, and
`style_key.py` reads those that are matplotlib's.
"""

import re
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ..errors import suggestion
from ..store.job_columns import METRIC_PREFIX
from ..store.parameters_column import LABEL_COLUMNS, flatten_parameters, omitted_defaults
from ..store.report_options import OPTION_NAMES, OUTPUT_KINDS, Cost, Scale, Statistic, is_of_kind
from ..trial.cell import Cell, Trial, parameter_names
from ..trial.part import Part
from .document import Node
from .keys import as_list, as_mapping, as_text, match_keys
from .outline import Outline
from .style_key import read_colour, read_style
from .validation import Parameter

StoredOptions = dict[str, Any]  # the options that a job gives, by their names in `ReportOptions`

_CHOICES: dict[str, Any] = {"statistic": Statistic, "by": Cost, "curves": Statistic, "xscale": Scale}
# Where both the job and an experiment give one of these mappings, their entries are merged.
_MERGED_OPTIONS = ("labels", "colors", "style")
# What the tables may add to a method's name to tell it from its namesakes, as in "NSKM (β = 10) #2".
_LABEL_SUFFIX = r"( \(.*\))?( #\d+)?"


def read_report(outline: Outline, folder: Path, trials: list[Trial]) -> dict[str, StoredOptions]:
    """Return the options of each experiment: those at the top of the job, overridden by its own.

    A style file is looked for in `folder`. The names of methods and parameters are checked against `trials`.
    """
    nodes = {block.name: block.report for block in outline.experiments}
    if not any([outline.report, *nodes.values()]):
        return {}
    cells = [trial.cell for trial in trials if trial.repeat == 0]
    job_options = _read_options(outline.report, folder, cells, inherited={})

    options = {}
    for name, node in nodes.items():
        own_options = {}
        if node is not outline.report:
            own_cells = [cell for cell in cells if cell.experiment == name]
            own_options = _read_options(node, folder, own_cells, inherited=job_options)
        options[name] = _merge(job_options, own_options)

    for block in outline.experiments:
        if "image" in options[block.name] and not block.keep_x and block.report:
            raise block.report.error('an image is drawn from the final x. Add "keep: x" beside this key.')
    return options


def _merge(job_options: StoredOptions, own_options: StoredOptions) -> StoredOptions:
    merged = job_options | own_options
    for key in _MERGED_OPTIONS:
        if key in job_options and key in own_options:
            merged[key] = job_options[key] | own_options[key]
    return merged


def _read_options(
    node: Node | None, folder: Path, cells: list[Cell], inherited: StoredOptions
) -> StoredOptions:
    """Read one `report` key, which applies to `cells`. It may use the labels that it has `inherited`."""
    if node is None:
        return {}
    given = match_keys(as_mapping(node, "report", "statistic: mean"), OPTION_NAMES, "report")
    given = {key: value for key, value in given.items() if value.value is not None}

    # The labels come first, as other options may call a method by its new name.
    labels = _read_labels(given["labels"]) if "labels" in given else {}
    new_names = [*labels.values(), *inherited.get("labels", {}).values()]

    options: StoredOptions = {}
    for key, value in given.items():
        match key:
            case "speedup" | "baseline":
                options[key] = read_single_method(value, key, cells, new_names)
            case "order":
                options[key] = [_read_method(item, key, cells, new_names) for item in as_list(value, key)]
            case "across":
                options[key] = _read_across(value, cells)
            case "rows":
                options[key] = [
                    as_text(item, "a row").removeprefix(METRIC_PREFIX) for item in as_list(value, key)
                ]
            case "against":
                options[key] = [Parameter(key, Cost).read(item) for item in as_list(value, key)]
            case "show":
                options[key] = _read_show(value, cells, new_names)
            case "colors":
                options[key] = _read_colours(value, cells, new_names)
            case "only":
                options[key] = [_read_output_kind(item) for item in as_list(value, key)]
            case "caption":
                options[key] = as_text(value, key)
            case "labels":
                options[key] = labels
            case "bound":
                options[key] = _read_bound(value)
            case "image":
                options[key] = _read_image_shape(value)
            case "style":
                options[key] = read_style(value, folder)
            case _:
                options[key] = Parameter(key, _CHOICES[key]).read(value)
    return options


def _read_labels(node: Node) -> dict[str, str]:
    """Read a mapping from old names to new ones, which must be distinct and not empty."""
    labels: dict[str, str] = {}
    for old_name, value in as_mapping(node, "labels", "nskm: Ours").items():
        label = as_text(value, "a label")
        if not label:
            raise value.error("a label cannot be empty.")
        if label in labels.values():
            raise value.error(f'labels gives the name "{label}" twice. Change one.')
        labels[old_name] = label
    return labels


def _read_method(node: Node, key: str, cells: list[Cell], new_names: list[str]) -> str:
    """Read the name of a method, which may go on with the parameters that tell it from its namesakes."""
    methods = dict.fromkeys(cell.method for cell in cells)
    known_methods = [method.label or method.name for method in methods]
    known_methods += [*new_names, *(method.name for method in methods)]
    name = as_text(node, key)
    for method in known_methods:
        if re.fullmatch(re.escape(method) + _LABEL_SUFFIX, name, re.IGNORECASE):
            return name
    advice = suggestion(name, dict.fromkeys(known_methods))
    raise node.error(f'{key} names "{name}", but there is no such method. {advice}')


def read_single_method(node: Node, key: str, cells: list[Cell], new_names: list[str]) -> str:
    """Read the name of a method, and refuse it if it means several in every setting that has it.

    `new_names` are those that the option `labels` gives.
    """
    name = _read_method(node, key, cells, new_names)
    methods_by_setting: dict[tuple[object, ...], set[Part]] = defaultdict(set)
    for cell in cells:
        shown_name = cell.method.label or cell.method.name
        if shown_name.casefold() == name.casefold():
            methods_by_setting[cell.setting].add(cell.method)
    count = min(map(len, methods_by_setting.values()), default=1)
    if count > 1:
        raise node.error(
            f'{key} names "{name}", which is {count} methods here. Give one of them a label, or name it '
            'as the tables do, as in "NSKM (β = 10)".'
        )
    return name


def _read_across(node: Node, cells: list[Cell]) -> str:
    """Read "method", or the name of a parameter, which may have its section in front, as in "stop.rse"."""
    name = as_text(node, "across")
    known = ["method", "problem", "constraints", *sorted(parameter_names(cells))]
    if name.rpartition(".")[2] not in known and not name.startswith("start."):
        raise node.error(
            f'across must be "method" or a parameter, but is "{name}". {suggestion(name, known)}'
        )
    return name


def _read_colours(node: Node, cells: list[Cell], new_names: list[str]) -> dict[str, str]:
    colours = {}
    for name, value in as_mapping(node, "colors", "Ours: black").items():
        method = _read_method(Node(name, value.place, name), "colors", cells, new_names)
        colours[method] = read_colour(value)
    return colours


def _read_show(node: Node, cells: list[Cell], new_names: list[str]) -> dict[str, list[object]]:
    """Read the values that the settings to be drawn have. Some setting must have each."""
    known: dict[str, list[object]] = defaultdict(list)
    for cell in {cell.setting: cell for cell in cells}.values():
        stated = flatten_parameters(Trial(cell, 0).parameters)
        for (section, name), value in (stated | omitted_defaults(stated)).items():
            if section in LABEL_COLUMNS and name == "name":
                known[section] += [value, stated.get(("", LABEL_COLUMNS[section]), value)]
            elif section not in ("method", ""):
                known[name].append(value)
                known[f"{section}.{name}"].append(value)

    shown = {}
    for name, given in match_keys(
        as_mapping(node, "show", "xi: 0.9"), known, "a setting", "parameter"
    ).items():
        for item in as_list(given, name):
            if item.plain() not in known[name] and item.plain() not in new_names:
                values = ", ".join(dict.fromkeys(map(str, known[name])))
                raise item.error(f"show asks for {name} = {item.shown()}, but the settings have {values}.")
        shown[name] = [item.plain() for item in as_list(given, name)]
    return shown


def _read_output_kind(node: Node) -> str:
    name = as_text(node, "an entry of only")
    if not any(is_of_kind(name, kind) for kind in OUTPUT_KINDS):
        raise node.error(f'there is no table or figure "{name}". {suggestion(name, OUTPUT_KINDS)}')
    return name


def _read_bound(node: Node) -> float | str:
    """Read a rate of convergence in (0, 1], or the name of the metric that holds one."""
    if isinstance(node.value, str):
        return as_text(node, "bound").removeprefix("metrics.")
    rate = Parameter("bound", Annotated[float, Field(gt=0, le=1)])
    return rate.read(node, "the rate of the ")


def _read_image_shape(node: Node) -> list[int]:
    if not isinstance(node.value, list) or len(node.value) != 2:
        raise node.error(
            f"image must be the numbers of rows and columns, such as [32, 32], but is {node.shown()}."
        )
    size = Parameter("image", Annotated[int, Field(ge=1)])
    return [size.read(item, "each size of the ") for item in node.value]
