"""`Method`: a row method as three small functions, and how they are attached to a solve.

Each iteration of the compiled loop in `engine/loop.py` does this:

    i, residual = row_rule(run)
    step(run, i, residual)
    projection_rule(run)            # only if there are constraints

A `Rule` is one of those functions, with values for its further parameters. A *block step* chooses its own
rows, so it takes neither `i` nor `residual`. Its method gets a placeholder for a row rule, and an adapter
drops the two arguments, so that the same loop runs it.

Whether a step is a block step is decided once, when the `Method` is made, from what the user has declared:
whether there is a row rule, and the step's signature. The step then keeps its kind, as the class
`_BlockStep`, wherever it is borrowed, stored or given other values.
"""

import copy
import dataclasses
import inspect
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache, partial
from typing import Any, Literal, NamedTuple

from ..errors import InputError
from . import rules
from .bound_rules import Function, HookMaker, Rule, parameter_names_of, signature_of
from .driver.supervisor import Supervisor
from .engine.loop import iterate
from .engine.records import empty_records
from .engine.run import PROJECTION_RULE, ROW_RULE, STEP, Run
from .inputs import checks
from .native import bindable
from .recipe import Recipe
from .result import Result
from .systems import System
from .systems.linear_system import offer_columns

Part = Literal["rows", "step", "projection"]  # a field of `Method`
Role = Part | Literal["block step"]

# What the loop passes to a rule in each role, ahead of the rule's own parameters.
_LOOP_ARGUMENTS: dict[Role, tuple[str, ...]] = {
    "rows": ("run",),
    "step": ("run", "i", "residual"),
    "block step": ("run",),
    "projection": ("run",),
}
# Built-in steps that take a row but choose their own, and so can be borrowed without a row rule. Stored
# objects fix their signatures.
_STEPS_THAT_IGNORE_THEIR_ROW = {"onto_a_sample"}
_GIVE_A_ROW_RULE = "Give it one, such as rows=dk.NSKM().rows."


class _BlockStep(Rule):
    """A step that is called without a row, even in a method that has a row rule."""

    _takes_row = False

    def _recipe(self) -> Recipe:
        if self._made_by is not None:
            return self._made_by
        # The public way to get a block step is to take it from a method that has no row rule.
        method = Recipe(Method, step=Recipe(Rule, self.function, *self.parameters))
        return Recipe(getattr, method, "step")


class RuleParameter(NamedTuple):
    """One parameter of one of a method's rules."""

    part: Part
    position: int  # in that rule's `parameters`
    name: str  # in the signature of its function
    value: object


@lru_cache  # a job makes its method anew for every trial
def _signature_mismatch(function: Function, role: Role, value_count: int) -> str | None:
    """Return why a function cannot be called in a role with so many values of its own, or None if it can."""
    try:
        signature_of(function).bind(*_LOOP_ARGUMENTS[role], *range(value_count))
    except TypeError as error:
        return str(error)
    return None


def _fits(rule: Rule, role: Role) -> bool:
    return _signature_mismatch(rule.function, role, len(rule.parameters)) is None


def _role_of(rule: Rule, part: Part) -> Role:
    return "block step" if isinstance(rule, _BlockStep) else part


def _as_rule(given: Rule | Function) -> Rule:
    return given if isinstance(given, Rule) else Rule(given)


def _is_block_step(step: Rule, rows: Rule | None) -> bool:
    """Return True if a method's step is a block step, given its row rule. Raise InputError if in doubt."""
    name = step.function.__name__
    names = parameter_names_of(step.function)
    declares_a_row = names[1:3] == ("i", "residual")

    if rows is None:
        if step._made_by is not None and name in _STEPS_THAT_IGNORE_THEIR_ROW:
            return False
        if declares_a_row:
            raise InputError(
                f"The step {name} needs a row, but the method has no row rule. {_GIVE_A_ROW_RULE} "
                "If the step chooses its own rows, leave out its parameters i and residual."
            )
        return True

    if declares_a_row or not _fits(step, "block step"):
        return False
    if rows.function is rules.no_row:  # the placeholder, taken over from another method with a block step
        return True

    # The loop always passes the residual, so a default in its place is the sign of a block step's parameter.
    declared = list(signature_of(step.function).parameters.values())
    if len(declared) >= 3 and declared[2].default is not inspect.Parameter.empty:
        raise InputError(
            f"The method has a row rule, so the step {name} would get the row as {names[1]} and its residual "
            f"as {names[2]}. If that is meant, call them i and residual. If the step chooses its own rows, "
            "leave out the row rule."
        )
    return False


