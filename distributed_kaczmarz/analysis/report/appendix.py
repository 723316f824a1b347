"""The end of the page: the trials that failed, and where all of them came from."""

import json
import shlex
from dataclasses import dataclass

import pandas as pd

from ... import __version__
from ...store import Results
from ..study import Study
from ..wording import counted, digits

MOST_FAILURES = 50


@dataclass(frozen=True)
class Failure:
    """The trials of one cell that ended the same way, and the first of them as an example."""

    where: str
    status: str
    count: int
    message: str
    traceback: str
    replay: str


def failed_runs(study: Study) -> pd.DataFrame:
    """To spend a fixed budget is no failure, and nor is it to decline a problem."""
    runs = study.runs
    budget = study.cells["budget"].loc[runs["cell"]].to_numpy()
    return runs[~runs["solved"] & ~runs["unsupported"] & (runs["lost"] | ~budget)]


def failed_trials(study: Study) -> pd.DataFrame:
    runs = failed_runs(study)
    trials = study.trials[["trial_id", "repeat", "status", "message"]].iloc[runs.index]
    keys = study.keys().loc[runs["cell"]]
    return pd.concat([keys.reset_index(drop=True), trials.reset_index(drop=True)], axis=1)


def failures(location: str, experiments: dict[str, Study]) -> list[Failure]:
    """Crashes first, and no more than MOST_FAILURES in all."""
    found: list[Failure] = []
    for crashed in (True, False):
        for name, experiment in experiments.items():
            runs = failed_runs(experiment)
            runs = runs[runs["crashed"] == crashed]
            if runs.empty:
                continue
            trials = experiment.trials[["trial_id", "status", "message", "traceback"]].iloc[runs.index]
            trials = trials.fillna("").assign(cell=runs["cell"].to_numpy())
            alike = ["cell", "status", "message"] if crashed else ["cell", "status"]
            trials["number"] = trials.groupby(alike)["cell"].transform("size")
            for trial in trials.drop_duplicates(alike).head(MOST_FAILURES - len(found)).itertuples():
                setting, label = experiment.cells.loc[trial.cell, ["setting", "label"]]
                where = " · ".join(filter(None, [name, label, experiment.settings.title(setting)]))
                folder = f"./{location}" if location.startswith("-") else location
                replay = shlex.join(["kaczmarz", "replay", folder, trial.trial_id])
                found.append(
                    Failure(where, trial.status, trial.number, trial.message, trial.traceback, replay)
                )
    return found


def provenance(results: Results) -> dict[str, str]:
    trials = results.trials
    versions: dict[str, dict[str, None]] = {}
    for text in trials["versions"].dropna().unique():
        for package, version in json.loads(text).items():
            versions.setdefault(package, {})[str(version)] = None
    hosts = trials["host"].dropna().unique()
    times = trials["finished_at"].dropna().agg(["min", "max"]).dropna()
    facts = {
        "Job": results.job.name,
        "Trials": f"{len(trials):,} of {sum(results.planned.values()):,}, "
        f"which took {digits(trials['cpu_seconds'].sum())} CPU seconds",
        "Pilot runs": f"{len(results.pilots):,} stored, and in no table" * bool(len(results.pilots)),
        "Finished": " to ".join(dict.fromkeys(f"{time:%Y-%m-%d %H:%M} UTC" for time in times)),
        "Processors": "; ".join(
            f"{name} ({counted(count, 'trial')})"
            for name, count in trials["processor"].value_counts().items()
        ),
        "Hosts": ", ".join(hosts[:8]) + f" and {len(hosts) - 8} more" * (len(hosts) > 8),
        "Versions": ", ".join(f"{package} {' and '.join(found)}" for package, found in versions.items()),
        "Numerics digest": ", ".join(trials["numerics_digest"].dropna().unique()),
        "Digest of the job's code": ", ".join(filter(None, trials["code_digest"].dropna().unique())),
        "Report": f"distributed-kaczmarz {__version__}",
    }
    return {name: fact for name, fact in facts.items() if fact}
