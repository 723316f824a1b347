"""A trial gives what a direct call gives: values arrive as they were given."""

import copy
import decimal
import importlib
import re
import sys
from collections import OrderedDict, deque
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fixtures.harness import kaczmarz
from fixtures.jobs import remarks_on, run_refused
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.runner.worker.sharing import build_shared, run_shared
from distributed_kaczmarz.usercode import Code

CELL = """
import enum, zlib, numpy as np, distributed_kaczmarz as dk
from collections import namedtuple

class Ends(enum.Enum):
    FIXED, FREE, BOTH = "fixed", 2, (1, 2)

Point = namedtuple("Point", "x y")

def described(value):
    if isinstance(value, dict):
        return type(value).__name__, [(described(key), described(item)) for key, item in value.items()]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, set):
        return sorted(map(repr, value))
    if isinstance(value, list | tuple):
        return type(value).__name__, list(map(described, value))
    return type(value).__name__, repr(value), value is Ends.FIXED

def spoil(value):
    items = list(value.values()) if isinstance(value, dict) else value
    for item in items if isinstance(items, list | tuple) else ():
        spoil(item)
    if isinstance(value, list | dict | set):
        value.clear()
    elif isinstance(value, np.ndarray):
        value[...] = 7

def number(value):
    found = zlib.crc32(repr(described(value)).encode())
    spoil(value)
    return found

def equals(*b):
    return dk.Problem(dk.System.linear(np.eye(len(b)), b), np.zeros(len(b)), metrics={"x": np.sum})

def build(rng, value):
    return equals(number(value))

def solver(problem, watch, value):
    return np.array([number(value)], float)
"""


def notebook(source=CELL):
    exec(source, names := {"__name__": "__main__"})
    return names


NAMES = notebook()
Ends, Point, build, solver, number, equals = map(
    NAMES.get, ["Ends", "Point", "build", "solver", "number", "equals"]
)

keys = st.integers(-2, 2) | st.sampled_from(["a", "b", "1", (0, 1), 0.5, None, Ends.FREE])
scalars = st.sampled_from(
    [
        *Ends,
        None,
        True,
        0,
        3,
        2.0,
        0.1,
        -0.0,
        np.inf,
        1j,
        "text",
        "1e3",
        Path("a"),
        Fraction(1, 3),
        np.float32(2),
    ]
)
arrays = st.builds(
    lambda shape, kind: np.arange(np.prod(shape, dtype=int), dtype=kind).reshape(shape),
    st.sampled_from([(), (0,), (1,), (3,), (2, 2), (20_000,)]),
    st.sampled_from([int, float, np.float32, complex]),
) | st.builds(lambda: np.array([1, np.nan]))
values = st.recursive(
    scalars | arrays | st.builds(range, st.integers(0, 3)) | st.sets(st.integers(0, 3)),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.lists(inner, max_size=3).map(tuple)
        | st.builds(Point, inner, inner)
        | st.dictionaries(keys, inner, max_size=3)
        | st.dictionaries(keys, inner, max_size=2).map(OrderedDict)
    ),
    max_leaves=5,
)


def compare_with_direct_calls(drawn, out, **where):
    """Each value is bound to a builder and to a solver. Unless it is a bare number, it is also on an axis."""
    experiments, expected = {}, {}
    for i, value in enumerate(drawn):
        experiments[f"bound {i}"] = {"problem": partial(build, value=value)}
        experiments[f"solver {i}"] = {"problem": equals(1), "methods": dk.Solver(solver, value=value)}
        if not isinstance(value, float | np.generic) and getattr(value, "ndim", 1):
            experiments[f"axis {i}"] = {"problem": {"name": build, "value": [value]}}
        expected[str(i)] = number(copy.deepcopy(value))
    rows = dk.run({"repeats": 2, "methods": "nurk", "experiments": experiments}, out, **where)
    assert list(rows.message[rows.status == "error"]) == []
    assert dict(zip(zip(rows.experiment, rows.repeat, strict=True), rows["metrics.x"], strict=True)) == {
        (name, repeat): expected[name.split()[1]] for name in experiments for repeat in (0, 1)
    }


@settings(max_examples=8, suppress_health_check=list(HealthCheck))
@given(st.lists(values, min_size=3, max_size=6))
def test_any_value_arrives_as_in_a_direct_call(tmp_path_factory, drawn):
    compare_with_direct_calls(drawn, tmp_path_factory.mktemp("out"), serial=True)


