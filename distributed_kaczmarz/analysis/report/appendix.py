"""The end of the report's page: the trials that failed, and where all the trials came from."""

import json
import shlex
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

import pandas as pd

from ... import __version__
from ...store import Results
from ..study import Study
from ..text.wording import format_count, format_number, join_nonempty

_MAX_FAILURE_GROUPS = 50  # on the page; failures.csv has every trial
_MAX_HOSTS = 8


@dataclass(frozen=True)
class FailureGroup:
    """The trials of one cell that failed in the same way. The details are those of the first."""

    where: str  # the experiment, the method and the setting
    status: str
    count: int
    message: str
    traceback: str
    replay_command: str


def failed_trials(study: Study) -> pd.DataFrame:
    """Return the rows of failures.csv: each failed trial, beside the keys of its cell."""
    runs = _failed_runs(study)
    trials = study.trials[["trial_id", "repeat", "status", "message"]].iloc[runs.index]
    keys = study.cell_keys.loc[runs["cell"]]
    return pd.concat([keys.reset_index(drop=True), trials.reset_index(drop=True)], axis=1)


def group_failures(location: str, experiments: dict[str, Study]) -> list[FailureGroup]:
    """Return the first groups of failures in the results folder at `location`, with the crashes first."""
    if location.startswith("-"):  # or the command would take it for an option
        location = f"./{location}"
    groups = chain.from_iterable(
        _failure_groups(location, name, experiment, crashed)
        for crashed in (True, False)
        for name, experiment in experiments.items()
    )
    return list(islice(groups, _MAX_FAILURE_GROUPS))


def _failure_groups(location: str, name: str, experiment: Study, crashed: bool) -> Iterator[FailureGroup]:
    """Yield the groups of an experiment's crashes, or of its other failures."""
    runs = _failed_runs(experiment)
    runs = runs[runs["crashed"] == crashed]
    if runs.empty:
        return
    trials = experiment.trials[["trial_id", "status", "message", "traceback"]].iloc[runs.index]
    trials = trials.fillna("").assign(cell=runs["cell"].to_numpy())
    # Crashes with different messages have different causes, so those are kept apart.
    grouped_by = ["cell", "status", "message"] if crashed else ["cell", "status"]
    trials["group_size"] = trials.groupby(grouped_by)["cell"].transform("size")
    for first in trials.drop_duplicates(grouped_by).itertuples():
        setting, label = experiment.cells.loc[first.cell, ["setting", "label"]]
        yield FailureGroup(
            where=join_nonempty(" · ", [name, label, experiment.settings.title(setting)]),
            status=first.status,
            count=first.group_size,
            message=first.message,
            traceback=first.traceback,
            replay_command=shlex.join(["kaczmarz", "replay", location, first.trial_id]),
        )


def _failed_runs(study: Study) -> pd.DataFrame:
    """Return the runs that failed. It is no failure to use up a fixed budget, or to decline a problem."""
    runs = study.runs
    has_budget = study.cells["budget"].loc[runs["cell"]].to_numpy()
    is_unsolved = ~runs["solved"] & ~runs["unsupported"]
    return runs[is_unsolved & (runs["lost"] | ~has_budget)]


def provenance(results: Results) -> dict[str, str]:
    """Return the facts about the job, the machines and the code, by heading. Empty ones are left out."""
    trials = results.trials
    planned = sum(results.planned.values())
    cpu_seconds = format_number(trials["cpu_seconds"].sum())
    first_and_last = trials["finished_at"].dropna().agg(["min", "max"]).dropna()
    processors = trials["processor"].value_counts()
    facts = {
        "Job": results.job.name,
        "Trials": f"{len(trials):,} of {planned:,}, which took {cpu_seconds} CPU seconds",
        "Pilot runs": f"{len(results.pilots):,} stored, which no table includes"
        if len(results.pilots)
        else "",
        "Finished": " to ".join(dict.fromkeys(f"{time:%Y-%m-%d %H:%M} UTC" for time in first_and_last)),
        "Processors": "; ".join(
            f"{name} ({format_count(count, 'trial')})" for name, count in processors.items()
        ),
        "Hosts": _describe_hosts(trials),
        "Versions": _describe_versions(trials),
        "Numerics digest": ", ".join(trials["numerics_digest"].dropna().unique()),
        "Digest of the job's code": join_nonempty(", ", trials["code_digest"].dropna().unique()),
        # `store/report_files.py` knows a page as one of ours by the beginning of this text.
        "Report": f"distributed-kaczmarz {__version__}",
    }
    return {heading: fact for heading, fact in facts.items() if fact}


def _describe_hosts(trials: pd.DataFrame) -> str:
    hosts = trials["host"].dropna().unique()
    text = ", ".join(hosts[:_MAX_HOSTS])
    if len(hosts) > _MAX_HOSTS:
        text += f" and {len(hosts) - _MAX_HOSTS} more"
    return text


def _describe_versions(trials: pd.DataFrame) -> str:
    """List each package with all the versions of it that ran any trial, as in "numpy 2.1 and 2.2"."""
    versions: dict[str, list[str]] = defaultdict(list)
    for text in trials["versions"].dropna().unique():
        for package, version in json.loads(text).items():
            if str(version) not in versions[package]:
                versions[package].append(str(version))
    return ", ".join(f"{package} {' and '.join(numbers)}" for package, numbers in versions.items())
