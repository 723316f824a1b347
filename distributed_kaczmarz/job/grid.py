"""Expand a job into its trials, and refuse the combinations that cannot run.

Each experiment is a grid. Its *cells* are all combinations of a problem, constraints, noise, a start, a
method and a stop rule, each with one value for every parameter. A *trial* is one repeat of a cell. A problem,
constraints or a method with such values is a `Part`, whose canonical JSON enters the trial's id and seeds.

No problem is built here. A built-in one is checked from its parameters alone. Every method is built, since
that is cheap.
"""

from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from .. import problems, solver
from ..errors import InputError
from ..problems.catalogue import WITHOUT_SOLUTION
from ..status import DEFAULT_MAX_ITER, DEFAULT_TOL
from ..trial.borrowing import call_method_builder
from ..trial.cell import Cell, Trial
from ..trial.json_values import canonical_json, in_order_json
from ..trial.part import NO_CONSTRAINTS, TOLERANCES, Part, list_candidates
from ..trial.revisions import Role, raised_revisions
from .axes import Axes, read_axes, read_noise, read_start, read_stop, sort_candidates
from .builders import Builder, Builders, describe_failure
from .document import Node
from .keys import as_text
from .outline import Entry, Experiment, Outline
from .scope import Point, Scope, contains_formula, locating_errors

MAX_TRIALS = 2_000_000
_LIMITS = ("max_iter", "seconds", "cpu_seconds")

# Pairs of a parameter and the text of its formula. It is no dict, because it must be hashable.
_FormulaTexts = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class _CheckedEntry:
    """An entry whose builder has been found, and whose values have been checked against its signature."""

    role: Role
    builder: Builder
    axes: Axes
    node: Node
    label: str


@dataclass(frozen=True, eq=False)
class _Variant:
    """An entry with one value, or one formula, for each parameter. It is hashed by identity."""

    entry: _CheckedEntry
    point: Point
    has_formula: bool


class _EvaluatedPart(NamedTuple):
    """What a variant comes to in one setting."""

    part: Part
    formulas: _FormulaTexts


class _EvaluatedNoise(NamedTuple):
    """What the key `noise_norm` comes to in one setting."""

    norm: float
    formulas: _FormulaTexts


def expand_trials(outline: Outline, builders: Builders) -> list[Trial]:
    """Return the trials of all experiments. A job with too many is refused before any is made.

    An experiment that repeats until it is decided has only its first repeats here.
    """
    with builders.code.active() if builders.code else nullcontext():
        grids = []
        count = 0
        for experiment in outline.experiments:
            grid = _Grid(experiment, builders)
            grids.append(grid)
            count += grid.count_trials()
            if count > MAX_TRIALS:
                raise experiment.node.error(
                    f"this makes {count:,} trials, and the limit is {MAX_TRIALS:,}, pilots included. "
                    "Split the job."
                )
        return [trial for grid in grids for trial in grid.trials()]


