import subprocess
import sys
from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binom
from synthetic import cell, frame, trial

from distributed_kaczmarz import InputError, analysis
from distributed_kaczmarz.analysis.grid.medians import interval_rank, medians


def only_row(table):
    (row,) = table.to_dict("records")
    return row


def skewed(rng, size, unsolved):
    """Log-normal costs, whose true median is 1 while under half of them are unsolved."""
    luck = rng.standard_normal(size)
    return np.where(luck > {0: inf, 0.3: 0.5244}[unsolved], inf, np.exp(2 * luck))


@pytest.mark.parametrize(
    ("runs", "median"),
    [([30, 10, 20], 20), ([10, 20, None], 20), ([10, 20, 40, None], 30), ([10, 20, None, None], inf),
     ([10, None, None], inf), ([None], inf), ([0], 0)],
)  # fmt: skip
def test_an_unsolved_run_counts_as_endless(runs, median):
    row = only_row(analysis.summarize(frame(cell("pskm", runs))))
    assert (row["iterations"], row["cpu_seconds"]) == pytest.approx((median, median / 1000))
    assert (row["trials"], row["solved"]) == (len(runs), len(runs) - runs.count(None))


def test_a_quick_divergence_or_crash_does_not_make_a_method_look_fast():
    records = [*cell("psgd", [100, 200, 300]), trial("psgd", 1, 3, status="diverged")]
    row = only_row(analysis.summarize(frame([*records, trial("psgd", 1, 4, status="error")])))
    assert (row["iterations"], row["trials"], row["solved"], row["errors"]) == (300, 5, 3, 1)


def test_work_is_the_sum_of_the_three_counts():
    records = [trial(residuals=500, gradients=10, projections=30)]
    assert only_row(analysis.summarize(frame(records)))["work"] == 540


@pytest.mark.parametrize("n", [1, 2, 5, 6, 9, 10, 25, 1000, 100_000])
def test_the_interval_is_the_narrowest_that_reaches_95_percent(n):
    k, coverage = interval_rank(n)
    assert coverage == pytest.approx(1 - 2 * binom.cdf(k - 1, n, 0.5), abs=1e-7)
    assert coverage >= 0.95 if n >= 6 else k == 1
    assert 1 - 2 * binom.cdf(k, n, 0.5) < 0.95


def test_ten_runs_give_the_second_and_the_ninth():
    row = only_row(analysis.summarize(frame(cell("pskm", [9, 1, 8, 2, 7, 3, 6, 4, 5, None]))))
    assert (row["iterations_low"], row["iterations_high"]) == (2, 9)
    assert row["coverage"] == pytest.approx(1 - 22 / 1024)


