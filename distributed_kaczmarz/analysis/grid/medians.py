"""The sample median and mean of many groups at once, each with a confidence interval.

**The median's interval** is made of order statistics. It assumes that the values are independent draws from
one distribution, and nothing about its shape. Each of n values falls below the true median with probability
½. So a number that has only s values on one side of it has the p-value of the sign test,

    p = 2 P(Binomial(n, ½) ≤ s),

and the interval is the numbers whose p is above 5%. Only the order of the values matters, which lets an
unsolved run take part as infinity. **The mean's interval** is Student's, mean ± t s/√n. Its coverage is exact
only for normally distributed values.

Both need n to be fixed beforehand. In a *sequential* group, values were added until they looked convincing.
There p is 1/e, where e is the likelihood ratio of the signs, averaged over Jeffreys's prior (Robbins, 1970):

    e = 2ⁿ B(s + ½, n − s + ½) / π.

At the true median, e is a martingale of mean 1. By Ville's inequality, it *ever* reaches 20 with a
probability of at most 5%, so the intervals hold for all n at once (Howard and Ramdas, 2022). For the mean,
the same is done with the likelihood ratio of Student's t, under a standard normal prior for the mean divided
by the standard deviation (Wang and Ramdas, 2025).

`tests/analysis/test_verdicts.py` checks each coverage by simulation.
"""

import math
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

CONFIDENCE_LEVEL = 0.95
ERROR_RATE = 0.05


