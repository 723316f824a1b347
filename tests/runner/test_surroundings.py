"""A run outlasts a closed pipe, `nohup`'s hang-up and a suspension, and explains a full temporary folder."""

import os
import resource
import signal
import subprocess
import time

import pytest
from fixtures.harness import KACZMARZ, PATIENCE, family, finish, started, stored, wait_until, write_job

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job

SOLVER = """
import os, time

def solve(problem, watch):
    open(os.environ["SIGNS"] + "/begun", "w").close()
    while not os.path.exists(os.environ["SIGNS"] + "/go"):
        time.sleep(0.01)
    print("solved", flush=True)
    return 0 * problem.x0 + 1  # the root
"""


@pytest.fixture
def held_run(tmp_path, monkeypatch):
    """Makes the command of a job whose trials wait for the file "go", and then print."""
    monkeypatch.setenv("SIGNS", str(tmp_path))

    def command(**changes):
        job = write_job(tmp_path / "job", methods=["solver.py:solve"], report={"only": "medians"}, **changes)
        job.with_name("solver.py").write_text(SOLVER)
        return [*KACZMARZ, "run", job, "--out", tmp_path / "out", "--serial"]

    return command


@pytest.mark.parametrize("stop", [{}, {"seconds": 100}], ids=["in the driver", "in a child"])
def test_a_run_under_nohup_goes_on_when_its_pipe_and_its_terminal_close(held_run, tmp_path, stop):
    with started(["nohup", *held_run(stop={"rse": 1e-3} | stop)], stderr=subprocess.STDOUT) as run:
        wait_until((tmp_path / "begun").exists, run)
        run.stdout.close()
        run.send_signal(signal.SIGHUP)
        (tmp_path / "go").touch()
        assert run.wait(PATIENCE) == 0
    assert stored(tmp_path / "out")["status"].tolist() == ["converged"] * 2
    assert (tmp_path / "out/report/index.html").exists()


def test_a_trial_that_is_suspended_past_its_limit_is_not_taken_for_stuck(held_run, tmp_path):
    with started(held_run(stop={"rse": 1e-3, "seconds": 1}, repeats=1)) as run:
        wait_until((tmp_path / "begun").exists, run)
        processes = family(run)
        for process in processes:
            process.suspend()
        time.sleep(3.5)  # the alarm rings after 3.1 s
        (tmp_path / "go").touch()
        for process in processes:
            process.resume()
        run.communicate(timeout=PATIENCE)
    assert stored(tmp_path / "out")["status"].tolist() == ["converged"]


def test_a_full_temporary_folder_is_named(tmp_path):
    job = write_job(tmp_path / "job")
    dk.run(job, tmp_path / "out", serial=True)
    (tmp_path / "scratch").mkdir()
    report = finish(
        [*KACZMARZ, "report", tmp_path / "out"],
        env=os.environ | {"TMPDIR": str(tmp_path / "scratch")},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000)),
    )
    assert report.returncode == 2
    assert f"{tmp_path / 'scratch'} has no room for a figure" in report.stderr


def test_pilots_count_towards_the_limit_of_trials():
    problem = {"name": "linear", "m": list(range(1000, 1400)), "n": 4}
    tuned = {"name": "nskm", "beta": {"best_of": list(range(1, 101)), "pilots": 50}}
    with pytest.raises(dk.InputError, match="2,000,400 trials"):
        load_job({"problem": problem, "methods": [tuned], "repeats": 1})
