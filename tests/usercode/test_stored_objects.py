"""Our objects are stored, and known, by their public constructors' arguments."""

import inspect
import os
import pickletools
import shutil

import numpy as np
import pandas as pd
import pytest
from fixtures.harness import kaczmarz
from fixtures.jobs import trial_ids
from release import pinned
from release.studies import HERE, assert_same_steps, job_of_objects

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.usercode import Code, Project
from distributed_kaczmarz.usercode.objects import pickle_object

PUBLIC = {"distributed_kaczmarz", *(f"distributed_kaczmarz.{name}" for name in ("methods", "problems"))}


def private_names(stored):
    texts = (text for _, text, _ in pickletools.genops(stored.pickled) if isinstance(text, str))
    modules = {text.partition(":")[0] for text in texts if text.startswith("distributed_kaczmarz")}
    return modules - PUBLIC


def stored_and_loaded(value):
    stored = pickle_object(value)
    assert not private_names(stored)
    return Code(Project(HERE, objects={"it": stored})).find("it")


def test_objects_of_every_kind_give_the_released_bits_and_name_nothing_private(tmp_path, monkeypatch):
    study = shutil.copytree(HERE / "study", tmp_path / "study")
    job = job_of_objects("every_kind.py", monkeypatch, study)
    assert not any(map(private_names, load_job(job).code.project.objects.values()))
    assert_same_steps(dk.run(job, tmp_path / "out", serial=True), dk.load_results(HERE / "format3_objects"))
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(study)
    assert "All 28 trials" in kaczmarz("verify", tmp_path / "out", "--serial").stdout


@pytest.mark.parametrize("name", pinned.PROBLEMS)
def test_a_built_in_problem_is_stored_by_its_builder(name):
    for problem in pinned.variants(pinned.PROBLEMS[name], np.random.default_rng(1)):
        again = stored_and_loaded(problem)
        assert again.system.residuals(again.x0).tolist() == problem.system.residuals(problem.x0).tolist()


@pytest.mark.parametrize("name", pinned.METHODS)
def test_a_built_in_method_and_each_of_its_rules_are_stored_by_its_builder(name):
    for method in pinned.variants(pinned.METHODS[name]):
        assert stored_and_loaded(method).origin == method.origin
        if isinstance(method, dk.Method):
            borrowing = dk.Method(method.rows, step=method.step, projection=method.projection)
            assert stored_and_loaded(borrowing).step.function is method.step.function


@pytest.mark.parametrize("name", pinned.OURS)
def test_methods_that_borrow_different_rules_are_different_trials(name):
    builder = pinned.METHODS[name]
    parameters = inspect.signature(builder).parameters
    required = {"step": 0.25} if "step" in parameters else {}
    flags = {key: not each.default for key, each in parameters.items() if isinstance(each.default, bool)}
    others = {key: value for key, value in (pinned.OTHER | flags).items() if key in parameters}
    methods = [builder(**required), *(builder(**required, **{key: value}) for key, value in others.items())]
    methods = [method for method in methods if type(method) is dk.Method]
    borrowing = [dk.Method(each.rows, step=each.step, projection=each.projection) for each in methods]
    if borrowing:
        distinct = len({repr(method.origin) for method in methods})
        assert len(trial_ids({"problem": {"name": "brown", "m": 3}, "methods": borrowing})) == distinct


def test_a_private_attribute_changes_no_id():
    def job(**private):
        system, box = dk.System.linear(np.eye(2), [1, 2]), dk.Box(0, 1)
        method = dk.Method(dk.NSKM().rows, projection=dk.PSKM().projection)
        for each in system, box, method.rows:
            vars(each).update(private)
        return {"problem": dk.Problem(system, [0, 0]), "constraints": box, "methods": method}

    assert trial_ids(job()) == trial_ids(job(_added_later=1))


def test_labels_still_guard_the_order_of_the_unknowns():
    system = stored_and_loaded(dk.System.linear(pd.DataFrame(np.eye(2), columns=["a", "b"]), 1))
    box = stored_and_loaded(dk.Box(pd.Series({"b": 0, "a": 1})))
    with pytest.raises(dk.InputError, match="another order"):
        dk.Problem(system, [0, 0], constraints=box)


def test_the_environment_is_that_of_the_process_that_loads(monkeypatch):
    environ, get = os.environ, os.environ.get
    monkeypatch.setenv("SOME_KEY", "first secret")
    assert b"first secret" not in pickle_object(lambda: (environ, get)).pickled
    function = stored_and_loaded(lambda: (environ["SOME_KEY"], get("SOME_KEY")))
    monkeypatch.setenv("SOME_KEY", "second")
    assert function() == ("second", "second")


def test_a_copy_of_the_environment_is_stored_by_what_differs(monkeypatch):
    monkeypatch.setenv("SOME_KEY", "first secret")
    monkeypatch.setenv("REMOVED", "1")
    copy = os.environ.copy() | {"THREADS": "1"}
    del copy["REMOVED"]
    assert b"first secret" not in pickle_object(lambda: copy).pickled
    assert stored_and_loaded(lambda: copy)() == copy


def test_a_word_that_names_a_private_module_does_not_store_it():
    def build(rng):
        return dk.problems.linear(rng, 3, 2), dk.solver

    assert stored_and_loaded(build).__name__ == "build"
