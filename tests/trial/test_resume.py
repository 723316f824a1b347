import ast
import json

import pytest
from fixtures.jobs import trials_of

from distributed_kaczmarz import InputError, methods, problems, solver
from distributed_kaczmarz.trial import failed_record
from distributed_kaczmarz.usercode.digests import syntax_digest


def test_reordering_the_grid_reruns_nothing(study, small):
    study.run(small(methods=["nrk", {"name": "nskm", "beta": [1, 5]}]))
    found = study.backlog(small(methods=[{"name": "nskm", "beta": [5, 1]}, "nrk"]))
    assert (found.total, found.done, found.to_do) == (6, 6, [])
    assert found.describe() == ["6 trials: 6 done, 0 to run."]


@pytest.mark.parametrize(
    ("keys", "done", "reasons"),
    [
        ({"repeats": 5}, 2, {"missing repeats of cells that have begun": 3}),
        ({"methods": ["nskm", "nrk"]}, 2, {"with parameters that have not been run before": 2}),
        ({"stop": {"rse": 1e-4}}, 0, {"new because the stop rule changed": 2}),
        ({"seed": 2}, 0, {"new because the job's seed changed": 2}),
    ],
)
def test_the_backlog_says_how_many_are_new_and_why(study, small, keys, done, reasons):
    study.run(small())
    found = study.backlog(small(**keys))
    assert (found.done, found.reasons) == (done, reasons)
    assert len(found.to_do) == sum(reasons.values())


def test_errors_are_retried_and_time_limits_are_not(study, small):
    first, second = trials_of(small())
    study.trials += [
        failed_record(first, "error", "Its worker died."),
        failed_record(second, "time_limit", ""),
    ]
    found = study.backlog(small())
    assert (found.to_do, found.reasons) == ([first], {"retried after an error": 1})
    study.run(small())
    assert study.backlog(small()).done == 2


def test_renaming_an_experiment_or_a_method_takes_the_rows_over(study, small):
    old = study.run(small())
    renamed = small(experiments={"a": {}, "b": {"methods": {"name": "nskm", "label": "Ours"}}})
    assert study.backlog(renamed).to_do == []
    new = study.run(renamed)
    assert {row["trial_id"] for row in new} == {trial.trial_id for trial in trials_of(renamed)}
    assert {row["finished_at"] for row in new} == {row["finished_at"] for row in old}
    labels = {(row["experiment"], json.loads(row["parameters"])["method"].get("label")) for row in new}
    assert labels == {("a", None), ("b", "Ours")}
    assert study.backlog(renamed).done == 4


def test_only_selects_an_experiment_in_any_letter_case(study, small):
    job = small(experiments={"Wide": {"repeats": 3}, "narrow": {}})
    assert [trial.experiment for trial in study.backlog(job, "wide").to_do] == ["Wide"] * 3
    with pytest.raises(InputError, match='Did you mean "narrow"'):
        study.backlog(job, "narow")


@pytest.mark.parametrize(
    ("corrected", "again"),
    [
        (problems.powell, {"powell nskm", "powell nurk", "powell heavy_ball"}),
        (methods.NSKM, {"powell nskm", "exponential nskm"}),
        (methods.NURK, {f"{a} {b}" for a in ("powell", "exponential") for b in ("nurk", "heavy_ball")}),
        (problems.brown, set()),
    ],
)
def test_a_correction_reruns_the_trials_that_rest_on_it_and_all_of_the_users(
    study, small, write, monkeypatch, corrected, again
):
    def names(rows):
        return {" ".join(row[k].rpartition(":")[2] for k in ("problem", "method")) for row in rows}

    own = write("a.py", "import distributed_kaczmarz as dk\nown = lambda rng, m: dk.problems.powell(rng, m)")
    mine = write("b.py", "import distributed_kaczmarz as dk\nmine = lambda: dk.NURK(0.5)")
    problem = {"name": ["exponential", "powell", f"{own}:own"], "m": 8}
    wrapper = {"name": "heavy_ball", "base": "NURK"}
    job = small(problem=problem, methods=["nskm", "nurk", wrapper, f"{mine}:mine"], repeats=1)
    users = {name for name in names(study.run(job)) if "own" in name or "mine" in name}
    monkeypatch.setattr(corrected, "revision", 7)
    for reason in study.backlog(job).reasons:
        assert reason.startswith("new because this package's numerics changed")
        assert f"{corrected.__name__} is now at revision 7" in reason
    assert names(study.run(job)) == again | users
    monkeypatch.setattr(solver, "REVISION", 2)
    assert study.backlog(job).done == 0


def test_a_later_parameter_at_its_default_changes_no_id_or_seed(small, monkeypatch):
    def named(**given):
        trial = trials_of(small(methods={"name": "nurk", **given}))[0]
        return trial.trial_id, trial.seed

    def nurk(relaxation=1.0, memory=0.0):
        return methods.NURK(relaxation)

    before = named()
    vars(nurk).update(revision=1, later=("memory",), is_row_method=True)
    monkeypatch.setitem(methods.METHODS, "nurk", nurk)
    assert named() == named(memory=0) == before != named(memory=1)


def test_code_is_compared_by_what_it_does():
    def digest(source):
        return syntax_digest(ast.parse(source))

    assert digest("def f(x):\n    return x+1") == digest('def f(x):  # why\n  """Adds."""\n  return (x + 1)')
    bodies = [
        "x + 1",
        "x + 1.0",
        "x - 1",
        "1 + x",
        "x[:1]",
        "x[1:]",
        "f'{x}a'",
        "f'a{x}'",
        "{**x, 1: 2}",
        "None",
    ]
    assert len({digest(f"y = {body}") for body in bodies}) == len(bodies)
