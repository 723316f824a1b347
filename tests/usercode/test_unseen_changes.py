"""Changes that no digest can see. Each model takes its number from a variable of the environment."""

import json
import sqlite3

import pandas as pd
import pytest
from fixtures.harness import bits

import distributed_kaczmarz as dk
from distributed_kaczmarz.runner.reruns import checks
from distributed_kaczmarz.trial import witness

MODEL = """
import os, sqlite3, subprocess, time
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
        case "slow": return time.sleep(0.1) or diagonal([1, knob()])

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


def test_a_trial_too_long_to_repeat_is_judged_by_its_witness(run, monkeypatch):
    monkeypatch.setattr(checks, "_SOLVING", 0)
    problem = kind("steady", *(name for name in KINDS if name != "gradient"))
    run(1, problem)
    assert run(2, problem).new.tolist() == [False] + [True] * (len(KINDS) - 1)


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
    monkeypatch.setattr(checks, "_SOLVING", 0)
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    problems = ["model.py:unseeded", "model.py:hashed", "model.py:noisy"]
    run(1, problems, options={"serial": False})
    assert not run(1, problems).new.any()
    named = [f"{name} gives other numbers each time" in run.said for name in problems]
    assert named == [True, True, False]  # the last draws from its rng, though during the solve


def test_a_builder_too_slow_to_check_is_said_to_be_unchecked_and_follows_its_kin(run, monkeypatch):
    monkeypatch.setattr(checks, "SECONDS", 0.09)
    run(1, kind("sign", "slow"), repeats=2)
    assert not run(1, kind("sign", "slow"), repeats=2).new.any()
    assert "2 stored trials of your own code are reused unchecked" in run.said
    assert run(2, kind("sign", "slow"), repeats=2).new.all()


def test_rows_that_were_not_redone_when_the_change_was_found_stay_out_of_date(run, tmp_path):
    experiments = {"one": {"repeats": 1}, "two": {"repeats": 3, "seed": 2}}
    run(1, kind("start"), experiments=experiments)
    assert len(run(2, kind("start"), options={"only": "one"}, experiments=experiments)) == 1
    assert [errors[0] for errors in run(2, kind("start"), experiments=experiments).history_error] == [1] * 4
    assert len(pd.read_parquet(tmp_path / "out/trials")) == 8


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
    for row in (here, there):
        row["history_iterations"] = list(row["history_iterations"])
    assert witness.differences(here, there, whole=True)
    assert bool(witness.differences(here, there | {"processor": "another"}, whole=True)) == differs
