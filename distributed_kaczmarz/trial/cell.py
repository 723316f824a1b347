"""Cells and their trials, with the ids and seeds that follow from what they compute.

A cell is one point of a job's grid: a problem, constraints, a method and a stop rule. A trial is one repeat
of a cell. Its instance is the random draw of the problem and constraints that it solves.

Nothing below depends on a cell's position in the job, so reordering or extending a job reruns nothing.

    name            is made from                                            and so is equal for
    instance_seed   the job's seed, the problem, the constraints, and       all methods of a repeat
                    the repeat modulo `instances`
    seed            the same, but with the repeat itself, and the method    all stop rules, starts and noise
    key of a cell   the job's seed, all parameters, the user's code, and    cells that compute the same
                    this package's revisions
    fingerprint     the key, the repeat, and the number of its instance     trials that compute the same
    trial_id        the fingerprint, the experiment, the labels, the        no two trials of a job
                    `best_of` requests, and the text of any formulas

The way in which the two seeds are made must never change. A change to any of the others needs a migration
of the stored rows.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from ..usercode import digest
from .json_values import canonical_json
from .part import MAX_CACHED_TEXTS, Part, StopRule, TuningRequest, parse_start_deviation, parse_stop_rule

SEED_BITS = 52  # so that a seed survives a column of floats
_DIGEST_BITS = 64


@dataclass(frozen=True, slots=True)
class Cell:
    """All that the repeats of one point of the grid have in common.

    A results folder stores the fields under these names.
    """

    experiment: str
    seed: int  # the job's
    problem: Part
    constraints: Part
    method: Part
    stop: str  # canonical JSON of a `StopRule`
    memory: int = 0  # the bytes that a trial is expected to need
    key: str = ""  # equal for cells that compute the same. It is computed if it is not given
    start: str = ""  # canonical JSON of {"normal": σ} if the start is random, and otherwise ""
    instances: int = 0  # how many instances the repeats share, or 0 if each has its own
    formulas: str = ""  # canonical JSON of the formulas that gave its numbers, by section and parameter
    keep_x: bool = False  # whether the results keep each trial's final x
    noise_norm: float = 0.0  # the length of the noise that is added to f

    def __post_init__(self) -> None:
        if not self.key:
            object.__setattr__(self, "key", self._compute_key())

    @property
    def parts(self) -> tuple[Part, Part, Part]:
        return self.problem, self.constraints, self.method

    @property
    def instance_parts(self) -> tuple[Part, Part]:
        """The parts from which an instance is built."""
        return self.problem, self.constraints

    @property
    def setting(self) -> tuple[object, ...]:
        """All that it computes but the method. Cells of one setting can be compared repeat by repeat."""
        return (
            self.experiment,
            self.seed,
            self.problem,
            self.constraints,
            self.start,
            self.noise_norm,
            self.stop,
            self.instances,
        )

    @property
    def stop_rule(self) -> StopRule:
        return parse_stop_rule(self.stop)

    @property
    def start_deviation(self) -> float:
        """The standard deviation of the noise that is added to x₀, which is 0 unless the start is random."""
        return parse_start_deviation(self.start)

    @property
    def code_digest(self) -> str | None:
        """A digest of the user's code in all the parts, or None if they use neither code nor files."""
        digests = [part.code for part in self.parts]
        return digest(*digests) if any(digests) else None

    @property
    def numerics_digest(self) -> str:
        """A digest of the revisions of this package that the parts depend on."""
        return digest(*(part.numerics for part in self.parts))

    def trial_id(self, fingerprint: str) -> str:
        """Return the id of this cell's trial that has this fingerprint."""
        labels = [part.label for part in self.parts]
        return digest(self.experiment, *labels, self.method.tuned, self.formulas, fingerprint)

    def choose(self, values: Mapping[str, object]) -> "Cell":
        """Return this cell with `values` in place of its `best_of` requests.

        The key stays, so its trials keep the ids that were planned before the choice was known.
        """
        return replace(self, method=self.method.with_values(values))

    def _compute_key(self) -> str:
        ingredients = [self.seed, _drop_unset_criteria(self.stop), self.start, self.noise_norm]
        for part in self.parts:
            ingredients += [part.text, part.code, part.numerics]
        if self.method.is_tuned_for_experiment:  # so the choice depends on the experiment's other settings
            ingredients.append(self.experiment)
        return digest(*ingredients)


