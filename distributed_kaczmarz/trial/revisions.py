"""Which of this package's numerics a trial rests on, so that an upgrade reruns only what it corrects."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any, Literal

from ..usercode import digest

Role = Literal["problem", "constraints", "method"]

# Format 1 knew the first revisions by these names, and trial ids are made from them.
_SOLVER, _OWN_INSTANCE = "4057516f786a9f5c", "9b228572e744218d"
_INSTANCES = {
    "exponential": "c24c051ab10aefc6", "powell": "04d87942f2b5c1b6", "chandrasekhar": "d7b5fcda02b760cf",
    "broyden": "cfcac37bddcfe90f", "brown": "c1781a461a176684", "linear": "4414e1ff00ad4b0c",
    "gaussian": "1f094c43e40c1052", "uniform": "1f094c43e40c1052",
}  # fmt: skip


@cache
def built_in() -> dict[Role, dict[str, Any]]:
    from .. import methods, problems

    return {"problem": problems.PROBLEMS, "constraints": problems.CONSTRAINTS, "method": methods.METHODS}


def numerics(role: Role, name: str, sources: Iterable[str] = ()) -> str:
    """Of the builder `name`. A user's own rests on each built-in one that its `sources` mention."""
    from .. import solver

    if name in built_in()[role]:
        first, used = _INSTANCES.get(name, name), [built_in()[role][name]]
    else:
        corrected = [each for table in built_in().values() for each in table.values() if each.revision > 1]
        words = {word for text in sources for word in re.findall(r"\w+", text)} if corrected else set()
        first, used = _OWN_INSTANCE, [each for each in corrected if each.__name__ in words]
    raised = sorted(f"{each.__name__} {each.revision}" for each in used if each.revision > 1)
    if role == "method":  # every trial has one, so it stands for the solver too
        first = _SOLVER
        raised += [f"solver {solver.REVISION}"] * (solver.REVISION > 1)
    return digest(first, *raised) if raised else first
