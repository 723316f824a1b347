import json
import os
import pickle
import subprocess
import sys

import pytest
from fixtures.jobs import run_refused, trial_ids, trials_of
from fixtures.user_files import JOB, model, start

from distributed_kaczmarz import InputError
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.usercode.project import MAX_BYTES


@pytest.mark.parametrize(
    "job",
    [
        JOB.replace("}", ", shape: [[3, 4]], size: 5}"),
        JOB.replace("model.py", "../my study/model.py"),
        JOB + "stop: {max_iter: 5e5, tol: 1e-8}",
    ],
)
def test_spelling_out_what_was_meant_anyway_reruns_nothing(write, job):
    write("model.py", model("(shape == (3, 4)) * size.item()", parameters="shape=(3, 4), size=np.int64(5)"))
    plain = trial_ids(write("job.yaml", JOB))
    path = write("job.yaml", job)
    assert trial_ids(path) == plain
    assert start(load_job(path)) == 5


def test_an_edit_is_not_blamed_on_the_stop_rules_that_the_job_sweeps(write, study):
    write("model.py", model("1"))
    study.run(path := write("job.yaml", JOB + "stop: {tol: [1e-3, 1e-6]}"))
    write("model.py", model("2"))
    assert study.backlog(path).reasons == {"new because your code or data files changed": 2}


def test_the_callers_modules_of_the_same_name_are_neither_used_nor_lost(write, monkeypatch):
    monkeypatch.setitem(sys.modules, "helper", os)
    write("model.py", model("helper.VALUE", "import helper"))
    write("helper.py", "VALUE = 4")
    assert start(load_job(write("job.yaml", JOB))) == 4
    assert sys.modules["helper"] is os


def test_models_in_other_folders_keep_their_own_data_and_packages(write):
    for value, folder in enumerate(["v1", "../v2"]):
        write(f"{folder}/model.py", model("(HERE / 'a.txt').read_text()"))
        write(f"{folder}/a.txt", str(value))
    write("pkg/model.py", model("VALUE", "from .sub.values import VALUE"))
    write("pkg/sub/values.py", "from ..base import VALUE")
    write("pkg/base.py", "VALUE = 2")
    problem = r"problem: [V1\Model.py:BUILD, ../v2/model.py:build, ./pkg/model.py:build]"
    job = load_job(write("job.yaml", f"{problem}\nmethods: nurk"))
    assert [start(job, i) for i in range(3)] == [0, 1, 2]
    assert json.loads(job.trials[0].parameters)["problem"]["name"] == "v1/model.py:build"


def test_own_constraints_are_added_to_the_problems_and_own_methods_run(write, study):
    write(
        "model.py",
        """
        import distributed_kaczmarz as dk

        def line(rng):
            return dk.Problem(dk.System.linear([[1, 1]], [2]), [9, 0], [1, 1], dk.Box(-9, [1, 9]))

        def cap(rng, problem, top=1.0):
            return dk.Box(-9, [9, top])

        def mine(size=1):
            return dk.PSKM(beta=size)
        """,
    )
    job = "problem: model.py:line\nconstraints: model.py:cap\nmethods: model.py:mine\nstop: {rse: 1e-12}"
    assert study.run(write("job.yaml", job))[0]["status"] == "converged"


def test_values_follow_the_builders_annotations_and_defaults(write):
    signature = "a: float, b, c: str, d: 'Unknown', e=1.0, f=print, g: int | None = None, h=(1, 2), L=1, l=2"
    write("model.py", model("1", parameters=signature))
    job = write("job.yaml", JOB.replace("}", ", a: 2, b: 5e5, c: 1.10, d: no, e: 3, L: 7}"))
    expected = (
        '"L": 7, "a": 2.0, "b": 500000, "c": "1.10", "d": false, "e": 3.0, "g": null, "h": [1, 2], "l": 2'
    )
    assert expected in trials_of(job)[0].parameters


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"modle.py": ""}, r'no file "model.py" .* Did you mean "modle.py"'),
        ({"model.py": "def biuld(rng): ..."}, r'no function "build". Did you mean "biuld"'),
        ({"model.py": "def build(): ..."}, "must take rng first"),
        ({"model.py": "def build(rng, size): ..."}, 'needs a value for "size"'),
        ({"model.py": "def build(rng:\n"}, "cannot be imported: SyntaxError"),
        ({"model.py": "import helper", "helper.py": "\n1 / 0"}, r"ZeroDivisionError.*\(helper.py, line 2\)"),
        ({"model.py": "raise SystemExit"}, "cannot be imported: SystemExit"),
        ({"model.py": "import random", "random.py": ""}, "hides Python's own module"),
        ({"model.py": "import distributed_kaczmarz as dk\ndk.run('quick', serial=True)"}, "__main__"),
    ],
)
def test_mistakes_in_a_model_are_refused_at_the_jobs_line(write, files, message):
    for name, content in files.items():
        write(name, content)
    with pytest.raises(InputError, match=rf"job\.yaml, line 1: .*{message}"):
        run_refused(write("job.yaml", JOB))


