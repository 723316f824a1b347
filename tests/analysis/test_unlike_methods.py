"""Rankings, counts, metrics, fixed budgets, and solvers that cannot take every problem."""

import numpy as np
import pandas as pd
import pytest
from fixtures.reports import report_on
from synthetic import cell, frame, trial, write_results

from distributed_kaczmarz import InputError, analysis

NO_TARGET = {"rse": None, "tol": 1e-8}


def grid(costs, **options):
    """A trial for each method and size, from its iterations or its status."""
    return [
        trial(method, 0, problem={"m": m}, status=cost, **options)
        if isinstance(cost, str)
        else trial(method, cost, problem={"m": m}, **options)
        for method, own in costs.items()
        for m, cost in enumerate(own, 1)
    ]


def lines(trials, reference=None):
    return [line.split() for line in str(analysis.tabulate(frame(trials), reference)).splitlines()]


def test_methods_rank_by_settings_solved_and_then_by_the_geometric_mean_of_their_factors():
    costs = {"quick": [1, None], "uneven": [100, 10], "even": [2, 80], "choosy": ["unsupported", 40]}
    found = analysis.rank(frame(grid(costs)), "iterations")
    assert found[["rank", "label", "solved", "best", "unsupported"]].to_numpy().tolist() == [
        [1, "even", 2, 0, 0], [2, "uneven", 2, 1, 0], [3, "quick", 1, 1, 0], [4, "choosy", 1, 0, 1],
    ]  # fmt: skip
    assert found["factor"].tolist() == pytest.approx([4, 10, 1, 4])


def test_only_experiments_with_the_same_methods_are_ranked_together():
    records = grid({"a": [1], "c": [2]}, experiment="x") + grid({"a": [1], "b": [2]}, experiment="y")
    found = analysis.rank(frame(records + grid({"b": [1], "a": [8]}, experiment="z")))
    assert found[["experiments", "label"]].to_numpy().tolist() == [
        ["y, z", "b"], ["y, z", "a"], ["x", "a"], ["x", "c"],
    ]  # fmt: skip


def test_a_cost_of_zero_is_the_best():
    assert analysis.rank(frame(grid({"a": [3], "b": [0]})))["label"].tolist() == ["b", "a"]


@pytest.mark.parametrize(
    ("rows", "marked"), [(1, True), (50, False), (0, False)], ids=["row", "block", "none"]
)
def test_iterations_compete_only_where_each_is_a_step_along_one_gradient(rows, marked):
    table = analysis.tabulate(frame([trial("a", 900), trial("b", 7, rows=rows)])).to_latex()
    assert (r"IT & \textbf{7}" in table) == marked
    assert ("& work &" in table) != marked


def test_residuals_and_gradients_are_counted_apart_and_together():
    row = analysis.summarize(frame([trial(residuals=500, gradients=10, projections=30)])).iloc[0]
    assert row[["residuals", "gradients", "evaluations"]].tolist() == [500, 10, 510]


def test_precision_costs_what_had_been_spent_when_it_was_first_seen():
    history = {"history_error": [1, 1e-2, 1, 1e-4], "history_residuals": [0, 10, 20, 30]}
    records = [trial(repeat=k, history_gradients=[0, k, k, 2 * k], **history) for k in range(2)]
    points = analysis.work_precision(frame([*records, trial(repeat=2, status="error")]))
    assert points["error"].iloc[[0, -1]].tolist() == pytest.approx([10**-0.25, 1e-4])
    assert points["median"].tolist() == np.where(points["error"] >= 1e-2, 11, 32).tolist()


def test_an_unsupported_problem_is_no_crash_and_wins_nothing_for_the_rival():
    records = cell("a", [1] * 6) + cell("b", [0] * 6, status="unsupported", message="It needs m = n.")
    summary = analysis.summarize(frame(records))
    assert summary[["errors", "unsupported"]].to_numpy().tolist() == [[0, 0], [0, 6]]
    assert analysis.compare(frame(records)).empty
    assert ["b", "IT", "n/a"] in lines(records)
    assert "b cannot take 1 setting: It needs m = n." in " ".join(lines(records)[-1])