def test_any_value_arrives_on_ray_as_in_a_direct_call(tmp_path):
    drawn = []

    @settings(max_examples=20)
    @given(values)
    def draw(value):
        drawn.append(value)

    draw()
    compare_with_direct_calls(drawn, tmp_path, workers=1)


def seen(problem, out, **keys):
    return dk.run({"problem": problem, "methods": "nurk"} | keys, out, serial=True)["metrics.x"].tolist()


def test_sequences_stay_axes_and_a_named_tuple_is_one_value(tmp_path):
    for i, axis in enumerate([(1, 2), range(1, 3), np.array([1.0, 2.0]), pd.Series([1, 2]), deque([1, 2])]):
        assert seen({"name": build, "value": axis}, tmp_path / str(i)) == [number(1), number(2)]
    assert seen({"name": build, "value": np.eye(2)}, tmp_path / "rows") == list(map(number, np.eye(2)))
    assert seen({"name": build, "value": Point(1, 2)}, tmp_path / "one") == [number(Point(1, 2))]


def test_a_value_of_another_type_runs_again_with_the_seed_of_its_spelling(tmp_path):
    for value in ([1, 2], (1, 2), np.array([1, 2]), [1, 2]):
        assert seen(partial(build, value=value), tmp_path) == [number(copy.copy(value))]
    assert pd.read_parquet(tmp_path / "trials").seed.nunique() == 1


def test_a_job_files_mapping_keeps_its_numbers_and_its_order(write, tmp_path):
    write("model.py", CELL)
    job = write(
        "job.yaml",
        "{problem: {name: 'model.py:build', value: {b: 1, 2: 0.5, '3': 2, on: [{1: 1}]}}, methods: nurk}",
    )
    expected = number({"b": 1, 2: 0.5, "3": 2, "on": [{1: 1}]})
    assert dk.run(job, tmp_path / "out", serial=True)["metrics.x"].tolist() == [expected]


def test_the_candidates_of_best_of_arrive_as_given(tmp_path):
    def shifted(problem, watch, point):
        return np.array([point.x + point.y], float)

    method = {"name": shifted, "point": {"best_of": [Point(1, 1), Point(1, 2)]}}
    assert seen(equals(3), tmp_path, methods=method) == [3]


SHARED = """
TOTALS = [0]

class Load:
    size = 1

def gaussian(): ...

def build(rng, A, kernel):
    A *= 2
    Load.size += 1
    TOTALS[0] += 10
    return equals(A[0, 0], Load.size, TOTALS[0], 100 * (kernel is gaussian))
"""


def test_a_trial_sees_nothing_that_another_has_changed_and_neither_does_the_caller(tmp_path):
    names, matrix = notebook(CELL + SHARED), sparse.csr_array(np.eye(2))
    problem = {"name": names["build"], "A": matrix, "kernel": names["gaussian"]}
    assert seen(problem, tmp_path, repeats=3) == [114] * 3
    assert (matrix[0, 0], names["Load"].size, names["TOTALS"]) == (1, 1, [0])


MODULE = """
import enum, threading
from pathlib import Path
HERE, LOCK, LOAD, TABLE, CONNECTION = Path(__file__).parent, threading.Lock(), 1, {"a": 10}, None

class Ends(enum.Flag):
    LEFT, RIGHT = 1, 2

class Spring:
    stiffness = 100
    def force(self):
        return self.stiffness * LOAD

def total():
    with LOCK:
        return LOAD + float((HERE / "a.txt").read_text()) + (Ends.LEFT | Ends.RIGHT).value
"""


@pytest.fixture
def module(write, monkeypatch):
    monkeypatch.chdir(write("a.txt", "1000").parent)
    monkeypatch.syspath_prepend(write("lab.py", MODULE).parent)
    yield importlib.import_module("lab")
    del sys.modules["lab"]


@pytest.mark.parametrize(
    "expression",
    [
        "lab.LOAD + lab.TABLE['a']",
        "lab.total()",
        "lab.Spring().force()",
        "SPRING.force()",
        "getattr(lab, 'load'.upper())",
    ],
)
def test_what_is_set_on_a_module_or_its_class_travels(module, tmp_path, expression):
    names = notebook(
        f"{CELL}\nimport lab\nSPRING = lab.Spring()\ndef build(rng): return equals({expression})"
    )
    for statement in ("", "lab.LOAD = 2", "lab.TABLE['a'] = 20; lab.Spring.stiffness = 200"):
        exec(statement, names)
        assert seen(names["build"], tmp_path / "out") == [dk.solve(names["build"](None)).x[0]]


