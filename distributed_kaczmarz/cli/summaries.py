"""What the terminal says of a results folder."""

import shlex
import sys
from collections import Counter

from ..status import Status
from ..store import Folder, Results, read_results

_COLUMNS = ("trial_id", "experiment", "status", "message", "finished_at")
_MESSAGES_SHOWN = 5


def print_status(location: str) -> None:
    results = read_results(Folder(location), _COLUMNS)
    trials, planned = results.trials, sum(results.planned.values())
    errors = int((trials["status"] == Status.ERROR).sum())
    if results.running:
        state = f"running ({results.running})"
    elif not results.has_plan:
        state = "but it has no plan.parquet to say whether those are all"
    elif len(trials) < planned:
        state = "unfinished, and not running. Run the job again to resume"
    else:
        state = "finished, with errors. Run the job again to retry them" if errors else "finished"
    print(f"{results.job.name}: {len(trials):,} of {planned:,} trials, {state}.")
    width = max(map(len, results.planned), default=0)
    for name, count in results.planned.items():
        statuses = Counter(trials["status"][trials["experiment"] == name])
        detail = ", ".join(f"{number:,} {status}" for status, number in statuses.most_common())
        print(f"  {name:{width}}  {statuses.total():,} of {count:,}{': ' if detail else ''}{detail}")
    if len(results.pilots):
        crashed = int((results.pilots["status"] == Status.ERROR).sum())
        print(f"Pilot runs: {len(results.pilots):,}" + f", of which {crashed:,} crashed" * bool(crashed))
    if len(trials):
        print(f"The latest trial finished at {trials['finished_at'].max():%Y-%m-%d %H:%M:%S} UTC.")
    for line in error_lines(results):
        print(line)


def print_report(results: Results, report: str) -> None:
    from ..analysis.terminal import print_tables

    print_tables(results)
    sys.stdout.flush()
    print(f"Report: {report}/index.html", file=sys.stderr)


def error_lines(results: Results) -> list[str]:
    """The commonest messages, each with a command that reproduces it."""
    errors = results.trials[results.trials["status"] == Status.ERROR]
    counts, lines = Counter(errors["message"]), []
    for message, count in counts.most_common(_MESSAGES_SHOWN):
        example = errors["trial_id"][errors["message"] == message].iloc[0]
        lines.append(f"{count:,} failed: {message}")
        lines.append(f"  {shlex.join(['kaczmarz', 'replay', results.folder.location, example])}")
    if len(counts) > _MESSAGES_SHOWN:
        lines.append(f"The report lists {len(counts) - _MESSAGES_SHOWN:,} more messages.")
    return lines
