import json
from math import inf, prod
from statistics import median

import pytest
from fixtures.jobs import trial_ids, trials_of

from distributed_kaczmarz.trial import Trial, run_trial

STEPS = [0.001, 0.003, 0.03, 0.1, 1e6]


@pytest.fixture
def tuned(small):
    def tuned(steps=STEPS, max_iter=200_000, request=None, **keys):
        method = {"name": "sgd", "step": {"best_of": steps, **(request or {})}}
        problem = {"name": "linear", "m": 30, "n": 10}
        return small(problem=problem, methods=method, stop={"rse": 1e-8, "max_iter": max_iter}) | keys

    return tuned


def full_runs(job, cost):
    """The median cost of the job's only cell on the pilots' seeds, with nothing cut short."""
    cell = trials_of(job)[0].cell
    rows = [run_trial(Trial(cell, repeat), None) for repeat in (-1, -2, -3)]
    return median(cost(row) if row["status"] == "converged" else inf for row in rows)


@pytest.mark.parametrize("max_iter", [200_000, None, 1000])
def test_the_choice_is_that_of_full_runs(study, tuned, max_iter):
    def iterations(step):
        return full_runs(
            tuned(max_iter=max_iter, methods={"name": "sgd", "step": step}), lambda r: r["iterations"]
        )

    rows = study.run(tuned(max_iter=max_iter, request={"by": "iterations"}))
    assert iterations(rows[0]["step"]) == min(map(iterations, STEPS)) < inf


def test_beta_can_be_tuned_for_work_or_for_iterations(new_study, small):
    def choice(by):
        method = {"name": "nskm", "beta": {"best_of": [1, 400], "by": by}}
        return new_study().run(small(problem={"name": "linear", "m": 400, "n": 20}, methods=method))[0][
            "beta"
        ]

    assert (choice("work"), choice("iterations")) == (1, 400)


def test_hopeless_candidates_are_abandoned(study, tuned):
    study.run(tuned(steps=[1e-9, 0.001]))
    spent = {
        step: sum(row["iterations"] for row in study.pilots if row["step"] == step) for step in (1e-9, 0.001)
    }
    longest = max(row["iterations"] for row in study.pilots if row["status"] == "converged")
    assert longest > 2000
    assert spent[1e-9] <= 3 * longest * 16 / 3


def test_pilots_and_reported_trials_share_no_seed(study, tuned):
    study.run(tuned())
    for column in ("seed", "instance_seed"):
        assert {row[column] for row in study.pilots}.isdisjoint(row[column] for row in study.trials)


def test_a_tuned_trial_has_its_planned_name_and_the_bits_of_an_untuned_one(study, tuned):
    rows = study.run(tuned())
    assert [row["trial_id"] for row in rows] == trial_ids(tuned())
    assert json.loads(rows[0]["tuned"]) == {"step": {"best_of": STEPS, "by": "work", "pilots": 3}}
    plain = study.run(tuned(methods={"name": "sgd", "step": rows[0]["step"]}))
    assert [row["x_digest"] for row in plain] == [row["x_digest"] for row in rows]


def test_interruptions_and_order_change_nothing(new_study, tuned):
    job, whole, broken = tuned(steps=[1e-4, 0.001, 0.002, 1e6]), new_study(), new_study()
    whole.run(job)
    while len(broken.trials) < 2:
        broken.run(job, limit=5, pick=-1)
    for rows in ("pilots", "trials"):
        one, other = ([(r["trial_id"], r["x_digest"]) for r in getattr(s, rows)] for s in (whole, broken))
        assert sorted(one) == sorted(other)


def test_the_choice_is_fixed_once_a_reported_trial_is_done(study, tuned):
    first = study.run(tuned(request={"by": "cpu_seconds"}))
    study.pilots.clear()
    more = study.run(tuned(steps=STEPS[::-1], request={"by": "cpu_seconds"}, repeats=4))
    assert study.pilots == []
    assert [row["step"] for row in more] == [first[0]["step"]] * 2