def _check_role(rule: Rule, role: Role) -> None:
    """Raise InputError unless the loop's arguments and the rule's values match its function's parameters."""
    name = rule.function.__name__
    value_count = len(rule.parameters)
    reason = _signature_mismatch(rule.function, role, value_count)
    hint = ""
    if reason is not None and role == "block step" and _fits(rule, "step"):
        hint = f" If it needs a row, the method needs a row rule. {_GIVE_A_ROW_RULE}"

    # Values are passed by position, so one that was given by name reaches its parameter only if none is
    # skipped before it.
    if reason is None and rule._has_named_values:
        own_names = parameter_names_of(rule.function)[len(_LOOP_ARGUMENTS[role]) :]
        if value_count < len(own_names):
            reason = f"to give the last by name, give all of {', '.join(own_names)}"

    if reason is not None:
        raise InputError(
            f"As a method's {role}, {name} gets {', '.join(_LOOP_ARGUMENTS[role])} and its rule's "
            f"{value_count} parameter(s): {reason}.{hint}"
        )


_NO_ROW = Rule(rules.no_row)
_KACZMARZ_STEP = Rule(rules.kaczmarz_step, 1.0)
ONE_RANDOM_SET = Rule(rules.one_random_set)


def relaxed_kaczmarz_step(relaxation: float) -> Rule:
    """Return the Kaczmarz step times `relaxation`, which must be positive."""
    return Rule(rules.kaczmarz_step, checks.real_number("relaxation", relaxation, positive=True))


class Algorithm:
    """The base class of all that `solve` takes as its method: a `Method`, a `Solver` or `Auto`."""

    # These two are set on a built-in method. `origin` is its name in a job, with its parameters. It stays
    # None if a job could not name the method, as for one that wraps the user's own.
    origin: tuple[str, dict[str, Any]] | None = None
    _made_by: Recipe | None = None

    def _recipe(self) -> Recipe | None:
        return self._made_by

    def _solve(self, supervisor: Supervisor) -> Result:
        """Iterate on `supervisor.run` until the supervisor ends the solve, and return its result."""
        raise NotImplementedError


