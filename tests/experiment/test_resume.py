import ast
import json

import pytest

from distributed_kaczmarz import InputError
from distributed_kaczmarz.experiment import failed_record, load_job, numerics


def test_reordering_the_grid_reruns_nothing(study, small):
    study.run(small(methods=["nrk", {"name": "nskm", "beta": [1, 5]}]))
    found = study.survey(small(methods=[{"name": "nskm", "beta": [5, 1]}, "nrk"]))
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
def test_the_survey_says_how_many_are_new_and_why(study, small, keys, done, reasons):
    study.run(small())
    found = study.survey(small(**keys))
    assert (found.done, found.reasons) == (done, reasons)
    assert len(found.to_do) == sum(reasons.values())


def test_errors_are_retried_and_time_limits_are_not(study, small):
    first, second = load_job(small()).trials
    study.trials += [
        failed_record(first, "error", "Its worker died."),
        failed_record(second, "time_limit", ""),
    ]
    found = study.survey(small())
    assert (found.to_do, found.reasons) == ([first], {"retried after an error": 1})
    study.run(small())
    assert study.survey(small()).done == 2


def test_renaming_an_experiment_or_a_method_takes_the_rows_over(study, small):
    old = study.run(small())
    renamed = small(experiments={"a": {}, "b": {"methods": {"name": "nskm", "label": "Ours"}}})
    assert study.survey(renamed).to_do == []
    new = study.run(renamed)
    assert {row["trial_id"] for row in new} == {trial.trial_id for trial in load_job(renamed).trials}
    assert {row["finished_at"] for row in new} == {row["finished_at"] for row in old}
    labels = {(row["experiment"], json.loads(row["parameters"])["method"].get("label")) for row in new}
    assert labels == {("a", None), ("b", "Ours")}
    assert study.survey(renamed).done == 4


def test_only_selects_an_experiment_in_any_letter_case(study, small):
    job = small(experiments={"Wide": {"repeats": 3}, "narrow": {}})
    assert [trial.experiment for trial in study.survey(job, "wide").to_do] == ["Wide"] * 3
    with pytest.raises(InputError, match='Did you mean "narrow"'):
        study.survey(job, "narow")


def test_a_change_to_one_problems_numerics_spares_the_others(study, small, monkeypatch):
    from distributed_kaczmarz import problems

    job = small(problem={"name": ["exponential", "powell"], "m": 8})
    study.run(job)
    edited = set(problems.sources("powell")) - set(problems.sources("exponential"))
    original = numerics._file_digest
    monkeypatch.setattr(numerics, "_file_digest", lambda path: "edited" if path in edited else original(path))
    numerics.instance_numerics.cache_clear()
    found = study.survey(job)
    numerics.instance_numerics.cache_clear()
    assert found.reasons == {"new because this package's numerics changed": 2}
    assert all("powell" in trial.parameters for trial in found.to_do)


def test_code_is_compared_by_what_it_does():
    def digest(source):
        return numerics.syntax_digest(ast.parse(source))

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