def test_a_longer_list_runs_only_the_new_pilots(study, tuned):
    study.run(tuned())
    wider, before = tuned(steps=[*STEPS, 1e7]), len(study.pilots)
    assert study.backlog(wider).reasons == {"new because best_of changed": 2}
    study.run(wider)
    assert {row["step"] for row in study.pilots[before:]} == {1e7}


def test_if_none_solves_it_the_one_that_came_closest_is_reported(study, tuned):
    rows = study.run(tuned(steps=[1e-9, 1e-4, 1e6], max_iter=3000))
    assert [(row["step"], row["status"]) for row in rows] == [(1e-4, "max_iter")] * 2


def test_two_parameters_are_tuned_together(study, small):
    method = {
        "name": "nskm",
        "beta": {"best_of": [1, 40], "by": "iterations"},
        "relaxation": {"best_of": [0.01, 1]},
    }
    row = study.run(small(problem={"name": "linear", "m": 40, "n": 10}, methods=method))[0]
    assert json.loads(row["parameters"])["method"] == {"name": "nskm", "beta": 40, "relaxation": 1}


def test_experiments_that_share_a_cell_share_its_pilots(study, tuned):
    rows = study.run(tuned(experiments={"a": {}, "b": {}}))
    assert [row["experiment"] for row in rows] == ["a", "a", "b", "b"]
    assert len({row["fingerprint"] for row in study.pilots}) == len(study.pilots)
    renamed = study.run(tuned(experiments={"c": {}}))
    assert [row["parameters"] for row in renamed] == [row["parameters"] for row in rows[:2]]


@pytest.mark.parametrize("max_iter", [200_000, 3000])
def test_one_choice_for_an_experiment_solves_the_most_and_then_has_the_least_geometric_mean(
    study, tuned, max_iter
):
    sizes = [5, 10, 25]

    def score(step):
        jobs = [
            tuned(
                max_iter=max_iter,
                problem={"name": "linear", "m": 30, "n": n},
                methods={"name": "sgd", "step": step},
            )
            for n in sizes
        ]
        costs = [full_runs(job, lambda row: row["iterations"]) for job in jobs]
        return costs.count(inf), prod(cost for cost in costs if cost < inf)

    request = {"by": "iterations", "scope": "experiment"}
    job = tuned(max_iter=max_iter, request=request, problem={"name": "linear", "m": 30, "n": sizes})
    assert {row["step"] for row in study.run(job)} == {min(STEPS, key=score)}


def test_a_new_setting_reruns_the_others_only_if_it_changes_the_experiments_choice(study, tuned):
    """A step of 0.1 is the best with five unknowns, and diverges with 28."""

    def job(*sizes, **keys):
        problem = {"name": "linear", "m": 60, "n": list(sizes)}
        return tuned([0.02, 0.1], request={"scope": "experiment"}, problem=problem) | keys

    assert [row["step"] for row in study.run(job(5))] == [0.1] * 2
    assert [row["step"] for row in study.run(job(5, 6))] == [0.1] * 2
    assert [row["step"] for row in study.run(job(5, 6, 28))] == [0.02] * 6
    assert study.run(job(5, 6, 28)) == []

    both = job(5, experiments={"alone": {}, "with": {"problem": job(5, 28)["problem"]}})
    assert {(row["experiment"], row["step"]) for row in study.run(both)} == {("alone", 0.1), ("with", 0.02)}


def test_one_formula_can_be_chosen_for_an_experiment(study, small):
    request = {"best_of": ["m/2", "m/10", 5], "by": "iterations", "scope": "experiment"}
    job = small(
        problem={"name": "linear", "m": [50, 200], "n": 10}, methods={"name": "nskm", "beta": request}
    )
    assert {(row["m"], row["beta"]) for row in study.run(job)} == {(50, 25), (200, 100)}
