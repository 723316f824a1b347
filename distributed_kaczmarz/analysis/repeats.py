"""Rows that were joined from several folders: those that repeat a trial, and those of different code."""

import numpy as np
import pandas as pd

from ..status import Status
from .cells import distinct, firsts, grouped
from .wording import is_number, joined

_SAME_TRIAL = ["cell", "repeat", "instance_seed"]
_FACTS = ["status", "x_digest", "code_digest", "numerics_digest", "finished_at"]


def counted_once(trials: pd.DataFrame, cell: np.ndarray) -> np.ndarray:
    """The positions of the rows to use: of those that repeat a trial, the latest that did not crash."""
    rows = _facts(trials, cell)
    trial = grouped(rows, _SAME_TRIAL)
    if trial.max(initial=-1) + 1 == len(rows):
        return np.arange(len(rows))
    rows["crashed"] = rows["status"] == Status.ERROR.value
    preferred = rows.sort_values(["crashed", "finished_at"], ascending=[True, False], kind="stable").index
    return preferred.to_numpy()[firsts(trial[preferred])]


def mixtures(trials: pd.DataFrame, cell: np.ndarray, cells: pd.DataFrame, parameters: list[str]) -> list[str]:
    """A sentence for each way in which the rows of one method may not belong together."""
    # A digest covers the builders, and any file that a parameter names. So numbers cannot change it.
    texts = pd.DataFrame(
        {
            axis: [None if is_number(value) else value for value in cells[axis].tolist()]
            for axis in parameters
        },
        dtype=object,
    )
    names = ["problem", "constraints", "method", "tuned as"]
    rows = _facts(trials, cell)
    rows["builders"] = grouped(texts.join(cells[names]), [*names, *parameters])[cell]
    ended = rows[~rows["status"].isin([Status.ERROR.value, Status.TIME_LIMIT.value])]
    found = []
    for among, column, group, what in [
        (rows, "code_digest", ["builders"], "come from different versions of your code"),
        (
            rows,
            "numerics_digest",
            ["builders"],
            "come from different revisions of a built-in method or problem",
        ),
        (ended, "x_digest", _SAME_TRIAL, "repeat a trial with a different result"),
    ]:
        if (mixed := distinct(among, [column], group) > 1).any():
            labels = cells["label"].iloc[among["cell"][mixed].unique()].unique()
            found.append(
                f"The rows of {joined(labels)} {what}: their {column} differs. They are pooled here, and of "
                "a repeated trial only the latest row counts. Select one version, or run the job again."
            )
    return found


def _facts(trials: pd.DataFrame, cell: np.ndarray) -> pd.DataFrame:
    return trials.reindex(columns=[*_SAME_TRIAL[1:], *_FACTS]).reset_index(drop=True).assign(cell=cell)
