"""Error rates and coverages, by seeded simulation, and the verdicts that rest on them.

A simulated rate may miss its bound by three standard errors.
"""

import json
import math
from functools import cache

import numpy as np
import pandas as pd
import pytest
from fixtures.reports import printed_tables, report_on
from scipy import stats
from synthetic import cell, frame, trial, write_results

import distributed_kaczmarz as dk
from distributed_kaczmarz import analysis
from distributed_kaczmarz.analysis.grid.medians import means, medians
from distributed_kaczmarz.analysis.statistics.contests import hold_contest
from distributed_kaczmarz.analysis.statistics.verdicts import judge_sequential, sure_p_value
from distributed_kaczmarz.analysis.study import Study
from distributed_kaczmarz.store.repeat_rule import RepeatRule

RULE = RepeatRule(min=10, max=400, by="work", margin=0.05, against=None)
NEEDED = ["parameters", "tuned", "m", "n", "status", "gradients", "projections"]


def slack(count):
    return 3 * math.sqrt(0.05 * 0.95 / count)


@cache
def blank(settings, methods):
    return frame([trial(f"m{k}", problem={"m": m + 1}) for m in range(settings) for k in range(methods)])[
        NEEDED
    ]


def rows_of(costs, instances=None, is_sequential=False):
    """Trials from costs by experiment, setting, method and repeat. All their costs are these."""
    experiment, setting, method, repeat = np.indices(costs.shape).reshape(4, -1)
    rows = blank(*costs.shape[1:3]).iloc[setting * costs.shape[2] + method].reset_index(drop=True)
    rows = rows.assign(experiment=experiment.astype(str), repeat=repeat, gradients=1, projections=0)
    rows["instance_seed"] = repeat % (instances or costs.shape[3])
    rows["iterations"] = rows["cpu_seconds"] = rows["residuals"] = costs.ravel()
    return rows.assign(repeat_rule=RULE.to_json()) if is_sequential else rows


def fraction_with_a_winner(pairs):
    return pairs.winner.notna().groupby(pairs.experiment).any().mean()


@pytest.mark.parametrize(("settings", "methods", "repeats"), [(54, 2, 10), (1, 2, 17), (6, 4, 17)])
def test_among_equals_at_most_one_experiment_in_twenty_names_a_winner(settings, methods, repeats):
    costs = np.random.default_rng(0).lognormal(size=(200, settings, methods, repeats))
    assert fraction_with_a_winner(analysis.compare(rows_of(costs), "iterations")) <= 0.05 + slack(200)


@pytest.mark.parametrize("baseline", [None, "m0"])
def test_that_holds_for_all_that_a_report_names_together(baseline):
    """Seventeen repeats are the hardest case: one comparison alone then errs in 4.9% of experiments."""
    rng = np.random.default_rng(1)
    rows = rows_of(rng.lognormal(size=(150, 3, 3, 17)))
    rows["cpu_seconds"], rows["residuals"] = rng.lognormal(size=(2, len(rows)))
    named = []
    for _, experiment in Study.of(rows, baseline=baseline).experiments():
        contest = hold_contest(experiment)
        assert (contest.overall is None) == (baseline is None)
        named.append(pd.concat([*contest.ratios.values(), contest.overall]).winner.notna().any())
    assert np.mean(named) <= 0.05 + slack(150)


def test_the_winners_are_those_of_scipys_sign_test_and_false_discovery_control():
    rng = np.random.default_rng(2)
    costs = rng.lognormal(0, 0.3, (1, 40, 2, 20))
    costs[0, :, 1] *= np.linspace(1, 1.6, 40)[:, None]
    slower = (costs[0, :, 1] > costs[0, :, 0]).sum(axis=1)
    adjusted = stats.false_discovery_control([stats.binomtest(int(k), 20).pvalue for k in slower])
    pairs = analysis.compare(rows_of(costs), "iterations", "m0")
    assert 0 < (adjusted <= 0.05).sum() < (pairs.low > 1).sum()
    assert list(pairs.verdict == "winner") == list(adjusted <= 0.05)


def test_real_differences_cost_a_large_grid_no_winner():
    costs = np.random.default_rng(3).lognormal(0, 0.1, (1, 54, 2, 6)) * [[1], [3]]
    assert set(analysis.compare(rows_of(costs), "iterations").winner) == {"m0"}


