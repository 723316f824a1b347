"""What all the runs of an experiment have in common, for its captions."""

import pandas as pd

from ..cells import TUNED, labels
from ..runs import LIMITS
from ..study import Study
from ..wording import described, value_text

_STOPS = {
    "stop.rse": "relative squared error (RSE) ≤ {}", "stop.residual_norm": "‖f(x)‖ ≤ {}",
    "stop.relative_residual": "‖f(x)‖ / ‖f(x₀)‖ ≤ {}",
    "stop.max_iter": "{} iterations", "stop.seconds": "{} s",
}  # fmt: skip


def conditions(experiment: Study) -> str:
    cells = experiment.cells
    named = cells.assign(problem=cells["problem_label"].fillna(cells["problem"]))
    stops = _fixed(cells, sorted(experiment.parameters("stop"), key=LIMITS.__contains__))
    parts = [
        (
            "Problem",
            described(_fixed(named, ["problem", *experiment.parameters("problem", "start")]).items()),
        ),
        (
            "Constraints",
            described(_fixed(cells, ["constraints", *experiment.parameters("constraints")]).items()),
        ),
        ("Stop", ", or ".join(_stop(axis, value) for axis, value in stops.items())),
    ]
    for _, rows in cells.groupby(["base name", "method", "tuned as"], sort=False):
        name = labels(rows.head(1), []).iloc[0] if rows["label"].nunique() > 1 else rows["label"].iloc[0]
        parts.append((name, described(_fixed(rows, experiment.parameters("method")).items())))
    return " ".join(f"{name}: {text}." for name, text in parts if text)


def _fixed(rows: pd.DataFrame, axes: list[str]) -> dict[str, object]:
    values = {axis: set(rows[axis].tolist()) - {TUNED} for axis in axes}
    if values.get("relaxation") == {1}:  # which is no relaxation
        del values["relaxation"]
    return {axis: found.pop() for axis, found in values.items() if len(found) == 1 and None not in found}


def _stop(axis: str, value: object) -> str:
    return _STOPS[axis].format(value_text(value)) if axis in _STOPS else described([(axis, value)])