NAMED = f"""{CELL}
import lab, time
from lab import LOAD
STARTED, SETTINGS, DATA = time.time(), None, float(open("a.txt").read())

def build(rng, key="a"):
    global SETTINGS
    SETTINGS = SETTINGS or open(".env").read()
    return equals(LOAD + lab.TABLE.get(key, 0) + DATA + 0 * STARTED)

def damped():
    return dk.NURK(1 / lab.Spring.stiffness)
"""


@pytest.fixture
def named(module, write):
    write(".env", "made-up-secret")
    write("named.py", NAMED)
    yield importlib.import_module("named")
    del sys.modules["named"]


@pytest.mark.parametrize("has_run", [False, True])
@pytest.mark.parametrize("statement", ["named.LOAD = 3", "lab.TABLE['b'] = 3", "lab.Spring.stiffness = 2"])
def test_a_setting_that_a_name_would_drop_is_refused(named, module, tmp_path, statement, has_run):
    problem, keys = {"name": "named.py:build", "key": ["a", "b"]}, {"methods": "named.py:damped"}
    if has_run:
        seen(problem, tmp_path / "out", **keys)
    exec(statement, {"named": named, "lab": module})
    with pytest.raises(dk.InputError, match=re.split(r" |\[", statement)[0]):
        seen(problem, tmp_path / "out", **keys)


def test_what_a_direct_call_has_left_in_a_named_module_reruns_and_leaks_nothing(named, tmp_path):
    named.build(None)
    assert [seen("named.py:build", tmp_path / "out") for _ in range(2)] == [[1011]] * 2
    assert len(pd.read_parquet(tmp_path / "out/trials")) == 1
    assert not [file for file in (tmp_path / "out").glob("code/*/*") if b"made-up" in file.read_bytes()]


@pytest.mark.parametrize(
    ("file", "text", "total"),
    [("lab.py", MODULE.replace("Lock(), 1,", "Lock(), 5,"), 1015), ("a.txt", "0", 11)],
)
def test_a_name_means_the_files_as_they_are_after_an_edit(named, write, tmp_path, file, text, total):
    seen("named.py:build", tmp_path / "out")
    write(file, text)
    assert seen("named.py:build", tmp_path / "out") == [total]


def test_a_setting_on_an_installed_package_is_refused_unless_the_trials_run_here(tmp_path):
    def precise(rng):
        return equals(decimal.getcontext().prec)

    job = {"problem": precise, "methods": ["nurk", "nrk"]}
    with decimal.localcontext(prec=60):
        with pytest.raises(dk.InputError, match=r"precise computes something else.*installed package"):
            dk.run(job, tmp_path / "out")
        assert dk.load_results(tmp_path / "out").empty
        assert seen(precise, tmp_path / "serial") == [60]
    assert dk.run(job, tmp_path / "out")["metrics.x"].tolist() == [28, 28]
    with decimal.localcontext(prec=60), pytest.raises(dk.InputError, match="precise computes something else"):
        dk.run(job, tmp_path / "out")


def test_keywords_arrive_in_the_jobs_order_which_changes_no_seed(tmp_path):
    def mixed(rng, scale=1, **amounts):
        return equals(number(amounts))

    orders = [{"water": 5, "acid": 1}, {"acid": 1, "water": 5}]
    for amounts in orders:
        assert seen({"name": mixed, **amounts}, tmp_path) == [number(dict(amounts))]
        assert kaczmarz("verify", tmp_path, "--serial").returncode == 0
    assert pd.read_parquet(tmp_path / "trials").seed.nunique() == 1


def test_a_borrowed_block_step_runs_as_in_a_direct_call(tmp_path):
    def sweep(run, first, factor):
        for i in range(first, run.m):
            run.move_along_gradient(i, -factor * run.residual(i))

    method = dk.Method(step=dk.Rule(sweep, 1, 0.5))
    direct = dk.solve(equals(2, 4), method=method, max_iter=2).metrics["x"]
    assert seen(equals(2, 4), tmp_path, methods=method, stop={"max_iter": 2}) == [direct] == [3]


def test_a_setting_that_cannot_travel_is_refused_by_name(module, tmp_path):
    names = notebook(f"{CELL}\nimport lab\ndef build(rng): return lab.LOCK, lab.CONNECTION, equals(lab.LOAD)")
    module.CONNECTION = module.LOCK
    load_job({"problem": names["build"], "methods": "nurk"})
    module.LOAD = module.LOCK
    with pytest.raises(dk.InputError, match=r"lab\.LOAD has been set .* cannot be sent"):
        run_refused({"problem": names["build"], "methods": "nurk"})


