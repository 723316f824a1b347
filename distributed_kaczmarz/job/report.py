"""The job's `report` key: checked before anything runs, and stored with the results, style and all."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from ..errors import InputError, suggestion
from ..trial.identity import Cell, Part, Trial
from .document import Node
from .outline import Outline, axis, mapping, words
from .parameters import Parameter, by_name
from .text import read_text, spelt_as_on_disk

_CHOICES: dict[str, Any] = {
    "statistic": Literal["median", "mean"],
    "against": Literal["cpu_seconds", "iterations", "residuals", "gradients", "evaluations"],
    "xscale": Literal["linear", "log"],
}
_KEYS = (*_CHOICES, "speedup", "across", "caption", "labels", "order", "bound", "image", "style")
_NO_STYLE = ("backend", "backend_fallback", "interactive", "savefig.directory", "timezone", "toolbar")


def read_report(outline: Outline, folder: Path, trials: list[Trial]) -> dict[str, dict[str, Any]]:
    """By experiment. Its own keys are added to those at the top of the job."""
    nodes = {block.name: block.report for block in outline.blocks}
    if not any([outline.report, *nodes.values()]):
        return {}
    cells = [trial.cell for trial in trials if trial.repeat == 0]
    shared = _read(outline.report, folder, cells, {})
    found = {}
    for name, node in nodes.items():
        own = (
            {}
            if node is outline.report
            else _read(node, folder, [c for c in cells if c.experiment == name], shared)
        )
        found[name] = (
            shared
            | own
            | {key: shared[key] | own[key] for key in ("labels", "style") if key in shared and key in own}
        )
    for block in outline.blocks:
        if "image" in found[block.name] and not block.keep_x and block.report:
            raise block.report.error('an image is drawn from the final x. Add "keep: x" beside this key.')
    return found


def _read(node: Node | None, folder: Path, cells: list[Cell], shared: dict[str, Any]) -> dict[str, Any]:
    if node is None:
        return {}
    given = by_name(mapping(node, "report", "statistic: mean"), _KEYS, "report")
    given = {key: one for key, one in given.items() if one.value is not None}
    renamed = mapping(given["labels"], "labels", "nskm: Ours") if "labels" in given else {}
    labels: dict[str, str] = {}
    for old, new in renamed.items():
        if (label := _label(new)) in labels.values():
            raise new.error(f'labels gives the name "{label}" twice. Change one.')
        labels[old] = label
    methods = [*{cell.method.label or json.loads(cell.method.text)["name"]: None for cell in cells}]
    methods += [*labels.values(), *shared.get("labels", {}).values()]
    methods += [json.loads(text)["name"] for text in {cell.method.text for cell in cells}]
    readers: dict[str, Callable[[Node], Any]] = {
        key: Parameter(key, kind).read for key, kind in _CHOICES.items()
    }
    readers |= {
        "speedup": lambda one: _one_method(one, methods, cells),
        "order": lambda one: [_method(item, "order", methods) for item in axis(one, "order")],
        "across": lambda one: _across(one, cells),
        "caption": lambda one: words(one, "caption"),
        "labels": lambda one: labels,
        "bound": _bound,
        "image": _image,
        "style": lambda one: _style(one, folder),
    }
    return {key: readers[key](one) for key, one in given.items()}


def _label(node: Node) -> str:
    if not (label := words(node, "a label")):
        raise node.error("a label cannot be empty.")
    return label


def _method(node: Node, key: str, methods: list[str]) -> str:
    """A name, which may go on with the parameters that tell the method from its namesakes."""
    name = words(node, key)
    if not any(
        re.fullmatch(re.escape(method) + r"( \(.*\))?( #\d+)?", name, re.IGNORECASE) for method in methods
    ):
        advice = suggestion(name, dict.fromkeys(methods))
        raise node.error(f'{key} names "{name}", but there is no such method. {advice}')
    return name


def _one_method(node: Node, methods: list[str], cells: list[Cell]) -> str:
    """A name alone is not enough for a method that is swept in every experiment that has it."""
    name, forms = _method(node, "speedup", methods), dict[Any, set[Part]]()
    for cell in cells:
        if (cell.method.label or json.loads(cell.method.text)["name"]).casefold() == name.casefold():
            forms.setdefault((cell.experiment, cell.problem, cell.constraints, cell.stop), set()).add(
                cell.method
            )
    if (count := min(map(len, forms.values()), default=1)) > 1:
        raise node.error(
            f'speedup names "{name}", which is {count} methods here. Give one of them a label, or name it '
            'as the tables do, as in "NSKM (β = 10)".'
        )
    return name


def _across(node: Node, cells: list[Cell]) -> str:
    name = words(node, "across")
    texts = {text for cell in cells for text in (cell.stop, *(part.text for part in cell.parts))}
    known = sorted({key for text in texts for key in json.loads(text) or ()} - {"name"})
    known = ["method", "problem", "constraints", *known]
    if name.rpartition(".")[2] not in known and not name.startswith("start."):
        raise node.error(
            f'across must be "method" or a parameter, but is "{name}". {suggestion(name, known)}'
        )
    return name


def _bound(node: Node) -> float | str:
    if isinstance(node.value, str):
        return words(node, "bound").removeprefix("metrics.")
    return Parameter("bound", Annotated[float, Field(gt=0, le=1)]).read(node, "the rate of the ")


def _image(node: Node) -> list[int]:
    if not isinstance(node.value, list) or len(node.value) != 2:
        raise node.error(
            f"image must be the numbers of rows and columns, such as [32, 32], but is {node.shown()}."
        )
    return [
        Parameter("image", Annotated[int, Field(ge=1)]).read(one, "each size of the ") for one in node.value
    ]


def _style(node: Node, folder: Path) -> dict[str, Any]:
    """From a file, the name of one of matplotlib's own styles, or a mapping."""
    import matplotlib

    if isinstance(node.value, dict):
        entries = [(one.place, key, one.plain()) for key, one in node.value.items()]
    else:
        path = _style_file(node, folder, Path(matplotlib.get_data_path(), "stylelib"))
        entries = []
        for number, line in enumerate(read_text(path).split("\n"), 1):
            if text := "".join(re.findall(r'\A(?:"[^"]*"|[^#])*', line)).strip():
                key, _, value = (part.strip() for part in text.partition(":"))
                entries.append((f"{path}, line {number}", key, re.sub(r'^"(.*)"$', r"\1", value)))
    style = {}
    for place, key, value in entries:
        if key not in matplotlib.rcParams:
            advice = suggestion(key, matplotlib.rcParams).partition("Choose from")[0]
            raise InputError(f'{place}: matplotlib has no setting "{key}". {advice}'.strip())
        if key not in _NO_STYLE:
            try:
                matplotlib.RcParams({key: value})
            except (ValueError, TypeError, RuntimeError) as error:
                raise InputError(f"{place}: {error}") from error
            style[key] = value
    return style


def _style_file(node: Node, folder: Path, library: Path) -> Path:
    name = words(node, "style")
    if file := spelt_as_on_disk(name, folder):
        return folder / file
    if name in (own := {path.stem: path for path in library.glob("*.mplstyle")}):
        return own[name]
    raise node.error(f'there is no file "{name}" in {folder}, and matplotlib has no style of that name.')
