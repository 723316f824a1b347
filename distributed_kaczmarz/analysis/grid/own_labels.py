"""Find the names that a user has written into the `label` column, as after `trials.assign(label="before")`.

Such a name is taken as if the job had given it to the method. So rows that are labelled apart are separate
methods, even if they were asked to do the same.
"""

import json
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ...store.job_columns import Request
from ...store.parameters_column import flatten_parameters, omitted_defaults
from ..text.wording import method_name, symbol
from .grouping import first_positions, group_numbers
from .method_names import LABELS_ATTR

_NUMBER_SUFFIX = re.compile(r" #\d+$")


def find_own_labels(trials: pd.DataFrame, requests: list[Request], request_of_row: np.ndarray) -> np.ndarray:
    """Return for each row the name that the user has given its method, or None if it has the job's label."""
    if "label" not in trials:
        return np.full(len(trials), None, dtype=object)
    labels_by_experiment = json.loads(trials.attrs.get(LABELS_ATTR, "{}"))
    new_names = {name for labels in labels_by_experiment.values() for name in (labels or {}).values()}

    rows = pd.DataFrame({"request": request_of_row, "label": trials["label"].to_numpy(dtype=object)})
    kind_of_row = group_numbers(rows, rows.columns)
    names = [
        _own_name(str(label), requests[request], new_names) if pd.notna(label) else None
        for request, label in rows.iloc[first_positions(kind_of_row)].itertuples(index=False)
    ]
    return np.array(names, dtype=object)[kind_of_row]


def _own_name(label: str, request: Request, new_names: Collection[str]) -> str | None:
    """Return a label without any parameters that follow its name, or None if the job has given that name."""
    stated = flatten_parameters(request.parameters)
    method = stated["method", "name"]
    job_name = stated.get(("method", "label")) or method_name(method)
    if label == job_name:
        return None

    # These are how the parenthesis can begin that `cells.label_methods` puts after a name.
    openings = [f" ({method})", f" ({method}, ", " (tuned "]
    for section, name in stated | omitted_defaults(stated):
        if section == "method":
            openings += [f" ({symbol(name)} = ", f" (method.{name} = "]
    unnumbered = _NUMBER_SUFFIX.sub("", label)
    stems = []
    if unnumbered.endswith(")"):
        stems = [unnumbered[:end] for end in range(len(unnumbered)) if label.startswith(tuple(openings), end)]

    if any(name == job_name or name in new_names for name in (label, unnumbered, *stems)):
        return None
    return (stems[-1] if stems else label) or None