class _Grid:
    """The grid of one experiment."""

    def __init__(self, experiment: Experiment, builders: Builders) -> None:
        self._experiment = experiment
        self._builders = builders
        self._problems = [self._check_entry("problem", entry) for entry in experiment.problems]
        self._constraints = [
            self._check_entry("constraints", entry) if entry else None for entry in experiment.constraints
        ]
        self._methods = [self._check_entry("method", entry) for entry in experiment.methods]
        self._starts = [read_start(node) for node in experiment.starts]
        self._noise = read_noise(experiment.noise_norm)
        self._stop = read_stop(experiment.stop)
        # Each part is made and checked only once. The text in the key tells apart the results of formulas.
        self._part_cache: dict[tuple[_Variant, str], Part] = {}
        self._method_cache: dict[tuple[Part, str], Part] = {}

    def count_trials(self) -> int:
        """Count the most trials that there can be, with one round of pilots, without making any."""
        n_problems = sum(entry.axes.size() for entry in self._problems)
        n_constraints = sum(entry.axes.size() if entry else 1 for entry in self._constraints)
        n_methods = sum(entry.axes.size() for entry in self._methods)
        n_starts = sum(axes.size() for axes in self._starts)
        n_settings = n_problems * n_constraints * n_starts * self._noise.size() * self._stop.size()
        n_pilots = sum(entry.axes.size() * entry.axes.pilots_per_point() for entry in self._methods)
        return n_settings * (n_methods * self._experiment.repeats.max + n_pilots)

    def trials(self) -> Iterator[Trial]:
        for cell in self._cells():
            for repeat in range(self._experiment.repeats.min):
                yield Trial(cell, repeat)

    def _cells(self) -> Iterator[Cell]:
        """Yield each cell once, even if lists that overlap ask for it several times."""
        self._check_rse_is_possible()
        method_variants = _variants(self._methods)
        constraint_variants: list[_Variant | None] = []
        for entry in self._constraints:
            constraint_variants += _variants([entry]) if entry else [None]

        seen = set()
        settings = product(_variants(self._problems), constraint_variants, self._noise.points())
        for problem, constraints, noise in settings:
            is_built_in = not problem.entry.builder.is_own
            scope = Scope(problem.point, constraints.point if constraints else None, noise, is_built_in)
            problem_part = self._evaluate(problem, scope)
            constraints_part = self._evaluate(constraints, scope)
            noise_values, noise_formulas = scope.evaluate(noise)
            noise_norm = noise_values.get("noise_norm", 0.0)
            setting = (problem_part.part, constraints_part.part, noise_norm)
            if setting in seen:
                continue
            seen.add(setting)
            instance_bytes = _check_instance(problem, problem_part.part, constraints, constraints_part.part)
            memory = max(self._experiment.memory, instance_bytes)
            added = _EvaluatedNoise(noise_norm, tuple(noise_formulas.items()))
            yield from self._cells_of_setting(
                problem_part, constraints_part, added, method_variants, scope, memory
            )

    def _cells_of_setting(
        self,
        problem: _EvaluatedPart,
        constraints: _EvaluatedPart,
        noise: _EvaluatedNoise,
        method_variants: list[_Variant],
        scope: Scope,
        memory: int,
    ) -> Iterator[Cell]:
        """Yield the cells of one problem, constraints and noise: one for each start, method and stop rule."""
        experiment = self._experiment
        methods = dict.fromkeys(self._evaluate(variant, scope) for variant in method_variants)
        starts = self._evaluate_starts(scope)
        stops = self._evaluate_stops(scope)
        for start, method, stop in product(starts, methods, stops):
            formulas = _formulas_json(
                problem=problem.formulas,
                constraints=constraints.formulas,
                noise=noise.formulas,
                start=starts[start],
                method=method.formulas,
                stop=stops[stop],
            )
            yield Cell(
                experiment.name,
                experiment.seed,
                problem.part,
                constraints.part,
                self._method_under(method.part, stop),
                stop,
                memory,
                start=start,
                instances=experiment.instances,
                formulas=formulas,
                keep_x=experiment.keep_x,
                noise_norm=noise.norm,
            )

    def _check_entry(self, role: Role, entry: Entry) -> _CheckedEntry:
        builder = self._builders.find(role, entry)
        parameters = dict(entry.parameters)
        label = ""
        # The builder of a problem or of constraints may have a parameter of that name, and then gets the
        # value.
        if role == "method" or not builder.signature.accepts("label"):
            for key in entry.parameters:
                if key.casefold() == "label":
                    label = as_text(parameters.pop(key), "label")
        if role == "method":
            parameters = self._builders.with_canonical_references(builder, parameters)
        axes = read_axes(builder.signature, parameters, entry.name, is_tunable=role == "method")
        return _CheckedEntry(role, builder, axes, entry.name, label)

    def _check_rse_is_possible(self) -> None:
        if self._stop.values["rse"] == [None]:
            return
        for entry in self._problems:
            if not entry.builder.is_own and entry.builder.name in WITHOUT_SOLUTION:
                raise self._experiment.stop.error(
                    f"rse needs a known solution, and {entry.builder.name} has none. "
                    "Use tol, residual_norm or relative_residual."
                )

    def _evaluate(self, variant: _Variant | None, scope: Scope) -> _EvaluatedPart:
        """Evaluate the formulas of a variant, and return its part. None stands for no constraints."""
        if variant is None:
            return _EvaluatedPart(NO_CONSTRAINTS, ())
        if variant.has_formula:
            values, formula_texts = scope.evaluate(variant.point)
            key = (variant, canonical_json(values))
        else:  # it is the same in every setting, so a large grid need not serialise it again and again
            values = variant.point.values
            formula_texts = {}
            key = (variant, "")

        if key not in self._part_cache:
            if variant.entry.role == "method":
                self._check_method(variant, values)
            self._part_cache[key] = self._make_part(variant.entry, values)
        return _EvaluatedPart(self._part_cache[key], tuple(formula_texts.items()))

    def _make_part(self, entry: _CheckedEntry, values: dict[str, Any]) -> Part:
        # The candidates are sorted again, as formulas among them have become numbers. But with one choice for
        # the experiment, each must keep its position in all the settings.
        requests = {}
        for name in entry.axes.tuned:
            requests[name] = values[name]
            if "scope" not in values[name]:
                requests[name] = values[name] | {"best_of": sort_candidates(values[name]["best_of"])}

        signature = entry.builder.signature
        values = signature.without_later_defaults(values) | requests
        text = in_order_json(values, signature.ordered_keywords(entry.axes.parameter_of_key))
        code_digest = self._builders.code_digest(entry.builder, values)
        tuned = canonical_json(requests) if requests else ""
        return Part(text, code_digest, raised_revisions(entry.role, Part(text)), entry.label, tuned)

    def _method_under(self, method: Part, stop: str) -> Part:
        """Return a method's part with the revisions that it depends on under a stop rule."""
        if (method, stop) not in self._method_cache:
            numerics = raised_revisions("method", method, stop)
            self._method_cache[method, stop] = replace(method, numerics=numerics)
        return self._method_cache[method, stop]

    def _check_method(self, variant: _Variant, values: dict[str, Any]) -> None:
        """Build a method with each of its `best_of` candidates, and refuse it if it could not run."""
        entry = variant.entry
        name = entry.builder.name
        code = self._builders.code
        parameters = {key: value for key, value in values.items() if key != "name"}
        requests = {key: values[key] for key in entry.axes.tuned}
        for candidate in list_candidates(requests):
            with locating_errors(variant.point, entry.node):
                try:
                    method = call_method_builder(entry.builder.function, name, parameters | candidate, code)
                except (Exception, SystemExit) as error:
                    raise InputError(f"{name}: {describe_failure(error, code)}") from error

            if not isinstance(method, solver.Algorithm):
                raise entry.node.error(
                    f"{name}: it returned {type(method).__name__}. Return a dk.Method or a dk.Solver."
                )
            needs_projections = any(map(_needs_projections, self._constraints))
            if needs_projections and isinstance(method, solver.Method) and method.projection is None:
                raise entry.node.error(
                    f"{name}: this method would ignore the constraints. Give it another's projection rule, "
                    "as in projection: pskm, or move it to an experiment without constraints."
                )

    def _evaluate_starts(self, scope: Scope) -> dict[str, _FormulaTexts]:
        """Return the distinct starts as JSON, each with its formulas. The problem's own start is ""."""
        starts: dict[str, _FormulaTexts] = {}
        for axes in self._starts:
            for point in axes.points():
                values, formula_texts = scope.evaluate(point)
                text = canonical_json(values) if values["normal"] else ""
                starts.setdefault(text, tuple(formula_texts.items()))
        return starts

    def _evaluate_stops(self, scope: Scope) -> dict[str, _FormulaTexts]:
        """Return the distinct stop rules as JSON, with defaults filled in, and each with its formulas."""
        stops: dict[str, _FormulaTexts] = {}
        for point in self._stop.points():
            values, formula_texts = scope.evaluate(point)
            if all(values[key] is None for key in _LIMITS):
                values["max_iter"] = DEFAULT_MAX_ITER
            if all(values[key] is None for key in TOLERANCES):
                values["tol"] = DEFAULT_TOL
            stops.setdefault(canonical_json(values), tuple(formula_texts.items()))
        return stops


