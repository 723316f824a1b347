"""Estimate how a cost grows along a size axis: the exponent p in cost ≈ C · size^p.

A *line* is the cells of one method that differ only in their size. With x_j the logarithm of size j, less
the mean of those logarithms, the least-squares slope of log cost against log size is

    p = Σ w_j log(cost_j),    where w_j = x_j / Σ x_j².

The estimate takes cost_j as the median cost of cell j, or its mean if that is the experiment's statistic. It
assumes that a power law holds over these sizes, and does not test that.

For the interval, the same sum is taken over the runs of each repeat, one at each size. Repeats that share
an instance count as one (see `grid/units.py`). They are then independent, so the interval of
`grid/medians.py` holds the true median of their slopes. It is widened, if need be, to contain the estimate.
"""

import numpy as np
import pandas as pd

from ...store.report_options import check_choice
from ..grid.cells import PROBLEM_COLUMNS, values_used
from ..grid.grouping import first_positions, group_numbers
from ..grid.medians import medians
from ..grid.setting_axes import are_tied
from ..grid.units import reduce_to_units
from ..study import Study
from ..text.wording import COSTS, is_number

# These are sizes by definition: the numbers of equations, of unknowns and of sets.
SIZE_AXES = ("m", "n", "k_c")

# A centred logarithm below this is zero but for rounding, as for the middle one of 10, 100 and 1000.
_ZERO_TOLERANCE = 1e-12


def fit_growth(trials: pd.DataFrame, axis: str = "m", cost: str = "cpu_seconds") -> pd.DataFrame:
    """Fit the slope of log median cost against log `axis`, for each method and value of the other axes.

    A parameter that only ever changes together with `axis`, as n = m/2 does with m, is not another axis.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    axis : str
        A numeric parameter of the problem or the constraints.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work".

    Returns
    -------
    pandas.DataFrame
        A row for each fit, over that many `sizes`. The `exponent` is NaN if a median is unsolved or zero.
        Each repeat gives a slope of its own, and the interval from `low` to `high` holds the true median of
        those with at least the probability `coverage`.

    Raises
    ------
    InputError
        If the axis or the cost is unknown.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": [20, 80]}, "methods": ["nurk"]}
    >>> fits = dk.analysis.fit_growth(dk.run(job, "out", serial=True), "m", "iterations")
    >>> round(fits["exponent"].item())  # each row has to be drawn a few times
    1
    """
    study = Study.of(trials)
    check_choice("cost", cost, COSTS)
    axes = [name for name in study.parameters("problem", "constraints") if study.cells[name].notna().any()]
    # The user may give the name that the parameter has in the results, such as "problem.m".
    axis = next((name for name in axes if study.key_column_of(name) == axis), axis)
    check_choice("size axis", axis, axes)

    fits = with_line_keys(study, axis, fit_exponents(study, axis, cost))
    if axis in ("m", "n"):  # the results have a column for the system's size, besides that of the parameter
        fits = fits.drop(columns=axis)
    return fits.drop(columns=study.key_column_of(axis))


def with_line_keys(study: Study, axis: str, fits: pd.DataFrame) -> pd.DataFrame:
    """Put the columns that name each line in front of `fits`. They are blank where they vary along it."""
    cells = study.cells
    keys = study.setting_keys.assign(label=cells["label"]).loc[fits.index]
    for parameter in study.parameters("problem", "constraints"):
        column = study.key_column_of(parameter)
        if column is None:
            continue
        is_formula = pd.Series(
            [parameter in computed for computed in cells["values used"]], cells.index, bool
        )
        varies = is_formula | are_tied(cells, axis, parameter) | (parameter == axis)
        keys[column] = keys[column].mask(varies)

    # The size of the system is known to be constant only if it is a parameter, and that is constant.
    for size in ("m", "n"):
        is_constant = np.zeros(len(keys), bool)
        if f"problem.{size}" in keys:
            is_constant = keys[f"problem.{size}"].notna()
        keys[size] = keys[size].where(is_constant)
    return pd.concat([keys, fits], axis=1).reset_index(drop=True)


