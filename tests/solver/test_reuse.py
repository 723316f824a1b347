"""The user's functions are compiled once for all processes, and never served stale."""

import subprocess
import sys
from types import ModuleType

import numba
import numpy as np
import pytest
from numba.core import event

import distributed_kaczmarz as dk
from distributed_kaczmarz.solver.native import cache, reuse

MODEL = """
import numba, numpy as np, settings
from math import sqrt
TARGET = {target}
TABLE = np.array([TARGET])
helper = numba.njit(lambda: TARGET)
residual = numba.njit(lambda i, x: x[0] - sqrt({expression}))
"""


def solved(monkeypatch, expression, target):
    """The root of a function that is new to this process, and how many functions were compiled for it."""
    monkeypatch.setitem(sys.modules, "settings", settings := type(numba)("settings"))
    settings.TARGET = target
    exec(MODEL.format(expression=expression, target=target), names := {"__name__": "model"})
    with event.install_recorder("numba:compile") as compiled:
        x = dk.solve(dk.System(1, 1, names["residual"], lambda i, x: [1.0]), [0.0]).x[0]
    return x, len(compiled.buffer)


def test_a_function_of_numbers_alone_is_compiled_once(monkeypatch):
    assert [solved(monkeypatch, "TARGET", target)[0] for target in (4.0, 9.0)] == [2, 3]
    assert solved(monkeypatch, "TARGET", 4.0) == (2, 0)


@pytest.mark.parametrize("expression", ["TABLE[0]", "helper()", "settings.TARGET"])
def test_one_that_uses_anything_else_follows_it(monkeypatch, expression):
    assert [solved(monkeypatch, expression, target)[0] for target in (4.0, 9.0)] == [2, 3]


def test_only_the_latest_are_kept(monkeypatch, tmp_path):
    solved(monkeypatch, "TARGET", 4.0)  # the package's own code, from its usual place
    monkeypatch.setattr(reuse, "MAX_CACHED_FUNCTIONS", 1)
    monkeypatch.setattr(cache, "_folders_for", lambda packages: [tmp_path])
    assert [solved(monkeypatch, "TARGET", target)[0] for target in (1.0, 16.0)] == [1, 4]
    assert len(list(tmp_path.glob("own-*"))) == 1


def test_loading_one_imports_no_module_that_held_it_before(tmp_path):
    model = "import numba, numpy as np\nresidual = numba.njit(lambda i, x: np.sum(x * x) - {})\n"
    script = "import distributed_kaczmarz as dk\nprint(dk.solve(dk.System(1, 1, residual), [1]).status)\n"
    model = model.format(tmp_path.stat().st_mtime_ns % 10**9 / 10**9 + 2)  # new to the cache
    (tmp_path / "first.py").write_text(f"print('first')\n{model}{script}")
    (tmp_path / "second.py").write_text(model + script)
    printed = [
        subprocess.check_output([sys.executable, "-c", f"import {name}"], cwd=tmp_path, text=True)
        for name in ("first", "second")
    ]
    assert printed == ["first\nconverged\n", "converged\n"]


# Each has a module's source, an expression that is 1 there, and a statement that makes it 0.5.
CHANGES = {
    "a number": ("STEP = 1.0", "STEP", "STEP = 0.5"),
    "an array's entry": ("TABLE = (2, np.ones(3))", "TABLE[1][2]", "TABLE[1][2] = 0.5"),
    "a module's attribute": ("config.inner.step = 1.0", "config.inner.step", "config.inner.step = 0.5"),
    "another helper": ("helper = njit(lambda: 1.0)", "helper()", "helper = njit(lambda: 0.5)"),
    "the global of a helper's helper": (
        "STEP = 1.0; inner = njit('f8()')(lambda: STEP); config.helper = njit(lambda: inner())",
        "config.helper()",
        "STEP = 0.5",
    ),
    "the global of a registered helper": (
        "STEP = 1.0; helper = register_jitable(lambda: STEP)",
        "helper()",
        "STEP = 0.5",
    ),
}
LINE = dk.System.linear([[1.0]], [1.0])


def model(source):
    """The globals of a new module with this source."""
    config = ModuleType("config")
    config.inner = ModuleType("config.inner")
    config.inner.config = config
    names = {"__name__": "model", "config": config, "np": np, "numba": numba, "njit": numba.njit}
    names["register_jitable"] = numba.extending.register_jitable
    exec(source, names)
    return names


def one_step(step):
    return dk.solve(LINE, [0.0], dk.Method(dk.NURK().rows, step=step), max_iter=1).x[0]


def model_with_step(setup, length):
    return model(f"{setup}\nstep = lambda run, i, residual: run.move_along_gradient(i, {length})")


@pytest.mark.parametrize(("setup", "length", "change"), CHANGES.values(), ids=CHANGES)
def test_a_rule_follows_a_change_of(setup, length, change):
    names = model_with_step(setup, length)
    assert one_step(names["step"]) == 1
    exec(change, names)
    assert one_step(names["step"]) == 0.5


def test_a_rule_follows_its_closure_and_is_not_compiled_again_for_an_equal_value():
    def step(run, i, residual):
        run.move_along_gradient(i, lengths[0])

    lengths = np.array([1.0])
    assert one_step(step) == 1
    lengths = np.array([0.5])
    assert one_step(step) == 0.5
    lengths = np.array([0.5])
    with event.install_recorder("numba:compile") as compiled:
        assert one_step(step) == 0.5
    assert not compiled.buffer


def test_a_compiled_system_its_function_argument_and_a_set_follow_their_globals():
    names = model(
        "ROOT, FLOOR = 1.0, 5.0\n"
        "root = njit(lambda: ROOT)\n"
        "residual = njit(lambda i, x, target: x[0] - target())\n"
        "project = njit(lambda x: (x[0], max(x[1], FLOOR)))\n"
    )
    system = dk.System(1, 2, names["residual"], lambda i, x, target: [1.0, 0.0], args=(names["root"],))
    problem = dk.Problem(system, [0, 0], constraints=dk.ConvexSet(names["project"]))
    assert list(dk.solve(problem).x) == [1, 5]
    names.update(ROOT=2.0, FLOOR=7.0)
    assert list(dk.solve(problem).x) == [2, 7]


def test_a_helper_that_cannot_be_compiled_again_is_refused_once_its_global_changes():
    names = model_with_step("STEP = 1.0; scaled = numba.vectorize(lambda t: STEP * t)", "scaled(1.0)")
    assert one_step(names["step"]) == 1
    names["STEP"] = 0.5
    with pytest.raises(dk.InputError, match="STEP has changed"):
        one_step(names["step"])
