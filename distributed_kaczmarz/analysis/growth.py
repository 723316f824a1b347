"""How cost grows along a size axis: the exponent p of cost ≈ C · size^p."""

import numpy as np
import pandas as pd

from .cells import firsts, grouped, used
from .medians import medians
from .options import check_choice
from .settings import OWNER, tied
from .study import Study
from .wording import COSTS, is_number


def fit_growth(trials: pd.DataFrame, axis: str = "m", cost: str = "cpu_seconds") -> pd.DataFrame:
    """The slope of log median cost against log `axis`, for each method and value of the other axes.

    A parameter that only ever changes together with `axis`, as n = m/2 does with m, is no other axis.

    The `exponent` is NaN if a median is unsolved or zero. Each repeat gives a slope of its own, and
    `low` to `high` holds the true median of these with at least the probability `coverage`.

    trials: rows of `load_results`.
    axis: a numeric parameter of the problem or the constraints.
    cost: "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work".

    >>> job = {"problem": {"name": "exponential", "m": [20, 80]}, "methods": ["nurk"]}
    >>> fits = dk.analysis.fit_growth(dk.run(job, "out", serial=True), "m", "iterations")
    >>> round(fits["exponent"].item())  # each row has to be drawn a few times
    1
    """
    study = Study.of(trials)
    check_choice("cost", cost, COSTS)
    given = [name for name in study.parameters("problem", "constraints") if study.cells[name].notna().any()]
    axis = next((name for name in given if study.column_of(name) == axis), axis)
    check_choice("size axis", axis, given)
    fits = with_other_axes(study, axis, exponents(study, axis, cost))
    if axis in ("m", "n"):  # the size of that name changes with the parameter
        fits = fits.drop(columns=axis)
    return fits.drop(columns=study.column_of(axis))


def with_other_axes(study: Study, axis: str, fits: pd.DataFrame) -> pd.DataFrame:
    """`fits` beside their keys, which are blank where they change along `axis`."""
    keys = study.keys(method=False).assign(label=study.cells["label"]).loc[fits.index]
    for other in study.parameters("problem", "constraints"):
        column = study.column_of(other)
        if column is not None:
            formula = (
                study.cells["values used"].map(lambda numbers, other=other: other in numbers).astype(bool)
            )
            keys[column] = keys[column].mask(formula | tied(study.cells, axis, other) | (other == axis))
    for size in ("m", "n"):  # only a parameter shows that it stays the same
        stays = keys[f"problem.{size}"].notna() if f"problem.{size}" in keys else np.zeros(len(keys), bool)
        keys[size] = keys[size].where(stays)
    return pd.concat([keys, fits], axis=1).reset_index(drop=True)


def size_axes(experiment: Study) -> list[str]:
    """The swept axes that count constraints, or along which the system grows."""
    cells, swept = experiment.cells, list(experiment.settings.axes)
    found = []
    for axis in experiment.parameters("problem", "constraints"):
        if axis in swept:
            line = _lines(experiment, cells, axis)
            sizes = cells[["equations", "unknowns"]].groupby(line).nunique()
            if axis in ("m", "n", "k_c") or (sizes > 1).any(axis=None):
                found.append(axis)
    return found


def exponents(study: Study, axis: str, cost: str) -> pd.DataFrame:
    """The statistics of `fit_growth`, indexed by the first cell of each line along `axis`."""
    cells = study.cells.loc[
        np.array([is_number(size) and size > 0 for size in used(study.cells, axis)], bool)
    ]
    line = _lines(study, cells, axis)
    sizes = np.bincount(line)
    x = np.log(used(cells, axis).to_numpy(dtype=float))
    x -= (np.bincount(line, x) / sizes)[line]
    x[np.abs(x) < 1e-12] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = x / np.bincount(line, x * x)[line]
        exponent = np.bincount(line, weight * np.log(cells[cost].to_numpy())).astype(float)
        exponent[~np.isfinite(exponent)] = np.nan

        runs = study.runs[study.runs["cell"].isin(cells.index)]
        at = cells.index.get_indexer(runs["cell"])
        terms = np.where(weight[at] == 0, 0, weight[at] * np.log(runs[cost].to_numpy()))
    repeat = grouped(runs.assign(line=line[at]), ["line", "repeat"])
    owner, slope = line[at][firsts(repeat)], np.bincount(repeat, terms)
    whole = np.bincount(repeat) == sizes[owner]
    owner, slope = owner[whole], slope[whole]

    # A repeat that is unsolved at both ends could have any slope, so it widens the interval both ways.
    below, above = (
        medians(owner, np.where(np.isnan(slope), unknown, slope)).reindex(range(len(sizes)))
        for unknown in (-np.inf, np.inf)
    )
    fits = {
        "sizes": sizes,
        "exponent": exponent,
        "low": np.minimum(below["low"].to_numpy(), exponent),
        "high": np.maximum(above["high"].to_numpy(), exponent),
        "coverage": below["coverage"].to_numpy(),
    }
    return pd.DataFrame(fits, index=cells.index[firsts(line)])[sizes > 1]


def _lines(study: Study, cells: pd.DataFrame, axis: str) -> np.ndarray:
    """A number for each cell, equal for those that differ only along `axis`."""
    others = cells[[*OWNER, "label", *study.parameters("problem", "constraints", "start", "stop")]]
    for other in study.parameters("problem", "constraints"):
        if other == axis or cells[other].nunique() > 1:
            others[other] = others[other].mask((other == axis) | tied(cells, axis, other))
    return grouped(others, others.columns)