def test_a_metric_has_a_median_over_the_runs_that_have_it_and_a_curve():
    records = [trial(repeat=k, error=10.0**-k, metrics={"Peak dB": np.log10}) for k in (2, 4, 9)]
    trials = frame([*records, trial(repeat=0, status="error"), trial("other")])
    reference = pd.DataFrame({"method": ["pskm"], "metrics.peak_db": [-8]})
    found = analysis.summarize(trials, reference)[["metrics.Peak dB", "metrics.Peak dB_ratio"]]
    np.testing.assert_allclose(found, [[-4, 0.5], [np.nan, np.nan]])
    points = analysis.convergence_curves(trials, "iterations", metric="Peak dB")
    np.testing.assert_allclose(points["median"], -4 * points["iterations"] / 100)
    assert ["Peak", "dB", "-4.00"] in lines(records)
    with pytest.raises(InputError, match='Did you mean "Peak dB"'):
        analysis.convergence_curves(trials, metric="Peak db")


@pytest.mark.parametrize(
    ("stop", "runs", "budget"),
    [({"rse": 0}, [5, 5], True), ({"rse": None, "tol": 0, "seconds": 1}, [None], True),
     (NO_TARGET | {"max_iter": 9}, [5, None, None], False),
     (NO_TARGET | {"seconds": 1}, [None], False), ({"max_iter": 9}, [None, None], False),
     (NO_TARGET | {"max_iter": 9}, [5, 5, None], False), ({"max_iter": 9}, [5, None, None], False),
     (NO_TARGET, [None, None], False)],
    ids=["zero", "zero and a time", "only a limit", "only a time", "out of reach", "mostly met", "own target",
         "no limit"],
)  # fmt: skip
def test_a_budget_is_a_tolerance_of_zero_however_the_runs_end(stop, runs, budget):
    assert ("iterations_spent" in analysis.summarize(frame(cell("a", runs, stop=stop)))) == budget


def test_a_published_rse_names_the_target_if_there_is_one_and_else_the_error():
    reference = pd.DataFrame({"rse": [1e-6], "iterations": [50]})
    assert analysis.summarize(frame([trial()]), reference)["iterations_ratio"].item() == 2
    budget = frame([trial(iterations=None, stop={"rse": 0}, error=3e-6)])
    assert analysis.summarize(budget, reference)["rse_ratio"].item() == pytest.approx(3)


def test_a_fixed_budget_tabulates_the_error_reached_and_has_no_failures(tmp_path):
    records = [
        trial(method, None, k, stop={"rse": None, "tol": 0, "max_iter": n}, error=(size * (k + 1) / n) ** 2)
        for method, size in (("coarse", 10), ("fine", 1))
        for n in (100, 1000)
        for k in range(7)
    ]
    reference = [{"method": "fine", "max_iter": 1000, "residual_norm": 2e-3}]
    write_results(tmp_path, records, reference=reference)
    report = report_on(tmp_path)
    table = (report / "tables/main-published.csv").read_text().splitlines()
    for line in [",coarse,‖f(x)‖,4.00e-1,4.00e-2", ",fine,‖f(x)‖,4.00e-2*,4.00e-3*", ",fine,ratio,,2.00"]:
        assert line in table
    assert ",fine,IT,100,1000" in table
    assert not (report / "failures.csv").exists()
    page = (report / "index.html").read_text()
    assert "fine beats coarse in both settings. The RSE of coarse is 100 times that of fine." in page
    assert "No trial has failed" in page
    assert "Solved: 0" not in page


@pytest.mark.parametrize(("status", "wins"), [("time_limit", True), ("max_iter", False)])
def test_a_budget_of_unlike_iterations_has_no_winner(status, wins):
    options = {"stop": {"rse": 0}, "status": status}
    records = [trial("row", error=1e-2, **options), trial("block", rows=50, error=1e-4, **options)]
    assert (r"\textbf{1.00e-4}" in analysis.tabulate(frame(records)).to_latex()) == wins


def test_a_single_step_is_drawn_as_a_point_and_not_as_a_line_from_nowhere():
    (axes,) = analysis.plot_convergence(frame([trial("a", 1, rows=50)]), "evaluations", xscale="log").axes
    np.testing.assert_allclose(axes.lines[0].get_xydata(), [[100, 1e-6]])


def test_many_methods_in_one_setting_get_a_row_each():
    assert ["d", "4", "0.00400"] in lines([trial(name, k) for k, name in enumerate("abcd", 1)])
