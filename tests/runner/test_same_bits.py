"""Real cells of the paper, through real Ray and Parquet."""

import os
import shutil
import sys

import pandas as pd
import pytest
from fixtures.harness import KACZMARZ, bits, finish, stored, write_job

import distributed_kaczmarz as dk

CELLS = {
    "seed": 2022,
    "repeats": 10,
    "problem": [{"name": "exponential", "m": 3000}, {"name": "exponential", "m": 5000}],
    "constraints": {"name": "gaussian", "kind": "inequality", "k_c": 300},
    "methods": ["pskm", "apskm"],
    "stop": {"rse": 1e-3, "max_iter": 500_000},
}


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return dk.run(CELLS, tmp_path_factory.mktemp("serial"), serial=True)


def test_three_workers_give_the_serial_bits_and_the_published_counts(serial, tmp_path, request):
    before = dict(os.environ)
    frame = dk.run(CELLS, tmp_path, workers=3)
    assert dict(os.environ) == before
    assert len(frame) == 40
    assert bits(frame) == bits(stored(tmp_path)) == bits(serial)
    assert list(frame.trial_id) == list(serial.trial_id)

    published = pd.read_csv(request.config.rootpath / "jobs/published.csv").query("experiment == 'table1'")
    expected = published.set_index(["method", "m", "k_c"]).iterations
    for cell, median in frame.groupby(["method", "m", "k_c"]).iterations.median().items():
        assert median == pytest.approx(expected[cell], rel=0.05)


def test_a_reordered_grid_gives_the_same_bits_in_awkward_surroundings(serial, tmp_path):
    """One core, a long TMPDIR, spaces, `uv run` where there is uv, and the address of another's cluster."""
    folder, home, temp = tmp_path / "my study", tmp_path / "my home", tmp_path / ("t" * 120)
    for path in (home, temp):
        path.mkdir()
    write_job(folder, CELLS, problem=CELLS["problem"][::-1], methods=CELLS["methods"][::-1])
    (folder / "numba.py").write_text("raise ImportError('only a namesake')")
    uv = shutil.which("uv", path=os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]]))
    launcher = (
        [uv, "run", "--offline", "--no-project", "--no-cache", "--python", sys.executable] if uv else []
    )
    one_core = ["taskset", "-c", min(os.sched_getaffinity(0))] if shutil.which("taskset") else []
    environment = os.environ | {"HOME": str(home), "TMPDIR": str(temp), "RAY_ADDRESS": "127.0.0.1:9"}

    run = finish(
        [*one_core, *launcher, sys.executable, "-P", *KACZMARZ[1:], "run", "job.yaml"],
        cwd=folder,
        env=environment,
    )

    assert run.returncode == 0, run.stderr
    assert bits(stored(folder / "results/job")) == bits(serial)
    assert "pskm" in run.stdout.lower()
    assert not [path for path in home.rglob("*") if "ray" in path.name]
