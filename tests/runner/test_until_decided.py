"""`repeats: {until: decided}`, the order of trials, and budgets of CPU time, through the whole runner."""

import itertools
from collections import Counter

import pandas as pd
import pytest
from fixtures.harness import KACZMARZ, bits, kaczmarz, started, stored, superseded, wait_until, write_job
from fixtures.jobs import run_refused
from fixtures.reports import no_reports  # noqa: F401

import distributed_kaczmarz as dk

# Each takes as many iterations as its `cost` says, times a factor from its own seed.
WALKER = """
import os
import time
import distributed_kaczmarz as dk

def walk(problem, watch, rng, cost, spread, fails):
    if fails == "crash" or (fails == "flaky" and "FLAKY" in os.environ):
        raise OSError("the licence server is down")
    if fails == "decline":
        raise NotImplementedError
    time.sleep(float(os.environ.get("PAUSE", 0)))
    for _ in range(round(cost * rng.lognormal(0, spread))):
        watch(problem.x0)
    return problem.x0 if fails == "stall" else problem.x0 * 0 + 1

def build(cost, spread=0.0, fails=""):
    return dk.Solver(walk, cost=cost, spread=spread, fails=fails)
"""
METHODS = {
    "base": {"cost": 50},
    "slow": {"cost": 100},
    "twin": {"cost": 50.1},
    "near": {"cost": 50, "spread": 0.7},
}


def walkers(folder, methods=METHODS, **repeats):
    folder.mkdir(exist_ok=True)
    (folder / "walker.py").write_text(WALKER)
    return write_job(
        folder,
        methods=[{"name": "walker.py:build", "label": label} | own for label, own in methods.items()],
        problem={"name": "exponential", "m": 2},
        repeats={"until": "decided", "max": 40, "by": "iterations"} | repeats,
    )


def built_in(folder, **repeats):
    """Its comparisons are close enough to need several rounds."""
    methods = [{"name": "nskm", "beta": [4, 5, 20]}]
    repeats = {"until": "decided", "max": 60, "by": "iterations", "against": "NSKM (β = 5)"} | repeats
    return write_job(
        folder, problem={"name": "linear", "m": [30, 60], "n": 10}, methods=methods, repeats=repeats
    )


def counts(trials):
    return Counter(trials.label)


def test_only_open_comparisons_get_more_repeats(tmp_path):
    job, out = walkers(tmp_path), tmp_path / "out"
    said = kaczmarz("run", job, "--out", out, "--serial")
    trials = dk.load_results(out)
    # Ten like signs have an e-value of 180, short of the 300 that this grid needs, and fifteen have 4,700.
    assert counts(trials) == {"base": 40, "slow": 15, "twin": 10, "near": 40}
    pairs = dk.analysis.compare(trials, "iterations", "base")
    assert list(pairs.verdict) == ["winner", "tie", "open"]
    assert "2 of 3 comparisons open: 15 more to run." in said.stderr
    assert "105 of 105 trials run, 0 failed, 1 of 3 comparisons open" in said.stderr
    assert "base beats slow (ratio 2.00" in " ".join(said.stdout.split())
    assert bits(stored(out)) == bits(trials)
    assert "105 of 105 trials, finished" in kaczmarz("status", out).stdout
    assert "0 to run" in kaczmarz("run", out, "--serial").stderr


def test_a_higher_max_goes_on_from_there_and_a_lower_one_loses_nothing(tmp_path):
    out = tmp_path / "out"
    first = dk.run(built_in(tmp_path, max=20), out, serial=True)
    second = dk.run(built_in(tmp_path), out, serial=True)
    assert len(second) > len(first)
    assert first.finished_at.isin(second.finished_at).all()
    assert bits(second) == bits(dk.run(built_in(tmp_path), tmp_path / "fresh", serial=True))
    assert bits(dk.run(built_in(tmp_path, max=20), out, serial=True)) == bits(first)
    assert len(superseded(out)) == len(second) - len(first)


def test_its_trials_are_the_first_of_a_fixed_number_and_are_taken_over_from_those(tmp_path):
    fixed = built_in(tmp_path / "fixed")
    fixed.write_text(fixed.read_text().partition("repeats:")[0] + "repeats: 60\nseed: 1\nstop: {rse: 1e-3}")
    all_repeats = dk.run(fixed, tmp_path / "out", serial=True)
    trials = dk.run(built_in(tmp_path), tmp_path / "out", serial=True)
    assert len(trials) < len(all_repeats)
    assert trials.finished_at.isin(all_repeats.finished_at).all()
    assert set(dk.analysis.summarize(trials).coverage) == {0.95}
    assert bits(trials) == bits(dk.run(built_in(tmp_path), tmp_path / "fresh", serial=True))


