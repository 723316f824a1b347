"""Find what the names in a job's formulas stand for, and evaluate the formulas of one point of the grid.

A formula sees the parameters of its own entry, the job's `noise_norm`, and the parameters of the problem and
of the constraints, in that order. Outside the problem's entry it also sees `m` and `n`, the size of a
built-in problem. The problem and the constraints do not see the noise. A parameter may itself be a formula,
so evaluation is recursive, and a cycle is refused.

Letter case can tell parameters apart, as it does a grid's side N from the number n of unknowns. So a name
is looked up in three rounds:

1. a parameter that its builder, or the job's own key, spells exactly so;
2. a parameter that differs only in letter case, except that `m` and `n` never stand for `M` and `N`;
3. the size of a built-in problem.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

from ..errors import InputError, suggestion
from ..problems.catalogue import size_of
from .document import Node
from .formulas import SIZE_NAMES, Formula
from .keys import find_key

_NOT_FOUND = object()  # since a parameter's value can be None


class Point(NamedTuple):
    """One entry of a job, such as a method, with a single value for each of its parameters."""

    # By parameter: a value, a `Formula`, or a request {"best_of": candidates, ...}, whose candidates may be
    # formulas. An entry that has a builder also has its "name" here.
    values: dict[str, Any]
    parameter_of_key: Mapping[str, str]  # for each key as the job wrote it, the name that the builder uses


class EvaluatedPoint(NamedTuple):
    values: dict[str, Any]  # as in `Point`, but with its result in place of each formula
    formula_texts: dict[str, str]  # for each parameter that a formula gave


class Scope:
    """The names that formulas can use in one setting, which is a problem with its constraints and noise."""

    def __init__(self, problem: Point, constraints: Point | None, noise: Point, is_built_in: bool) -> None:
        """`is_built_in` says whether the problem is, so that its size is known."""
        self._problem = problem
        self._is_built_in = is_built_in
        self._instance = [problem] if constraints is None else [problem, constraints]
        self._noise = noise
        self._results: dict[Formula, object] = {}
        self._in_progress: list[Formula] = []  # each waits for the value of the next

    def evaluate(self, point: Point) -> EvaluatedPoint:
        """Evaluate the formulas of the problem, the constraints, a method, a start or a stop rule."""
        self._results = {}  # one formula serves several points, and has another value in each
        values = dict(point.values)
        texts = {}
        for name, given in point.values.items():
            if isinstance(given, Formula):
                values[name] = self._resolve(given, point)
                if _was_computed(given, values[name]):
                    texts[name] = given.text
            elif contains_formula(given):  # a `best_of` request
                candidates = given["best_of"]
                results = [self._resolve(candidate, point) for candidate in candidates]
                values[name] = given | {"best_of": results}
                if any(map(_was_computed, candidates, results)):
                    texts[name] = _describe_candidates(candidates)
        return EvaluatedPoint(values, texts)

    def _resolve(self, given: object, point: Point) -> object:
        """Return the result of `given` if it is a formula of `point`, or else `given` itself."""
        if not isinstance(given, Formula):
            return given
        if given in self._in_progress:
            cycle = [*self._in_progress[self._in_progress.index(given) :], given]
            chain = " needs ".join(formula.parameter.name for formula in cycle)
            raise given.error(f"depends on itself: {chain}. Give one of them a number.")
        if given not in self._results:
            self._in_progress.append(given)
            self._results[given] = self._compute(given, point)
            self._in_progress.pop()
        return self._results[given]

    def _compute(self, formula: Formula, point: Point) -> object:
        """Look up the names of a formula, check that they are numbers, and evaluate it."""
        found = {name: self._look_up(name, formula, point) for name in formula.names}
        is_word = formula.is_word and not any(self._capital_of(name, formula, point) for name in found)
        if is_word and all(value is _NOT_FOUND for value in found.values()):
            return formula.read_as_word()

        variables = {}
        for name, value in found.items():
            if value is _NOT_FOUND:
                raise self._unknown_name_error(name, formula, point)
            if isinstance(value, dict) and "best_of" in value:
                raise formula.error(f"uses {name}, which best_of has yet to choose. Give {name} a list.")
            if not isinstance(value, int | float) or isinstance(value, bool):
                raise formula.error(
                    f"uses {name}, which is not a number here. Give {name} one. If it is a formula for a "
                    f"function of your own, annotate that function's parameter, as in {name}: int."
                )
            variables[name] = value
        return formula.evaluate(variables)

    def _look_up(self, name: str, formula: Formula, point: Point) -> object:
        """Return the value of `name` in a formula of `point`, or `_NOT_FOUND`. See the module's docstring."""
        visible = self._visible_from(point)
        exact = [(holder, _find_exactly(name, holder)) for holder in visible]
        value = self._first_value(exact, formula)
        if value is not _NOT_FOUND:
            return value

        inexact = []
        if name not in SIZE_NAMES:
            inexact = [(holder, find_key(name, holder.values)) for holder in visible]
        value = self._first_value(inexact, formula)
        if value is not _NOT_FOUND:
            return value

        if name.lower() in SIZE_NAMES and self._is_built_in and point is not self._problem:
            return self._problem_size(name.lower(), formula)

        if (point, formula.parameter.name) in exact + inexact:
            return self._resolve(formula, point)  # it can only mean itself, which is refused as a cycle
        return _NOT_FOUND

    def _visible_from(self, point: Point) -> list[Point]:
        """List the points whose parameters a formula of `point` can use, the nearest first."""
        if any(point is part for part in self._instance):
            return [point, *self._instance]
        return [point, self._noise, *self._instance]

    def _first_value(self, matches: list[tuple[Point, str | None]], formula: Formula) -> object:
        """Return the value of the first match, or `_NOT_FOUND`. Each is a point with its parameter, or None.

        The formula's own parameter is passed over, so that a method's `m: m/2` is half of the problem's m.
        """
        for holder, parameter in matches:
            if parameter is not None and parameter != "name" and holder.values[parameter] is not formula:
                return self._resolve(holder.values[parameter], holder)
        return _NOT_FOUND

    def _problem_size(self, name: str, formula: Formula) -> object:
        """Return m or n of a built-in problem. The size of any other is not known until it is built."""
        values = {key: self._resolve(given, self._problem) for key, given in self._problem.values.items()}
        with locating_errors(self._problem, formula.node):
            size = size_of(values)
        return getattr(size, name)

    def _capital_of(self, name: str, formula: Formula, point: Point) -> str | None:
        """Return "M" for "m", or "N" for "n", if the formula could use a parameter of that name."""
        if name in SIZE_NAMES and name.upper() in self._usable_names(formula, point):
            return name.upper()
        return None

    def _usable_names(self, formula: Formula, point: Point) -> list[str]:
        names = dict.fromkeys(name for holder in self._visible_from(point) for name in holder.values)
        return [name for name in names if name not in ("name", formula.parameter.name)]

    def _unknown_name_error(self, name: str, formula: Formula, point: Point) -> InputError:
        capital = self._capital_of(name, formula, point)
        if capital:
            hint = (
                f'Write "{capital}" if you mean that parameter. The size of a problem of your own is not '
                "known until it is built, so write that in terms of its parameters."
            )
        else:
            hint = suggestion(name, self._usable_names(formula, point))
        return formula.error(f'uses "{name}", which is no parameter here. {hint}')


