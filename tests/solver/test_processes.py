"""What only another process can show: the cache, other processors, Ctrl-C and memory."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import distributed_kaczmarz as dk

SOLVES = """
import hashlib, numpy as np, distributed_kaczmarz as dk
from numba.core import event

with event.install_recorder("numba:compile") as compiled:
    rng, digest = np.random.default_rng(0), hashlib.sha256()
    for problem in dk.problems.exponential(rng, 203), dk.problems.powell(rng, 204):
        sets = [dk.problems.uniform(rng, problem, 9, 0.5)]
        sets.append(dk.problems.gaussian(rng, problem, 9, "inequality"))
        for method, given in (dk.APSKM(), sets), (dk.PSGD(0.01), sets), (dk.NRK(), None):
            result = dk.solve(problem.system, problem.x0, method, given, solution=problem.solution, rse=1e-3)
            digest.update(result.x.tobytes() + result.history.error.tobytes())
print(digest.hexdigest(), len(compiled.buffer))
"""
COMPILES_ONE_KERNEL = """
import numpy as np
from numba.core import event
from distributed_kaczmarz.solver.driver.history import distance_squared
with event.install_recorder("numba:compile") as compiled:
    distance_squared(np.ones(1), np.ones(1))
print(len(compiled.buffer) > 0)
"""


def python(code, cwd=None, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_read_only_install_on_a_generic_processor_gives_the_same_bits_and_compiles_once(tmp_path):
    package = tmp_path / "distributed_kaczmarz"
    shutil.copytree(Path(dk.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__pycache__").touch()  # permissions do not stop root, but a file in the way does
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": str(tmp_path / "cache")}

    native, _ = python(SOLVES)
    cold, compilations = python(SOLVES, tmp_path, **generic)
    assert cold == native
    assert int(compilations) > 0
    assert python(SOLVES, tmp_path, **generic) == [native, "0"]

    damaged = min((tmp_path / "cache").rglob("*.kernel"), key=lambda path: path.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:1000])
    assert python(SOLVES, tmp_path, **generic)[0] == native


@pytest.mark.parametrize("setting", ["BOUNDSCHECK=1", "OPT=0", "LOOP_VECTORIZE=0", "DEBUGINFO=1"])
def test_code_compiled_under_a_debugging_setting_is_served_to_that_setting_alone(tmp_path, setting):
    code = COMPILES_ONE_KERNEL
    name, value = setting.split("=")
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path), **{f"NUMBA_{name}": value}) == ["True"]
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == ["True"]
    if name == "OPT":
        assert python(code, NUMBA_CACHE_DIR=str(tmp_path), NUMBA_NUM_THREADS="1") == ["False"]


def test_only_a_change_of_code_empties_the_cache(tmp_path):
    package = tmp_path / "distributed_kaczmarz"
    shutil.copytree(Path(dk.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    source = package / "solver" / "__init__.py"
    _, after_docstring = source.read_text().split('"""', 2)[1:]

    def compiles():
        return python(COMPILES_ONE_KERNEL, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")) == ["True"]

    assert compiles()
    source.write_text(f'# A comment.\n\n"""Another docstring."""{after_docstring}')
    assert not compiles()
    source.write_text(f"{source.read_text()}\nNEW_CONSTANT = 1\n")
    assert compiles()


def test_switching_the_compiler_off_is_refused_in_words():
    code = """
import distributed_kaczmarz as dk
try:
    dk.solve(dk.System(1, 1, lambda i, x: x[0], lambda i, x: [1]), [1])
except dk.InputError as error:
    print(error)
"""
    assert "NUMBA_DISABLE_JIT." in python(code, NUMBA_DISABLE_JIT="1")


def test_ctrl_c_ends_an_endless_compiled_solve():
    code = """
import signal, threading, distributed_kaczmarz as dk
signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell's background job ignores it
system = dk.System.linear([[1], [1]], [0, 1])
dk.solve(system, [0], max_iter=1)
threading.Timer(0.3, print, ["solving"], {"flush": True}).start()
try:
    dk.solve(system, [0], max_iter=10**15)
except KeyboardInterrupt:
    print("interrupted")
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "solving\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=30)[0] == "interrupted\n"
        finally:
            process.kill()


def test_a_million_unknowns_solve_in_a_few_vectors_of_memory():
    code = """
import tracemalloc, numpy as np, distributed_kaczmarz as dk
small = dk.problems.broyden(None, 10)
dk.solve(small.system, small.x0, dk.methods.cyclic())
tracemalloc.start()
problem = dk.problems.broyden(None, 10**6)
x = dk.solve(problem.system, problem.x0, dk.methods.cyclic(), tol=1e-3).x
peak, padded = tracemalloc.get_traced_memory()[1], np.pad(x, 1)
print(np.abs((3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1).max(), peak / x.nbytes)
"""
    largest_residual, vectors = map(float, python(code))
    assert largest_residual <= 1e-3
    assert vectors < 20


def test_solving_imports_nothing_heavy():
    code = (
        "import sys, distributed_kaczmarz as dk; dk.solve(dk.System.linear([1], 1), [0]); print(*sys.modules)"
    )
    assert not {"ray", "pandas", "pyarrow", "matplotlib", "pydantic"} & set(python(code))
