"""Medians and means of many groups at once, with their intervals.

A median's interval assumes nothing of the distribution.
Each of n independent runs falls below the true median with probability ½. So the k-th smallest and
the k-th largest enclose it with probability 1 − 2 P(Binomial(n, ½) < k), or more if runs can tie.
Only the order of the runs matters, which lets an unsolved one take part as infinity.
"""

from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

LEVEL = 0.95


@cache
def interval_rank(n: int) -> tuple[int, float]:
    """The largest k whose coverage reaches LEVEL, and that coverage. Under six runs, none does: k = 1."""
    below = np.arange(1, n // 2 + 1)
    log_binomial = np.concatenate([[0.0], np.cumsum(np.log((n + 1 - below) / below))])
    coverage = 1 - 2 * np.cumsum(np.exp(log_binomial - n * np.log(2)))
    k = max(1, int(np.sum(coverage >= LEVEL)))
    return k, round(float(coverage[k - 1]), 12)


def medians(groups: ArrayLike, values: ArrayLike, geometric: bool = False) -> pd.DataFrame:
    """`count`, `median`, `low`, `high` and `coverage` of each group, indexed by its integer key.

    `geometric` is for ratios: it makes the median of a/b the inverse of that of b/a.
    """
    groups, values = np.asarray(groups, dtype=np.int64), np.asarray(values, dtype=float)
    ordered = values[np.lexsort((values, groups))]
    keys, count = np.unique(groups, return_counts=True)
    first = np.cumsum(count) - count
    sizes, size_of_group = np.unique(count, return_inverse=True)
    ranks, coverage = np.reshape([interval_rank(int(n)) for n in sizes], (-1, 2))[size_of_group].T
    k = ranks.astype(int)
    lower, upper = ordered[first + (count - 1) // 2], ordered[first + count // 2]
    with np.errstate(invalid="ignore"):
        median = np.sqrt(lower * upper) if geometric else (lower + upper) / 2
    low, high = ordered[first + k - 1], ordered[first + count - k]
    return pd.DataFrame(
        {"count": count, "median": median, "low": low, "high": high, "coverage": coverage}, index=keys
    )


def means(groups: ArrayLike, values: ArrayLike) -> pd.DataFrame:
    """As `medians`, with Student's interval, whose coverage is exact only for normal runs.

    One infinite value makes its group's mean infinite, so no unsolved run is hidden.
    """
    from scipy.special import stdtrit

    keys, group, count = np.unique(
        np.asarray(groups, dtype=np.int64), return_inverse=True, return_counts=True
    )
    values = np.asarray(values, dtype=float)
    mean = np.bincount(group, values) / count
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        variance = np.bincount(group, (values - mean[group]) ** 2) / (count - 1)
        half = np.nan_to_num(stdtrit(count - 1, (1 + LEVEL) / 2) * np.sqrt(variance / count))
    low = np.where(np.bincount(group, values < 0) > 0, mean - half, np.maximum(mean - half, 0))
    return pd.DataFrame(
        {"count": count, "mean": mean, "low": low, "high": mean + half, "coverage": LEVEL * (count > 1)},
        index=keys,
    )
