"""Dict jobs that hold the objects at hand."""

import array
import functools
import json
import threading
from collections import UserDict, deque
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fixtures.harness import bits, kaczmarz
from fixtures.jobs import remarks_on, run_refused, trial_ids, trials_of
from omegaconf import OmegaConf

import distributed_kaczmarz as dk

CELL = """
import functools, numba, numpy as np, scipy.sparse, distributed_kaczmarz as dk
SCALE, UNUSED = 2.0, 1

class Spring:
    @functools.cached_property
    def stiffness(self):
        return 3.0

@functools.cache
def load(size):
    return np.full(size, SCALE)

@numba.njit
def residual(i, x, b):
    return SCALE * x[i] - b[i]

def ring(rng, n=3):
    b = Spring().stiffness * load(n)
    return dk.Problem(dk.System(n, n, residual, lambda i, x, b: SCALE * np.eye(n)[i], args=(b,)), np.zeros(n))

def strided(run, stride):
    return (run.iteration * stride) % run.m

ready = dk.Problem(dk.System.linear(scipy.sparse.eye_array(2), [1.0, 7.0]), [0, 0], metrics={"top": np.max})
job = {"problem": [ring, ready], "methods": [dk.NSKM(beta=2), dk.Method(dk.Rule(strided, 5))]}
"""


def job_of(source):
    exec(source, names := {"__name__": "__main__"})
    return names["job"]


@pytest.mark.parametrize(
    "axis",
    [
        np.geomspace(4, 16, 3), np.geomspace(4, 64, 5)[:3], pd.Series([4, 8, 16]), pd.Index([4, 8, 16]),
        deque([4, 8, 16]), {16, 4, 8}, dict.fromkeys([4, 8, 16]).keys(), {1: 4, 2: 8, 3: 16}.values(),
        array.array("i", [4, 8, 16]), (2**k for k in (2, 3, 4)), [Fraction(8, 2), np.int8(8), 16.0],
    ],
    ids=lambda axis: type(axis).__name__,
)  # fmt: skip
def test_any_sequence_is_an_axis(small, axis):
    assert trial_ids(small(problem={"name": "powell", "m": axis})) == trial_ids(
        small(problem={"name": "powell", "m": [4, 8, 16]})
    )


@pytest.mark.parametrize("kind", [UserDict, OmegaConf.create])
def test_any_mapping_is_a_job(small, kind):
    job = small(problem={"name": "powell", "m": [4, 8]})
    assert trial_ids(kind(job)) == trial_ids(job)


@pytest.mark.parametrize(
    "method",
    [
        dk.NSKM(beta=5), {"name": dk.NSKM, "beta": 5}, {"name": dk.NSKM(9), "beta": 5},
        functools.partial(dk.NSKM, beta=np.int64(5)),
    ],
)  # fmt: skip
def test_a_built_in_object_is_the_entry_that_names_it(small, method):
    problem = {"name": dk.problems.exponential, "m": 20}
    of_objects = small(methods=[method], problem=problem)
    of_names = small(methods={"name": "nskm", "beta": 5})
    assert trial_ids(of_objects) == trial_ids(of_names)


def test_objects_run_on_ray_as_they_do_here_and_replay(tmp_path):
    here = dk.run(job_of(CELL), tmp_path / "here", serial=True)
    assert here[["problem", "method", "status"]].to_numpy().tolist() == [
        [problem, method, "converged"] for problem in ("ring", "Problem") for method in ("nskm", "strided")
    ]
    assert here["metrics.top"].tolist()[2:] == pytest.approx([7, 7])
    assert bits(dk.run(job_of(CELL), tmp_path / "ray", workers=1)) == bits(here)
    assert "identical" in kaczmarz("replay", tmp_path / "ray", here.trial_id[1]).stdout


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("import functools", "# moved down\n\nimport functools", []),
        ("    b = Spring", '    """Now with a docstring."""\n\n    b = Spring', []),
        ("2.0, 1", "2.0, 5", []),
        ("job =", "dk.solve(ready), ring(None), residual(0, np.ones(1), np.ones(1))\njob =", []),
        ("2.0, 1", "2.5, 1", [0, 1]),
        ("return 3.0", "return 4.0", [0, 1]),
        ("np.full(size, SCALE)", "np.full(size, -SCALE)", [0, 1]),
        ("x[i] - b[i]", "x[i] + b[i]", [0, 1]),
        ("* stride)", "* stride + 1)", [1, 3]),
        ("strided, 5", "strided, 7", [1, 3]),
        ("7.0]", "8.0]", [2, 3]),
    ],
)
def test_editing_a_cell_renews_just_the_trials_that_it_changes(old, new, changed):
    before, after = trial_ids(job_of(CELL)), trial_ids(job_of(CELL.replace(old, new)))
    assert [i for i in range(4) if before[i] != after[i]] == changed


