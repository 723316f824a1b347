"""Shared instances, random starts, suites and the relative stop."""

import json

import numpy as np
import pytest
from fixtures.jobs import run_refused, trials_of

import distributed_kaczmarz as dk
from distributed_kaczmarz import InputError

LINEAR = {"repeats": 4, "problem": {"name": "linear", "m": 30, "n": 5}, "methods": ["nskm", "nurk"]}


def names(job):
    return [(t.trial_id, t.seed, t.instance_seed, t.parameters) for t in trials_of(job)]


@pytest.mark.parametrize(
    "keys",
    [
        {"instances": None}, {"instances": 4}, {"instances": 9}, {"start": None}, {"start": {"normal": 0}},
        {"keep": None}, {"keep": "x"}, {"stop": {"relative_residual": None}},
    ],
)  # fmt: skip
def test_a_key_that_changes_no_computation_changes_no_id_or_seed(keys):
    assert names(LINEAR | keys) == names(LINEAR)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_repeats_take_turns_on_the_instances_with_seeds_of_their_own(count):
    own = trials_of(LINEAR)[:4]
    shared = trials_of(LINEAR | {"instances": count})[:4]
    assert [t.instance_seed for t in shared] == [own[i % count].instance_seed for i in range(4)]
    assert [t.seed for t in shared] == [t.seed for t in own]
    assert len({t.instance_key for t in shared}) == count
    assert [a.trial_id == b.trial_id for a, b in zip(own, shared, strict=True)] == [
        i < count for i in range(4)
    ]


def test_a_rerun_says_that_the_instances_or_the_start_changed(study):
    study.run(LINEAR)
    assert "6 new because instances changed" in "".join(study.backlog(LINEAR | {"instances": 1}).describe())
    assert "8 new because the start changed" in "".join(
        study.backlog(LINEAR | {"start": {"normal": 1}}).describe()
    )


def test_a_random_start_is_normal_new_for_each_repeat_and_the_same_for_all_methods(tmp_path):
    job = LINEAR | {"problem": {"name": "exponential", "m": 4000}, "instances": 1, "repeats": 3, "keep": "x"}
    trials = dk.run(job | {"start": {"normal": [0, 0.1]}, "stop": {"max_iter": 0}}, tmp_path, serial=True)
    starts = np.array([dk.load_x(tmp_path, name) for name in trials.trial_id]).reshape(2, 2, 3, -1)
    assert (starts[0] == dk.problems.exponential(None, m=4000).x0).all()
    assert (starts[1, 0] == starts[1, 1]).all()
    noise = (starts[1, 0] - starts[0, 0]) / 0.1
    assert np.abs(noise.mean(axis=1)).max() < 5 / np.sqrt(4000)  # five standard errors
    assert np.abs(np.cov(noise) - np.eye(3)).max() < 5 * np.sqrt(2 / 4000)


def test_a_relative_stop_ends_near_its_share_of_the_starts_residual(study):
    for row in study.run(LINEAR | {"stop": {"relative_residual": 1e-3}, "start": {"normal": 100}}):
        assert row["status"] == "converged"
        assert row["history_error"][0] > 0
        assert 1e-3 < row["residual_norm"] < 10  # ‖f(x₀)‖ is about 100 √(30 · 5), and tol is off


def test_tuning_works_with_formulas_shared_instances_and_random_starts(study):
    method = {"name": "nskm", "beta": {"best_of": [1, "m/2"], "by": "iterations"}}
    rows = study.run(LINEAR | {"methods": [method], "instances": 1, "start": {"normal": 1}})
    assert [(row["beta"], row["status"]) for row in rows] == [(15, "converged")] * 4
    assert json.loads(rows[0]["formulas"]) == {"method": {"beta": "best of 1, m/2"}}
    assert len({pilot["instance_seed"] for pilot in study.pilots} - {rows[0]["instance_seed"]}) == 3
    assert all(json.loads(pilot["parameters"])["start"] == {"normal": 1} for pilot in study.pilots)


def test_writing_a_number_as_a_formula_reruns_nothing(study):
    (before, *_) = study.run(LINEAR | {"methods": {"name": "nskm", "beta": 3}})
    (after, *_) = study.run(LINEAR | {"methods": {"name": "nskm", "beta": "m/10"}})
    assert (after["finished_at"], after["formulas"]) == (
        before["finished_at"],
        '{"method": {"beta": "m/10"}}',
    )


def test_a_suite_stands_for_its_problems_and_takes_their_common_parameters():
    def problems(entry):
        trials = trials_of({"problem": entry, "methods": "auto"})
        return [json.loads(trial.parameters)["problem"] for trial in trials]

    assert len(problems("minpack")) == 55  # as in MINPACK's own test of hybrj
    assert len({problem["name"] for problem in problems("MINPACK")}) == 14
    assert len(problems({"name": "minpack", "factor": 1})) == 22
    assert [problem["m"] for problem in problems({"name": ["banded", "dense"], "m": 40})] == [40] * 9


def test_a_users_function_may_have_a_suites_name():
    def dense(rng, m=3): ...

    (trial,) = trials_of({"problem": dense, "methods": "auto"})
    assert json.loads(trial.parameters)["problem"] == {"name": "dense", "m": 3}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("instances: 0", "instances must be greater than or equal to 1"),
        ("start: random", 'start must have keys and values, such as "normal: 0.1"'),
        ("start: {norml: 1}", 'Did you mean "normal"'),
        ("start: {normal: -1}", "normal must be greater than or equal to 0"),
        ("keep: y", "keep must be x"),
        ("stop: {relative_residual: -1}", "relative_residual must be"),
        ("experiments: {a: {problem: {name: minpack, label: A}}}", "cannot share one label"),
        ("experiments: {a: {problem: minpak}}", 'Did you mean "minpack"'),
    ],
)
def test_a_bad_value_is_refused_with_its_line(write, line, message):
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        run_refused(write("job.yaml", f"problem: wood\nmethods: nskm\n{line}"))