@pytest.mark.parametrize(
    ("ratio", "margin", "verdict"), [(1.0, None, "tie"), (1.0, 0.001, "open"), (2, None, "winner")]
)
def test_a_tie_is_an_interval_within_the_margin(ratio, margin, verdict):
    costs = np.ones((1, 1, 2, 10))
    costs[0, 0, 1] = ratio * np.linspace(0.98, 1.02, 10)
    assert set(analysis.compare(rows_of(costs), "iterations", margin=margin).verdict) == {verdict}


def test_a_bad_margin_is_refused():
    with pytest.raises(dk.InputError, match="margin must be"):
        analysis.compare(rows_of(np.ones((1, 1, 2, 3))), margin=-1)


@pytest.mark.parametrize("instances", [5, 10])
def test_intervals_count_the_instances_and_have_their_stated_coverage(instances):
    rng = np.random.default_rng(4)
    of_instance = np.tile(rng.lognormal(size=(1, 500, 2, instances)), 50 // instances)
    rows = rows_of(of_instance * rng.lognormal(0, 0.1, (1, 500, 2, 50)), instances)
    coverage = {5: 1 - 2 / 2**5, 10: 1 - 2 * 11 / 2**10}[instances]
    pairs = analysis.compare(rows, "iterations", "m0")
    cells = analysis.summarize(rows).rename(columns={"iterations_low": "low", "iterations_high": "high"})
    assert set(pairs.pairs) == {instances}
    for estimates in pairs, cells:
        assert list(estimates.coverage) == pytest.approx([coverage] * len(estimates))
        assert ((estimates.low <= 1) & (estimates.high >= 1)).mean() == pytest.approx(
            coverage, abs=slack(500)
        )
    assert analysis.fit_growth(rows, "m", "iterations").coverage.tolist() == pytest.approx([coverage] * 2)


def test_the_interval_of_a_mean_counts_the_instances_too():
    costs = np.tile([1.0, 2.0, 6.0], 10).reshape(1, 1, 1, 30) + 10
    (row,) = analysis.summarize(rows_of(costs, instances=3), statistic="mean").itertuples()
    expected = stats.t.interval(0.95, 2, 13, stats.sem([11, 12, 16]))
    assert (row.iterations_low, row.iterations_high) == pytest.approx(expected)


def test_with_one_instance_the_runs_count_and_the_table_says_of_what(tmp_path):
    records = cell("a", range(1, 7), instance_seed=1) + cell("b", range(11, 17), instance_seed=1)
    assert analysis.compare(frame(records), baseline="a").winner.item() == "a"
    tables = report_on(write_results(tmp_path, records)) / "tables"
    for name in "intervals", "ratios":
        assert "about that instance alone" in (tables / f"main-{name}.md").read_text()


def test_the_interval_of_a_metric_is_that_of_the_runs_that_have_it(tmp_path):
    records = [
        trial(repeat=k, metrics={"level": lambda error, k=k: error * (k if k < 3 else np.nan)})
        for k in range(9)
    ]
    row = analysis.summarize(frame(records)).iloc[0]
    assert (row["metrics.level_runs"], row["metrics.level_coverage"]) == (3, 0.75)
    tables = report_on(write_results(tmp_path, records)) / "tables"
    assert "75% to 96%" in (tables / "main-errors.md").read_text()
    assert "3 of 9" in (tables / "main-medians.md").read_text()


def test_the_work_for_the_tolerance_is_the_last_point_of_its_curve():
    errors = [9e-7, 2e-7, 8e-7, 1e-9, 7e-7, 3e-7]
    trials = frame([trial(iterations=100 + k, repeat=k, error=error) for k, error in enumerate(errors)])
    last = analysis.work_precision(trials, "iterations").iloc[-1]
    assert (last["error"], last["high"]) == (1e-6, 105)


# Looking again and again.


@pytest.mark.parametrize(("estimate", "centre"), [(medians, "lognormal"), (means, "normal")])
def test_a_sequential_interval_holds_at_all_looks_at_once_and_a_fixed_one_does_not(estimate, centre):
    values = getattr(np.random.default_rng(5), centre)(size=(1000, 200)) - (centre == "lognormal")
    ever_missed = {True: np.zeros(1000, bool), False: np.zeros(1000, bool)}
    for n in [*range(6, 60), *range(60, 201, 10)]:
        for is_sequential, missed in ever_missed.items():
            ends = estimate(np.arange(1000).repeat(n), values[:, :n].ravel(), is_sequential=is_sequential)
            missed |= ((ends.low > 0) | (ends.high < 0)).to_numpy()
    assert 0 < ever_missed[True].mean() <= 0.05 + slack(1000) < ever_missed[False].mean()


@pytest.mark.parametrize("n", [7, 10, 50, 400])
def test_a_sequential_interval_ends_where_the_likelihood_ratio_reaches_twenty(n):
    def evidence(s):
        return stats.betabinom.pmf(s, n, 0.5, 0.5) / stats.binom.pmf(s, n, 0.5)

    row = analysis.summarize(rows_of(np.arange(1.0, n + 1).reshape(1, 1, 1, n), is_sequential=True)).iloc[0]
    k = row.iterations_low
    assert evidence(k - 1) >= 20 > evidence(k)
    assert (row.iterations_high, row.coverage) == (n + 1 - k, 0.95)


def test_a_user_who_compares_after_every_few_repeats_seldom_finds_a_false_winner():
    rows = rows_of(np.random.default_rng(6).lognormal(size=(100, 2, 2, 100)), is_sequential=True)
    looks = [analysis.compare(rows[rows.repeat < n], "work", "m0") for n in range(10, 101, 15)]
    assert fraction_with_a_winner(pd.concat(looks)) <= 0.05 + slack(100)


def test_repeats_that_have_overtaken_slower_ones_name_no_winner():
    """Those on which m1 is the slower have not come back yet."""
    costs = np.ones((1, 1, 2, 40))
    costs[0, 0, 1] = np.tile([2, 0.5], 20)
    rows = rows_of(costs, is_sequential=True)
    back = rows[rows.iterations < 2]
    assert analysis.compare(back, "iterations", "m0").verdict.item() == "open"
    assert analysis.summarize(back).iterations_high[1] >= 2


def follow(ratios, sure):
    """The repeats that a comparison takes, and whether it is then decided."""
    for n in RULE.looks():
        p_value, is_tie = judge_sequential(ratios[:n], np.ones(n), RULE.margin)
        if p_value <= sure or is_tie:
            return n, True
    return RULE.max, False


def run_until_decided(ratio, spread, experiments, settings):
    """`compare` on simulated experiments, each of whose settings has stopped as the runner would stop it."""
    costs = np.ones((experiments, settings, 2, RULE.max))
    costs[:, :, 1] = np.random.default_rng(7).lognormal(
        np.log(ratio), spread, (experiments, settings, RULE.max)
    )
    sure = sure_p_value(2, settings)
    repeats, decided = np.transpose([follow(each, sure) for each in costs[:, :, 1].reshape(-1, RULE.max)])
    rows = rows_of(costs, is_sequential=True)
    pairs = analysis.compare(rows[rows.repeat < repeats.repeat(2 * RULE.max)], "iterations", "m0")
    assert not (pairs.verdict[decided == 1] == "open").any()
    return pairs


def test_a_study_of_equals_that_runs_until_decided_seldom_names_a_winner():
    pairs = run_until_decided(1, 0.2, experiments=100, settings=3)
    assert fraction_with_a_winner(pairs) <= 0.05 + slack(100)


def test_equals_end_in_a_tie_if_the_limit_allows():
    """After 400 pairs, the interval reaches 3 standard errors each way, and the margin is 8."""
    pairs = run_until_decided(1, 0.1, experiments=1, settings=50)
    assert (pairs.verdict == "tie").mean() >= 0.95


def test_a_ratio_just_beyond_the_margin_is_seldom_a_tie_and_its_interval_holds_where_the_study_stops():
    pairs = run_until_decided(1.051, 0.1, experiments=30, settings=10)
    assert (pairs.verdict == "tie").mean() <= 0.05 + slack(300)
    assert ((pairs.low <= 1.051) & (pairs.high >= 1.051)).mean() >= 0.95 - slack(300)
    assert "m1" not in set(pairs.winner)


def test_a_clear_difference_is_decided_early():
    pairs = run_until_decided(1.5, 0.2, experiments=1, settings=50)
    assert set(pairs.winner) == {"m0"}
    assert pairs.pairs.median() <= 33


def test_a_setting_that_needed_more_repeats_weighs_no_more_in_a_profile():
    costs = np.ones((1, 2, 2, 40))
    costs[0, 0, 0] = costs[0, 1, 1] = 2
    rows = rows_of(costs, is_sequential=True)
    steps = analysis.performance_profiles(rows[(rows.m == 1) | (rows.repeat < 10)], "iterations")
    assert list(steps.query("ratio == 1").share) == [0.5, 0.5]


# Over all settings.


def test_the_overall_ratio_is_the_geometric_mean_and_its_interval_has_its_coverage():
    rng = np.random.default_rng(8)
    costs = rng.lognormal(0, 0.5, (200, 3, 2, 10))
    costs[:, :, 1] *= np.array([[0.5], [2], [8]])
    pairs = analysis.compare(rows_of(costs), "iterations", "m0", overall=True)
    by_repeat = stats.gmean(costs[0, :, 1] / costs[0, :, 0])
    assert (pairs.settings[0], pairs.ratio[0]) == (3, pytest.approx(np.exp(np.median(np.log(by_repeat)))))
    assert ((pairs.low <= 2) & (pairs.high >= 2)).mean() == pytest.approx(pairs.coverage[0], abs=slack(200))


def grid_where_b_is_quicker(fails_on=()):
    records = []
    for m in 10, 20, 30:
        records += cell("a", [400] * 8, problem={"m": m})
        records += cell("b", [None if m in fails_on else 100] * 8, problem={"m": m})
    return records


def test_over_all_settings_a_method_that_solves_less_loses_however_quick_it_is():
    row = analysis.compare(frame(grid_where_b_is_quicker([30])), "iterations", "a", overall=True).iloc[0]
    assert (row.ratio, row.winner) == (np.inf, "a")


def test_the_findings_are_about_the_method_that_the_job_names_even_if_it_loses(tmp_path):
    write_results(tmp_path, grid_where_b_is_quicker(), report={"main": {"baseline": "a", "by": "iterations"}})
    sentence = "In iterations over the whole grid, a loses to b (ratio 0.250, interval 0.250 to 0.250)."
    assert sentence in " ".join(printed_tables(tmp_path).split())
    report = report_on(tmp_path)
    assert sentence in (report / "index.html").read_text()
    assert set(pd.read_csv(report / "ratios.csv").baseline) == {"a"}
    assert pd.read_csv(report / "tables/main-verdicts.csv")["wins in"].item() == 3


@pytest.mark.parametrize(
    ("status", "words"),
    [
        ("error", "b has no clear verdict against a (no ratio, 8 repeats lost to crashes)."),
        ("unsupported", "b beats a (ratio 4.00, interval 4.00 to 4.00, in only 3 of 4 settings)."),
    ],
)
def test_the_verdict_on_a_grid_says_what_it_lacks(tmp_path, status, words):
    records = cell("a", [400] * 8, problem={"m": 40}) + cell("b", [1] * 8, problem={"m": 40}, status=status)
    report = {"main": {"baseline": "b", "by": "iterations"}}
    write_results(tmp_path, grid_where_b_is_quicker() + records, report=report)
    assert words in " ".join(printed_tables(tmp_path).split())


def test_a_rival_that_always_crashes_is_not_taken_for_too_few_repeats(tmp_path):
    write_results(
        tmp_path, cell("a", [5] * 8) + cell("b", [1] * 8, status="error"), report={"main": {"baseline": "a"}}
    )
    assert "8 repeats lost to crashes" in " ".join(printed_tables(tmp_path).split())


def test_methods_that_never_solve_do_not_tie():
    assert set(analysis.compare(frame(cell("a", [None] * 8) + cell("b", [None] * 8))).verdict) == {"open"}


def test_a_parameter_called_verdict_keeps_a_column_of_its_own():
    trials = frame([trial(name, problem={"verdict": 3}) for name in "ab"])
    row = analysis.compare(trials).iloc[0]
    assert (row["problem.verdict"], row["verdict"]) == (3, "open")


@pytest.mark.parametrize(
    ("name", "candidates", "chosen", "is_at_edge"),
    [
        ("beta", [1, 10], 1, False),
        ("beta", [2, 10], 2, True),
        ("beta", [1, 10], 10, True),
        ("beta", [1, 100], 100, False),  # all the rows
        ("omega", [0.0, 0.5], 0.0, False),
        ("rho", [0.5, 1.0], 1.0, False),
        ("step", [1.0, 2.0], 1.0, True),
        ("step", [0.5, 1.0], 1.0, True),
    ],
)
def test_a_choice_at_a_natural_limit_is_not_at_the_edge(name, candidates, chosen, is_at_edge):
    request = {name: {"best_of": candidates, "by": "work", "pilots": 3}}
    row = analysis.summarize(frame([trial({"name": "mine", name: chosen}, tuned=request)])).iloc[0]
    assert (json.loads(row.tuned), row.at_edge) == (request, is_at_edge)