def test_the_numbers_in_a_methods_rules_are_its_parameters(small):
    own = job_of(CELL)["methods"][1]
    trials = trials_of(small(methods=[{"name": own, "stride": [1, 3], "label": "Ours"}], repeats=1))
    assert [json.loads(trial.parameters)["method"] for trial in trials] == [
        {"name": "strided", "stride": stride, "relaxation": 1.0, "label": "Ours"} for stride in (1, 3)
    ]


def test_objects_of_one_name_stay_apart_and_any_object_can_be_a_value(study):
    def linear(rng, curve):
        return dk.Problem(dk.System.linear([[1.0]], [curve(0.0)]), [0.0])

    problem = {"name": linear, "curve": [lambda t: 5, lambda t: 6, np.cos]}
    job = {"problem": problem, "constraints": dk.Box(-1, 1), "methods": "pskm", "stop": {"max_iter": 0}}
    assert [(row["problem"], row["residual_norm"]) for row in study.run(job)] == [
        ("linear (own)", b) for b in (5, 6, 1)
    ]


def test_a_cells_data_files_and_modules_are_shipped_and_watched(write, tmp_path, monkeypatch):
    monkeypatch.chdir(write("b.txt", "1").parent)
    monkeypatch.syspath_prepend(".")
    write("beside.py", "VALUE = 10")

    def build(rng, data: Path):
        import beside

        return dk.Problem(
            dk.System.linear([[1]], [np.loadtxt("b.txt") + beside.VALUE + int(data.read_text())]), [0]
        )

    job = {"problem": {"name": build, "data": Path("c.txt")}, "methods": "nurk", "stop": {"max_iter": 0}}
    for file, text, total in (("c.txt", "100", 111), ("b.txt", "2", 112), ("beside.py", "VALUE = 20", 122)):
        write(file, text)
        assert dk.run(job, tmp_path / "out", serial=True).residual_norm.tolist() == [total]


def test_what_cannot_travel_is_refused_at_its_place(small):
    lock = threading.Lock()
    with pytest.raises(dk.InputError, match=r"job\['methods'\]\[1\]: lambda cannot be sent .*lock"):
        run_refused(small(methods=["nskm", lambda: lock]))
    with pytest.raises(dk.InputError, match=r"job\['problem'\]: .*dk.Problem\(system, x0\), not System"):
        run_refused(small(problem=dk.System.linear([[1]], [1])))


def test_a_float_that_arrives_as_an_int_is_pointed_out(small):
    def build(rng, scale, typed: float, size: int, whole, power=1): ...

    given = {"scale": np.logspace(5, 7, 3), "typed": 1e5, "size": 1e3, "whole": 3, "power": 2.0}
    remarks = remarks_on(small(problem={"name": build, **given}))
    assert [("`scale: float`" in text, "`power: float`" in text) for text in remarks] == [
        (True, False),
        (False, True),
    ]


SOLVERS = """
import numpy as np, distributed_kaczmarz as dk

def newton(problem, watch, rng, damping=1.0):
    if problem.constraints:
        raise NotImplementedError("it takes no sets")
    x, system = problem.x0, problem.system
    while not watch(x := x - damping * np.linalg.solve(system.jacobian(x).toarray(), system.residuals(x))):
        pass
    return x

def halved():
    return dk.Solver(newton, damping=0.5)
"""


def test_outside_solvers_run_under_the_names_that_the_job_used(write, tmp_path):
    exec(SOLVERS, names := {"__name__": "__main__"})
    file = write("solvers.py", SOLVERS)
    own = [names["newton"], names["halved"](), {"name": f"{file}:newton", "damping": 0.5}, f"{file}:halved"]
    job = {
        "problem": dk.Problem(dk.System.linear([[2.0]], [2.0]), [0.0]),
        "constraints": [None, dk.Box(0, 5)],
        "methods": [*own, dk.methods.scipy_least_squares()],
        "stop": {"tol": 2.0**-9},
    }
    rows = dk.run(job, tmp_path / "out", serial=True)
    assert list(rows.method[:5]) == [
        "newton",
        "newton",
        f"{file}:newton",
        f"{file}:halved",
        "scipy_least_squares",
    ]
    assert list(rows.iterations[:4]) == [1, 10, 10, 10]  # each halves a residual of 2
    assert list(rows.status) == ["converged"] * 5 + ["unsupported"] * 4 + ["converged"]
    assert "it takes no sets" in rows.message[5]
    assert list(dk.run(job, tmp_path / "out", serial=True).finished_at) == list(rows.finished_at)


