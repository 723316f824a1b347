import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from fixtures.jobs import trials_of
from threadpoolctl import threadpool_info, threadpool_limits

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.store.schema import TRIALS
from distributed_kaczmarz.trial import build_instance, failed_record, replay, run_trial

MODEL = """
    import sys

    import numpy as np
    from threadpoolctl import threadpool_info

    import distributed_kaczmarz as dk

    def build(rng, fault=None, **others):
        def residual(i, x):
            if fault == "raise":
                raise ZeroDivisionError("in a row \\udc80")
            if fault == "exit":
                sys.exit(3)
            if fault == "threads":
                sys.exit(max(pool["num_threads"] for pool in threadpool_info()))
            return np.exp(x[0]) if fault == "no root" else x[0] - 1

        if fault != "nothing":
            return dk.Problem(dk.System(1, 1, residual, lambda i, x: np.array([1e3])), [0.0])
"""


@pytest.fixture
def own(write, small):
    def own(stop=None, **parameters):
        job = load_job(small(problem={"name": f"{write('model.py', MODEL)}:build", **parameters}, stop=stop))
        return job.trials[0], job.code

    return own


@pytest.fixture
def constrained(small):
    constraints = {"name": "uniform", "k_c": 5, "xi": 0.5}
    return trials_of(small(constraints=constraints, methods={"name": "apskm", "beta": 4}))[0]


def test_a_direct_call_redoes_a_trial(constrained):
    row = run_trial(constrained, None)
    rng = np.random.default_rng(row["instance_seed"])
    problem = dk.problems.exponential(rng, m=20)
    sets = dk.problems.uniform(rng, problem, k_c=5, xi=0.5)
    result = dk.solve(
        problem.system, problem.x0, method=dk.APSKM(beta=4), constraints=sets, solution=problem.solution,
        rse=1e-3, seed=row["seed"],
    )  # fmt: skip
    again, x = replay(row, None)
    assert (row["status"], row["iterations"], row["rse"]) == ("converged", result.iterations, result.rse)
    assert x.tobytes() == result.x.tobytes()
    assert (again["x_digest"], again["numerics_digest"]) == (row["x_digest"], row["numerics_digest"])


def test_a_shared_instance_gives_the_same_bits(constrained):
    instance, alone = build_instance(constrained, None), run_trial(constrained, None)
    assert {run_trial(constrained, None, lambda: instance)["x_digest"] for _ in range(2)} == {
        alone["x_digest"]
    }


def test_every_kind_of_record_fills_the_schema(constrained, own):
    rows = [
        run_trial(constrained, None),
        failed_record(constrained, "error", "It died."),
        run_trial(*own(fault="raise")),
    ]
    assert all(set(row) == set(TRIALS.names) for row in rows)
    first = pa.Table.from_pylist(rows, TRIALS).to_pylist()[0]
    expected = {"m": 20, "n": 20, "problem": "exponential", "constraints": "uniform", "method": "apskm"}
    assert {name: first[name] for name in expected} == expected


def test_parameters_of_any_type_can_be_stored(own):
    given = {"m": "many", "n": 1e30, "shape": [[2, 3]], "options": {"a": True}}
    row = pa.Table.from_pylist([failed_record(own(**given)[0], "error", "")], TRIALS).to_pylist()[0]
    assert (row["m"], row["n"]) == (None, None)
    assert json.loads(row["parameters"])["problem"].items() >= (given | {"shape": [2, 3]}).items()


@pytest.mark.parametrize(
    ("fault", "message"),
    [("raise", "ZeroDivisionError: in a row"), ("exit", "SystemExit: 3"), ("nothing", "Return a dk.Problem")],
)
def test_what_the_users_code_raises_is_an_error_row(own, fault, message):
    row = run_trial(*own(fault=fault))
    assert (row["status"], row["iterations"]) == ("error", None)
    assert message in row["message"]
    assert fault == "nothing" or 'model.py", line' in row["traceback"]
    assert "kaczmarz-code" not in row["traceback"]


def test_a_trial_has_one_thread_and_leaves_the_caller_as_it_was(own):
    def state():
        return os.getcwd(), sys.path[:], sys.meta_path[:], threadpool_info()

    trial, code = own(fault="threads")
    run_trial(trial, code)
    with threadpool_limits(2):
        before = state()
        assert run_trial(trial, code)["message"] == "SystemExit: 1"
        assert state() == before


def test_a_trial_that_ran_out_of_time_replays_to_the_same_bits(own):
    calls = []
    trial, code = own(fault="no root", stop={"seconds": 0.05, "max_iter": 10**9})
    row = run_trial(trial, code, on_solving=lambda: calls.append(1))
    again, _ = replay(row, code)
    assert row["status"] == "time_limit"
    assert len(calls) > len(json.loads(row["witness"])["values"]) - 2  # the solve, and each probe
    assert [again[name] for name in ("status", "iterations", "x_digest")] == [
        row[name] for name in ("status", "iterations", "x_digest")
    ]


@pytest.mark.parametrize("seconds", [0.003, 0.03, 0.3])
def test_auto_replays_to_the_same_bits_wherever_its_time_ran_out(seconds):
    job = {
        "problem": {"name": "trigonometric", "m": 300},
        "constraints": dk.Box(1, 2),  # which excludes the start, and every root
        "methods": "auto",
        "stop": {"tol": 0, "seconds": seconds},
    }
    job = load_job(job)
    row = run_trial(job.trials[0], job.code)
    again, _ = replay(row, job.code)
    assert row["status"] == "time_limit" or seconds > 0.01
    assert all(again[name] == row[name] for name in ("status", "iterations", "x_digest", "residual_norm"))


def test_a_budget_of_seconds_has_no_limit_on_iterations_unless_it_gives_one(small):
    stops = {"seconds": [None, 2], "max_iter": [None, 7]}
    limits = {(trial.stop["seconds"], trial.stop["max_iter"]) for trial in trials_of(small(stop=stops))}
    assert limits == {(None, 500_000), (None, 7), (2, None), (2, 7)}


def test_a_worker_needs_none_of_the_drivers_libraries(constrained):
    script = """
import pickle, sys
from distributed_kaczmarz.trial import run_trial
row = run_trial(pickle.load(sys.stdin.buffer), None)
print(row["x_digest"], *{"pandas", "pyarrow", "pydantic"} & set(sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], input=pickle.dumps(constrained), capture_output=True
    )
    assert done.stdout.decode().split() == [run_trial(constrained, None)["x_digest"]]
