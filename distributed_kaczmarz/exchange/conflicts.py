"""Where folders that are merged disagree."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import Any

from ..status import Status
from ..trial import Record
from ..trial.rerun import differences
from .source import Chosen, Source


def conflicts(sources: list[Source], chosen: Chosen) -> list[str]:
    """A sentence or two on each."""
    named: set[str] = set()
    return [*_other_results(sources), *_other_trials(chosen, named), *_other_problems(sources, named)]


def _other_results(sources: list[Source]) -> Iterator[str]:
    """One computation with two outcomes. Where the clock ended a trial, that is to be expected."""
    first: dict[str, tuple[Source, Record]] = {}
    for source in sources:
        for row in source.rows["trials"]:
            if row["status"] not in (Status.ERROR, Status.TIME_LIMIT):
                origin, earlier = first.setdefault(row["fingerprint"], (source, row))
                if origin is not source and (names := differences(earlier, row)):
                    here, there = origin.folder.location, source.folder.location
                    kept = (
                        f"That of {here} is kept."
                        if earlier["trial_id"] == row["trial_id"]
                        else "Both are kept."
                    )
                    yield (
                        f"Trial {row['trial_id']} ({row['method']} on {row['problem']}) has another result "
                        f"in {there} than in {here}: {', '.join(names)}. {kept}"
                    )


def _other_trials(chosen: Chosen, named: set[str]) -> Iterator[str]:
    """Different trials that the report would take for the same. Their problems are added to `named`."""
    first: dict[tuple[Any, ...], tuple[Source, Record]] = {}
    counts = Counter[tuple[str, ...]]()
    for source, row in chosen.values():
        slot = tuple(row[name] for name in ("experiment", "parameters", "tuned", "formulas", "seed"))
        origin, earlier = first.setdefault(slot, (source, row))
        if origin is not source:
            causes = {
                "numerics_digest": "releases of this package",
                "code_digest": "versions of your code or data",
            }
            cause = next((causes[name] for name in causes if row[name] != earlier[name]), "instances")
            counts[row["method"], row["problem"], cause, origin.folder.location, source.folder.location] += 1
    for (method, problem, cause, here, there), count in counts.items():
        yield (
            f"{count:,} trials of {method} on {problem} ran with different {cause} in {here} and in {there}. "
            "Both are kept. To tell them apart, rename one job's experiment, run it, and merge again."
        )
        named.add(problem)


def _other_problems(sources: list[Source], named: set[str]) -> Iterator[str]:
    """One problem's name for different code, although no trial is in both sources."""
    codes: dict[tuple[str, str], tuple[Source, str]] = {}
    for source in sources:
        for cell in source.job.cells:
            text, code = cell["problem"]["text"], cell["problem"]["code"]
            if code == cell["method"]["code"]:  # none, or format 1's one digest for all parts
                continue
            origin, earlier = codes.setdefault((cell["experiment"], text), (source, code))
            if (
                origin is not source
                and code != earlier
                and (problem := json.loads(text)["name"]) not in named
            ):
                named.add(problem)
                yield (
                    f"The code or data of {problem} differs between {origin.folder.location} and "
                    f"{source.folder.location}, so their methods may not have met the same problem."
                )