def size_axes(experiment: Study) -> list[str]:
    """Return the swept axes that are sizes by definition, or along which the system grows."""
    cells = experiment.cells
    axes = []
    for axis in experiment.parameters("problem", "constraints"):
        if axis not in experiment.settings.table:
            continue
        line = _line_numbers(experiment, cells, axis)
        sizes_per_line = cells[["equations", "unknowns"]].groupby(line).nunique()
        if axis in SIZE_AXES or (sizes_per_line > 1).any(axis=None):
            axes.append(axis)
    return axes


def fit_exponents(study: Study, axis: str, cost: str) -> pd.DataFrame:
    """Return the statistics of `fit_growth`, indexed by the first cell of each line along `axis`."""
    has_logarithm = [is_number(size) and size > 0 for size in values_used(study.cells, axis)]
    cells = study.cells.loc[np.array(has_logarithm, bool)]
    line = _line_numbers(study, cells, axis)
    cells_per_line = np.bincount(line)

    x = np.log(values_used(cells, axis).to_numpy(dtype=float))
    x -= (np.bincount(line, x) / cells_per_line)[line]
    x[np.abs(x) < _ZERO_TOLERANCE] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        weight = x / np.bincount(line, x * x)[line]
        exponent = np.bincount(line, weight * np.log(cells[cost].to_numpy())).astype(float)
    exponent[~np.isfinite(exponent)] = np.nan

    runs = study.runs[study.runs["cell"].isin(cells.index)]
    first, figures = reduce_to_units(runs["cell"].to_numpy(), runs["unit"].to_numpy(), runs[cost].to_numpy())
    runs = runs.iloc[first].assign(**{cost: figures})
    cell_position = cells.index.get_indexer(runs["cell"])
    runs = runs.assign(line=line[cell_position], weight=weight[cell_position])
    line_of_repeat, repeat_exponent = _exponents_of_repeats(runs, cost, cells_per_line)

    # A repeat that is unsolved at both ends gives ∞ − ∞. It could have any exponent, so it widens the
    # interval in both directions.
    is_unknown = np.isnan(repeat_exponent)
    all_lines = range(len(cells_per_line))
    is_sequential = cells["repeat rule"].notna().to_numpy()[first_positions(line)][line_of_repeat]
    lowest, highest = (
        medians(line_of_repeat, np.where(is_unknown, extreme, repeat_exponent), is_sequential=is_sequential)
        for extreme in (-np.inf, np.inf)
    )
    lowest = lowest.reindex(all_lines)
    highest = highest.reindex(all_lines)
    columns = {
        "sizes": cells_per_line,
        "exponent": exponent,
        "low": np.minimum(lowest["low"].to_numpy(), exponent),
        "high": np.maximum(highest["high"].to_numpy(), exponent),
        "coverage": lowest["coverage"].to_numpy(),
    }
    fits = pd.DataFrame(columns, index=cells.index[first_positions(line)])
    return fits[cells_per_line > 1]


def _exponents_of_repeats(
    runs: pd.DataFrame, cost: str, cells_per_line: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the line and the exponent of each repeat that has a run at every size of its line.

    `runs` has the `line` and the `weight` of each run's cell.
    """
    weight = runs["weight"].to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):
        # A run without weight adds nothing, even if its cost is infinite.
        terms = np.where(weight == 0, 0, weight * np.log(runs[cost].to_numpy()))
    repeat = group_numbers(runs, ["line", "unit"])
    exponent = np.bincount(repeat, terms)
    line = runs["line"].to_numpy()[first_positions(repeat)]
    is_complete = np.bincount(repeat) == cells_per_line[line]
    return line[is_complete], exponent[is_complete]


def _line_numbers(study: Study, cells: pd.DataFrame, axis: str) -> np.ndarray:
    """Return a number for each cell, which is equal for cells that differ only in `axis` and its ties."""
    keys = cells[
        [*PROBLEM_COLUMNS, "label", *study.parameters("problem", "constraints", "start", "noise", "stop")]
    ]
    for parameter in study.parameters("problem", "constraints"):
        if parameter == axis:
            keys[parameter] = None
        elif cells[parameter].nunique() > 1:
            keys[parameter] = keys[parameter].mask(are_tied(cells, axis, parameter))
    return group_numbers(keys, keys.columns)
