"""One job is interrupted in every way in turn, and must still end as if it never had been."""

import ipaddress
import os
import shlex
import signal
import time

import psutil
import pytest
from fixtures.harness import (
    KACZMARZ,
    PATIENCE,
    alive,
    bits,
    family,
    kaczmarz,
    model_job,
    notes,
    started,
    stored,
    wait_until,
)  # fmt: skip

import distributed_kaczmarz as dk

TRIALS = 400


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("it's interrupted")
    problem = {"notes": str(folder / "notes"), "slow_while": str(folder / "slow")}
    (folder / "slow").touch()
    return model_job(folder, problem, repeats=TRIALS // 2), folder / "my results"


def under_way(study, *options):
    job, out = study
    return started([*KACZMARZ, "run", job, "--out", out, *options])


def solved_before_it_began(study, driver, since):
    """With the checks of stored trials, which a run makes before it writes its plan."""
    plan = study[1] / "plan.parquet"
    wait_until(lambda: plan.exists() and plan.stat().st_mtime > since, driver)
    return solved_count(study)


def solved_count(study):
    return len(notes(study[0].with_name("notes"), "solving"))


@pytest.mark.parametrize(
    ("number", "options"),
    [
        (signal.SIGINT, ["--workers", "2"]),
        (signal.SIGTERM, ["--workers", "2"]),
        (signal.SIGINT, ["--serial"]),
        (signal.SIGHUP, ["--serial"]),
    ],
    ids=["ctrl-c", "sigterm", "ctrl-c-serial", "closed-terminal"],
)
def test_a_signal_saves_what_has_finished_and_leaves_no_process(study, number, options):
    job, out = study
    saved, since = len(stored(out)), time.time()
    with under_way(study, *options) as driver:
        begun = solved_before_it_began(study, driver, since)
        wait_until(lambda: len(stored(out)) > saved, driver)
        processes = family(driver)
        finished = solved_count(study) - begun - 2  # each of two workers is in one trial at most
        (os.killpg if number == signal.SIGINT else os.kill)(driver.pid, number)
        _, stderr = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 130
    assert shlex.join(["kaczmarz", "run", str(job), "--out", str(out), *options]) in stderr
    assert "Traceback" not in stderr
    assert not alive(processes)
    assert saved + finished <= len(stored(out)) < TRIALS
    assert "not running" in kaczmarz("status", out).stdout


def test_a_run_keeps_others_out_stays_on_loopback_and_survives_kill_9(study):
    job, out = study
    saved, since = len(stored(out)), time.time()
    with under_way(study, "--workers", "2") as driver:
        begun = solved_before_it_began(study, driver, since)
        wait_until(lambda: len(stored(out)) > saved, driver)
        assert f"running (process {driver.pid} " in kaczmarz("status", out).stdout
        second = kaczmarz("run", job, "--out", out, "--serial")
        assert second.returncode == 2
        assert f"in use by another run (process {driver.pid} " in second.stderr

        processes = family(driver)
        sockets = [socket for process in processes for socket in process.net_connections()]
        assert any(socket.status == psutil.CONN_LISTEN for socket in sockets)
        for socket in sockets:
            assert ipaddress.ip_address(socket.laddr.ip.removeprefix("::ffff:")).is_loopback

        finished = solved_count(study) - begun - 2
        time.sleep(2)
        driver.kill()
        wait_until(lambda: not alive(processes))
    assert saved + finished <= len(stored(out)) < TRIALS


def test_resuming_runs_only_what_is_missing_and_gives_the_same_bits(study, tmp_path):
    job, out = study
    job.with_name("slow").unlink()
    saved = dk.load_results(out).finished_at
    assert saved.isin(dk.run(job, out, serial=True).finished_at).all()
    assert len(stored(out)) == TRIALS
    assert bits(stored(out)) == bits(dk.run(job, tmp_path, serial=True))
