"""`kaczmarz list`: what a job file can name."""

import inspect
from collections.abc import Iterable
from typing import Any, Literal, get_args, get_origin

import yaml
from rich.console import Console
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from ..job import bundled_jobs
from ..job.builders import LEADING
from ..problems.suites import SUITES
from ..trial.revisions import Role, built_in

_HEADINGS: dict[Role, str] = {"problem": "Problems", "constraints": "Constraints", "method": "Methods"}


def print_listing() -> None:
    console = Console(highlight=False)
    for role, heading in _HEADINGS.items():
        builders = built_in()[role].items()
        _section(
            console, heading, [(name, *_described(build, len(LEADING[role]))) for name, build in builders]
        )
    _section(console, "Suites of problems", [(name, suite.summary, "") for name, suite in SUITES.items()])
    titles = {
        name: yaml.safe_load(path.read_bytes()).get("title", "") for name, path in bundled_jobs().items()
    }
    _section(console, "Bundled jobs", [(name, title, "") for name, title in titles.items()])
    console.print("Your own problem, constraints or method is named file.py:function.")
    console.print("`kaczmarz new NAME` writes an example that runs as it is.")


def _section(console: Console, heading: str, rows: Iterable[tuple[str, str, str]]) -> None:
    table = Table.grid(padding=(0, 2))
    table.add_column(style="cyan", no_wrap=True, min_width=14)
    table.add_column(overflow="fold")
    for name, summary, parameters in rows:
        table.add_row(Text(name), Text.assemble(summary, (f"\n{parameters}" if parameters else "", "green")))
    console.print(heading, style="bold")
    console.print(Padding(table, (0, 0, 1, 2), expand=False))


def _described(build: Any, leading: int) -> tuple[str, str]:
    parameters = list(inspect.signature(build, eval_str=True).parameters.values())[leading:]
    return (inspect.getdoc(build) or "").partition("\n")[0], ", ".join(map(_spelt, parameters))


def _spelt(parameter: inspect.Parameter) -> str:
    if parameter.kind is parameter.VAR_KEYWORD:
        return "and those of its base"
    if parameter.default is parameter.empty:
        return parameter.name
    words = get_args(parameter.annotation) if get_origin(parameter.annotation) is Literal else ()
    others = "".join(f" (or {word})" for word in words if word != parameter.default)
    return f"{parameter.name}={parameter.default}{others}"
