"""A trial gives what a direct call gives, also if its code reads and writes files and changes its module."""

import shutil
from contextlib import chdir
from functools import partial

import numpy as np
import pytest
from fixtures.harness import kaczmarz
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import distributed_kaczmarz as dk

HEADER = """
import collections, fcntl, glob, json, os, subprocess
from pathlib import Path
import numpy as np
import distributed_kaczmarz as dk

HERE = Path(__file__).parent
ZEROS, EMPTY, TABLE, QUEUE, COUNT, LATER = np.zeros(2), [], {}, collections.deque(), 0, None
TURNS, LINES = (turn for turn in range(9)), open(HERE / "lines.txt")
DRAWS = np.random.default_rng(0)

class Load:
    size = 0

def counted(calls=[]):
    calls.append(1)
    return len(calls)

def build(rng):
    global COUNT, LATER
    fcntl.flock(LINES, fcntl.LOCK_EX)  # all builds of an instance have one tag, and may run at once
    os.makedirs('out', exist_ok=True)
    tag, total = rng.integers(10**9), 0.0
"""
FOOTER = """
    fcntl.flock(LINES, fcntl.LOCK_UN)
    system = dk.System(1, 1, lambda i, x: x[0] - total - COUNT - Load.size, lambda i, x: [1.0])
    return dk.Problem(system, [0.0], metrics={"x": np.max})
"""
FILES = {"a.txt": "3", "data/b.txt": "5", "data/c.dat": "7", ".hidden": "11", "where.json": '"data/*.txt"'}
FILES["lines.txt"] = "1\n2\n3\n4\n5\n"
READS = [
    "total += np.loadtxt('a.txt')",
    "total += float((HERE / 'data' / 'b.txt').read_text())",
    "total += float(open('.hidden').read())",
    "total += sum(map(np.loadtxt, glob.glob(json.load(open('where.json')))))",
    "total += len(os.listdir('data')) + os.path.exists('data/c.dat')",
    "total += float(subprocess.check_output(['cat', 'data/c.dat']))",
]
WRITES = [
    "np.save(f'out/{tag}.npy', total)",
    "Path(HERE, 'out', f'{tag}.txt').write_text(str(total)); total += np.loadtxt(f'out/{tag}.txt')",
    "os.system(f'echo {total} > out/{tag}.log'); total += np.loadtxt(f'out/{tag}.log')",
]
CHANGES = [
    "ZEROS[0] += 1; total += ZEROS[0]",
    "EMPTY.append(1); total += len(EMPTY)",
    "TABLE[tag] = 1; total += len(TABLE)",
    "QUEUE.append(1); total += len(QUEUE)",
    "COUNT += 1",
    "LATER = (LATER or 0) + 1; total += LATER",
    "Load.size += 2",
    "total += counted()",
    "total += DRAWS.random()",
    "total += next(TURNS)",
    "total += float(LINES.readline())",
]
programs = st.tuples(
    *(st.lists(st.sampled_from(kind), min_size=1, max_size=3) for kind in (READS, WRITES, CHANGES))
)
programs = programs.flatmap(
    lambda kinds: st.permutations([statement for kind in kinds for statement in kind])
)


def written(folder):
    return {path.name: path.read_bytes() for path in (folder / "out").iterdir()}


def compare_with_direct_calls(statements, home, **where):
    files = FILES | {"model.py": HEADER + "".join(f"    {statement}\n" for statement in statements) + FOOTER}
    files["job.yaml"] = "{problem: 'model.py:build', methods: [nurk, nrk], repeats: 2}"
    for name, text in files.items():
        (home / "job" / name).parent.mkdir(parents=True, exist_ok=True)
        (home / "job" / name).write_text(text)
    direct = shutil.copytree(home / "job", home / "direct")
    run = partial(dk.run, home / "job/job.yaml", home / "results", **where)
    rows = run()
    with chdir(direct):
        for row in rows.itertuples():
            exec(files["model.py"], module := {"__name__": "model", "__file__": str(direct / "model.py")})
            expected = dk.solve(
                module["build"](np.random.default_rng(row.instance_seed)), method=dk.NURK(), seed=row.seed
            )
            assert (row.status, row.metrics) == ("converged", expected.metrics), row.message
    assert written(home / "job") == written(direct)
    assert list(run().finished_at) == list(rows.finished_at)
    assert kaczmarz("verify", home / "results", "--serial").returncode == 0


@settings(max_examples=12, suppress_health_check=list(HealthCheck))
@given(programs)
def test_any_program_does_what_it_does_in_a_direct_call(tmp_path_factory, statements):
    compare_with_direct_calls(statements, tmp_path_factory.mktemp("home"), serial=True)


@pytest.mark.parametrize("where", [{}, {"workers": 2}], ids=["in a child", "on Ray"])
def test_all_of_them_together_do_in_other_processes(tmp_path, where):
    compare_with_direct_calls([*READS, *CHANGES, *WRITES], tmp_path, **where)
