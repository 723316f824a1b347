"""Find which of this package's numerics a trial depends on, so that an upgrade reruns only what it corrects.

Every built-in problem, constraint generator and method has a `revision`, and so have the solver's core and
its checks of the stop rule. It begins at 1, and is raised when a release changes the results. The raised
revisions are part of a cell's key.
"""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, Literal

from .adapters import METHOD_KEYS
from .json_values import strings_in
from .part import Part, StopRule, parse_row_parameters, parse_stop_rule

Role = Literal["problem", "constraints", "method"]
ROLES: tuple[Role, ...] = ("problem", "constraints", "method")  # in the order of `Cell.parts`


@cache
def built_in_builders() -> dict[Role, dict[str, Any]]:
    """Return the built-in builders of each role, by name. The first call imports the solver, and is slow."""
    from .. import methods, problems

    return {"problem": problems.PROBLEMS, "constraints": problems.CONSTRAINTS, "method": methods.METHODS}


def raised_revisions(role: Role, part: Part, stop: str | None = None) -> str:
    """Return the revisions above 1 that a part depends on, as a text such as "Auto 2, solver 3".

    `stop` is the JSON of the trial's stop rule. Without it, the revision of the stop checks is left out.
    """
    from .. import solver

    if part.is_absent:
        return ""
    revisions = {builder.__name__: builder.revision for builder in _builders_behind(role, part.as_dict())}
    if role == "method":  # every trial has a method, so it also stands for the solver's core
        revisions["solver"] = solver.REVISION
        if stop is not None and _has_spaced_checks(part, parse_stop_rule(stop)):
            revisions["stopping"] = solver.STOPPING_REVISION
    return ", ".join(f"{name} {revision}" for name, revision in sorted(revisions.items()) if revision > 1)


def current_revisions(parameters: str, with_stopping: bool = True) -> list[str]:
    """List this release's `raised_revisions` for the problem, constraints and method of a stored row.

    `parameters` is the row's column of that name.
    """
    stored = parse_row_parameters(parameters)
    parts = stored.problem, stored.constraints, stored.method
    stop = stored.stop if with_stopping else None
    return [raised_revisions(role, part, stop) for role, part in zip(ROLES, parts, strict=True)]


def describe_revisions(revision_texts: Iterable[str]) -> str:
    """Put results of `raised_revisions` into words, such as "Auto is now at revision 2"."""
    entries: set[str] = set()
    for text in revision_texts:
        if text:
            entries.update(text.split(", "))
    return ", ".join(entry.replace(" ", " is now at revision ") for entry in sorted(entries))


def _builders_behind(role: Role, part: Mapping[str, Any]) -> list[Any]:
    """List the built-in builders that building a part may call."""
    builders = built_in_builders()[role]
    # A job refers to one of the user's objects by a name in angle brackets.
    holds_an_object = any(text.startswith("<") for text in strings_in(dict(part)))
    names = [part["name"], *strings_in([part.get(key) for key in METHOD_KEYS])]
    has_own_function = part["name"] not in builders or any(":" in name for name in names)
    if has_own_function or holds_an_object:  # the user's code may call any of them
        return [builder for table in built_in_builders().values() for builder in table.values()]
    spellings = [name.strip().casefold() for name in names]
    return [builders[name] for name in spellings if name in builders]


def _has_spaced_checks(method: Part, stop: StopRule) -> bool:
    """Return True if a trial may be a row method's, and stops on `tol` or a norm."""
    builder = built_in_builders()["method"].get(method.name)
    if builder is not None and not builder.is_row_method:
        return False
    return any(limit is not None for limit in (stop["tol"], stop["residual_norm"], stop["relative_residual"]))
