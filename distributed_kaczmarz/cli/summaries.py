"""Summarise a results folder in the terminal: for `kaczmarz status`, and at the end of `run` and `report`."""

import shlex
import sys
from collections import Counter

from ..status import Status
from ..store import Folder, Results, read_results

_STATUS_COLUMNS = ("trial_id", "experiment", "status", "message", "finished_at")
_MAX_MESSAGES_SHOWN = 5


def print_status(location: str) -> None:
    """Print how many trials of each experiment are done, how they ended, and whether the job is running."""
    results = read_results(Folder(location), _STATUS_COLUMNS)
    trials = results.trials
    n_planned = sum(results.planned.values())
    state = _describe_state(results, n_planned)
    print(f"{results.job.name}: {len(trials):,} of {n_planned:,} trials, {state}.")

    name_width = max((len(name) for name in results.planned), default=0)
    for name, count in results.planned.items():
        statuses = Counter(trials["status"][trials["experiment"] == name])
        line = f"  {name:{name_width}}  {statuses.total():,} of {count:,}"
        if statuses:
            line += ": " + ", ".join(f"{number:,} {status}" for status, number in statuses.most_common())
        print(line)

    if len(results.pilots):
        n_crashed = int((results.pilots["status"] == Status.ERROR).sum())
        line = f"Pilot runs: {len(results.pilots):,}"
        if n_crashed:
            line += f", of which {n_crashed:,} crashed"
        print(line)
    if len(trials):
        print(f"The latest trial finished at {trials['finished_at'].max():%Y-%m-%d %H:%M:%S} UTC.")
    for line in describe_errors(results):
        print(line)


def print_report(results: Results, report_folder: str) -> None:
    """Print the tables on standard output, and then the path of the report on standard error."""
    from ..analysis.terminal import print_tables  # here, so that `status` does not wait for it

    print_tables(results)
    sys.stdout.flush()
    print(f"Report: {report_folder}/index.html", file=sys.stderr)


def describe_errors(results: Results) -> list[str]:
    """Return lines that give the commonest error messages, each with a command that reproduces it."""
    failed = results.trials[results.trials["status"] == Status.ERROR]
    counts = Counter(failed["message"])
    lines = []
    for message, count in counts.most_common(_MAX_MESSAGES_SHOWN):
        example_id = failed["trial_id"][failed["message"] == message].iloc[0]
        command = shlex.join(["kaczmarz", "replay", results.folder.location, example_id])
        lines.append(f"{count:,} failed: {message}")
        lines.append(f"  {command}")
    if len(counts) > _MAX_MESSAGES_SHOWN:
        lines.append(f"The report lists {len(counts) - _MAX_MESSAGES_SHOWN:,} more messages.")
    return lines


def _describe_state(results: Results, n_planned: int) -> str:
    """Return the words that follow "12 of 20 trials, "."""
    if results.running:
        return f"running ({results.running})"
    if not results.has_plan:
        return "but it has no plan.parquet to say whether those are all"
    if len(results.trials) < n_planned:
        return "unfinished, and not running. Run the job again to resume"
    if (results.trials["status"] == Status.ERROR).any():
        return "finished, with errors. Run the job again to retry them"
    return "finished"
