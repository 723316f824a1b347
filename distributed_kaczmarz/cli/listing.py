"""`kaczmarz list`: print all that a job can name, with the first line of each builder's docstring."""

import inspect
from collections.abc import Callable
from typing import Literal, NamedTuple, get_args, get_origin

import yaml
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ..job import bundled_jobs
from ..job.builders import LEADING_ARGUMENTS
from ..problems.suites import SUITES
from ..trial.revisions import Role, built_in_builders

_HEADINGS: dict[Role, str] = {"problem": "Problems", "constraints": "Constraints", "method": "Methods"}


class _Item(NamedTuple):
    name: str
    summary: str
    parameters: str = ""


def print_listing() -> None:
    """Print the built-in problems, constraints and methods, the suites, and the bundled jobs."""
    console = Console(highlight=False)
    for role, heading in _HEADINGS.items():
        builders = [
            _describe_builder(name, builder, role) for name, builder in built_in_builders()[role].items()
        ]
        _print_section(console, heading, builders)

    suites = [_Item(name, suite.summary) for name, suite in SUITES.items()]
    _print_section(console, "Suites of problems", suites)

    jobs = []
    for name, path in bundled_jobs().items():
        job = yaml.safe_load(path.read_bytes())
        jobs.append(_Item(name, job.get("title", "")))
    _print_section(console, "Bundled jobs", jobs)

    console.print("Your own problem, constraints or method is named file.py:function.")
    console.print("`kaczmarz new NAME` writes an example that runs as it is.")


def _print_section(console: Console, heading: str, items: list[_Item]) -> None:
    """Print a heading, and under it each name beside its summary and its parameters."""
    table = Table.grid(padding=(0, 2))
    table.add_column(style="cyan", no_wrap=True, min_width=14)
    table.add_column(overflow="fold")
    for item in items:
        description = Text(item.summary)
        if item.parameters:
            description.append(f"\n{item.parameters}", style="green")
        table.add_row(Text(item.name), description)
    console.print(heading, style="bold")
    console.print(Padding(table, (0, 0, 1, 2), expand=False))  # an empty line below, and an indent


def _describe_builder(name: str, builder: Callable[..., object], role: Role) -> _Item:
    docstring = inspect.getdoc(builder) or ""
    first_line = docstring.partition("\n")[0]
    parameters = list(inspect.signature(builder, eval_str=True).parameters.values())
    set_by_job = parameters[len(LEADING_ARGUMENTS[role]) :]
    return _Item(name, first_line, ", ".join(_describe_parameter(parameter) for parameter in set_by_job))


def _describe_parameter(parameter: inspect.Parameter) -> str:
    """Describe a parameter with its default and any other choices, as "kind=equality (or inequality)"."""
    if parameter.kind is parameter.VAR_KEYWORD:  # a method that wraps another passes these on
        return "and those of its base"
    if parameter.default is parameter.empty:
        return parameter.name
    text = f"{parameter.name}={parameter.default}"
    if get_origin(parameter.annotation) is Literal:
        for choice in get_args(parameter.annotation):
            if choice != parameter.default:
                text += f" (or {choice})"
    return text