@dataclass(frozen=True)
class Method(Algorithm):
    """A row method, put together from your own rules and those of other methods.

    In each iteration the row rule chooses an equation, the step moves x with it, and the projection rule
    moves x towards the constraints. Write the part that is new, and borrow the others, as in
    `dk.NSKM().rows`. A function with no parameters of its own can stand in place of a `Rule`.

    Parameters
    ----------
    rows : Rule, optional
        The rule that chooses an equation. Leave it out if the step chooses its own rows, as a block step
        does. That step is then `function(run, *parameters)`.
    step : Rule, optional
        The rule that moves x. The default is the Kaczmarz step, x ← x − fᵢ ∇fᵢ / ‖∇fᵢ‖².
    projection : Rule, optional
        The rule that then moves x towards the sets. Without one, the method refuses constraints.

    Attributes
    ----------
    rows, step, projection : Rule
        The three rules, for other methods to borrow. `projection` may be None.

    Raises
    ------
    InputError
        If a rule's function cannot take the arguments of its part, or the step needs a row and there is no
        row rule.

    Examples
    --------
    >>> dk.Method(dk.NRK().rows, projection=dk.APSKM().projection).projection
    Rule(accelerated_random_pair, 1e-10)

    This block step is Newton's step on a random sample of the rows:

    >>> def newton_on_a_sample(run, size):
    ...     rows = run.sample(size)
    ...     run.newton_step(rows, run.residuals(rows))
    >>> dk.Method(step=dk.Rule(newton_on_a_sample, size=20)).step
    Rule(newton_on_a_sample, 20)
    """

    rows: Rule | None = None
    _: KW_ONLY
    step: Rule = _KACZMARZ_STEP
    projection: Rule | None = None

    def __post_init__(self) -> None:
        rows = None
        if self.rows is not None:
            rows = _as_rule(self.rows)
            _check_role(rows, _role_of(rows, "rows"))

        step = _as_rule(self.step)
        if not isinstance(step, _BlockStep) and _is_block_step(step, rows):
            _check_role(step, "block step")
            step = _BlockStep(step.function, *step.parameters)
        else:
            _check_role(step, _role_of(step, "step"))

        projection = None
        if self.projection is not None:
            projection = _as_rule(self.projection)
            _check_role(projection, _role_of(projection, "projection"))

        # The class is frozen, so the fields cannot simply be assigned.
        vars(self).update(rows=_NO_ROW if rows is None else rows, step=step, projection=projection)

    def _rules(self) -> dict[Part, Rule]:
        """Return the rules that the method has, in the order in which they run."""
        parts: dict[Part, Rule | None] = {"rows": self.rows, "step": self.step, "projection": self.projection}
        return {part: rule for part, rule in parts.items() if rule is not None}

    def _parameters(self) -> list[RuleParameter]:
        """List the values that its rules have been given, each with its name."""
        parameters = []
        for part, rule in self._rules().items():
            loop_arguments = _LOOP_ARGUMENTS[_role_of(rule, part)]
            names = parameter_names_of(rule.function)[len(loop_arguments) :]
            for position, (name, value) in enumerate(zip(names, rule.parameters, strict=False)):
                parameters.append(RuleParameter(part, position, name, value))
        return parameters

    def _with_parameters(self, changed: list[RuleParameter]) -> "Method":
        """Return a method like this one, in which the listed parameters have the listed values."""
        new_rules: dict[str, Any] = {}
        for part, position, _, value in changed:
            if part not in new_rules:
                new_rules[part] = copy.copy(getattr(self, part))  # so a block step stays one
                new_rules[part]._made_by = None  # that recipe has the old values
            values = list(new_rules[part].parameters)
            values[position] = bindable(value)
            new_rules[part].parameters = tuple(values)
        return dataclasses.replace(self, **new_rules)

    def _recipe(self) -> Recipe | None:
        if self._made_by is not None or type(self) is not Method:
            return self._made_by
        parts = {"rows": self.rows, "step": self.step, "projection": self.projection}
        # The defaults have no public names, so they are left out.
        stated = {part: rule for part, rule in parts.items() if rule not in (_NO_ROW, _KACZMARZ_STEP)}
        return Recipe(Method, **stated)

    def _solve(self, supervisor: Supervisor) -> Result:
        run = supervisor.run
        system = supervisor.problem.system
        self._attach(run, system)
        if system._linear_part is not None:
            offer_columns(run, system._linear_part.matrix)
        if supervisor.tracer is not None:
            supervisor.tracer.has_rows = run.m > 0 and self._chooses_rows()
        # This does no iteration, but compiles or loads the loop before the clock starts.
        iterate(run, 0)
        return supervisor.follow(partial(iterate, run))

    def _chooses_rows(self) -> bool:
        """Return False if its row rule is a placeholder."""
        return self.rows is not None and self.rows.function not in (rules.no_row, rules.left_to_the_step)

    def _attach(self, run: Run, system: System | None = None) -> None:
        """Compile the rules, and give them to a run. Only `FromSystem` parameters need the system."""
        assert self.rows is not None  # `__post_init__` has put the placeholder there
        run.records = empty_records()
        hooks = HookMaker(run, system)
        run.row_rule = hooks.make(self.rows, ROW_RULE)
        run.step = hooks.make(self.step, STEP)
        if not run.sets:
            return
        if self.projection is None:
            raise InputError(
                "This method has no projection rule, so it would ignore the constraints. "
                "Use PSKM, APSKM or PSGD, or give it one, such as PSKM().projection."
            )
        run.projection_rule = hooks.make(self.projection, PROJECTION_RULE)
