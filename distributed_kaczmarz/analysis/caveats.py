"""What a reader must know before trusting the figures."""

from ..status import Status
from ..store import Results
from .study import Study
from .wording import counted


def caveats(results: Results, study: Study) -> list[str]:
    found = []
    done, planned = len(results.trials), sum(results.planned.values())
    if done < planned:
        state = (
            f"The run goes on ({results.running})" if results.running else "Run the job again for the rest"
        )
        found.append(f"Unfinished: {done:,} of {counted(planned, 'trial')} done. {state}.")
    if errors := int(study.cells["errors"].sum()):
        found.append(
            f"{counted(errors, 'trial')} crashed. "
            "Medians count a crash as unsolved, and paired ratios leave it out."
        )
    found += crashed_pilots(results)
    if len(names := processors(study)) > 1:
        found.append(
            f"CPU times come from {len(names)} different processors ({'; '.join(names)}), so they are not "
            "comparable. Compare work, the count of residuals, gradients and projections: "
            "no machine affects it."
        )
    if (
        results.job.reference
        and done == planned
        and study.cells.filter(like="_published").isna().all(axis=None)
    ):
        found.append("No row of the job's reference matches a cell. Check its names and values.")
    if edges := int(study.cells["at_edge"].sum()):
        found.append(
            f"In {counted(edges, 'cell')}, best_of chose a value at the edge of its list (†). "
            "A wider list may hold a better one."
        )
    return found


def crashed_pilots(results: Results) -> list[str]:
    """Of the job as it is now: the folder also keeps those of its earlier versions."""
    same = ["problem", "method", "tuned", "code_digest", "numerics_digest"]
    crashed = results.pilots[results.pilots["status"] == Status.ERROR.value]
    if len(crashed):
        crashed = crashed.merge(results.trials[same].drop_duplicates(), on=same)
    if crashed.empty:
        return []
    first = crashed.iloc[0]
    return [
        f"{counted(len(crashed), 'pilot run')} crashed, which best_of counts as unsolved. "
        f"The next run tries again. The first is trial {first['trial_id']}: {first['message']}"
    ]


def processors(study: Study) -> list[str]:
    """The processors whose times are in the medians."""
    timed = study.runs.index[study.runs["solved"]]
    return sorted(study.trials["processor"].iloc[timed].dropna().unique())


def unfinished(results: Results, name: str, experiment: Study) -> str:
    """The mark for every table and figure of an experiment that lacks trials."""
    done, planned = len(experiment.runs), results.planned.get(name, 0)
    return f"Unfinished: {done:,} of {counted(planned, 'trial')}." if done < planned else ""
