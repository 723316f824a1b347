"""Rows that were joined from several folders: those that repeat a trial, and those of different code."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..status import Status
from .cells import distinct, firsts, grouped
from .wording import is_number, joined

_SAME_TRIAL = ["cell", "repeat", "instance_seed"]
# Spelt out, since importing the methods would load numba, which reading results does without.
BUILT_IN_METHODS = [
    "adaptive_momentum", "apskm", "auto", "averaged_block", "cimmino", "cyclic", "db_cnk", "dr_cnk",
    "extended", "greedy_random", "heavy_ball", "kaczmarz_pp", "max_distance", "max_residual", "mrnabk",
    "mrnk", "nbk", "ngabk", "nrk", "nskm", "nurk", "psgd", "pskm", "quantile", "randomized", "rb_cnk",
    "rd_cnk", "rek", "rk", "rnbk", "scipy_least_squares", "scipy_lsqr", "scipy_root", "sgd", "sirt",
    "sketched_newton", "sparse_bregman", "tail_average",
]  # fmt: skip
_FACTS = ["status", "x_digest", "code_digest", "numerics_digest", "finished_at", "inputs", "witness", "run"]
_OF_THE_INSTANCE = ("x0", "the solution", "f at x0")  # a witness's other values depend on the method too
_ROUNDING = 1e-6  # far above what two processors differ by in one evaluation of f


def counted_once(trials: pd.DataFrame, cell: np.ndarray) -> np.ndarray:
    """The positions of the rows to use: of those that repeat a trial, the latest that did not crash."""
    rows = _facts(trials, cell)
    trial = grouped(rows, _SAME_TRIAL)
    if trial.max(initial=-1) + 1 == len(rows):
        return np.arange(len(rows))
    rows["crashed"] = rows["status"] == Status.ERROR.value
    preferred = rows.sort_values(["crashed", "finished_at"], ascending=[True, False], kind="stable").index
    return preferred.to_numpy()[firsts(trial[preferred])]


def mixtures(
    trials: pd.DataFrame, cell: np.ndarray, cells: pd.DataFrame, sections: dict[str, str]
) -> list[str]:
    """A sentence that says why some rows may not belong together, if there is a reason."""
    rows = _facts(trials, cell).assign(setting=cells["setting"].to_numpy()[cell])
    # A digest covers the builders, and any object that a parameter names. So numbers cannot change it.
    texts = cells[["problem", "constraints", "method", "tuned as", *sections]].map(
        lambda value: None if is_number(value) else value
    )
    rows["builders"] = grouped(texts, texts.columns)[cell]
    # Built-in methods add nothing to the digest of the code, so they must all agree on it.
    of_method = ["method", "tuned as", *(axis for axis in sections if sections[axis] == "method")]
    texts.loc[cells["method"].isin(BUILT_IN_METHODS), of_method] = None
    rows["own builders"] = grouped(texts, texts.columns)[cell]
    ended = rows[~rows["status"].isin([Status.ERROR.value, Status.TIME_LIMIT.value])]

    def differing(among: pd.DataFrame, column: str, *within: str) -> pd.DataFrame:
        return among[distinct(among, [column], within) > 1]

    files, readers = _edited_files(rows)
    findings = {
        f"different versions of your files ({', '.join(files)})": readers,
        "different versions of your code (see code_digest)": differing(rows, "code_digest", "own builders"),
        "different revisions of this package's methods or problems (see numerics_digest)": differing(
            rows, "numerics_digest", "builders"
        ),
        "problems that compute different values for the same instance (see witness)": _other_instances(rows),
        "repeated trials with different results (see x_digest)": differing(ended, "x_digest", *_SAME_TRIAL),
    }
    return [
        f"The rows of {joined(cells['label'].iloc[mixed['cell'].unique()].unique())} come from {what}. "
        "They are pooled here, and of a repeated trial only the latest row counts. Select one version, or "
        "run the job again."
        for what, mixed in findings.items()
        if len(mixed)
    ][:1]  # the later ones follow from the first


def _edited_files(rows: pd.DataFrame) -> tuple[list[str], pd.DataFrame]:
    """The job's files that the rows read in several versions, and the rows that read them."""
    read = {text: json.loads(text) for text in rows["inputs"].dropna().unique()}
    states = defaultdict(set)
    for inputs in read.values():
        for name, state in inputs.items():
            # What lies outside the job's folder may rightly differ between machines, as may a listing.
            if (
                not name.startswith("/")
                and not name.endswith("/")
                and state not in ("missing", "made", "changed")
            ):
                states[name].add(state)
    edited = [name for name, own in states.items() if len(own) > 1 and "written" not in own]
    return edited, rows[
        rows["inputs"].isin([text for text in read if not read[text].keys().isdisjoint(edited)])
    ]


def _other_instances(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of separate runs that should have met the same problem, and whose witnesses say otherwise."""
    same = ["setting", "instance_seed"]
    rows = rows[rows["witness"].notna()]
    rows = rows[distinct(rows, ["run"], same) > 1].drop_duplicates([*same, "run"])
    instance, first, mixed = grouped(rows, same), dict[int, Any](), []
    for number, witness in zip(instance, rows["witness"], strict=True):
        probes = json.loads(witness)["values"]
        values = np.array(
            [value for name in _OF_THE_INSTANCE for value in probes.get(name) or ()], dtype=float
        )
        if len(values) == len(before := first.setdefault(number, values)) > 0:
            rounding = _ROUNDING * np.nanmax(np.abs(before), initial=0)
            mixed += [number] * (not np.allclose(values, before, rtol=0, atol=rounding, equal_nan=True))
    return rows[np.isin(instance, mixed)]


def _facts(trials: pd.DataFrame, cell: np.ndarray) -> pd.DataFrame:
    return trials.reindex(columns=[*_SAME_TRIAL[1:], *_FACTS]).reset_index(drop=True).assign(cell=cell)
