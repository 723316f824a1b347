"""What trials are seen to read. With no iterations, `residual_norm` is the number that a model has read."""

import errno
import fcntl
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
from fixtures.harness import kaczmarz
from fixtures.user_files import model

import distributed_kaczmarz as dk

FAR = "Path(os.environ['SCRATCH'])"


CACHED = f"from functools import cache\nload = cache(lambda: np.loadtxt({FAR} / 'a'))"
WAYS = {  # the file, the expression and the header
    "variable": ("far/a", f"np.loadtxt({FAR} / 'a')", ""),
    "home": ("far/a.txt", "(Path.home() / 'a.txt').read_text()", ""),
    "at import": ("far/a", "VALUE", f"VALUE = np.loadtxt({FAR} / 'a')"),
    "cached": ("far/a", "load()", CACHED),
    "remembered": ("far/a", f"M[0] if M else M.setdefault(0, np.loadtxt({FAR} / 'a'))", "M = {}"),
    "in a thread": (
        "far/a",
        f"Pool().submit(np.loadtxt, {FAR} / 'a').result()",
        "from concurrent.futures import ThreadPoolExecutor as Pool",
    ),
    "module": ("src/physics.py", "VALUE", "from physics import VALUE"),
    "late module": ("src/physics.py", "importlib.import_module('phys' + 'ics'.lower()).VALUE", ""),
    "package": ("src/lab/deep.py", "deep.VALUE", "from lab import deep"),
    "package data": ("src/lab/a", "pkgutil.get_data('lab', 'a')", "import pkgutil"),
    "script": ("far/a.py", f"runpy.run_path(str({FAR} / 'a.py'))['VALUE']", "import runpy"),
}


@pytest.mark.parametrize("way", WAYS)
def test_an_edit_reruns_each_trial_that_rests_on_it(write, run, way):
    file, expression, header = WAYS[way]
    write("model.py", model(expression, header))
    write("../src/lab/__init__.py" if way == "package data" else "../src/other.py", "")
    for value, count in ((1, 4), (1, 0), (2, 4)):
        write(f"../{file}", f"{'VALUE = ' * file.endswith('.py')}{value}")
        assert run(repeats=2, methods=["nurk", "nrk"]) == [value] * 4
        assert run.count == count
    write(f"../{file}", f"{'VALUE = ' * file.endswith('.py')}1")
    assert (run(repeats=2, methods=["nurk", "nrk"]), run.count) == ([1] * 4, 0)


@pytest.mark.parametrize("path", [f"{FAR} / f'{{case}}.txt'", "f'mesh_{case}.txt'"], ids=["far", "near"])
def test_an_edit_reruns_only_the_trials_that_read_the_file(write, run, path):
    name = "../far/{}.txt" if "SCRATCH" in path else "mesh_{}.txt"
    write("model.py", model(f"np.loadtxt({path})", parameters="case"))
    write(name.format("a"), "1")
    write(name.format("b"), "2")
    problem = {"name": "model.py:build", "case": ["a", "b"]}
    assert run(problem, repeats=2) == [1, 1, 2, 2]
    for case, value, seen in (("a", "3", [3, 3, 2, 2]), ("b", "4", [3, 3, 4, 4])):
        write(name.format(case), value)
        assert (run(problem, repeats=2), run.count) == (seen, 2)
    assert (run(problem, repeats=2), run.count) == (seen, 0)


def test_a_module_counts_for_each_model_that_imports_it(write, run):
    write("../src/physics.py", f"import os\nfrom pathlib import Path\nVALUE = ({FAR} / 'a').read_text()")
    write("../src/lab.py", "from physics import VALUE")
    write("../far/a", "1")
    write("a.py", model("VALUE", "from physics import VALUE"))
    write("b.py", model("VALUE", "from lab import VALUE"))
    write("c.py", model("9"))
    problems = [f"{name}.py:build" for name in "abc"]
    assert run(problems) == [1, 1, 9]
    write("../far/a", "2")
    assert run(problems) == [2, 2, 9]


