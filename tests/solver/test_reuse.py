"""The user's functions are compiled once for all processes, and never served stale."""

import subprocess
import sys

import numba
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
    monkeypatch.setattr(reuse, "MOST_KEPT", 1)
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
