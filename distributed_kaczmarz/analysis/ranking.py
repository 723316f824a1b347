"""The methods in order, over many settings at once."""

import numpy as np
import pandas as pd

from .options import check_choice
from .study import Study
from .wording import COSTS


def rank(trials: pd.DataFrame, cost: str = "cpu_seconds") -> pd.DataFrame:
    """The methods in order: first by how many settings they solve, then by their cost.

    Experiments that have the same methods are ranked together. Of its `settings`, a method has `solved`
    those in which its median run converges, is `best` in some, and cannot take the `unsupported` ones.
    `factor` is its median cost divided by the best method's, as a geometric mean over those that it solves.
    With a fixed budget, `best` and `factor` are of the error reached, and `factor` decides the order.

    trials: rows of `load_results`.
    cost: "cpu_seconds", "iterations", "residuals", "gradients", "evaluations" or "work".

    >>> job = {"problem": {"name": "exponential", "m": 20}, "methods": ["nurk", "nskm"]}
    >>> dk.analysis.rank(dk.run(job, "out", serial=True), "gradients")["label"].tolist()
    ['NSKM', 'NURK']
    """
    study = Study.of(trials)
    check_choice("cost", cost, COSTS)
    columns = ["experiments", "rank", "label", "settings", "solved", "best", "unsupported", "factor"]
    found = [
        ranking(group, cost).reset_index().assign(experiments=names, rank=lambda rows: rows.index + 1)
        for names, group in pooled(study).items()
    ]
    return pd.concat(found, ignore_index=True)[columns] if found else pd.DataFrame(columns=columns)


def pooled(study: Study) -> dict[str, Study]:
    """The experiments, the largest first. Those with the same methods, kind of stop and statistic are one."""
    groups: dict[tuple[frozenset[str], bool, str], list[str]] = {}
    for name, cells in study.cells.groupby("experiment", sort=False):
        statistic = cells["report options"].iloc[0].statistic
        groups.setdefault((frozenset(cells["label"]), cells["budget"].all(), statistic), []).append(name)
    found = {
        ", ".join(names): _each_setting_once(study.subset(study.cells[study.cells["experiment"].isin(names)]))
        for names in groups.values()
    }
    return dict(sorted(found.items(), key=lambda item: (len(item[1].labels) == 1, -len(item[1].cells))))


def _each_setting_once(study: Study) -> Study:
    """Without the settings whose trials another of the experiments has too."""
    if "fingerprint" not in study.trials or study.cells["experiment"].nunique() == 1:
        return study
    runs = study.runs.assign(fingerprint=study.trials["fingerprint"].array[study.runs.index])
    runs["size"] = runs.groupby("setting")["cell"].transform("size")
    runs = runs.sort_values(["size", "setting"], ascending=[False, True])
    first = runs.groupby("fingerprint")["setting"].transform("first").fillna(runs["setting"])
    return study.subset(study.cells[study.cells["setting"].isin(first)])


def ranking(study: Study, cost: str) -> pd.DataFrame:
    """The statistics of `rank` by label, with the factors of `cost` and of work under those names too."""
    cells = study.cells
    measure, spent = (study.error, "_spent") if study.budget else (cost, "")
    finite = np.isfinite(cells[measure])
    logs = {name: np.log(factors(study, name + spent).where(finite)) for name in ("cpu_seconds", "work")}
    factor = factors(study, measure)
    rows = pd.DataFrame(
        {
            "settings": 1,
            "solved": np.isfinite(cells["iterations"]),
            "best": factor == 1,
            "unsupported": cells["unsupported"] == cells["trials"],
            "finite": finite,
            "runs_solved": cells["solved"],
        }
    )
    means = pd.DataFrame(logs | {"factor": np.log(factor)}).groupby(cells["label"], sort=False).mean()
    found = rows.groupby(cells["label"], sort=False).sum().join(np.exp(means))
    order = {"finite": False, "factor": True, "runs_solved": False, "cpu_seconds": True}
    return found.sort_values(list(order), ascending=list(order.values()), kind="stable")


def factors(study: Study, measure: str) -> pd.Series:
    """Each cell's figure divided by the least of its setting, or NaN where it is unsolved."""
    cells = study.cells
    values = cells[measure].where(np.isfinite(cells[measure]))

    def by_setting(numbers: pd.Series, which: str) -> pd.Series:
        return numbers.groupby(cells["setting"]).transform(which)

    if measure == study.error:  # methods that meet the target are equally accurate
        values = values.clip(lower=by_setting(values.where(np.isfinite(cells["iterations"])), "max"))
    # Zero has no ratio, so it counts as half of the next least.
    values = values.mask(values == 0, by_setting(values.where(values > 0), "min").fillna(1) / 2)
    return values / by_setting(values, "min")