def contains_formula(value: object) -> bool:
    """Return True if `value` is a `Formula`, or has one at any depth of its lists and dicts."""
    if isinstance(value, dict):
        return any(contains_formula(item) for item in value.values())
    if isinstance(value, list):
        return any(contains_formula(item) for item in value)
    return isinstance(value, Formula)


@contextmanager
def locating_errors(point: Point, entry: Node) -> Iterator[None]:
    """Add a line of the job, and the formulas of `point`, to a builder's refusal of that point's values.

    The refused number may stand nowhere in the job, because a formula gave it. The builder does not say which
    parameter it refuses, so every formula is quoted. The line is that of the formula if there is just one,
    and otherwise that of `entry`.
    """
    try:
        yield
    except InputError as error:
        formulas = {name: value for name, value in point.values.items() if isinstance(value, Formula)}
        if not formulas:
            raise entry.error(str(error)) from error
        nodes = [formula.node for formula in formulas.values()]
        node = nodes[0] if len(nodes) == 1 else entry
        definitions = " and ".join(f"{name} is {formula.text}" for name, formula in formulas.items())
        raise node.error(f"{error} Here {definitions}.") from error


def _find_exactly(name: str, point: Point) -> str | None:
    """Return the parameter of `point` that the builder or the job spells exactly as `name`, or None."""
    if name in point.values:
        return name
    return point.parameter_of_key.get(name)


def _was_computed(given: object, result: object) -> bool:
    """Return True if `given` is a formula, and did not turn out to be a mere word such as "auto"."""
    return isinstance(given, Formula) and not isinstance(result, str)


def _describe_candidates(candidates: list[object]) -> str:
    texts = [candidate.text if isinstance(candidate, Formula) else str(candidate) for candidate in candidates]
    return f"best of {', '.join(sorted(texts))}"
