"""Which of this package's numerics a trial rests on, so that an upgrade reruns only what it corrects."""

import json
from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

from .identity import texts

Role = Literal["problem", "constraints", "method"]


@cache
def built_in() -> dict[Role, dict[str, Any]]:
    from .. import methods, problems

    return {"problem": problems.PROBLEMS, "constraints": problems.CONSTRAINTS, "method": methods.METHODS}


def numerics(role: Role, part: dict[str, Any]) -> str:
    """The revisions above 1 that a builder's name and parameters rest on, such as "Auto 2, solver 3".

    A built-in builder rests on its own and on its base's. The user's code may call anything.
    """
    from .. import solver

    known = built_in()[role]
    holds_an_object = any(text.startswith("<") for text in texts(part))
    if part["name"] not in known or holds_an_object:
        used = [builder for table in built_in().values() for builder in table.values()]
    else:
        names = part["name"], str(part.get("base")).strip().casefold()
        used = [known[name] for name in names if name in known]
    revisions = {builder.__name__: builder.revision for builder in used}
    if role == "method":  # every trial has one, so it stands for the solver too
        revisions["solver"] = solver.REVISION
    return ", ".join(f"{name} {revision}" for name, revision in sorted(revisions.items()) if revision > 1)


def numerics_now(parameters: str) -> list[str]:
    """List today's `numerics` for the problem, the constraints and the method of a row's `parameters`."""
    given = json.loads(parameters)
    return [numerics(role, given[role]) if given[role] else "" for role in built_in()]


def revised(numerics: Iterable[str]) -> str:
    """Put revisions into words, such as "Auto is now at revision 2"."""
    raised = sorted({each for text in numerics for each in text.split(", ") if each})
    return ", ".join(each.replace(" ", " is now at revision ") for each in raised)