def test_ray_gives_the_serial_trials_and_is_started_once(tmp_path, monkeypatch):
    import ray

    starts = []
    monkeypatch.setattr(ray, "init", lambda *a, init=ray.init, **k: starts.append(1) or init(*a, **k))
    job = built_in(tmp_path)
    assert bits(dk.run(job, tmp_path / "ray", workers=2)) == bits(dk.run(job, tmp_path / "one", serial=True))
    assert len(starts) == 1


def test_a_kill_in_a_later_round_changes_no_trial(tmp_path, monkeypatch):
    job, out = walkers(tmp_path), tmp_path / "out"
    expected = bits(dk.run(job, tmp_path / "whole", serial=True))
    monkeypatch.setenv("PAUSE", "0.08")
    with started([*KACZMARZ, "run", job, "--out", out, "--serial"]) as driver:
        wait_until(lambda: (out / "kaczmarz.json").exists() and len(dk.load_results(out)) > 45, driver)
        driver.kill()
    monkeypatch.delenv("PAUSE")
    saved = dk.load_results(out)
    trials = dk.run(out, serial=True)
    assert len(saved) < len(trials)
    assert saved.finished_at.isin(trials.finished_at).all()
    assert bits(trials) == bits(stored(out)) == expected


def test_an_edit_to_a_method_decides_its_comparisons_anew(tmp_path):
    job, out = walkers(tmp_path, {"base": METHODS["base"], "other": METHODS["near"]}), tmp_path / "out"
    assert counts(dk.run(job, out, serial=True)) == {"base": 40, "other": 40}
    (tmp_path / "walker.py").write_text(WALKER.replace("lognormal(0, spread)", "lognormal(spread, 0)"))
    assert counts(dk.run(job, out, serial=True)) == {"base": 10, "other": 10}


@pytest.mark.parametrize(("fails", "verdicts"), [("crash", ["open"]), ("decline", []), ("stall", ["winner"])])
def test_a_method_that_always_fails_is_not_run_to_the_limit(tmp_path, fails, verdicts):
    job = walkers(tmp_path, {"base": METHODS["base"], "bad": {"cost": 5, "fails": fails}})
    trials = dk.run(job, tmp_path / "out", serial=True)
    assert counts(trials) == {"base": 10, "bad": 10}
    assert list(dk.analysis.compare(trials, "iterations", "base").verdict) == verdicts


def test_two_methods_that_never_solve_stay_open_and_get_no_more_repeats(tmp_path):
    job = walkers(tmp_path, {name: {"cost": cost, "fails": "stall"} for name, cost in (("a", 5), ("b", 9))})
    said = kaczmarz("run", job, "--out", tmp_path / "out", "--serial")
    assert "20 of 20 trials run, 0 failed, 1 of 1 comparisons open" in said.stderr


def test_a_winner_at_the_limit_is_not_counted_as_open(tmp_path):
    """Eight like signs have an e-value of 51: enough for one comparison, but not to stop before the limit."""
    job = walkers(tmp_path, {name: METHODS[name] for name in ("base", "slow")}, max=8)
    said = kaczmarz("run", job, "--out", tmp_path / "out", "--serial")
    assert "0 failed, 0 of 1 comparisons open" in said.stderr
    assert dk.analysis.compare(dk.load_results(tmp_path / "out"), "iterations").winner[0] == "base"


def test_a_comparison_goes_on_once_its_crashes_are_mended(tmp_path, monkeypatch):
    job = walkers(tmp_path, {"base": METHODS["base"], "near": METHODS["near"] | {"fails": "flaky"}})
    monkeypatch.setenv("FLAKY", "1")
    assert kaczmarz("run", job, "--out", tmp_path / "out", "--serial").returncode == 1
    monkeypatch.delenv("FLAKY")
    assert counts(dk.run(job, tmp_path / "out", serial=True)) == {"base": 40, "near": 40}


