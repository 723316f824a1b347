"""Changes that no digest can see. Each model takes its number from a variable of the environment."""

import json
import random
import sqlite3

import numpy as np
import pandas as pd
import pytest
from fixtures.harness import bits, kaczmarz, stored, superseded

import distributed_kaczmarz as dk
from distributed_kaczmarz.trial import witness
from distributed_kaczmarz.trial.compare import differences

MODEL = """
import os, random, sqlite3, subprocess
import numba, numpy as np
import distributed_kaczmarz as dk

AT_IMPORT = float(os.environ["KNOB"])

def knob():
    return float(os.environ["KNOB"])

def diagonal(b, x0=(0, 0), **others):
    return dk.Problem(dk.System.linear(np.eye(2), b), x0, **others)

def line(residual, slope=lambda: 1.0):
    return dk.Problem(dk.System(1, 1, lambda i, x: residual(x[0]), lambda i, x: [slope()]), [0])

def build(rng, kind):
    match kind:
        case "steady": return diagonal(rng.random(2))
        case "sign": return diagonal([1, 3 - 2 * knob()])
        case "slightly": return diagonal([1, 1 + 1e-13 * knob()])
        case "start": return diagonal([1, 1], x0=[0, knob() - 1])
        case "solution": return diagonal([1, 1], solution=[1, knob()])
        case "at import": return diagonal([1, AT_IMPORT])
        case "program": return diagonal([1, float(subprocess.check_output("echo $KNOB", shell=True))])
        case "set": return diagonal([1, 1], constraints=dk.Box(0, 5 + knob()))
        case "metric": return diagonal([1, 1], metrics={"late": lambda x: knob() * (x.min() > 0.9)})
        case "gradient": return line(lambda x: x - 1, knob)
        case "far": return line(lambda x: x - 100 - knob() * (x > 50))

def rarely(rng):
    return diagonal([1, knob() if rng.random() < 0.25 else 1])

def stored(rng):
    return diagonal([1, *sqlite3.connect(os.environ["DATABASE"]).execute("select * from loads").fetchone()])

def unseeded(rng):
    return diagonal([1, 1], x0=np.random.default_rng().random(2))

def hashed(rng):
    return diagonal([1, hash("salted in each process") / 2**63])

def noisy(rng):
    return line(lambda x: x - 1 + 1e-3 * rng.random())

def globally(rng):
    return diagonal([1, random.random()], x0=np.random.rand(2))

def noisy_and_changing(rng):
    return line(lambda x: x - knob() + 1e-3 * rng.random())

def fragile(rng):
    print("built", file=open("builds.log", "a"))
    return diagonal([1, 1 / knob()])

def saving(rng):
    return diagonal([1, 2], metrics={"saved": lambda x: np.savetxt("x.txt", x) or knob()})

def late(problem, watch):
    x, count = problem.x0, 0
    while not watch(x := x - (0.2 if count < 30 else 0.3 * knob()) * problem.system.residuals(x)):
        count += 1
    return x
"""
KINDS = ["sign", "slightly", "start", "solution", "at import", "program", "set", "metric", "gradient", "far"]


@pytest.fixture
def run(write, tmp_path, monkeypatch, capsys):
    """Runs a job with the knob at a value. The rows get `new`, and `run.said` is what the run printed."""
    write("model.py", MODEL)
    seen = {}

    def run(knob, problem, out="out", options=None, **keys):
        monkeypatch.setenv("KNOB", str(knob))
        job = {"problem": problem, "methods": "pskm", "stop": {"max_iter": 200}} | keys
        rows = dk.run(
            write("job.yaml", json.dumps(job)), tmp_path / out, **{"serial": True} | (options or {})
        )
        rows["new"], run.said = ~rows.finished_at.isin(seen.get(out, [])), capsys.readouterr().err
        seen[out] = rows.finished_at
        return rows

    return run


def kind(*names):
    return {"name": "model.py:build", "kind": list(names)}


