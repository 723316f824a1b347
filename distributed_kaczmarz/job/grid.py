"""Expands a job into its trials, and refuses the combinations that cannot run."""

from contextlib import nullcontext
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, NamedTuple

from .. import problems, solver
from ..errors import InputError
from ..problems.catalogue import WITHOUT_SOLUTION
from ..trial.adapters import call
from ..trial.execute import resolved
from ..trial.identity import DEFAULT_MAX_ITER, NO_CONSTRAINTS, Cell, Part, Trial, candidates, canonical_json
from ..trial.revisions import Role
from .axes import Axes, read_axes, read_stop
from .builders import Builder, Builders, blaming
from .document import Node
from .outline import Block, Choice, Outline, words

MAX_TRIALS = 2_000_000
DEFAULT_TOL = 1e-8


@dataclass(frozen=True)
class _Entry:
    builder: Builder
    axes: Axes
    node: Node
    label: str


class _Point(NamedTuple):
    part: Part
    values: dict[str, Any] | None
    node: Node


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
        self._stop = read_stop(block.stop)

    def size(self) -> int:
        lists = (self._problems, self._constraints, self._methods)
        sizes = (sum(entry.axes.size() if entry else 1 for entry in entries) for entries in lists)
        return prod(sizes) * self._stop.size() * self.block.repeats

    def cells(self) -> list[Cell]:
        block, code = self.block, self._builders.code
        methods = self._points(self._methods)
        for method in self._methods:
            self._check_method(method)
        for entry in self._problems:
            if entry.builder.name in WITHOUT_SOLUTION and self._stop.values["rse"] != [None]:
                raise block.stop.error(
                    f"rse needs a known solution, and {entry.builder.name} has none. Use tol."
                )
        stops = dict.fromkeys(canonical_json(_with_defaults(stop)) for stop in self._stop.points())
        archive, cells = code.digest if code else "", []
        for problem, constraints in product(self._points(self._problems), self._points(self._constraints)):
            memory = max(block.memory, self._check_instance(problem, constraints))
            cells += [
                Cell(
                    block.name, block.seed, problem.part, constraints.part, method.part, stop, memory, archive
                )
                for method in methods
                for stop in stops
            ]
        return cells

    def _entry(self, role: Role, choice: Choice) -> _Entry:
        builder, given, label = self._builders.find(role, choice), dict(choice.given), ""
        for key in choice.given if role == "method" else ():
            if key.casefold() == "label":
                label = words(given.pop(key), "label")
        return _Entry(
            builder, read_axes(builder.signature, given, choice.name, role == "method"), choice.name, label
        )

    def _points(self, entries: list[_Entry] | list[_Entry | None]) -> list[_Point]:
        """Without repetitions: lists that overlap ask for a trial once."""
        points: dict[Part, _Point] = {}
        for entry in entries:
            if entry is None:
                points[NO_CONSTRAINTS] = _Point(NO_CONSTRAINTS, None, self.block.node)
                continue
            builder, requests = entry.builder, entry.axes.tuned
            tuned = canonical_json(requests) if requests else ""
            for point in entry.axes.points():
                values = {"name": builder.name, **builder.signature.released(point), **requests}
                code = self._builders.code_digest(builder, values)
                part = Part(canonical_json(values), code, builder.numerics, entry.label, tuned)
                points[part] = _Point(part, values, entry.node)
        return list(points.values())

    def _check_method(self, entry: _Entry) -> None:
        name, constrained = entry.builder.name, any(self._constraints)
        with blaming(entry.node, f"{name}: ", self._builders.code):
            for point, candidate in product(entry.axes.points(), candidates(entry.axes.tuned)):
                method = call(entry.builder.function, resolved(point | candidate, self._builders.code))
                if not isinstance(method, solver.Algorithm):
                    raise InputError(
                        f"it returned {type(method).__name__}. Return a dk.Method or a dk.Solver."
                    )
                if constrained and isinstance(method, solver.Method) and method.projection is None:
                    raise InputError(
                        "this method would ignore the constraints. Use one that projects, such as pskm, "
                        "or move it to an experiment without constraints."
                    )

    def _check_instance(self, problem: _Point, constraints: _Point) -> int:
        assert problem.values is not None
        try:
            return problems.check(problem.values, constraints.values)
        except InputError as error:
            with blaming(problem.node):
                problems.check(problem.values, None)
            raise constraints.node.error(str(error)) from error


def _with_defaults(stop: dict[str, Any]) -> dict[str, Any]:
    stop = dict(stop)
    if stop["max_iter"] is None and stop["seconds"] is None:
        stop["max_iter"] = DEFAULT_MAX_ITER
    if stop["residual_norm"] is None:
        del stop["residual_norm"]  # a later key, which must leave earlier trials their ids
        if stop["rse"] is None and stop["tol"] is None:
            stop["tol"] = DEFAULT_TOL
    return stop
