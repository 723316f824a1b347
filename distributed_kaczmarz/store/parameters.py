"""Reads the column `parameters`, and fills in the defaults that it leaves out."""

import json
from typing import Any

Key = tuple[str, str]  # a section, and a parameter's name in it

BUILDERS = ("problem", "constraints", "method")
SECTIONS = (*BUILDERS, "start", "stop")
PROBLEM_LABEL: Key = ("", "problem_label")
RANDOM_START: Key = ("start", "normal")

# A parameter that came after its builder's release is left out at its default, so that seeds stay. These
# are the catalogues' `later`, spelt out because reading results does without numba. A test compares the two.
LATER_DEFAULTS: dict[tuple[str, str], dict[str, Any]] = {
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


def by_key(text: str | None) -> dict[Key, Any]:
    """Flatten the JSON of a row's `parameters` or `formulas`."""
    found: dict[Key, Any] = {}
    for section, given in json.loads(text or "{}").items():
        if section in SECTIONS:
            found |= {(section, name): value for name, value in (given or {}).items()}
        elif ("", section) == PROBLEM_LABEL:
            found[PROBLEM_LABEL] = given
    return found


def omitted_defaults(stated: dict[Key, Any]) -> dict[Key, Any]:
    """Return the parameters that a trial has besides those which its row states."""
    defaults: dict[Key, Any] = {RANDOM_START: 0.0}
    for section in BUILDERS:
        later = LATER_DEFAULTS.get((section, stated.get((section, "name"), "")), {})
        defaults |= {(section, name): value for name, value in later.items()}
    return {key: value for key, value in defaults.items() if key not in stated}
