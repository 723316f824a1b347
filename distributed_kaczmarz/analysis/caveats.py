"""What a reader must know before trusting the figures."""

import re
from contextlib import suppress

from ..errors import InputError, suggestion
from ..status import Status
from ..store import Results
from .names import one_label
from .programs import starts_a_program
from .study import Study
from .sweeps import chosen_axis, swept_axes
from .wording import METRIC, counted, listed


def caveats(results: Results, study: Study) -> list[str]:
    found = list(study.mixtures)
    done, planned = len(results.trials), sum(results.planned.values())
    if done < planned:
        state = (
            f"The job is still running ({results.running})"
            if results.running
            else "Run the job again for the rest"
        )
        found.append(f"Unfinished: {done:,} of {counted(planned, 'trial')} done. {state}.")
    if not results.has_plan:
        found.append(
            "This folder has no plan.parquet, so it may lack trials, or hold some of an earlier job."
        )
    if withheld := withheld_settings(results):
        found.append(
            f"The stored style has {', '.join(withheld)}, which could start another program. Figures that "
            "have changed are drawn without that. To use it, run the job's own file."
        )
    if errors := int(study.cells["errors"].sum()):
        found.append(
            f"{counted(errors, 'trial')} crashed. "
            "A crash counts as unsolved, but is left out of the paired ratios."
        )
    found += crashed_pilots(results)
    if len(names := study.processors) > 1:
        found.append(
            f"CPU times come from {len(names)} different processors ({'; '.join(names)}), so they are not "
            "comparable. Compare work instead. It counts residuals, gradients and projections, "
            "and is the same on any machine."
        )
    if any(re.search("apple|macos", name, re.IGNORECASE) for name in names):
        found.append(
            "These trials ran on macOS, where CPU times are less sure. macOS may move a trial to a slower "
            "efficiency core. And Apple's Accelerate library may use several threads, of which only one is "
            "timed, in SciPy's solvers or your own code under dk.run(serial=True). Compare work, or confirm "
            "the times on Linux."
        )
    found += unmatched(results, study)
    if done >= planned:
        found += [f"In the job's report key: {one}" for one in unmet_options(study) + study.unused_labels]
    if edges := int(study.cells["at_edge"].sum()):
        found.append(
            f"In {counted(edges, 'case')}, best_of chose a value at the edge of its list (†). "
            "A wider list may hold a better one."
        )
    return found


def withheld_settings(results: Results) -> list[str]:
    """Name the settings of the job's styles that this report does not use."""
    if results.is_from_job_file:
        return []
    styles = (options.get("style", {}) for options in results.job.report.values())
    return sorted({key for style in styles for key, value in style.items() if starts_a_program(key, value)})


def speedup_baseline(experiment: Study) -> str | None:
    """The label that `speedup` names, if this experiment has it and a target to reach."""
    if experiment.options.speedup is not None and not experiment.budget:
        with suppress(InputError):
            return one_label(experiment.cells, experiment.options.speedup)
    return None


def unmet_options(study: Study) -> list[str]:
    """Why `speedup`, `across` or `bound` has no effect. It is enough that it has one in some experiment."""
    reasons: dict[tuple[str, str], list[str]] = {}
    for _, experiment in study.experiments():
        if (speedup := experiment.options.speedup) is not None:
            try:
                one_label(experiment.cells, speedup)
                reason = "A fixed budget has no speed-up: each method is given the same." * experiment.budget
            except InputError as error:
                reason = str(error)
            reasons.setdefault(("speedup", speedup), []).append(reason)
        if (across := experiment.options.across) is not None:
            advice = suggestion(across, ["method", *swept_axes(experiment)])
            reason = f'"{across}" is not swept, so it cannot go across. {advice}'
            reasons.setdefault(("across", across), []).append("" if chosen_axis(experiment) else reason)
        if isinstance(bound := experiment.options.bound, str):
            rates = experiment.runs.get(METRIC + bound)
            reason = f'bound names "{bound}", but no problem has a metric of that name with a rate in (0, 1].'
            reasons.setdefault(("bound", bound), []).append(
                reason * (rates is None or not 0 < rates.max() <= 1)
            )
    return [own[0] for own in reasons.values() if all(own)]


def unmatched(results: Results, study: Study) -> list[str]:
    if not study.unmatched or len(results.trials) < sum(results.planned.values()):
        return []
    return [
        f"In the job's reference, no result matches {listed(study.unmatched)}. Check the names and values."
    ]


def crashed_pilots(results: Results) -> list[str]:
    """Of the job as it is now: a folder of an earlier format also has those of its earlier versions."""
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


def refusals(study: Study) -> list[str]:
    """For each method and reason, in how many settings the method cannot take the problem."""
    runs = study.runs[study.runs["unsupported"]]
    if runs.empty:
        return []
    reasons = study.trials["message"].iloc[runs.index].fillna("").to_numpy()
    rows = runs.assign(label=study.cells["label"].loc[runs["cell"]].to_numpy(), reason=reasons)
    # Reasons that differ only in their numbers, such as a system's size, are one.
    alike = rows.groupby(["label", rows["reason"].str.replace(r"[\d,]+", "", regex=True)], sort=False)
    found = []
    for (label, _), own in alike:
        example = ", such as" * (own["reason"].nunique() > 1)
        settings = counted(own["setting"].nunique(), "setting")
        found.append(f"{label} cannot take {settings}{example}: {own['reason'].iloc[0]}")
    return found


def unfinished(results: Results, name: str, experiment: Study) -> str:
    """The mark for every table and figure of an experiment that lacks trials."""
    done, planned = len(experiment.runs), results.planned.get(name, 0)
    return f"Unfinished: {done:,} of {counted(planned, 'trial')}." if done < planned else ""