IN_A_FILE = """
import pandas, types
from scipy import sparse
B, A, TABLE, SCRATCH, CACHE = np.ones(2), sparse.csr_array(np.eye(1)), {"a": [10]}, np.zeros(1), {}
FRAME, SPACE = pandas.DataFrame({"a": [1.0]}), types.SimpleNamespace(k=1)

class Load:
    size, on, unit = 100, True, "N"

def one(value=np.ones(1)):
    return value

def build(rng, statement):
    unit = one()[0] * FRAME.a[0] * SPACE.k * Load.on * (Load.unit == "N")
    total = unit * B.sum() + A.sum() + TABLE["a"][-1] + Load.size + 1000 * len(CACHE)
    exec(statement)
    return equals(total)
"""


@pytest.mark.parametrize(
    "statement",
    [
        "B[0] = 5",
        "A.data *= 2",
        "TABLE['a'][0] += 1",
        "Load.size *= 2",
        "TABLE['a'].append(1)",
        "Load.on = False",
        "one()[0] = 2",
        "FRAME['a'] *= 2",
        "SPACE.k = 2",
        "Load.unit = 'kN'",
    ],
)
def test_a_trial_gets_a_files_data_as_its_import_left_them(write, tmp_path, statement):
    problem = {"name": f"{write('model.py', CELL + IN_A_FILE)}:build", "statement": statement}
    assert seen(problem, tmp_path / "out", repeats=3) == [113] * 3


def test_trials_share_what_functools_caches_and_nothing_else(write, tmp_path):
    source = CELL + IN_A_FILE + "import functools\nshared = functools.cache(list)\n"
    source += "def counting(rng): shared().append(1); return equals(len(shared()))"
    file = write("model.py", source)
    assert (
        seen({"name": f"{file}:build", "statement": "CACHE[1] = 5"}, tmp_path / "a", repeats=3) == [113] * 3
    )
    assert seen(f"{file}:counting", tmp_path / "b", repeats=3) == [1, 2, 3]


def test_a_generator_that_every_trial_would_get_alike_is_pointed_out():
    names = notebook(f"{CELL}\nRNG = np.random.default_rng(0)\ndef build(rng): return equals(RNG.random())")
    remarks = remarks_on({"problem": names["build"], "methods": "nurk"})
    assert "build holds a random generator" in remarks[0]


@pytest.mark.parametrize(
    ("default", "value"),
    [(1, 2.0), (1, Fraction(1, 3)), (1.0, np.float32(0.1)), ("auto", 0.5), ("auto", False)],
)
def test_a_default_of_another_type_does_not_convert_a_bound_value(tmp_path, default, value):
    def own(rng, value=default):
        return build(rng, value)

    assert seen(partial(own, value=value), tmp_path) == [number(value)]


def test_a_number_on_an_axis_becomes_text_only_for_an_annotation(tmp_path):
    def own(rng, step="auto", case: str = "a"):
        return build(rng, (step, case))

    assert seen({"name": own, "step": [0.5], "case": [14]}, tmp_path) == [number((0.5, "14"))]


IN_A_MODULE = """
import settings
STEP = np.ones(1)

def loaded(rng, load: int):
    settings.LOAD = load
    return dk.Problem(dk.System(1, 1, lambda i, x: x[0] - settings.LOAD, lambda i, x: [1.0]), [0],
                      metrics={"x": lambda x: x[0]})

def doubling(problem, watch, turn: int):
    STEP[0] *= 2
    return STEP.copy()
"""


def test_what_a_builder_sets_on_a_module_reaches_the_trials_of_another_process(write):
    write("settings.py", "LOAD = 0")
    problem = {"name": f"{write('model.py', CELL + IN_A_MODULE)}:loaded", "load": 3}
    job = load_job({"problem": problem, "methods": "nurk", "repeats": 2})
    for trial in job.trials:
        record = run_shared(trial, Code(job.code.project), build_shared(trial, job.code))
        assert record["metrics"] == {"x": 3}


def test_methods_that_share_an_instance_do_not_share_changes_to_their_module(write, tmp_path):
    method = {"name": f"{write('model.py', CELL + IN_A_MODULE)}:doubling", "turn": [1, 2, 3]}
    write("settings.py", "")
    assert seen(equals(2), tmp_path / "out", methods=method) == [2, 2, 2]
