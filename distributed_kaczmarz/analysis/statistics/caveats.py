"""The warnings that a reader needs before trusting the numbers.

The statistics assume that the job is finished, that all its rows come from the same code, and that all its
times come from one kind of processor. These functions say in plain sentences where that is not so, and also
where trials crashed, or an option of the report had no effect. The page and the terminal both show them.
"""

import re
from collections import defaultdict
from collections.abc import Iterator

from ...errors import InputError, suggestion
from ...status import Status
from ...store import Results
from ...store.job_columns import METRIC_PREFIX
from ...store.report_options import starts_a_program
from ..grid.method_names import resolve_label
from ..study import Study
from ..text.wording import format_count, join_first_few
from .method_sweeps import requested_column_axis, requested_settings, swept_axes


def caveats(results: Results, study: Study) -> list[str]:
    """Return all the warnings about a results folder, of which `study` is the whole."""
    warnings = [*study.version_warnings, *_incomplete_folder_warnings(results)]

    withheld = withheld_style_settings(results)
    if withheld:
        warnings.append(
            f"The stored style has {', '.join(withheld)}, which could start another program. Figures are "
            "drawn with that only when you run the job's own file."
        )

    crashes = int(study.cells["errors"].sum())
    if crashes:
        warnings.append(
            f"{format_count(crashes, 'trial')} crashed. "
            "A crash counts as unsolved, but is left out of the paired ratios."
        )
    warnings += _crashed_pilot_warnings(results)
    warnings += _processor_warnings(study.processors)
    warnings += unmatched_reference_warnings(results, study)

    if _is_finished(results):  # until then, what an option names may be yet to come
        for problem in ineffective_options(study) + study.label_warnings:
            warnings.append(f"In the job's report key: {problem}")

    edges = int(study.cells["at_edge"].sum())
    if edges:
        warnings.append(
            f"In {format_count(edges, 'case')}, best_of chose a value at the edge of its list (†). "
            "A wider list may hold a better one."
        )
    return warnings


def unfinished_note(results: Results, name: str, experiment: Study) -> str:
    """Return the note for every table and figure of an experiment that lacks trials, or else ""."""
    done = len(experiment.runs)
    planned = results.planned.get(name, 0)
    if done >= planned:
        return ""
    return f"Unfinished: {done:,} of {format_count(planned, 'trial')}."


def withheld_style_settings(results: Results) -> list[str]:
    """Name the settings of the stored styles that must not be used, as they could start a program.

    They are trusted only if the job has just been read from the user's own file.
    """
    if results.is_from_job_file:
        return []
    names = set()
    for options in results.job.report.values():
        for key, value in options.get("style", {}).items():
            if starts_a_program(key, value):
                names.add(key)
    return sorted(names)


def unmatched_reference_warnings(results: Results, study: Study) -> list[str]:
    """Return a warning if parts of the reference match no result, and no further trial could change that."""
    if not study.unmatched_reference or not _is_finished(results):
        return []
    parts = join_first_few(study.unmatched_reference)
    return [f"In the job's reference, no result matches {parts}. Check the names and values."]


def ineffective_options(study: Study) -> list[str]:
    """Say why an option that names something has no effect, if it has none in any experiment that has it."""
    problems_by_option = defaultdict(list)
    for _, experiment in study.experiments():
        for option, value, problem in _check_options(experiment):
            problems_by_option[option, value].append(problem)
    return [problems[0] for problems in problems_by_option.values() if all(problems)]


def _check_options(experiment: Study) -> Iterator[tuple[str, str, str]]:
    """Yield each option that names something, its value, and why it has no effect, or "" if it has one."""
    options = experiment.options
    if options.baseline is not None:
        yield "baseline", options.baseline, _naming_problem(experiment, options.baseline)
    if options.speedup is not None:
        yield "speedup", options.speedup, _speedup_problem(experiment, options.speedup)
    if options.across is not None:
        yield "across", options.across, _across_problem(experiment, options.across)
    if isinstance(options.bound, str):
        yield "bound", options.bound, _bound_problem(experiment, options.bound)
    for name in options.rows or ():
        yield "rows", name, _row_problem(experiment, name)
    shown = requested_settings(experiment)
    if shown is not None:
        yield "show", str(options.show), "" if shown else "No setting has all the values that show asks for."


