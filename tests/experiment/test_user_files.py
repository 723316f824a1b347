import json
import os
import pickle
import shutil
import subprocess
import sys
import textwrap

import pytest

from distributed_kaczmarz import InputError
from distributed_kaczmarz.experiment import Code, build_instance, load_job, run_trial, userfiles

JOB = "problem: {name: 'model.py:build'}\nmethods: nurk\n"


def model(expression, header="", parameters=""):
    """A problem that starts from the value of `expression`."""
    return (
        "import glob, importlib, os, sys\nfrom pathlib import Path\nimport numpy as np\n"
        f"import distributed_kaczmarz as dk\nHERE = Path(__file__).parent\n{textwrap.dedent(header)}\n"
        f"def build(rng, {parameters}):\n"
        f"    return dk.Problem(dk.System.linear([[1.0]], [0.0]), [float({expression})])\n"
    )


def start(job, index=0):
    return build_instance(job.trials[index], job.code).x0[0]


def names(path):
    return [trial.trial_id for trial in load_job(path).trials]


WAYS = {
    "neighbour": ("helper.py", "helper.VALUE", "import helper"),
    "late import": ("helper.py", "importlib.import_module('helper').VALUE", ""),
    "package": ("lib/deep.py", "VALUE", "from lib.deep import VALUE"),
    "module of a package": ("lib/deep.py", "deep.VALUE", "from lib import deep"),
    "changed path": ("lib/deep.py", "deep.VALUE", "sys.path.insert(0, str(HERE / 'lib'))\nimport deep"),
    "folder above": ("../common.py", "common.VALUE", "sys.path.insert(0, str(HERE.parent))\nimport common"),
    "relative data": ("a.txt", "np.loadtxt('a.txt')", ""),
    "joined data": ("data/a.txt", "np.loadtxt(os.path.join(os.path.dirname(__file__), 'data', 'a.txt'))", ""),
    "data folder": ("data/a.txt", "(DATA / 'a.txt').read_text()", "DATA = HERE / 'data'"),
    "data above": ("../a.txt", "(Path(__file__).parent.parent / 'a.txt').read_text()", ""),
    "data two steps above": ("../a.txt", "(HERE.parent / 'a.txt').read_text()", ""),
    "listed": ("a.txt", "sum(np.loadtxt(f) for f in os.listdir(HERE) if f.endswith('.txt'))", ""),
    "formatted": ("mesh_3.txt", "np.loadtxt(f'{HERE}/mesh_{1 + 2}.txt')", ""),
    "pattern": ("deep/a.dat", "next(HERE.rglob('*.dat')).read_text()", ""),
    "prefix": ("load_1", "sum(np.loadtxt(f) for f in HERE.iterdir() if f.name.startswith('load_'))", ""),
    "optional": ("a.bc", "np.loadtxt(P) if P.exists() else 7", "P = (HERE / chr(97)).with_suffix('.bc')"),
    "read to be saved": ("a.txt", "np.load('b.npy')", "np.save('b.npy', np.loadtxt('a.txt'))"),
    "suffix": ("model.txt", "Path(__file__).with_suffix('.txt').read_text()", ""),
}


@pytest.mark.parametrize("way", WAYS)
def test_what_a_model_reads_is_shipped_and_watched(write, tmp_path, way):
    file, expression, header = WAYS[way]
    prefix = "VALUE = " if file.endswith(".py") else ""
    write("model.py", model(expression, header))
    path = write("job.yaml", JOB)
    write(file, f"{prefix}1")
    first = load_job(path)
    write(file, f"{prefix}2")
    second = load_job(path)
    shutil.rmtree(tmp_path)
    assert (start(first), start(second), start(first)) == (1, 2, 1)
    assert first.trials[0].trial_id != second.trials[0].trial_id
    assert first.trials[0].seed == second.trials[0].seed


def test_what_cannot_be_seen_is_listed_under_files(write, study):
    write("model.py", model("np.loadtxt(chr(97))"))
    write("a", "5")
    assert 'under "files:"' in study.run(write("job.yaml", JOB))[0]["message"]
    assert start(load_job(write("job.yaml", JOB + "files: [a]"))) == 5


def test_what_a_trial_does_not_use_reruns_nothing(write):
    header = """
        def draw(figure, table):
            figure.savefig("picture.png")
            open("log.txt", "a").write(table["notes"] + "results")
            return "results", "*.yaml"
    """
    write("model.py", model("1", header))
    path = write("job.yaml", JOB)
    before = names(path)
    for file in (
        "picture.png",
        "log.txt",
        "notes/a",
        "other.py",
        "results/x/kaczmarz.json",
        "results/x/trials/a",
    ):
        write(file, "new")
    write(
        "model.py",
        "# A comment.\n" + model("1", header) + "if __name__ == '__main__':\n    print('other.py')\n",
    )
    assert names(write("job.yaml", JOB + "title: New")) == before
    assert names(shutil.move(path.parent, path.parent.with_name("moved")) / "job.yaml") == before


def test_a_data_file_affects_only_the_trials_that_name_it(write, study):
    write("model.py", model("np.loadtxt(data)", parameters="data"))
    write("a.txt", "1")
    write("b.txt", "2")
    problems = "problem: [{name: model.py:build, data: [a.txt, b.txt]}, {name: exponential, m: 4}]\n"
    path = write("job.yaml", problems + "methods: nurk")
    assert [row["code_archive"] is None for row in study.run(path)] == [False, False, True]
    write("b.txt", "3")
    found = study.survey(path)
    assert (found.done, found.reasons) == (2, {"new because your code or data files changed": 1})
    assert "b.txt" in found.to_do[0].parameters


