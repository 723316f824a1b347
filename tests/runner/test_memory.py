"""Too little memory, whether a run's own trials have taken it or other people have."""

import psutil
from fixtures.harness import kaczmarz, stored, write_job

# A lock stands for memory that holds one trial, and SIGKILL for the kernel's killer.
GREEDY = """
import fcntl, os, time
import distributed_kaczmarz as dk

def build(rng, k, deaths):
    with open(deaths, "ab", buffering=0) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            file.write(b".")
            os.kill(os.getpid(), 9)
        while os.path.getsize(deaths) < 4:  # until each of the other two has died twice
            time.sleep(0.05)
        time.sleep(0.3)
    return dk.Problem(dk.System.linear([[1.0]], [k]), [0.0])
"""


def test_trials_that_fit_only_one_at_a_time_finish_on_a_server_that_others_have_filled(tmp_path, monkeypatch):
    full = psutil.virtual_memory()._replace(available=50_000_000)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: full)
    monkeypatch.setattr("ray._private.utils.estimate_available_memory", lambda: full.available)
    monkeypatch.setenv("RAY_memory_usage_threshold", "0.001")
    (tmp_path / "model.py").write_text(GREEDY)
    problem = {"name": "model.py:build", "k": [1, 2, 3], "deaths": str(tmp_path / "deaths")}
    job = write_job(tmp_path, problem=problem, methods=["nurk"], repeats=1, stop={"tol": 1e-9})
    run = kaczmarz("run", job, "--out", tmp_path / "out", "--workers", 2)
    assert list(stored(tmp_path / "out").status) == ["converged"] * 3
    assert (tmp_path / "deaths").read_text() == "...."
    assert run.stderr.count('under "memory" in the job, or give fewer --workers') == 1