def _row_problem(experiment: Study, name: str) -> str:
    if experiment.measure_named(name):
        return ""
    advice = suggestion(name, experiment.measure_names)
    return f'rows names "{name}", which is no cost, error or metric. {advice}'


def _naming_problem(experiment: Study, name: str) -> str:
    try:
        resolve_label(experiment.cells, name)
    except InputError as error:
        return str(error)
    return ""


def _speedup_problem(experiment: Study, name: str) -> str:
    problem = _naming_problem(experiment, name)
    if not problem and experiment.has_budget:
        return "A fixed budget has no speed-up: each method is given the same."
    return problem


def _across_problem(experiment: Study, name: str) -> str:
    if requested_column_axis(experiment):
        return ""
    advice = suggestion(name, ["method", *swept_axes(experiment)])
    return f'"{name}" is not swept, so it cannot go across. {advice}'


def _bound_problem(experiment: Study, name: str) -> str:
    rates = experiment.runs.get(METRIC_PREFIX + name)
    if rates is not None and 0 < rates.max() <= 1:
        return ""
    return f'bound names "{name}", but no problem has a metric of that name with a rate in (0, 1].'


def unsupported_notes(study: Study) -> list[str]:
    """Say, for each method and each reason that it gave, how many settings it cannot take."""
    runs = study.runs[study.runs["unsupported"]]
    if runs.empty:
        return []
    runs = runs.assign(
        label=study.cells["label"].loc[runs["cell"]].to_numpy(),
        reason=study.trials["message"].iloc[runs.index].fillna("").to_numpy(),
    )
    # Reasons that differ only in their numbers, such as a system's size, count as one.
    reason_without_numbers = runs["reason"].str.replace(r"[\d,]+", "", regex=True)
    notes = []
    for (label, _), alike in runs.groupby(["label", reason_without_numbers], sort=False):
        note = f"{label} cannot take {format_count(alike['setting'].nunique(), 'setting')}"
        if alike["reason"].nunique() > 1:
            note += ", such as"
        notes.append(f"{note}: {alike['reason'].iloc[0]}")
    return notes


def _is_finished(results: Results) -> bool:
    return len(results.trials) >= sum(results.planned.values())


def _incomplete_folder_warnings(results: Results) -> list[str]:
    warnings = []
    if not _is_finished(results):
        planned = format_count(sum(results.planned.values()), "trial")
        advice = "Run the job again for the rest"
        if results.running:
            advice = f"The job is still running ({results.running})"
        warnings.append(f"Unfinished: {len(results.trials):,} of {planned} done. {advice}.")
    if not results.has_plan:
        warnings.append(
            "This folder has no plan.parquet, so it may lack trials, or hold some of an earlier job."
        )
    return warnings


def _crashed_pilot_warnings(results: Results) -> list[str]:
    """Return a warning if any of the runs that chose a `best_of` value crashed."""
    crashed = results.pilots[results.pilots["status"] == Status.ERROR.value]
    if len(crashed):
        # A folder of an earlier format also has the pilots of earlier versions of its job. Keep only those
        # that belong with a current trial.
        shared = ["problem", "method", "tuned", "code_digest", "numerics_digest"]
        crashed = crashed.merge(results.trials[shared].drop_duplicates(), on=shared)
    if crashed.empty:
        return []
    first = crashed.iloc[0]
    return [
        f"{format_count(len(crashed), 'pilot run')} crashed, which best_of counts as unsolved. "
        f"The next run tries again. The first is trial {first['trial_id']}: {first['message']}"
    ]


def _processor_warnings(processors: list[str]) -> list[str]:
    warnings = []
    if len(processors) > 1:
        warnings.append(
            f"CPU times come from {len(processors)} different processors ({'; '.join(processors)}), so they "
            "are not comparable. Compare work instead. It counts residuals, gradients and projections, "
            "and is the same on any machine."
        )
    if any(re.search("apple|macos", name, re.IGNORECASE) for name in processors):
        warnings.append(
            "These trials ran on macOS, where CPU times are less sure. macOS may move a trial to a slower "
            "efficiency core. And Apple's Accelerate library may use several threads, of which only one is "
            "timed, in SciPy's solvers or your own code under dk.run(serial=True). Compare work, or confirm "
            "the times on Linux."
        )
    return warnings