@pytest.mark.parametrize("unsolved", [0, 0.3])
@pytest.mark.parametrize("n", [3, 6, 10, 41])
def test_the_median_interval_covers_as_often_as_it_says(n, unsolved):
    studies = 20_000
    found = medians(np.arange(studies * n) // n, skewed(np.random.default_rng(n), studies * n, unsolved))
    stated = found["coverage"].iloc[0]
    covered = ((found["low"] <= 1) & (found["high"] >= 1)).mean()
    assert covered == pytest.approx(stated, abs=4 * np.sqrt(stated * (1 - stated) / studies))


def simulated(records, costs):
    """Many independent studies, each an experiment with these records and a row of `costs`."""
    one = frame(records)
    trials = one.loc[np.tile(one.index, len(costs))]
    names = np.repeat(np.arange(len(costs)), len(one)).astype(str)
    status = np.where(np.isinf(costs.ravel()), "max_iter", "converged")
    return trials.assign(experiment=names, cpu_seconds=costs.ravel(), status=status)


def test_the_ratio_interval_covers_as_often_as_it_says_and_so_rarely_crowns_an_equal():
    rng, studies = np.random.default_rng(0), 3000
    hardness = rng.lognormal(0, 3, (studies, 10))
    costs = np.hstack([hardness * skewed(rng, (studies, 10), 0) for _ in "ab"])
    found = analysis.compare(simulated(cell("a", [1] * 10) + cell("b", [1] * 10), costs), baseline="b")
    miss = 22 / 1024
    allowance = 4 * np.sqrt(miss / studies)
    assert ((found["low"] > 1) | (found["high"] < 1)).mean() == pytest.approx(miss, abs=allowance)
    assert found["winner"].notna().mean() == pytest.approx(miss, abs=allowance)


def test_the_exponent_interval_covers_as_often_as_it_says():
    rng, studies, sizes = np.random.default_rng(0), 2000, [100, 300, 2000]
    records = [record for m in sizes for record in cell("a", [1] * 10, problem={"m": m})]
    costs = np.repeat(sizes, 10) ** 1.5 * skewed(rng, (studies, 30), 0)
    found = analysis.fit_growth(simulated(records, costs))
    assert found["coverage"].tolist() == pytest.approx([1 - 22 / 1024] * studies)
    covered = ((found["low"] <= 1.5) & (found["high"] >= 1.5)).mean()
    assert covered == pytest.approx(1 - 22 / 1024, abs=4 * np.sqrt(22 / 1024 / studies))


def test_pairing_finds_a_small_steady_gain_among_very_different_instances():
    hardness = [10**power for power in range(1, 7)]
    records = cell("slow", [11 * h for h in hardness]) + cell("fast", [10 * h for h in hardness])[::-1]
    found = analysis.compare(frame(records), "iterations").set_index("label")
    assert found["ratio"].to_dict() == pytest.approx({"slow": 1.1, "fast": 1 / 1.1})
    assert found["winner"].tolist() == ["fast", "fast"]


@pytest.mark.parametrize(
    ("ours", "theirs", "winner"),
    [([1] * 6, [None] * 6, "a"), ([None] * 6, [1] * 6, "b"), ([None] * 6, [None] * 6, None),
     ([0] * 6, [0] * 6, None), ([1] * 5, [9] * 5, None), ([1] * 5 + [10], [9] * 6, None)],
    ids=["solves", "fails", "both fail", "no iterations", "too few", "spans 1"],
)  # fmt: skip
def test_a_winner_needs_a_95_percent_interval_that_excludes_1(ours, theirs, winner):
    row = only_row(analysis.compare(frame(cell("a", ours) + cell("b", theirs)), baseline="b"))
    assert (row["winner"] if pd.notna(row["winner"]) else None) == winner


def test_a_crash_is_counted_apart_and_wins_nothing_for_the_rival():
    records = cell("a", [1] * 8) + cell("b", [1] * 8, status="error")
    row = only_row(analysis.compare(frame(records), baseline="b"))
    assert (row["pairs"], row["errors"]) == (0, 8)
    assert pd.isna(row["winner"])


def test_only_runs_on_the_same_instance_are_paired():
    records = [*cell("a", [10, 10, 10]), trial("b", 20, 0), trial("b", 99, 1, instance_seed=7)]
    row = only_row(analysis.compare(frame(records), baseline="a"))
    assert (row["pairs"], row["ratio"]) == (1, pytest.approx(2))


def test_the_exponent_is_the_slope_of_the_log_medians():
    sizes, runs = [10, 20, 70], [[5, 9, None], [30, 31, 90], [700, 100, 800]]
    records = [
        one for m, counts in zip(sizes, runs, strict=True) for one in cell("a", counts, problem={"m": m})
    ]
    slope = np.polyfit(np.log(sizes), np.log([9, 31, 700]), 1)[0]
    assert only_row(analysis.fit_growth(frame(records), "m", "iterations"))["exponent"] == pytest.approx(
        slope
    )


@pytest.mark.parametrize("largest", [None, 0])
def test_no_exponent_is_fitted_through_an_unsolved_or_zero_median(largest):
    records = [trial("a", count, problem={"m": m}) for m, count in [(10, 5), (20, 9), (40, largest)]]
    assert np.isnan(only_row(analysis.fit_growth(frame(records)))["exponent"])


def test_profiles_keep_unsolved_instances_and_leave_out_unfinished_ones():
    records = cell("a", [10, 40, 10, None, 1]) + cell("b", [20, 10, None, None])
    steps = analysis.performance_profiles(frame(records), "iterations")
    assert steps[["label", "ratio", "share"]].to_numpy().tolist() == [
        ["a", 1, 0.5], ["a", 4, 0.75], ["b", 1, 0.25], ["b", 2, 0.5],
    ]  # fmt: skip


def test_a_median_curve_keeps_finished_runs_and_ends_with_the_median_run():
    points = analysis.convergence_curves(frame(cell("a", [100, 1000, 10_000, 200, 3000])), "iterations")
    x = points["iterations"].to_numpy()
    for column, end in {"low": 200, "median": 1000, "high": 3000}.items():
        expected = 1e-6 ** np.minimum(x / end, 1)
        expected[(x > end) & (column == "median")] = np.nan
        np.testing.assert_allclose(points[column], expected, rtol=1e-9)
    assert (points.dropna(subset="median")["iterations"].max(), x.max()) == (1000, 3000)


def test_diverged_and_crashed_runs_count_as_infinitely_wrong_in_a_curve():
    blown = {"history_iterations": [0, 5, 6], "history_error": [1, 1e-9, np.nan]}
    records = [*cell("a", [100, 200, 400]), trial("a", 6, 3, status="diverged", **blown)]
    points = analysis.convergence_curves(frame([*records, trial("a", 0, 4, status="error")]), "iterations")
    late = points[points["iterations"] > 5]
    np.testing.assert_allclose(late["median"], 1e-6 ** (late["iterations"] / 400))
    assert np.isinf(late["high"]).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda trials: analysis.summarize("results/paper"), "DataFrame from load_results"),
        (lambda trials: analysis.summarize(trials.drop(columns="status")), "lack the columns status"),
        (lambda trials: analysis.compare(trials, "cpu_second"), 'Did you mean "cpu_seconds"'),
        (lambda trials: analysis.compare(trials, baseline="other"), "Choose from: PSKM"),
        (lambda trials: analysis.fit_growth(trials, "k_c"), "Choose from: m"),
        (lambda trials: analysis.plot_cost(trials, "m"), 'no swept axis "m"'),
        (lambda trials: analysis.plot_convergence(trials.iloc[:0]), "nothing to plot"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call(frame([trial()]))


@pytest.mark.parametrize(
    "function",
    ["summarize", "compare", "convergence_curves", "performance_profiles", "rank", "work_precision"],
)
def test_no_trials_give_no_rows(function):
    assert len(getattr(analysis, function)(frame([]))) == 0


def test_the_analysis_needs_neither_ray_nor_numba_nor_posix_and_the_terminal_no_matplotlib():
    script = """
import sys
sys.modules.update(dict.fromkeys(["fcntl", "termios"]))
import distributed_kaczmarz.analysis.terminal
assert "matplotlib" not in sys.modules
import distributed_kaczmarz.analysis.plots, distributed_kaczmarz.analysis.report.assembly
print(sorted({"ray", "numba", "distributed_kaczmarz.experiment"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
