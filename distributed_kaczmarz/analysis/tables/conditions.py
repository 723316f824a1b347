"""Describe what all the runs of an experiment have in common, for the captions and notes of its tables.

A table's headings show the parameters that vary. The caption gives the others, as in "Problem: powell,
m = 3000. Stop: relative squared error (RSE) ≤ 1e-6, or 500000 iterations. NSKM: β = 50."
"""

import pandas as pd

from ..grid.cells import TUNED, name_without_parameters
from ..grid.measures import LIMIT_AXES
from ..grid.method_names import builder_names
from ..study import Study
from ..text.wording import describe, format_parameter

_STOP_TEMPLATES = {
    "stop.rse": "relative squared error (RSE) ≤ {}",
    "stop.residual_norm": "‖f(x)‖ ≤ {}",
    "stop.relative_residual": "‖f(x)‖ / ‖f(x₀)‖ ≤ {}",
    "stop.max_iter": "{} iterations",
    "stop.seconds": "{} s",
    "stop.cpu_seconds": "{} s of CPU time",
}


def describe_conditions(experiment: Study) -> str:
    """Return a sentence each for what is constant in the problem, constraints, stop rule and methods."""
    names = {section: builder_names(experiment.cells, section) for section in ("problem", "constraints")}
    cells = experiment.cells.assign(**names)
    problem = _constant_values(cells, ["problem", *experiment.parameters("problem", "start", "noise")])
    constraints = _constant_values(cells, ["constraints", *experiment.parameters("constraints")])
    tolerances_first = sorted(experiment.parameters("stop"), key=lambda axis: axis in LIMIT_AXES)
    stop = _constant_values(cells, tolerances_first)
    descriptions = [
        ("Problem", describe(problem.items())),
        ("Constraints", describe(constraints.items())),
        ("Stop", ", or ".join(_describe_stop(axis, value) for axis, value in stop.items())),
    ]
    for _, method_cells in cells.groupby(["base name", "method", "tuned as"], sort=False):
        is_swept = method_cells["label"].nunique() > 1
        name = name_without_parameters(method_cells) if is_swept else method_cells["label"].iloc[0]
        parameters = _constant_values(method_cells, experiment.parameters("method"))
        descriptions.append((name, describe(parameters.items())))
    return " ".join(f"{name}: {text}." for name, text in descriptions if text)


def scope_of_intervals(experiment: Study) -> list[str]:
    """Return the notes on what the intervals rest on, if that is not a fixed number of separate instances."""
    runs = experiment.runs
    notes = []
    if experiment.has_shared_instances:
        notes.append("The runs on one instance count as one.")
    if runs["cell"][runs["one instance"]].duplicated().any():
        notes.append("Where all runs share one instance, an interval is about that instance alone.")
    if experiment.repeat_rule:
        notes.append(
            "Runs were added until comparisons were decided. The intervals hold for any such number."
        )
    return notes


def _constant_values(cells: pd.DataFrame, axes: list[str]) -> dict[str, object]:
    """Return the value of each axis on which all the cells agree, apart from any that have it tuned."""
    constants = {}
    for axis in axes:
        values = set(cells[axis].tolist()) - {TUNED}
        if axis == "relaxation" and values == {1}:  # which is no relaxation at all
            continue
        if len(values) == 1 and None not in values:
            constants[axis] = values.pop()
    return constants


def _describe_stop(axis: str, value: object) -> str:
    if axis in _STOP_TEMPLATES:
        return _STOP_TEMPLATES[axis].format(format_parameter(value))
    return describe([(axis, value)])