def test_a_fixed_budget_is_decided_by_the_error_and_other_experiments_keep_their_repeats(tmp_path):
    budget = {"stop": {"tol": 0, "max_iter": 60}, "repeats": {"until": "decided", "max": 100}}
    problem = {"name": "linear", "m": 100, "n": 10}
    job = write_job(tmp_path, problem=problem, experiments={"budget": budget, "plain": {"seed": 1}})
    trials = dk.run(job, tmp_path / "out", serial=True)
    assert Counter(trials.experiment) == {"budget": 20, "plain": 4}
    assert list(trials.repeat_rule.notna()) == list(trials.experiment == "budget")
    assert dk.analysis.compare(trials, "rse", "NURK").winner[0] == "NSKM"


def test_a_merged_folder_keeps_the_rule(tmp_path):
    trials = dk.run(built_in(tmp_path), tmp_path / "out", serial=True)
    assert kaczmarz("merge", tmp_path / "out", "--out", tmp_path / "merged").returncode == 0
    assert kaczmarz("verify", tmp_path / "merged", "--serial").returncode == 0
    merged = dk.load_results(tmp_path / "merged")
    pd.testing.assert_frame_equal(dk.analysis.compare(merged), dk.analysis.compare(trials))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"repeats": {"until": "decided"}}, 'line \\d+: repeats has no "max"'),
        ({"repeats": {"max": 9}}, 'no "until"'),
        ({"until": "done"}, "decided"),
        ({"min": 50}, "more than max"),
        ({"margin": -1}, "margin"),
        ({"by": "wall"}, "cpu_seconds"),
        ({"by": "rse"}, "judged by a cost"),
        ({"by": "work", "stop": {"tol": 0}}, "judged by the error"),
        ({"against": "nrk"}, "no such method"),
        ({"against": "nskm", "methods": [{"name": "nskm", "beta": [1, 2]}]}, "2 methods here"),
        ({"against": "NSKM (β = 3)", "methods": [{"name": "nskm", "beta": [1, 2]}]}, "against: There is no"),
        ({"maximum": 3}, '"max"'),
        ({"methods": ["nurk"]}, "needs two"),
        ({"instances": 5}, "count as one"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(tmp_path, changes, words):
    of_job = {key: changes[key] for key in changes.keys() & {"repeats", "stop", "methods", "instances"}}
    repeats = {"until": "decided", "max": 40} | {key: changes[key] for key in changes.keys() - of_job.keys()}
    with pytest.raises(dk.InputError, match=words):
        run_refused(write_job(tmp_path, **{"repeats": repeats} | of_job))


def test_each_method_runs_before_each_other_in_half_of_the_repeats_and_first_as_often(tmp_path):
    job = write_job(tmp_path, methods=["nrk", "nurk", "nskm", "mrnk"], repeats=8)
    trials = dk.run(job, tmp_path / "out", serial=True).sort_values("finished_at")
    orders = trials.groupby("repeat").method.agg(list)
    assert set(Counter(order[0] for order in orders).values()) == {2}
    assert set(Counter(pair for order in orders for pair in itertools.combinations(order, 2)).values()) == {4}


def test_a_budget_of_cpu_time_is_spent_and_its_trials_verify(tmp_path):
    problem = {"name": "linear", "m": 50, "n": 5, "noise": 0.1}
    job = write_job(tmp_path, problem=problem, stop={"tol": 0, "cpu_seconds": 0.05})
    trials = dk.run(job, tmp_path / "out", serial=True)
    assert set(trials.status) == {"time_limit"}
    assert (trials.cpu_seconds >= trials["stop.cpu_seconds"]).all()
    assert "0.05 s of CPU time" in repr(dk.analysis.tabulate(trials))
    assert kaczmarz("verify", tmp_path / "out", "--serial").returncode == 0


def test_a_budget_of_cpu_time_ends_code_that_spins_but_not_code_that_waits(tmp_path):
    (tmp_path / "own.py").write_text(
        "import time\nimport distributed_kaczmarz as dk\n"
        "def solve(problem, watch, spins):\n"
        "    while spins: pass\n"
        "    time.sleep(2.5)\n"
        "    return problem.x0 * 0 + 1\n"
        "def build(spins: bool): return dk.Solver(solve, spins=spins)\n"
    )
    methods = {"name": "own.py:build", "spins": [True, False]}
    job = write_job(tmp_path, methods=methods, repeats=1, stop={"rse": 1e-3, "cpu_seconds": 0.1})
    assert list(dk.run(job, tmp_path / "out", serial=True).status) == ["time_limit", "converged"]
