"""Find where the folders of a merge disagree, and describe each conflict in a sentence or two.

There are three kinds, and none stops the merge:

1. One computation has different results in two folders.
2. Two folders have different trials that the report cannot tell apart, such as those of two releases.
3. One name stands for different code in two folders, although they have no trial in common.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ..status import Status
from ..trial.compare import differences, outcome_of
from ..trial.part import Part
from ..usercode.inputs import Inputs
from .merge_source import Selection, Source, data_disagree

# All the columns by which the report tells trials apart.
_REPORTED_COLUMNS = ("experiment", "parameters", "tuned", "formulas", "seed")
# The columns in which such trials may still differ, each with the words that follow "ran with different".
_CAUSE_OF_COLUMN = {
    "numerics_digest": "releases of this package",
    "code_digest": "versions of your code or data",
    "inputs": "versions of your code or data",
}
_HINT = "To tell them apart, rename one job's experiment, run it, and merge again."


class _FirstResult(NamedTuple):
    """Where a computation was first seen. Only a hash of its outcome is held, to save memory."""

    source: Source
    position: int
    outcome_hash: int


class _LookAlikes(NamedTuple):
    """A group of trials in one folder that the report would take for those of an earlier folder."""

    method: str
    problem: str
    cause: str
    first_location: str
    second_location: str


def find_conflicts(sources: list[Source], trials: Selection) -> list[str]:
    """Describe the conflicts among `sources`, from which the merge takes these `trials`."""
    if len(sources) == 1:
        return []
    conflicts = list(_describe_different_results(sources))
    reported_names = set()
    for group, count in _count_look_alikes(trials).items():
        conflicts.append(
            f"{count:,} trials of {group.method} on {group.problem} ran with different {group.cause} in "
            f"{group.first_location} and in {group.second_location}. Both are kept. {_HINT}"
        )
        reported_names |= {group.problem, group.method}
    conflicts += _describe_different_code(sources, reported_names)
    return conflicts


def _describe_different_results(sources: list[Source]) -> Iterator[str]:
    """Describe each trial whose result differs from that of the same computation in an earlier source."""
    first_results: dict[str, _FirstResult] = {}  # by fingerprint
    for source in sources:
        for position, row in enumerate(source.records("trials")):
            # An error is no result, and where the clock ended a trial, a difference is to be expected.
            if row["status"] in (Status.ERROR, Status.TIME_LIMIT):
                continue
            result = _FirstResult(source, position, hash(repr(outcome_of(row))))
            first = first_results.setdefault(row["fingerprint"], result)
            if first.source is source or first.outcome_hash == result.outcome_hash:
                continue

            first_row = first.source.trial_record(first.position)
            columns = differences(first_row, row)
            if not columns:
                continue
            first_location = first.source.folder.location
            is_same_trial = first_row["trial_id"] == row["trial_id"]  # not if their labels differ, say
            kept = f"That of {first_location} is kept." if is_same_trial else "Both are kept."
            yield (
                f"Trial {row['trial_id']} ({row['method']} on {row['problem']}) has another result in "
                f"{source.folder.location} than in {first_location}: {', '.join(columns)}. {kept}"
            )


def _count_look_alikes(trials: Selection) -> Counter[_LookAlikes]:
    """Count the chosen trials that the report would take for another trial, from an earlier source."""
    columns = (*_REPORTED_COLUMNS, *_CAUSE_OF_COLUMN, "method", "problem")
    first_seen: dict[tuple[object, ...], tuple[Source, list[object]]] = {}
    counts: Counter[_LookAlikes] = Counter()
    for source, positions in trials.items():
        chosen = set(positions)
        for position, row in enumerate(source.records("trials", columns)):
            if position not in chosen:
                continue
            reported_as = tuple(row[column] for column in _REPORTED_COLUMNS)
            versions = [row[column] for column in _CAUSE_OF_COLUMN]
            first_source, first_versions = first_seen.setdefault(reported_as, (source, versions))
            if first_source is not source:
                cause = _name_cause(first_versions, versions)
                locations = (first_source.folder.location, source.folder.location)
                counts[_LookAlikes(row["method"], row["problem"], cause, *locations)] += 1
    return counts


def _name_cause(first: list[object], second: list[object]) -> str:
    """Say in what two trials differ, given their values in the columns of `_CAUSE_OF_COLUMN`."""
    for cause, first_value, second_value in zip(_CAUSE_OF_COLUMN.values(), first, second, strict=True):
        if first_value != second_value:
            return cause
    return "instances"


def _describe_different_code(sources: list[Source], reported_names: set[str]) -> Iterator[str]:
    """Describe each builder whose code or data differs between sources, unless it is in `reported_names`."""
    reported_names = set(reported_names)
    first_seen: dict[tuple[str, ...], tuple[Source, str, Inputs]] = {}
    for source in sources:
        for cell in source.cells:
            data = source.data_by_key.get(cell["key"], {})
            for part in (cell["problem"], cell["constraints"], cell["method"]):
                if not part["code"]:
                    continue
                reported_as = (cell["experiment"], part["text"], part["label"], part["numerics"])
                first = first_seen.setdefault(reported_as, (source, part["code"], data))
                first_source, first_code, first_data = first
                differs = first_code != part["code"] or data_disagree(first_data, data)
                if first_source is source or not differs:
                    continue

                name = Part(part["text"]).name
                if name not in reported_names:
                    reported_names.add(name)
                    yield (
                        f"The code or data of {name} differs between {first_source.folder.location} and "
                        f"{source.folder.location}, but the report shows both under that one name. {_HINT}"
                    )