@dataclass(frozen=True, slots=True)
class Trial:
    """One seeded solve.

    It has only two fields, and derives the rest on demand. So a million trials take little memory, and a
    batch of them is quick to pickle.
    """

    cell: Cell
    repeat: int  # counted from 0, or down from -1 for the pilots of `best_of`

    @property
    def experiment(self) -> str:
        return self.cell.experiment

    @property
    def is_pilot(self) -> bool:
        return self.repeat < 0

    @property
    def instance(self) -> int:
        """The number of the instance that it solves. Each pilot has an instance of its own."""
        if 0 < self.cell.instances <= self.repeat:
            return self.repeat % self.cell.instances
        return self.repeat

    @property
    def fingerprint(self) -> str:
        """A name that is equal for trials that compute the same, whatever their experiments and labels."""
        return f"{self.cell.key}:{self.repeat}@{self.instance}"

    @property
    def trial_id(self) -> str:
        return self.cell.trial_id(self.fingerprint)

    @property
    def instance_seed(self) -> int:
        """The seed from which the problem and the constraints are drawn."""
        return self._make_seed(self.instance, self.cell.instance_parts)

    @property
    def seed(self) -> int:
        """The seed of the method's random draws."""
        return self._make_seed(self.repeat, self.cell.parts)

    @property
    def instance_key(self) -> str:
        """A name that is equal for trials that can share one built instance."""
        problem = self.cell.problem
        constraints = self.cell.constraints
        return digest(
            self.cell.seed, self.instance, problem.text, problem.code, constraints.text, constraints.code
        )

    @property
    def parameters(self) -> str:
        """The JSON of the results' `parameters` column. `part.parse_row_parameters` reads it."""
        cell = self.cell
        method = cell.method.text
        if cell.method.label:
            method = cell.method.text_with({"label": cell.method.label})
        entries = (
            f'"problem": {cell.problem.text}, "constraints": {cell.constraints.text}, '
            f'"method": {method}, "stop": {cell.stop}'
        )
        if cell.start:
            entries += f', "start": {cell.start}'
        if cell.noise_norm:
            entries += f', "noise": {canonical_json({"noise_norm": cell.noise_norm})}'
        if cell.constraints.label:
            entries += f', "constraints_label": {canonical_json(cell.constraints.label)}'
        if cell.problem.label:
            entries += f', "problem_label": {canonical_json(cell.problem.label)}'
        return "{" + entries + "}"

    @property
    def stop(self) -> StopRule:
        return self.cell.stop_rule

    @property
    def tuned(self) -> Mapping[str, TuningRequest]:
        """The `best_of` request of each parameter of the method that has one."""
        return self.cell.method.tuning_requests

    @property
    def memory(self) -> int:
        return self.cell.memory

    @property
    def has_own_instance(self) -> bool:
        """Whether the user's own code builds the problem or the constraints."""
        return self.cell.problem.is_own or self.cell.constraints.is_own

    @property
    def instance_uses_user_code(self) -> bool:
        """Whether building the instance needs the job's folder, for its code or only for its files."""
        return bool(self.cell.problem.code or self.cell.constraints.code)

    @property
    def uses_user_code(self) -> bool:
        """Whether the instance or the method needs the job's folder."""
        return self.instance_uses_user_code or bool(self.cell.method.code)

    @property
    def witness_ends(self) -> tuple[tuple[float, ...], ...]:
        """The end points at which to take witnesses instead of solving. Only a `Rerun` can have any."""
        return ()

    @property
    def is_checked_at_end(self) -> bool:
        """Whether only its final x is checked against the stop rule. Only a `Rerun` can be."""
        return False

    def _make_seed(self, number: int, parts: tuple[Part, ...]) -> int:
        hexadecimal = digest(self.cell.seed, number, *[part.sorted_text for part in parts])
        return int(hexadecimal, 16) >> (_DIGEST_BITS - SEED_BITS)


def cell_key_of(fingerprint: str) -> str:
    """Return the key of the cell to which a trial's fingerprint belongs."""
    return fingerprint.partition(":")[0]


@lru_cache(maxsize=MAX_CACHED_TEXTS)
def _drop_unset_criteria(stop: str) -> str:
    """Serialise a stop rule without its nulls, so that a release can add a criterion and change no key."""
    criteria = parse_stop_rule(stop)
    return canonical_json({name: value for name, value in criteria.items() if value is not None})


def parameter_names(cells: Iterable[Cell]) -> set[str]:
    """Return the parameters of the cells' problems, constraints, methods and stop rules."""
    names: set[str] = set()
    for cell in cells:
        names.update(cell.stop_rule)
        for part in cell.parts:
            names.update(part.parameters)
    return names
