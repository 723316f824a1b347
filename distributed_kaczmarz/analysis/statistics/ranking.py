"""Rank the methods over many settings at once.

In each setting, a method's *factor* is its median cost divided by the least median cost of any method. Its
overall factor is the geometric mean of those, over the settings that it solves. Methods are ordered by the
number of settings that they solve, and then by that factor. With a fixed budget, the error reached takes the
place of the cost. If the experiment's statistic is the mean, that takes the place of the median.

Every setting has the same weight, whatever its cost. The ranking is only an order, with no interval and no
test: `verdicts.py` says whether one method beats another.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from ...store.report_options import check_choice
from ..study import Study
from ..text.wording import COSTS

_RANK_COLUMNS = ["experiments", "rank", "label", "settings", "solved", "best", "unsupported", "factor"]


def rank(trials: pd.DataFrame, cost: str = "cpu_seconds") -> pd.DataFrame:
    """Rank the methods: first by how many settings they solve, and then by their cost.

    Experiments that have the same methods are ranked together.

    Parameters
    ----------
    trials : pandas.DataFrame
        Rows of `load_results`.
    cost : str
        "cpu_seconds", "iterations", "residuals", "gradients", "projections", "evaluations" or "work".

    Returns
    -------
    pandas.DataFrame
        A row for each method, with its `rank` in those `experiments`. Of its `settings`, it has `solved`
        those in which its median run converges, is `best` in some, and cannot take the `unsupported` ones.
        `factor` is its median cost divided by the best method's, as a geometric mean over the settings that
        it solves. With a fixed budget, `best` and `factor` are of the error reached, and `factor` decides
        the order.

    Raises
    ------
    InputError
        If the cost is unknown.

    Examples
    --------
    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.rank(dk.run(job, "out", serial=True), "gradients")["label"].tolist()
    ['NSKM', 'NURK']
    """
    study = Study.of(trials)
    check_choice("cost", cost, COSTS)
    rankings = []
    for names, pool in pool_experiments(study).items():
        rows = rank_methods(pool, cost).reset_index()
        rankings.append(rows.assign(experiments=names, rank=rows.index + 1))
    if not rankings:
        return pd.DataFrame(columns=_RANK_COLUMNS)
    return pd.concat(rankings, ignore_index=True)[_RANK_COLUMNS]


def pool_experiments(study: Study) -> dict[str, Study]:
    """Pool the experiments that have the same methods, the same kind of stop rule, and are judged alike.

    The key of a pool is its experiments' names, joined by commas. The largest pool comes first, but any with
    a single method come last.
    """
    names_by_kind = defaultdict(list)
    for name, experiment in study.experiments():
        options = experiment.options
        judging = (options.statistic, options.by, experiment.baseline, experiment.repeat_rule)
        names_by_kind[frozenset(experiment.labels), experiment.cells["budget"].all(), judging].append(name)

    pools = {}
    for names in names_by_kind.values():
        pool = study.subset(study.cells[study.cells["experiment"].isin(names)])
        pools[", ".join(names)] = _without_repeated_settings(pool)

    def precedence(names: str) -> tuple[bool, int]:
        return len(pools[names].labels) == 1, -len(pools[names].cells)

    return {names: pools[names] for names in sorted(pools, key=precedence)}


def _without_repeated_settings(pool: Study) -> Study:
    """Drop each setting whose trials are all in another experiment too, so that it counts only once.

    Trials are the same computation if they have the same `fingerprint`.
    """
    if "fingerprint" not in pool.trials or pool.cells["experiment"].nunique() == 1:
        return pool
    runs = pool.runs.assign(fingerprint=pool.trials["fingerprint"].array[pool.runs.index])
    # Give each computation to the setting with the most runs that has it, or the first of those.
    runs["setting size"] = runs.groupby("setting")["cell"].transform("size")
    runs = runs.sort_values(["setting size", "setting"], ascending=[False, True])
    owners = runs.groupby("fingerprint")["setting"].transform("first").fillna(runs["setting"])
    return pool.subset(pool.cells[pool.cells["setting"].isin(owners)])


def rank_methods(study: Study, cost: str) -> pd.DataFrame:
    """Return the statistics of `rank`, indexed by label, with the best method first.

    The columns "cpu_seconds" and "work" have the overall factors of those costs, whichever `cost` decides.
    With a fixed budget, they are of what was spent.
    """
    cells = study.cells
    measure = study.main_error if study.has_budget else cost
    has_result = np.isfinite(cells[measure])
    factors = factors_over_best(study, measure)

    counts = {
        "settings": 1,
        "solved": np.isfinite(cells["iterations"]),
        "best": factors == 1,
        "unsupported": cells["unsupported"] == cells["trials"],
        "with result": has_result,
        "runs solved": cells["solved"],
    }
    totals = pd.DataFrame(counts).groupby(cells["label"], sort=False).sum()

    log_factors = {}
    for other_cost in ("cpu_seconds", "work"):
        column = f"{other_cost}_spent" if study.has_budget else other_cost
        log_factors[other_cost] = np.log(factors_over_best(study, column).where(has_result))
    log_factors["factor"] = np.log(factors)
    geometric_means = np.exp(pd.DataFrame(log_factors).groupby(cells["label"], sort=False).mean())

    is_ascending = {"with result": False, "factor": True, "runs solved": False, "cpu_seconds": True}
    ranking = totals.join(geometric_means)
    return ranking.sort_values(list(is_ascending), ascending=list(is_ascending.values()), kind="stable")


def factors_over_best(study: Study, measure: str) -> pd.Series:
    """Return each cell's figure divided by the least in its setting, or NaN where it is unsolved."""
    cells = study.cells
    settings = cells["setting"]
    values = cells[measure].where(np.isfinite(cells[measure]))

    if measure == study.main_error:
        # Methods that meet the stop rule count as equally accurate, so none gets less than the worst of them.
        solved_errors = values.where(np.isfinite(cells["iterations"]))
        values = values.clip(lower=solved_errors.groupby(settings).transform("max"))

    return over_least(values, settings)


def over_least(values: pd.Series, groups: pd.Series) -> pd.Series:
    """Divide each figure by the least of its group. A zero counts as half of the least positive one."""
    least_positive = values.where(values > 0).groupby(groups).transform("min").fillna(1)
    values = values.mask(values == 0, least_positive / 2)
    return values / values.groupby(groups).transform("min")
