"""Expands a job into its trials, and refuses the combinations that cannot run."""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import NamedTuple

from .. import problems, solver
from ..errors import InputError
from ..problems.catalogue import WITHOUT_SOLUTION
from ..trial.adapters import call
from ..trial.identity import (
    DEFAULT_MAX_ITER,
    NO_CONSTRAINTS,
    Cell,
    Part,
    Trial,
    candidates,
    canonical_json,
    in_order_json,
)
from ..trial.revisions import Role, numerics
from .axes import Axes, in_order, read_axes, read_start, read_stop
from .builders import Builder, Builders, blaming
from .document import Node
from .formulas import Point, Scope, blaming_formulas, has_formula
from .outline import Block, Choice, Outline, words

MAX_TRIALS = 2_000_000
DEFAULT_TOL = 1e-8
_TOLERANCES = ("rse", "tol", "residual_norm", "relative_residual")

_Texts = tuple[tuple[str, str], ...]  # parameters, each with the text of its formula


@dataclass(frozen=True)
class _Entry:
    role: Role
    builder: Builder
    axes: Axes
    node: Node
    label: str
    written: list[str]  # its parameters, in the job's order


class _Point(NamedTuple):
    """An entry with one value, or one formula, for each parameter."""

    entry: _Entry
    given: Point  # with its name
    has_formula: bool


def expand(outline: Outline, builders: Builders) -> list[Trial]:
    with builders.code.active() if builders.code else nullcontext():
        grids, count = [], 0
        for block in outline.blocks:
            grids.append(_Grid(block, builders))
            if (count := count + grids[-1].size()) > MAX_TRIALS:
                raise block.node.error(
                    f"this makes {count:,} trials, and the limit is {MAX_TRIALS:,}. Split the job."
                )
        return [Trial(cell, i) for grid in grids for cell in grid.cells() for i in range(grid.block.repeats)]