def test_data_at_an_absolute_path_is_watched_but_not_copied(write, small, monkeypatch):
    monkeypatch.chdir(write("model.py", model("np.loadtxt(data)", parameters="data")).parent)
    job = small(problem={"name": "model.py:build", "data": write("large.csv", "123456")})
    before = names(job)
    assert b"123456" not in load_job(job).code.archive
    write("large.csv", "654321")
    assert names(job) != before


FAR = {  # the file, the expression, the header and the parameter's value
    "upper case": ("A.CSV", "np.loadtxt(data)", "", "{far}/A.CSV"),
    "any suffix": ("a.dat", "np.loadtxt(data)", "", "{far}/a.dat"),
    "home": ("a.txt", "np.loadtxt(os.path.expanduser(data))", "", "~/a.txt"),
    "folder in the job": ("a.txt", "np.loadtxt(Path(data) / 'a.txt')", "", "{far}"),
    "listed folder": ("a", "np.loadtxt(next(Path(data).iterdir()))", "", "{far}"),
    "folder in the code": ("a.txt", "np.loadtxt(D / 'a.txt')", "D = Path('{far}')", ""),
    "module": ("deep.py", "deep.VALUE", "sys.path.insert(0, '{far}')\nimport deep", ""),
}


@pytest.mark.parametrize("way", FAR)
def test_what_a_model_reads_from_elsewhere_is_watched(write, tmp_path, monkeypatch, way):
    file, expression, header, value = (text.format(far=tmp_path / "far") for text in FAR[way])
    monkeypatch.setenv("HOME", str(tmp_path / "far"))
    write("model.py", model(expression, header, "data"))
    path, seen = write("job.yaml", JOB.replace("}", f", data: '{value}'}}")), {}
    for number in (1, 2):
        write(f"../far/{file}", f"{'VALUE = ' * file.endswith('.py')}{number}")
        seen[names(path)[0]] = start(load_job(path))
    assert list(seen.values()) == [1, 2]


def test_a_log_at_an_absolute_path_reruns_nothing(write):
    write("model.py", model("np.loadtxt('a.txt') + open(log, 'a').write('x')", parameters="log"))
    write("a.txt", "1")
    path = write("job.yaml", JOB.replace("}", f", log: '{write('../calls.txt', 'x')}'}}"))
    before = names(path)
    assert start(load_job(path)) == 2
    assert names(path) == before


def test_a_star_import_brings_the_modules_that_a_package_names(write):
    write("model.py", model("deep.VALUE", "from lib import *"))
    write("lib/__init__.py", "__all__ = ['deep']")
    write("lib/deep.py", "VALUE = 3")
    assert start(load_job(write("job.yaml", JOB))) == 3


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
    assert names(write("job.yaml", JOB)) == names(path := write("job.yaml", job))
    assert start(load_job(path)) == 5


def test_an_edit_is_not_blamed_on_the_stop_rules_that_the_job_sweeps(write, study):
    write("model.py", model("1"))
    study.run(path := write("job.yaml", JOB + "stop: {tol: [1e-3, 1e-6]}"))
    write("model.py", model("2"))
    assert study.survey(path).reasons == {"new because your code or data files changed": 2}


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
    job = load_job(write("job.yaml", JOB.replace("}", ", a: 2, b: 5e5, c: 1.10, d: no, e: 3, L: 7}")))
    expected = (
        '"L": 7, "a": 2.0, "b": 500000, "c": "1.10", "d": false, "e": 3.0, "g": null, "h": [1, 2], "l": 2'
    )
    assert expected in job.trials[0].parameters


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
        ({"model.py": "from distributed_kaczmarz.experiment import *\nload_job('quick')"}, "__main__"),
    ],
)
def test_mistakes_in_a_model_are_refused_at_the_jobs_line(write, files, message):
    for name, content in files.items():
        write(name, content)
    with pytest.raises(InputError, match=rf"job\.yaml, line 1: .*{message}"):
        load_job(write("job.yaml", JOB))


def test_a_builder_whose_first_parameter_is_set_by_the_job_is_told_of_rng(write):
    write("model.py", "def build(n): ...")
    with pytest.raises(InputError, match="must take rng first"):
        load_job(write("job.yaml", JOB.replace("}", ", n: 4}")))


def test_too_much_data_is_refused_before_it_is_read(write):
    write("model.py", model("np.load('huge.npy')"))
    os.truncate(write("huge.npy", ""), userfiles.MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"huge\.npy.*512 MiB"):
        load_job(write("job.yaml", JOB))


def test_the_archive_alone_serves_a_worker_on_another_disk(write, tmp_path):
    write("model.py", model("helper.VALUE", "import helper"))
    write("helper.py", "import numpy\nVALUE = numpy.loadtxt('a.txt')")
    write("a.txt", "7")
    job = load_job(path := write("job.yaml", JOB))
    os.utime(path.with_name("a.txt"), (0, 0))
    assert load_job(path).code.archive == job.code.archive
    shutil.rmtree(path.parent)
    script = (
        "import pickle, sys; from distributed_kaczmarz.experiment import run_trial;"
        "print(run_trial(*pickle.load(sys.stdin.buffer))['history_error'][0])"
    )
    sent = pickle.dumps((job.trials[0], Code(job.code.archive)))
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True, env=environment)
    assert float(done.stdout) == run_trial(job.trials[0], job.code)["history_error"][0] == 7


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
            "import pickle, sys; from distributed_kaczmarz.experiment import build_instance;"
            "job = pickle.load(sys.stdin.buffer); build_instance(job.trials[0], job.code)"
        )
        subprocess.run([sys.executable, "-c", script], input=pickle.dumps(jobs[-1]), check=True)
    assert [start(job) for job in jobs] == [1, 2]