@cache
def _p_value_table(n: int, is_sequential: bool) -> np.ndarray:
    """Return the p-value of each s from 0 to n. It is 1 from n / 2 on, which only ties can bring about."""
    s = np.arange(1, (n + 1) // 2)
    # Each term follows from the last by one factor. Logarithms are summed, since 2ⁿ overflows for large n.
    if is_sequential:
        log_first = math.lgamma(n + 1) + math.lgamma(0.5) - math.lgamma(n + 0.5)
        factors = (n - s + 0.5) / (s - 0.5)
    else:
        log_first = math.log(2)
        factors = (n + 1 - s) / s
    terms = np.exp(np.cumsum(np.append(log_first - n * math.log(2), np.log(factors))))
    p_values = np.ones(n + 1)
    p_values[: len(terms)] = np.minimum(terms if is_sequential else np.cumsum(terms), 1)
    return p_values


def sign_p_values(n: np.ndarray, s: np.ndarray, is_sequential: bool) -> np.ndarray:
    """Return the p-value of a median that has s of n values on its sparser side, or equal to it."""
    p_values = np.ones(np.shape(n))
    for size in np.unique(n):
        has_size = n == size
        p_values[has_size] = _p_value_table(int(size), is_sequential)[s[has_size]]
    return p_values


@cache
def interval_rank(n: int, is_sequential: bool = False) -> tuple[int, float]:
    """Return the k for which the k-th smallest and the k-th largest of n values bound the interval.

    The second result is the interval's coverage. With fewer than six values none reaches the confidence
    level, and k is 1: the interval is their whole range. With fewer than seven in a sequential group, k is 0:
    the interval has no ends.
    """
    p_values = _p_value_table(n, is_sequential)
    k = int(np.sum(p_values <= ERROR_RATE))
    if is_sequential:
        return k, CONFIDENCE_LEVEL
    k = max(k, 1)
    return k, round(1 - float(p_values[k - 1]), 12)


def medians(
    groups: ArrayLike,
    values: ArrayLike,
    *,
    geometric: bool = False,
    is_sequential: ArrayLike = False,
    pending: ArrayLike = 0,
) -> pd.DataFrame:
    """Return the `count`, `median`, `low`, `high` and `coverage` of each group, indexed by its key.

    `groups` has an integer key for each value. With `geometric`, the two middle values of an even count are
    averaged geometrically. That suits ratios, as it makes the median of a/b the inverse of that of b/a.

    The last two are facts about a group, given for each of its values or for all. `pending` counts the values
    that later ones have overtaken. Those are likely to be the slow ones, so the interval allows for any.
    """
    groups = np.asarray(groups, dtype=np.int64)
    values = np.asarray(values, dtype=float)
    ordered = values[np.lexsort((values, groups))]  # by group, and by value within each
    keys, first, count = np.unique(groups, return_index=True, return_counts=True)
    start = np.cumsum(count) - count
    lower_middle = ordered[start + (count - 1) // 2]
    upper_middle = ordered[start + count // 2]
    with np.errstate(invalid="ignore"):
        median = np.sqrt(lower_middle * upper_middle) if geometric else (lower_middle + upper_middle) / 2

    pending = np.broadcast_to(pending, groups.shape)[first]
    k, coverage = _interval_ranks(count + pending, np.broadcast_to(is_sequential, groups.shape)[first])
    k = np.maximum(k - pending, 0)
    has_ends = k > 0
    k = np.maximum(k, 1)
    columns = {
        "count": count,
        "median": median,
        "low": np.where(has_ends, ordered[start + k - 1], _least_possible(ordered[start])),
        "high": np.where(has_ends, ordered[start + count - k], np.inf),
        "coverage": coverage,
    }
    return pd.DataFrame(columns, index=keys)


def _interval_ranks(count: np.ndarray, is_sequential: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return `interval_rank` for each group. There can be many groups, but they have few distinct sizes."""
    kinds, kind_of_group = np.unique(2 * count + is_sequential, return_inverse=True)
    results = [interval_rank(int(kind) // 2, bool(kind % 2)) for kind in kinds]
    ranks, coverages = np.reshape(results, (-1, 2))[kind_of_group].T
    return ranks.astype(int), coverages


def _least_possible(least_values: np.ndarray) -> np.ndarray:
    """Return where intervals must end below. That of a quantity which is never negative ends at zero."""
    return np.where(least_values < 0, -np.inf, 0.0)


def means(groups: ArrayLike, values: ArrayLike, *, is_sequential: ArrayLike = False) -> pd.DataFrame:
    """Return the `count`, `mean`, `low`, `high` and `coverage` of each group, indexed by its key.

    One infinite value makes its group's mean infinite, so that no unsolved run is hidden.
    """
    from scipy.special import stdtrit  # a slow import, which medians do without

    groups = np.asarray(groups, dtype=np.int64)
    values = np.asarray(values, dtype=float)
    keys, first, group, count = np.unique(groups, return_index=True, return_inverse=True, return_counts=True)
    mean = np.bincount(group, values) / count
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        variance = np.bincount(group, (values - mean[group]) ** 2) / (count - 1)
        t_quantile = stdtrit(count - 1, (1 + CONFIDENCE_LEVEL) / 2)
        is_sequential = np.broadcast_to(is_sequential, groups.shape)[first]
        t_quantile = np.where(is_sequential, _sequential_t_quantile(count), t_quantile)
        # The width is NaN for a single run or an infinite mean, whose interval is then just the mean.
        half_width = np.nan_to_num(t_quantile * np.sqrt(variance / count), posinf=np.inf)

    has_negative = np.bincount(group, values < 0) > 0
    columns = {
        "count": count,
        "mean": mean,
        "low": np.where(has_negative, mean - half_width, np.maximum(mean - half_width, 0)),
        "high": mean + half_width,
        "coverage": np.where(count > 1, CONFIDENCE_LEVEL, 0.0),
    }
    return pd.DataFrame(columns, index=keys)


def _sequential_t_quantile(n: np.ndarray) -> np.ndarray:
    """Return the |t| at which e = (1 − n r / (n + 1))^(−n/2) / √(n + 1) is 20. Here r = t² / (t² + n − 1)."""
    r = (1 - (ERROR_RATE**2 / (n + 1)) ** (1 / n)) * (n + 1) / n
    return np.sqrt((n - 1) * r / np.maximum(1 - r, 0))