class _Grid:
    """One experiment. Its size is known before any of its points is made."""

    def __init__(self, block: Block, builders: Builders) -> None:
        self.block, self._builders = block, builders
        self._problems = [self._entry("problem", choice) for choice in block.problems]
        self._constraints = [self._entry("constraints", c) if c else None for c in block.constraints]
        self._methods = [self._entry("method", choice) for choice in block.methods]
        self._starts = [read_start(node) for node in block.starts]
        self._stop = read_stop(block.stop)
        self._parts: dict[tuple[int, str], Part] = {}  # each is made and checked once

    def size(self) -> int:
        lists = (self._problems, self._constraints, self._methods)
        sizes = (sum(entry.axes.size() if entry else 1 for entry in entries) for entries in lists)
        return prod(sizes) * sum(map(Axes.size, self._starts)) * self._stop.size() * self.block.repeats

    def cells(self) -> Iterator[Cell]:
        """Without repetitions: lists that overlap ask for a trial once."""
        block = self.block
        for entry in self._problems:
            if entry.builder.name in WITHOUT_SOLUTION and self._stop.values["rse"] != [None]:
                raise block.stop.error(
                    f"rse needs a known solution, and {entry.builder.name} has none. "
                    "Use tol, residual_norm or relative_residual."
                )
        common = partial(Cell, block.name, block.seed, instances=block.instances, keep_x=block.keep_x)
        method_points, settings = _points(self._methods), set()
        constraint_points = [point for e in self._constraints for point in (_points([e]) if e else [None])]
        for problem, constraints in product(_points(self._problems), constraint_points):
            scope = Scope(problem.given, constraints.given if constraints else {})
            both = self._part(problem, scope), self._part(constraints, scope)
            parts, texts = (both[0][0], both[1][0]), (both[0][1], both[1][1])
            if parts in settings:
                continue
            settings.add(parts)
            memory = max(block.memory, _check_instance(problem, constraints, *parts))
            methods = dict.fromkeys(self._part(point, scope, self._check_method) for point in method_points)
            starts = _distinct((point for axes in self._starts for point in axes.points()), scope, _start)
            stops = _distinct(self._stop.points(), scope, _stop)
            for start, (method, text), stop in product(starts, methods, stops):
                formulas = _formulas(*texts, starts[start], text, stops[stop])
                yield common(*parts, method, stop, memory, start=start, formulas=formulas)

    def _entry(self, role: Role, choice: Choice) -> _Entry:
        builder, given, label = self._builders.find(role, choice), dict(choice.given), ""
        labelled = role == "method" or (role == "problem" and not builder.signature.takes("label"))
        for key in choice.given if labelled else ():
            if key.casefold() == "label":
                label = words(given.pop(key), "label")
        axes = read_axes(builder.signature, given, choice.name, role == "method")
        return _Entry(role, builder, axes, choice.name, label, list(given))

    def _part(
        self, point: _Point | None, scope: Scope, check: Callable[[_Point, Point], None] | None = None
    ) -> tuple[Part, _Texts]:
        """What `point` comes to in this setting, and its formulas."""
        if point is None:
            return NO_CONSTRAINTS, ()
        entry, builder = point.entry, point.entry.builder
        values, texts = scope.worked_out(point.given) if point.has_formula else (point.given, {})
        key = id(point), canonical_json(values) if point.has_formula else ""
        if key not in self._parts:
            requests = {
                name: values[name] | {"best_of": in_order(values[name]["best_of"])}
                for name in entry.axes.tuned
            }
            if check:
                check(point, values)
            values = builder.signature.for_seeds(values) | requests
            text = in_order_json(values, builder.signature.keywords(entry.written))
            code = self._builders.code_digest(builder, values)
            tuned = canonical_json(requests) if requests else ""
            self._parts[key] = Part(text, code, numerics(entry.role, values), entry.label, tuned)
        return self._parts[key], tuple(texts.items())

    def _check_method(self, point: _Point, values: Point) -> None:
        entry, code = point.entry, self._builders.code
        values = {name: value for name, value in values.items() if name != "name"}
        with blaming_formulas(point.given, entry.node), blaming(entry.node, f"{entry.builder.name}: ", code):
            for candidate in candidates({name: values[name] for name in entry.axes.tuned}):
                method = call(entry.builder.function, entry.builder.name, values | candidate, code)
                if not isinstance(method, solver.Algorithm):
                    raise InputError(
                        f"it returned {type(method).__name__}. Return a dk.Method or a dk.Solver."
                    )
                if any(self._constraints) and isinstance(method, solver.Method) and method.projection is None:
                    raise InputError(
                        "this method would ignore the constraints. Use one that projects, such as pskm, "
                        "or move it to an experiment without constraints."
                    )


def _points(entries: list[_Entry]) -> list[_Point]:
    return [
        _Point(entry, {"name": entry.builder.name, **point}, has_formula(point))
        for entry in entries
        for point in entry.axes.points()
    ]


def _check_instance(problem: _Point, constraints: _Point | None, *parts: Part) -> int:
    """Refuses impossible values, and returns the bytes that the instance takes."""
    values = [json.loads(part.text) for part in parts]
    with blaming_formulas(problem.given, problem.entry.node):
        try:
            return problems.check(*values)
        except InputError as error:
            problems.check(values[0], None)
            fault = error
    assert constraints is not None
    with blaming_formulas(constraints.given, constraints.entry.node):
        raise fault


def _distinct(points: Iterable[Point], scope: Scope, spelt: Callable[[Point], str]) -> dict[str, _Texts]:
    """The starts or the stop rules of a setting as a cell spells them, each with its formulas."""
    found: dict[str, _Texts] = {}
    for values, texts in map(scope.worked_out, points):
        found.setdefault(spelt(values), tuple(texts.items()))
    return found


def _start(start: Point) -> str:
    return canonical_json(start) if start["normal"] else ""


def _stop(stop: Point) -> str:
    stop = dict(stop)
    if stop["max_iter"] is None and stop["seconds"] is None:
        stop["max_iter"] = DEFAULT_MAX_ITER
    if all(stop[key] is None for key in _TOLERANCES):
        stop["tol"] = DEFAULT_TOL
    return canonical_json(stop)


def _formulas(*sections: _Texts) -> str:
    if not any(sections):
        return ""
    names = ("problem", "constraints", "start", "method", "stop")
    return canonical_json({name: dict(texts) for name, texts in zip(names, sections, strict=True) if texts})
