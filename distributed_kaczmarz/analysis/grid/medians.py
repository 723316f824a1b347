"""The sample median and mean of many groups at once, each with a confidence interval.

The median's interval is made of order statistics. It assumes that the runs are independent draws from one
distribution, and nothing about its shape. Each of n runs falls below the true median with probability ½. So
the k-th smallest and the k-th largest enclose it with probability

    coverage = 1 − 2 P(Binomial(n, ½) < k),

or more if runs can tie. The largest k that reaches 95% is used. Only the order of the runs matters, which
lets an unsolved run take part as infinity.

The mean's interval is Student's, mean ± t s/√n. Its coverage is exact only for normally distributed runs.

`tests/analysis/test_statistics.py` checks the coverage of the median's interval by simulation.
"""

from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

CONFIDENCE_LEVEL = 0.95


@cache
def interval_rank(n: int) -> tuple[int, float]:
    """Return the largest k whose interval reaches the confidence level for n runs, and its coverage.

    With fewer than six runs none does, and k is 1: the interval is the whole range of the runs.
    """
    # The binomial probabilities of 0, 1, ..., n // 2, as logarithms, since 2ⁿ overflows for large n.
    j = np.arange(1, n // 2 + 1)
    log_coefficients = np.concatenate([[0.0], np.cumsum(np.log((n + 1 - j) / j))])
    probabilities = np.exp(log_coefficients - n * np.log(2))
    coverages = 1 - 2 * np.cumsum(probabilities)  # for k = 1, 2, ...
    k = max(1, int(np.sum(coverages >= CONFIDENCE_LEVEL)))
    return k, round(float(coverages[k - 1]), 12)


def medians(groups: ArrayLike, values: ArrayLike, geometric: bool = False) -> pd.DataFrame:
    """Return the `count`, `median`, `low`, `high` and `coverage` of each group, indexed by its key.

    `groups` has an integer key for each value. With `geometric`, the two middle values of an even count are
    averaged geometrically. That suits ratios, as it makes the median of a/b the inverse of that of b/a.
    """
    groups = np.asarray(groups, dtype=np.int64)
    values = np.asarray(values, dtype=float)
    ordered = values[np.lexsort((values, groups))]  # by group, and by value within each
    keys, count = np.unique(groups, return_counts=True)
    start = np.cumsum(count) - count

    lower_middle = ordered[start + (count - 1) // 2]
    upper_middle = ordered[start + count // 2]
    with np.errstate(invalid="ignore"):
        median = np.sqrt(lower_middle * upper_middle) if geometric else (lower_middle + upper_middle) / 2

    # There can be many groups, but they have few distinct sizes.
    sizes, size_of_group = np.unique(count, return_inverse=True)
    rank_and_coverage = np.reshape([interval_rank(int(n)) for n in sizes], (-1, 2))
    k = rank_and_coverage[size_of_group, 0].astype(int)
    columns = {
        "count": count,
        "median": median,
        "low": ordered[start + k - 1],
        "high": ordered[start + count - k],
        "coverage": rank_and_coverage[size_of_group, 1],
    }
    return pd.DataFrame(columns, index=keys)


def means(groups: ArrayLike, values: ArrayLike) -> pd.DataFrame:
    """Return the `count`, `mean`, `low`, `high` and `coverage` of each group, indexed by its key.

    One infinite value makes its group's mean infinite, so that no unsolved run is hidden.
    """
    from scipy.special import stdtrit  # a slow import, which medians do without

    groups = np.asarray(groups, dtype=np.int64)
    values = np.asarray(values, dtype=float)
    keys, group, count = np.unique(groups, return_inverse=True, return_counts=True)
    mean = np.bincount(group, values) / count
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        variance = np.bincount(group, (values - mean[group]) ** 2) / (count - 1)
        t_quantile = stdtrit(count - 1, (1 + CONFIDENCE_LEVEL) / 2)
        # The width is NaN for a single run or an infinite mean, whose interval is then just the mean.
        half_width = np.nan_to_num(t_quantile * np.sqrt(variance / count))

    # The interval of a quantity that is never negative ends at zero.
    has_negative = np.bincount(group, values < 0) > 0
    columns = {
        "count": count,
        "mean": mean,
        "low": np.where(has_negative, mean - half_width, np.maximum(mean - half_width, 0)),
        "high": mean + half_width,
        "coverage": np.where(count > 1, CONFIDENCE_LEVEL, 0.0),
    }
    return pd.DataFrame(columns, index=keys)