def test_whatever_a_model_computes_differently_runs_again_and_nothing_else(run):
    problem = kind("steady", *KINDS)
    run(1, problem, repeats=2)
    assert not run(1, problem, repeats=2).new.any()
    rows = run(2, problem, repeats=2)
    assert "new because model.py:build now computes something else (x0" in run.said
    assert rows.new.tolist() == [False] * 2 + [True] * 2 * len(KINDS)
    assert not run(2, problem, repeats=2).new.any()
    assert bits(rows) == bits(run(2, problem, "fresh", repeats=2))


def test_a_change_to_a_few_instances_or_to_a_database_is_found_in_a_child_too(run, tmp_path, monkeypatch):
    monkeypatch.setenv("DATABASE", str(tmp_path / "loads.db"))
    database = sqlite3.connect(tmp_path / "loads.db", isolation_level=None)
    database.executescript("create table loads (load); insert into loads values (1)")
    problems, keys = ["model.py:rarely", "model.py:stored"], {"repeats": 8}
    before = run(1, problems, **keys)
    database.execute("update loads set load = 5")
    after = run(2, problems, options={"serial": False}, **keys)
    assert 8 < (after.x_digest != before.x_digest).sum() < 16
    assert bits(after) == bits(run(2, problems, "fresh", **keys))


def test_a_solver_that_changes_late_runs_again_alone(run):
    methods = ["pskm", "model.py:late"]
    before, after = (run(knob, kind("steady"), methods=methods) for knob in (1, 2))
    assert after.new.tolist() == [False, True]
    assert after.iterations[1] < before.iterations[1]
    assert "new because model.py:late now computes something else" in run.said


