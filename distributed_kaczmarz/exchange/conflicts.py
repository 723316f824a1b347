"""Where folders that are merged disagree."""

import json
from collections import Counter
from collections.abc import Iterator
from itertools import product
from typing import Any

from ..status import Status
from ..trial.rerun import differences, outcome_of
from ..usercode.inputs import Inputs
from .source import Chosen, Source, disagree

_SLOT = (
    "experiment",
    "parameters",
    "tuned",
    "formulas",
    "seed",
)  # all by which the report tells trials apart
_CAUSES = {
    "numerics_digest": "releases of this package",
    "code_digest": "versions of your code or data",
    "inputs": "versions of your code or data",
}
_CURE = "To tell them apart, rename one job's experiment, run it, and merge again."


def conflicts(sources: list[Source], chosen: Chosen) -> list[str]:
    """A sentence or two on each."""
    if len(sources) == 1:
        return []
    named: set[str] = set()
    return [*_other_results(sources), *_other_trials(chosen, named), *_other_code(sources, named)]


def _other_results(sources: list[Source]) -> Iterator[str]:
    """One computation with two outcomes. Where the clock ended a trial, that is to be expected."""
    first: dict[str, tuple[Source, int, int]] = {}  # with its position there, and a hash of its outcome
    for source in sources:
        for position, row in enumerate(source.records("trials")):
            if row["status"] in (Status.ERROR, Status.TIME_LIMIT):
                continue
            outcome = hash(repr(outcome_of(row)))
            origin, place, first_outcome = first.setdefault(row["fingerprint"], (source, position, outcome))
            if origin is source or outcome == first_outcome:
                continue
            earlier = origin.record(place)
            if names := differences(earlier, row):
                here = origin.folder.location
                kept = (
                    f"That of {here} is kept." if earlier["trial_id"] == row["trial_id"] else "Both are kept."
                )
                yield (
                    f"Trial {row['trial_id']} ({row['method']} on {row['problem']}) has another result "
                    f"in {source.folder.location} than in {here}: {', '.join(names)}. {kept}"
                )


def _other_trials(chosen: Chosen, named: set[str]) -> Iterator[str]:
    """Different trials that the report would take for the same. Their names are added to `named`."""
    first: dict[tuple[Any, ...], tuple[Source, list[Any]]] = {}
    counts = Counter[tuple[str, ...]]()
    for source, positions in chosen.items():
        taken = set(positions)
        for position, row in enumerate(source.records("trials", (*_SLOT, *_CAUSES, "method", "problem"))):
            if position not in taken:
                continue
            facts = [row[name] for name in _CAUSES]
            origin, earlier = first.setdefault(tuple(row[name] for name in _SLOT), (source, facts))
            if origin is not source:
                causes = zip(_CAUSES.values(), facts, earlier, strict=True)
                cause = next((words for words, ours, theirs in causes if ours != theirs), "instances")
                counts[
                    row["method"], row["problem"], cause, origin.folder.location, source.folder.location
                ] += 1
    for (method, problem, cause, here, there), count in counts.items():
        yield (
            f"{count:,} trials of {method} on {problem} ran with different {cause} in {here} and in {there}. "
            f"Both are kept. {_CURE}"
        )
        named.update((problem, method))


def _other_code(sources: list[Source], named: set[str]) -> Iterator[str]:
    """One name for different code, although no trial is in both sources."""
    first: dict[tuple[str, ...], tuple[Source, str, Inputs]] = {}
    for source in sources:
        for cell, role in product(source.cells, ("problem", "constraints", "method")):
            part = cell[role]
            if not part["code"]:
                continue
            data = source.data.get(cell["key"], {})
            slot = cell["experiment"], part["text"], part["label"], part["numerics"]
            origin, code, earlier_data = first.setdefault(slot, (source, part["code"], data))
            name = json.loads(part["text"])["name"]
            if (
                origin is not source
                and (code != part["code"] or disagree(data, earlier_data))
                and name not in named
            ):
                named.add(name)
                yield (
                    f"The code or data of {name} differs between {origin.folder.location} and "
                    f"{source.folder.location}, but the report shows both under that one name. {_CURE}"
                )
