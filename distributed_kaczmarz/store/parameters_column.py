"""Parse the JSON columns in which a row states what its trial was asked to do.

`parameters` has the name and the parameters of each part of the trial:

    {"problem": {"name": "brown", "m": 50}, "constraints": null,
     "method": {"name": "nskm", "beta": 10}, "stop": {"rse": 0.001}}

`tuned` has the job's `best_of` request for each parameter of the method that pilot runs chose, and
`formulas` has the formula behind each number that the job gave as one. Both are null if there are none:

    tuned       {"beta": {"best_of": [10, 50], "by": "work", "pilots": 3}}
    formulas    {"method": {"beta": "m/5"}}
"""

import json
from typing import Any, NotRequired, TypedDict

Values = dict[str, Any]  # any JSON values, by the names of the parameters


class StoredParameters(TypedDict):
    """The column `parameters`."""

    problem: Values  # with "name"
    constraints: Values | None  # with "name"
    method: Values  # with "name", with the values that `best_of` chose, and with "label" if the job gives one
    stop: Values  # the stop rule and the limits
    start: NotRequired[Values]  # only for a random start
    noise: NotRequired[Values]  # only if noise is added
    problem_label: NotRequired[str]
    constraints_label: NotRequired[str]


class BestOf(TypedDict):
    """The request to choose one parameter by pilot runs. It is an entry of the column `tuned`."""

    best_of: list[Any]  # the candidates
    by: str  # the cost to minimise
    pilots: int  # the number of runs for each candidate, in each setting
    scope: NotRequired[str]  # "experiment", if one choice serves all the experiment's settings


ParameterKey = tuple[str, str]  # (section, name), such as ("method", "beta")

BUILDERS = ("problem", "constraints", "method")  # the sections that name a function
SECTIONS = (*BUILDERS, "start", "noise", "stop")
# For each section whose label is no parameter, the label's entry, and the name of its column.
LABEL_COLUMNS = {"problem": "problem_label", "constraints": "constraints_label"}
NOISE_NORM: ParameterKey = ("noise", "noise_norm")
RANDOM_START: ParameterKey = ("start", "normal")

# The defaults of the parameters that were added after their builder's release, by (section, builder). A row
# leaves such a parameter out while it has its default, so that the trial keeps its seed. This repeats the
# `later=` of the built-in builders, because reading results must not import numba. A test compares the two.
LATER_DEFAULTS: dict[tuple[str, str], Values] = {
    ("problem", "brown"): {"start": 0.5, "factor": 1.0},
    ("problem", "broyden"): {"start": -1.0, "factor": 1.0},
    ("problem", "chandrasekhar"): {"start": 1.0},
    ("problem", "exponential"): {"start": 0.5},
    ("problem", "linear"): {"start": 0.0, "noise": 0.0, "corrupt": 0.0, "nonzeros": None},
    ("problem", "phase_retrieval"): {"form": "squares"},
    ("problem", "powell"): {"start": 0.5},
    ("method", "cyclic"): {"shuffle": False, "decay": 0.0},
    ("method", "quantile"): {"window": False},
    ("method", "scipy_least_squares"): {"tr_solver": "auto"},
    ("method", "sparse_bregman"): {"exact": False},
}


def parse_parameters(text: str) -> StoredParameters:
    """Parse a row's `parameters`."""
    return json.loads(text)


def parse_tuned(text: str | None) -> dict[str, BestOf]:
    """Parse a row's `tuned` into a request for each parameter's name."""
    return json.loads(text or "{}")


def parse_formulas(text: str | None) -> dict[str, Values]:
    """Parse a row's `formulas`, by section and then by parameter."""
    return json.loads(text or "{}")


def flatten_parameters(text: str | None) -> dict[ParameterKey, Any]:
    """Parse a row's `parameters` or `formulas` into one flat mapping. Unknown sections are skipped."""
    flat: dict[ParameterKey, Any] = {}
    for section, content in json.loads(text or "{}").items():
        if section in LABEL_COLUMNS.values():  # a label is in no section
            flat["", section] = content
        elif section in SECTIONS and content:
            for name, value in content.items():
                flat[section, name] = value
    return flat


def omitted_defaults(stated: dict[ParameterKey, Any]) -> dict[ParameterKey, Any]:
    """Return the parameters that a trial has, at their defaults, besides those that its row states."""
    defaults: dict[ParameterKey, Any] = {RANDOM_START: 0.0, NOISE_NORM: 0.0}
    for section in BUILDERS:
        builder = stated.get((section, "name"), "")
        for name, value in LATER_DEFAULTS.get((section, builder), {}).items():
            defaults[section, name] = value
    return {key: value for key, value in defaults.items() if key not in stated}