def test_a_model_that_draws_from_elsewhere_is_named_and_not_run_for_ever(run, monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    problems = ["model.py:unseeded", "model.py:hashed", "model.py:noisy"]
    run(1, problems, options={"serial": False})
    assert not run(1, problems).new.any()
    named = [f"{name} gives other numbers each time" in run.said for name in problems]
    assert named == [True, True, False]  # the last draws from its rng, though during the solve


def test_the_global_generators_are_seeded_for_a_trial_and_left_alone_for_the_caller(run):
    state = np.random.get_state()[1].tolist(), random.getstate()  # noqa: NPY002
    rows = run(1, "model.py:globally", repeats=2)
    assert (np.random.get_state()[1].tolist(), random.getstate()) == state  # noqa: NPY002
    assert rows.x_digest.nunique() == 2
    assert bits(run(1, "model.py:globally", "other", repeats=2)) == bits(rows)
    assert not run(1, "model.py:globally", repeats=2).new.any()
    assert "other numbers" not in run.said


def test_a_problem_that_remembers_its_calls_is_checked_like_any_other(run):
    keys = {"methods": ["pskm", "nurk"], "repeats": 2}
    assert [run(knob, "model.py:noisy_and_changing", **keys).new.sum() for knob in (1, 1, 2)] == [4, 0, 4]


def test_each_instance_is_built_once_for_a_check_and_missing_trials_run_before_it(run, tmp_path):
    keys = {"methods": ["pskm", "nurk"]}
    run(1, "model.py:fragile", repeats=7, **keys)
    (log := tmp_path / "my study/builds.log").unlink()
    run(1, "model.py:fragile", repeats=8, **keys)
    assert len(log.read_text().split()) == 8
    assert (
        run.said.index("2 of 2 trials run") < run.said.index("7 instances") < run.said.index("7 of 7 checks")
    )


def test_a_check_that_raises_stops_the_run_and_costs_no_row(run, tmp_path):
    before = run(1, "model.py:fragile", repeats=3)
    with pytest.raises(
        dk.InputError, match=r"(?s)model.py:fragile cannot be checked.*ZeroDivision.*--no-check"
    ):
        run(0, "model.py:fragile", repeats=3)
    assert bits(dk.load_results(tmp_path / "out")) == bits(before)
    assert not run(1, "model.py:fragile", repeats=3).new.any()


def test_no_check_trusts_the_rows_until_a_check_has_found_them_out(run, tmp_path):
    experiments = {"one": {}, "two": {"seed": 2}}
    run(1, kind("start"), experiments=experiments)
    assert not run(2, kind("start"), options={"check": False}, experiments=experiments).new.any()
    command = "run", tmp_path / "my study/job.yaml", "--out", tmp_path / "out", "--dry-run", "--serial"
    assert "2 done" in kaczmarz(*command, "--no-check").stdout
    assert "0 done" in kaczmarz(*command).stdout
    run(2, kind("start"), options={"only": "one"}, experiments=experiments)
    assert run(2, kind("start"), options={"check": False}, experiments=experiments).new.tolist() == [
        False,
        True,
    ]


def test_rows_that_were_found_out_count_again_if_the_change_is_undone_in_time(run, tmp_path):
    experiments = {"one": {}, "two": {"seed": 2}}
    run(1, kind("start"), experiments=experiments)
    run(2, kind("start"), options={"only": "one"}, experiments=experiments)
    assert len(run(1, kind("start"), experiments=experiments)) == 2
    assert stored(tmp_path / "out").experiment.tolist().count("two") == 1


def test_rows_of_a_method_that_ran_unchecked_after_a_change_are_told_from_the_others(run):
    run(1, kind("steady"), methods="model.py:late")
    run(2, kind("steady"), options={"check": False}, methods="model.py:late", repeats=3)
    assert run(2, kind("steady"), methods="model.py:late", repeats=3).new.tolist() == [True, False, False]


def test_a_metric_that_saves_x_is_checked_and_its_file_is_left_as_it_was(run, tmp_path):
    for knob, is_new in (1, True), (1, False), (2, True):
        assert run(knob, "model.py:saving").new.tolist() == [is_new]
        assert np.loadtxt(tmp_path / "my study/x.txt").tolist() == [1, 2]


def test_rows_that_were_not_redone_when_the_change_was_found_stay_out_of_date(run, tmp_path):
    experiments = {"one": {"repeats": 1}, "two": {"repeats": 3, "seed": 2}}
    run(1, kind("start"), experiments=experiments)
    assert len(run(2, kind("start"), options={"only": "one"}, experiments=experiments)) == 1
    assert [errors[0] for errors in run(2, kind("start"), experiments=experiments).history_error] == [1] * 4
    assert len(pd.read_parquet(tmp_path / "out/trials")) == len(superseded(tmp_path / "out")) == 4


def test_a_change_reopens_the_choice_of_best_of(run):
    methods = {"name": "nurk", "relaxation": {"best_of": [1, 1.9]}}
    # With a gradient that is twice too large, a step goes half of the way.
    assert [
        json.loads(run(knob, kind("gradient"), methods=methods).parameters[0])["method"]["relaxation"]
        for knob in (1, 2)
    ] == [1, 1.9]


@pytest.mark.parametrize(("name", "differs"), [("slightly", False), ("sign", True)])
def test_another_processor_may_round_differently(run, name, differs):
    here, there = (run(knob, kind(name), f"out{knob}").iloc[0].to_dict() for knob in (1, 2))
    assert witness.differences(here, there)
    assert bool(witness.differences(here, there | {"processor": "another"})) == differs


def test_a_method_is_judged_by_its_first_steps_on_another_processor(run):
    row = run(1, kind("steady"), methods="model.py:late").iloc[0].to_dict()
    rounded = row | {"x_digest": "other", "history_error": row["history_error"] * (1 + 1e-12)}
    other = rounded | {"history_error": row["history_error"] * 1.01}
    assert differences(row, rounded, allow_rounding=True) == ["x_digest"]
    assert differences(row, rounded | {"processor": "another"}, allow_rounding=True) == []
    assert differences(row, other | {"processor": "another"}, allow_rounding=True) == ["history_error"]