def test_a_module_that_the_caller_has_imported_is_read_anew_and_left_to_the_caller(write, run, monkeypatch):
    write("model.py", model("physics.VALUE", "import physics"))
    write("../src/physics.py", "VALUE = 1")
    monkeypatch.setitem(sys.modules, "physics", None)
    del sys.modules["physics"]
    callers = __import__("physics")
    assert run() == [1]
    write("../src/physics.py", "VALUE = 1  # a comment")
    assert (run(), run.count) == ([1], 0)
    write("../src/physics.py", "VALUE = 2")
    assert (run(), sys.modules["physics"]) == ([2], callers)


def test_a_path_that_now_leads_elsewhere_is_an_edit(write, run, tmp_path, monkeypatch):
    write("model.py", model(f"np.loadtxt({FAR} / 'a') + VALUE", "from physics import VALUE"))
    for name, text in {
        "far/a": "1",
        "other/a": "2",
        "src/physics.py": "VALUE = 10",
        "other/physics.py": "VALUE = 20",
    }.items():
        write(f"../{name}", text)
    assert run() == [11]
    monkeypatch.setenv("SCRATCH", str(tmp_path / "other"))
    assert run() == [12]
    monkeypatch.syspath_prepend(tmp_path / "other")
    assert run() == [22]


def test_a_file_that_appears_is_an_edit(write, run):
    header = f"def optional():\n try: return ({FAR} / 'b' / 'c').read_text()\n except OSError: return 0"
    write("model.py", model(f"len(os.listdir({FAR} / 'a')) + float(optional())", header))
    write("../far/a/1", "")
    assert run() == [1]
    write("../far/a/2", "")
    assert run() == [2]
    write("../far/b/c", "10")
    assert run() == [12]


def test_what_a_model_writes_is_no_input(write, run, tmp_path):
    header = f"""
        import logging, tempfile
        HANDLER = logging.FileHandler({FAR} / 'import.log')
        def work(log):
            HANDLER.stream.write("called"), HANDLER.flush()
            print("called", file=open(log, "a"))
            np.save({FAR} / "noise.npy", np.random.default_rng().random())
            with tempfile.TemporaryDirectory() as folder:
                os.system(f"echo 1 > {{folder}}/a")
                return np.loadtxt(f"{{folder}}/a") + 0 * np.load({FAR} / "noise.npy")
    """
    write("model.py", model("work(log)", header, "log"))
    problem = {"name": "model.py:build", "log": str(tmp_path / "far/calls.csv")}
    assert [(run(problem, repeats=n), run.count) for n in (1, 1, 2, 2)] == [
        ([1], 1),
        ([1], 0),
        ([1, 1], 1),
        ([1, 1], 0),
    ]


def test_a_log_in_a_folder_that_is_listed_is_no_input(write, run):
    header = f"def log(rng): ({FAR} / f'{{rng.random()}}.log').write_text('done')"
    write("model.py", model(f"log(rng) or len(list({FAR}.glob('*.dat')))", header))
    write("../far/a.dat", "")
    assert [(run(repeats=2), run.count) for _ in range(2)] == [([1, 1], 2), ([1, 1], 0)]
    write("../far/b.dat", "")
    assert run(repeats=2) == [2, 2]


def test_a_replay_that_differs_names_the_file(write, run, tmp_path):
    write("model.py", model(f"np.loadtxt({FAR} / 'a')"))
    write("../far/a", "1")
    run()
    write("../far/a", "2")
    assert f"it ran: {tmp_path}/far/a." in kaczmarz("replay", tmp_path / "out", run.rows.trial_id[0]).stdout


def test_a_named_file_that_only_a_c_library_opens_is_watched(write, run):
    expression = "len(pyarrow.csv.read_csv(f'{case}.csv')) + np.loadtxt('first.csv')"
    write("model.py", model(expression, "import pyarrow.csv", "case='rows'"))
    write("first.csv", "10")
    write("rows.csv", "a\n1\n")
    assert run() == [11]
    write("rows.csv", "a\n1\n2\n")
    assert run() == [12]


def test_a_file_that_only_other_code_was_seen_to_read_stays_watched(write, run):
    write("python.py", model("len(Path('rows.csv').read_text().split()) - 1"))
    write("arrow.py", model("len(pyarrow.csv.read_csv('rows.csv'))", "import pyarrow.csv"))
    for rows in (1, 2):
        write("rows.csv", "a\n" + "1\n" * rows)
        assert run(["python.py:build", "arrow.py:build"]) == [rows, rows]


