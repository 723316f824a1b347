"""Find which of this package's numerics a trial depends on, so that an upgrade reruns only what it corrects.

Every built-in problem, constraint generator and method has a `revision`, and so has the solver's core. It
begins at 1, and is raised when a release changes the results. The raised revisions are part of a cell's key.
"""

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, Literal

from .json_values import strings_in
from .part import parse_row_parameters

Role = Literal["problem", "constraints", "method"]
ROLES: tuple[Role, ...] = ("problem", "constraints", "method")  # in the order of `Cell.parts`


@cache
def built_in_builders() -> dict[Role, dict[str, Any]]:
    """Return the built-in builders of each role, by name. The first call imports the solver, and is slow."""
    from .. import methods, problems

    return {"problem": problems.PROBLEMS, "constraints": problems.CONSTRAINTS, "method": methods.METHODS}


def raised_revisions(role: Role, part: Mapping[str, Any]) -> str:
    """Return the revisions above 1 that a part depends on, as a text such as "Auto 2, solver 3".

    `part` holds the builder's "name" and its parameters.
    """
    from .. import solver

    revisions = {builder.__name__: builder.revision for builder in _builders_behind(role, part)}
    if role == "method":  # every trial has a method, so it also stands for the solver's core
        revisions["solver"] = solver.REVISION
    return ", ".join(f"{name} {revision}" for name, revision in sorted(revisions.items()) if revision > 1)


def current_revisions(parameters: str) -> list[str]:
    """List this release's `raised_revisions` for the problem, constraints and method of a stored row.

    `parameters` is the row's column of that name.
    """
    stored = parse_row_parameters(parameters)
    parts = stored.problem, stored.constraints, stored.method
    return [
        "" if part.is_absent else raised_revisions(role, part.as_dict())
        for role, part in zip(ROLES, parts, strict=True)
    ]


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
    if part["name"] not in builders or holds_an_object:  # the user's code may call any of them
        return [builder for table in built_in_builders().values() for builder in table.values()]
    base = str(part.get("base")).strip().casefold()  # some methods wrap another, which this parameter names
    return [builders[name] for name in (part["name"], base) if name in builders]