def test_each_matrix_file_is_shipped_and_watched_by_itself(write, study, tmp_path):
    def matrix(name, size):
        entries = "".join(f"{i} {i} 2\n" for i in range(1, size + 1))
        return write(name, f"%%MatrixMarket matrix coordinate real general\n{size} {size} {size}\n{entries}")

    matrix("data/a.mtx", 2)
    job = write(
        "job.yaml",
        rf"{{problem: {{name: matrix, file: [Data\A.mtx, {matrix('../b.mtx', 3)}]}}, methods: nurk}}",
    )
    assert [(row["m"], row["status"]) for row in study.run(job)] == [(2, "converged"), (3, "converged")]
    for name, size in (("data/a.mtx", 4), ("../b.mtx", 5)):
        matrix(name, size)
        assert [row["m"] for row in study.run(job)] == [size]
    write("data/a.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1")
    with pytest.raises(dk.InputError, match=r"job.yaml, line 1: .*data/a.mtx"):
        run_refused(job)
    write("data/a.mtx", "").unlink()
    with pytest.raises(dk.InputError, match=r"no file .*A.mtx"):
        run_refused(job)


def test_a_mapping_names_its_entries_and_nested_sets_hold_together(study):
    problem = dk.Problem(dk.System.linear([[1.0, 1.0]], [2.0]), [9, 0])
    job = {
        "problem": {"line": problem},
        "constraints": [[dk.Box(0, 1), dk.Ball([0, 0], 5)]],
        "methods": {"Ours": dk.PSKM(1), "Theirs": "apskm"},
    }
    shown = [
        (row["problem"], row["constraints"], json.loads(row["parameters"])["method"]["label"])
        for row in study.run(job)
    ]
    assert shown == [("line", "Box + Ball", "Ours"), ("line", "Box + Ball", "Theirs")]


def helper_under(decorator):
    return f"""
class Timed:
    def __init__(self, function):
        functools.update_wrapper(self, function)
    def __call__(self, t):
        return self.__wrapped__(t)

@{decorator}
def load(t):
    return 2 * t
"""


EDITS = {  # a cell that defines `load`, and an edit of it
    **{
        name: (helper_under(name), "2 * t", "3 * t")
        for name in (
            "numba.vectorize",
            "np.vectorize",
            "Timed",
        )
    },
    "library": ("from math import log as f\ndef load(t): return f(t + 1)", "math", "cmath"),
    "ufunc": ("from scipy.special import expm1 as load", "scipy.special", "numpy"),
    "keyword": ("f = lambda a=0, b=0: a - b\nload = lambda t: f(a=t) + f(b=t) + f( a=t)", " a=t", " b=t"),
    "keyword only": ("def load(t, *, a=1, b): return a", "a=1, b", "a, b=1"),
    "closure": ("load = (lambda k: lambda t: k)(2)", "(2)", "(3)"),
    "class": ("class A:\n k = 2\nclass B(A): ...\nload = lambda t: B.k", "2", "3"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_is_seen_before_anything_runs_and_a_restart_is_none(edit):
    def meaning(cell, use=""):
        imports = "import functools, numba, numpy as np\n"
        job = job_of(f"{imports}{cell}\n{use}\njob = dict(problem=lambda rng: load, methods='nurk')")
        return trial_ids(job)

    cell, old, new = EDITS[edit]
    assert (
        meaning(cell)
        == meaning(cell, "load(1.0)" * (edit == "numba.vectorize"))
        != meaning(cell.replace(old, new))
    )


def test_a_frozen_distribution_does_not_bring_numpys_global_state():
    cell = (
        "from scipy import stats\nnoise = stats.norm()\njob = dict(problem=lambda rng: noise, methods='nurk')"
    )
    before = trial_ids(job_of(cell))
    job_of(f"{cell}\nnoise.rvs()")
    assert trial_ids(job_of(cell)) == [before[0]]