def test_an_outdated_row_leaves_the_results_before_it_is_redone(write, run, tmp_path):
    write("model.py", model(f"np.loadtxt({FAR} / 'a')"))
    write("../far/a", "1")
    experiments = {"one": {}, "two": {"seed": 2}}
    run(experiments=experiments)
    write("../far/a", "2")
    said = kaczmarz("run", tmp_path / "my study/job.yaml", "--out", tmp_path / "out", "--dry-run").stdout
    assert f"2 new because your code or data files changed: {tmp_path}/far/a" in said
    assert run(options={"serial": True, "only": "one"}, experiments=experiments) == [2]


def test_edited_data_reopens_a_choice(write, run):
    write("model.py", model("1").replace("[[1.0]]", f"[[np.loadtxt({FAR} / 'a')]]"))
    job = {"methods": {"name": "sgd", "step": {"best_of": [0.01, 1]}}, "stop": {"tol": 1e-6}}
    for slope, step in ((1, 1), (10, 0.01)):  # a step of 1 / slope² solves it at once
        write("../far/a", str(slope))
        run(**job)
        assert run.rows.step.tolist() == [step]


def test_workers_report_what_they_read_also_for_a_shared_instance_and_under_a_time_limit(write, run):
    write("model.py", model("load() + VALUE", f"{CACHED}\nfrom physics import VALUE"))
    write("../far/a", "1")
    write("../src/physics.py", "VALUE = 10")
    job = {"repeats": 3, "methods": ["nurk", "nrk"], "stop": {"max_iter": 0, "seconds": [None, 60]}}
    assert run(options={"workers": 1}, **job) == [11] * 12
    assert {tuple(Path(name).name for name in json.loads(text)) for text in run.rows.inputs} == {("a",)}


def test_numbas_cache_does_not_keep_a_constant_that_came_from_elsewhere(write, run, monkeypatch):
    header = "import numba\nVALUE = float(os.environ['VALUE'])\nvalue = numba.njit(cache=True)(lambda: VALUE)"
    write("model.py", model("value()", header))
    for value in (1, 2):
        monkeypatch.setenv("VALUE", str(value))
        assert run() == [value]


@pytest.mark.parametrize("listed", ["data/", "data/**/*.txt"])
def test_linked_folders_are_followed_and_their_loops_end(write, run, listed):
    write(
        "model.py",
        model("subprocess.check_output('cat data/*/*.txt | wc -c', shell=True)", "import subprocess"),
    )
    data, far = write("data/own/a.txt", "1").parents[1], write("../far/b.txt", "10").parent
    for link, target in {
        data / "shared": far,
        data / "loop": data,
        far / "back": data,
        far / "self": far,
    }.items():
        link.symlink_to(target)
    trusting = {"serial": True, "check": False}
    assert run(options=trusting, files=listed) == [3]
    write("../far/b.txt", "200")
    assert run(options=trusting, files=listed) == [4]


def test_runs_in_threads_keep_to_their_own_files(write, tmp_path, monkeypatch):
    def run(name):
        return dk.run(f"my study/{name}/job.yaml", f"out{name}", serial=True).residual_norm.tolist()

    monkeypatch.chdir(tmp_path)
    for name in "12":
        write(f"{name}/model.py", model("time.sleep(0.02) or np.loadtxt('b.txt')", "import time"))
        write(f"{name}/b.txt", name)
        write(
            f"{name}/job.yaml", "{problem: 'model.py:build', methods: nurk, repeats: 5, stop: {max_iter: 0}}"
        )
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(run, "12")) == [[1] * 5, [2] * 5]
    assert Path.cwd() == tmp_path


def test_a_job_runs_where_there_are_no_file_locks(write, run, monkeypatch):
    def flock(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", flock)
    write("model.py", model("17"))
    assert run() == [17]


def test_numba_has_one_thread_in_a_trial_and_its_own_afterwards(write, run):
    write("model.py", model("numba.get_num_threads()", "import numba"))
    before = numba.get_num_threads()
    assert (run(), numba.get_num_threads()) == ([1], before)