def test_a_builder_whose_first_parameter_is_set_by_the_job_is_told_of_rng(write):
    write("model.py", "def build(n): ...")
    with pytest.raises(InputError, match="must take rng first"):
        run_refused(write("job.yaml", JOB.replace("}", ", n: 4}")))


def test_a_rule_in_place_of_a_method_is_told_what_to_write(write):
    write("model.py", "import numba\n@numba.njit\ndef first(run): return 0")
    with pytest.raises(InputError, match=r"dk.Method\(dk.Rule\(first"):
        run_refused(write("job.yaml", "problem: {name: exponential, m: 9}\nmethods: [model.py:first]"))


def test_too_much_data_under_files_is_refused_before_it_is_read(write):
    write("model.py", model("np.load('huge.npy')"))
    os.truncate(write("huge.npy", ""), MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"huge\.npy.*512 MiB"):
        run_refused(write("job.yaml", JOB + "files: huge.npy"))


def test_a_file_beside_the_job_hides_none_of_pythons_modules_from_a_library(write, monkeypatch):
    monkeypatch.delitem(sys.modules, "colorsys", raising=False)
    write("model.py", model("importlib.import_module('color' + 'sys'.lower()).ONE_THIRD * 3"))
    write("colorsys.py", "raise SystemExit")
    assert start(load_job(write("job.yaml", JOB))) == 1


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("model.py", "model"),
        ("models/beam.py", "beam"),
        ("lab/beam.py", "lab.beam"),
        ("my model.py", "my model"),
    ],
)
def test_a_file_has_the_module_name_of_a_direct_call(write, file, name):
    write("lab/__init__.py", "")
    write(file, model(f"__name__ == {name!r} and Path.cwd().name == 'my study'"))
    assert start(load_job(write("job.yaml", JOB.replace("model.py", file)))) == 1


@pytest.mark.parametrize("file", ["code.py", "numpy.py", "model.v2.py"])
def test_a_file_whose_name_no_module_can_have_runs_too(write, file):
    write(f"models/{file}", model("7"))
    assert start(load_job(write("job.yaml", JOB.replace("model.py", f"models/{file}")))) == 7


def test_two_helpers_of_one_name_are_refused(write):
    for folder in "ab":
        write(f"{folder}/model.py", model("helper.VALUE", "import helper"))
        write(f"{folder}/helper.py", "VALUE = 1")
    with pytest.raises(InputError, match='would be imported as "helper"'):
        run_refused(write("job.yaml", "problem: [a/model.py:build, b/model.py:build]\nmethods: nurk"))


def test_other_processes_and_programs_work_as_in_a_direct_call(write, run):
    header = """
        import joblib, subprocess
        def square(i): return i * i
        def total():
            squares = joblib.Parallel(2)(joblib.delayed(square)(i) for i in range(4))
            joblib.externals.loky.get_reusable_executor().shutdown()
            return sum(squares) + float(subprocess.check_output(["./tool.sh", "a.txt"]))
    """
    write("model.py", model("total()", header))
    write("tool.sh", "#!/bin/sh\ncat $1").chmod(0o755)
    write("a.txt", "100")
    assert run() == [114]


def test_something_that_only_claims_to_be_a_module_is_passed_over(write, monkeypatch):
    class Library:  # as cffi's are
        __slots__ = ()
        __class__ = type(sys)

    monkeypatch.setitem(sys.modules, "a_library", Library())
    write("model.py", model("41"))
    assert start(load_job(write("job.yaml", JOB))) == 41


def test_numbas_cache_never_serves_an_older_helper(write):
    """Each version is compiled and cached by a process of its own; then one process loads both."""
    write("model.py", model("compiled.value()", "import compiled"))
    write("compiled.py", "import numba, helper\n@numba.njit(cache=True)\ndef value(): return helper.inner()")
    jobs = []
    for value in (1, 2):
        write("helper.py", f"import numba\n@numba.njit(cache=True)\ndef inner(): return {value}")
        jobs.append(load_job(write("job.yaml", JOB)))
        script = (
            "import pickle, sys; from distributed_kaczmarz.trial import build_instance;"
            "job = pickle.load(sys.stdin.buffer); build_instance(job.trials[0], job.code)"
        )
        subprocess.run([sys.executable, "-c", script], input=pickle.dumps(jobs[-1]), check=True)
    assert [start(job) for job in jobs] == [1, 2]
