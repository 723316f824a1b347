"""Which of this package's numerics a trial rests on, so that an upgrade reruns only what it corrects."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from inspect import ismodule
from itertools import pairwise
from types import FunctionType
from typing import Any, Literal

from ..usercode import Code, digest
from ..usercode.places import OURS
from .identity import texts

Role = Literal["problem", "constraints", "method"]

# Format 1 knew the first revisions by these names, and trial ids are made from them.
_SOLVER, _OWN_INSTANCE = "4057516f786a9f5c", "9b228572e744218d"
_INSTANCES = {
    "exponential": "c24c051ab10aefc6", "powell": "04d87942f2b5c1b6", "chandrasekhar": "d7b5fcda02b760cf",
    "broyden": "cfcac37bddcfe90f", "brown": "c1781a461a176684", "linear": "4414e1ff00ad4b0c",
    "gaussian": "1f094c43e40c1052", "uniform": "1f094c43e40c1052",
}  # fmt: skip
_SHARES_THE_REVISION = {"fit": "auto"}  # as both are made of the same parts
_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_RAISED: dict[str, list[str]] = {}


@cache
def built_in() -> dict[Role, dict[str, Any]]:
    from .. import methods, problems

    return {"problem": problems.PROBLEMS, "constraints": problems.CONSTRAINTS, "method": methods.METHODS}


def numerics(role: Role, part: dict[str, Any], code: Code | None = None) -> str:
    """Of a builder's name with its parameters. The user's own rests on the built-in ones it can call."""
    from .. import solver

    if (name := part["name"]) in built_in()[role]:
        first, used = _INSTANCES.get(name, name), [built_in()[role][name]]
    else:
        own = {name, *(text for text in texts(part) if code and code.holds(text) and text[0] == "<")}
        words = (word for each in own for word in _called_by(each, code))
        names = {_SHARES_THE_REVISION.get(word, word.casefold()) for word in words}
        first, used = (
            _OWN_INSTANCE,
            [table[key] for table in built_in().values() for key in names & table.keys()],
        )
    raised = sorted({f"{each.__name__} {each.revision}" for each in used if each.revision > 1})
    if role == "method":  # every trial has one, so it stands for the solver too
        first = _SOLVER
        raised += [f"solver {solver.REVISION}"] * (solver.REVISION > 1)
    found = digest(first, *raised) if raised else first
    _RAISED[found] = raised
    return found


def numerics_now(parts: Iterable[dict[str, Any] | None], code: Code | None) -> list[str]:
    """What a problem, constraints and a method rest on in this release."""
    found = [numerics(role, part, code) if part else "" for role, part in zip(built_in(), parts, strict=True)]
    _RAISED[digest(*found)] = [each for part in found for each in _RAISED.get(part, ())]
    return found


@lru_cache(maxsize=8)
def _called_by(name: str, code: Code | None) -> set[str]:
    from ..usercode.meaning import Meaning

    with suppress(Exception, SystemExit):  # code that cannot be imported says so when it runs
        if code:
            with code.active():
                return {word for part, _ in Meaning(code.find(name)).parts.values() for word in _ours(part)}
    return set()


def _ours(part: Any) -> Iterator[str]:
    """The names that one function or object takes from this package. A `fit` of anything else is not ours."""
    from ..usercode.meaning import closure_of, steps_of

    if str(getattr(part, "__module__", "")).startswith(OURS):
        yield (getattr(part, "origin", None) or [getattr(part, "__name__", "")])[0]
    elif isinstance(part, FunctionType):
        scope = part.__globals__ | dict(zip(part.__code__.co_freevars, closure_of(part), strict=False))
        ours = {name for name, value in scope.items() if ismodule(value) and value.__name__.startswith(OURS)}
        imported = ""
        for before, step in pairwise(steps_of(part.__code__)):
            imported = step.argval if step.opname == "IMPORT_NAME" else imported
            by_import = imported.startswith(OURS) and "IMPORT" in before.opname + step.opname
            if type(step.argval) is str and (
                by_import or (step.opname in _ATTRIBUTE and str(before.argval) in ours)
            ):
                ours.add(step.argval)  # as in dk.methods.Auto
                yield step.argval


def revised(digests: Iterable[str]) -> str:
    """The revisions behind digests of today's numerics, in words, such as "Auto is now at revision 2"."""
    raised = sorted({each for found in digests for each in _RAISED.get(found, ())})
    return ", ".join(" is now at revision ".join(each.rsplit(" ", 1)) for each in raised)