def _variants(entries: Iterable[_CheckedEntry]) -> list[_Variant]:
    """List every combination of the values of each entry."""
    variants = []
    for entry in entries:
        for point in entry.axes.points():
            named = Point({"name": entry.builder.name, **point.values}, point.parameter_of_key)
            variants.append(_Variant(entry, named, contains_formula(point.values)))
    return variants


def _needs_projections(constraints: _CheckedEntry | None) -> bool:
    """Return False for no constraints, and for a built-in box that every move is clipped to."""
    if constraints is None:
        return False
    return constraints.builder.is_own or constraints.axes.values.get("keep_feasible") != [True]


def _check_instance(
    problem: _Variant, problem_part: Part, constraints: _Variant | None, constraints_part: Part
) -> int:
    """Refuse impossible values for a built-in problem or constraints, and return the bytes that they take.

    Return 0 for a problem of the user's.
    """
    problem_values = None if problem.entry.builder.is_own else problem_part.as_dict()
    are_own = constraints is not None and constraints.entry.builder.is_own
    constraints_values = None if are_own else constraints_part.as_dict()
    try:
        return problems.check(problem_values, constraints_values)
    except InputError:
        # The fault is the problem's if that fails alone too, and otherwise it is that of the constraints.
        with locating_errors(problem.point, problem.entry.node):
            problems.check(problem_values, None)
        assert constraints is not None
        with locating_errors(constraints.point, constraints.entry.node):
            raise


def _formulas_json(**sections: _FormulaTexts) -> str:
    """Serialise the formulas of a cell, by section and parameter. Return "" if it has none."""
    if not any(sections.values()):
        return ""
    return canonical_json({section: dict(texts) for section, texts in sections.items() if texts})
