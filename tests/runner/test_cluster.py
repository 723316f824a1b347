"""A real Ray cluster of several nodes, all on loopback."""

import contextlib
import os
import shlex
import shutil
import socket
import sys
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest
from fixtures.harness import (
    KACZMARZ,
    PATIENCE,
    TINY,
    bits,
    finish,
    kaczmarz,
    kill,
    model_job,
    notes,
    started,
    stored,
    wait_until,
    write_job,
)  # fmt: skip
from fixtures.nodes import NODE_MEMORY, HeldJob, cluster_of_nodes, free_port, processes_of

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job
from distributed_kaczmarz.machine import variables_set
from distributed_kaczmarz.runner import placement
from distributed_kaczmarz.runner.placement import Placement
from distributed_kaczmarz.runner.queue import TrialQueue
from distributed_kaczmarz.runner.ray import internals
from distributed_kaczmarz.runner.scheduler import Scheduler
from distributed_kaczmarz.runner.worker import package
from distributed_kaczmarz.usercode.copies import FolderMarker
from distributed_kaczmarz.usercode.project import MAX_BYTES

RAY = [sys.executable, "-m", "ray.scripts.scripts"]


@pytest.fixture(scope="module")
def cluster(ray_is_confined):
    """A head with a dashboard, and one worker node. Their PATH is as when Ray is started by its full path."""
    dashboard = {"dashboard_host": "127.0.0.1", "dashboard_port": free_port()}
    with (
        variables_set({"PATH": os.defpath}),
        cluster_of_nodes(
            include_dashboard=True, dashboard_agent_listen_port=free_port(), **dashboard
        ) as nodes,
    ):
        nodes.first = nodes.add_node("first")
        yield nodes


def test_a_run_uses_a_node_that_joins_outlives_one_that_dies_and_gives_the_serial_bits(cluster, tmp_path):
    log, slow, out = tmp_path / "notes", tmp_path / "slow", tmp_path / "out"
    job = model_job(tmp_path / "job", {"notes": str(log), "slow_while": str(slow)}, repeats=150)
    expected = bits(dk.run(job, tmp_path / "serial", serial=True))
    slow.touch()

    def has_worked(name):
        return any(node == name for _, node in notes(log, "solving"))

    with started([*KACZMARZ, "run", job, "--out", out, "--address", cluster.address], cwd=tmp_path) as driver:
        wait_until(lambda: has_worked("first"), driver)
        job.with_name("model.py").write_text("Edited in mid-run.")  # which no node may see
        cluster.add_node("second")
        wait_until(lambda: has_worked("second"), driver)
        kill(processes_of(cluster.first))
        slow.unlink()
        _, stderr = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 0, stderr
    assert len(stored(out)) == 300
    assert bits(stored(out)) == expected


ON_ONE_NODE = """
import sys, ray, distributed_kaczmarz as dk
address, node, job, out = sys.argv[1:]
ray.init(address, _node_ip_address=node)
dk.run(job, out, address="auto")
"""


@pytest.mark.slow
def test_a_run_whose_own_node_dies_ends_with_its_trials_saved(cluster, tmp_path):
    job, node = HeldJob(tmp_path), cluster.add_node("own")
    command = [sys.executable, "-c", ON_ONE_NODE, cluster.address, node.node_ip_address, job.file, job.out]
    with started(command) as driver:
        wait_until(job.hosts, driver)
        kill(processes_of(node))
        _, stderr = driver.communicate(timeout=PATIENCE)
    assert "Run the job again to resume" in stderr, stderr
    job.release()
    dk.run(job.file, job.out, serial=True)
    job.check_bits()


def test_tasks_in_flight_and_shared_bytes_are_bounded_and_memory_is_declared(cluster, tmp_path):
    """Matrices of 0.08, 40 and 80 MB, for object stores of 150 MiB. A dead node may still be counted."""
    import ray

    job = TINY | {
        "repeats": 4,
        "problem": {"name": "exponential", "m": 10_000},
        "constraints": {"name": "uniform", "xi": 0, "k_c": [1, 500, 1000]},
        "methods": ["pskm", "apskm"],
        "stop": {"rse": 1e-3, "max_iter": 50},
    }
    trials, queue, records, asked, remote = load_job(job).trials, TrialQueue(), [], [], ray.remote
    queue.add(trials)

    def noting_remote(**options):
        asked.append(options["memory"])
        return remote(**options)

    with (
        mock.patch.object(internals, "_find", return_value=None),  # attaching needs no private part of Ray
        Placement(address=cluster.address).executor(None, trials) as executor,
        mock.patch.object(ray, "remote", noting_remote),
    ):
        scheduler = Scheduler(queue, executor)
        while scheduler.busy:
            scheduler.submit()
            assert len(executor._in_flight) <= 2 * 2 + 4
            assert executor._shared_bytes <= 0.4 * 2 * 150 * 2**20
            records += scheduler.poll()
    assert executor._shared_bytes == 0
    assert 80e6 <= max(asked) < 90e6
    assert bits(pd.DataFrame(records)) == bits(dk.run(job, tmp_path, serial=True))


def test_a_submitted_job_runs_on_without_its_submitter(cluster, tmp_path):
    job, out = model_job(tmp_path / "job", {}), tmp_path / "it's out"
    expected = bits(dk.run(job, tmp_path / "serial", serial=True))
    submit = finish([*KACZMARZ, "submit", job, "--address", cluster.url, "--out", out])
    assert submit.returncode == 0, submit.stderr
    shutil.rmtree(job.parent)

    advice = dict(line.strip().split(":", 1) for line in submit.stdout.splitlines()[1:])
    assert shlex.split(advice["Stop it"])[:3] == ["ray", "job", "stop"]
    follow = finish([*RAY, *shlex.split(advice["Follow it"])[1:]])
    assert "succeeded" in follow.stdout, follow.stdout
    assert bits(stored(out)) == expected
    assert (out / "report/index.html").exists()


def test_waiting_gives_the_runs_refusal_of_an_instance_that_fits_no_node(cluster, tmp_path):
    constraints = {"name": "gaussian", "k_c": 2 * NODE_MEMORY // 8 // 10_000}
    problem = {"name": "exponential", "m": 10_000}
    job = write_job(tmp_path, problem=problem, constraints=constraints, methods=["pskm"])
    submit = kaczmarz("submit", job, "--address", cluster.url, "--out", tmp_path / "out", "--wait")
    assert submit.returncode == 2
    assert "Ray's largest node offers" in submit.stderr


def test_a_connection_of_the_users_own_is_used_only_when_asked_and_its_nodes_are_checked(cluster, tmp_path):
    import ray

    other = Path(shutil.copytree(package.ROOT, tmp_path / "other/distributed_kaczmarz"))
    with (other / "solver/__init__.py").open("a") as file:
        file.write("CHANGED = True\n")
    with contextlib.chdir(tmp_path):
        ray.init(cluster.address, runtime_env={"py_modules": [str(other)], "excludes": ["__pycache__"]})
    try:
        with pytest.raises(dk.InputError, match="already connected"):
            dk.run(TINY, tmp_path / "out")
        with pytest.raises(dk.InputError, match=f"node {socket.gethostname()} has different"):
            dk.run(TINY, tmp_path / "out", address="auto")
        assert ray.is_initialized()
    finally:
        ray.shutdown()
    assert stored(tmp_path / "out").empty


@pytest.mark.slow
def test_a_cluster_keeps_solutions_and_verifies_a_folder(cluster, tmp_path):
    out, there = tmp_path / "out", ("--address", cluster.address)
    trials = dk.run(model_job(tmp_path / "job", {}), out, serial=True)
    shutil.rmtree(tmp_path / "job")
    verdict = finish([*KACZMARZ, "verify", out, *there])
    assert (verdict.returncode, verdict.stdout[:12]) == (0, "All 4 trials")
    dk.run(model_job(tmp_path / "job", {}, keep="x", repeats=3), out, address=cluster.address)
    assert [dk.load_x(out, name).size for name in dk.load_results(out).trial_id] == [trials.n[0]] * 6
    assert set(trials.finished_at) < set(dk.load_results(out).finished_at)


def test_stored_trials_are_checked_on_the_cluster_before_they_are_reused(cluster, tmp_path):
    (tmp_path / "model.py").write_text(
        "import os, distributed_kaczmarz as dk\n"
        f"load = lambda: float(os.popen('cat {tmp_path}/load').read())\n"
        "build = lambda rng: dk.Problem(dk.System.linear([[1]], [load()]), [0], metrics={'x': max})"
    )
    job = write_job(tmp_path, {"problem": "model.py:build", "methods": "nurk"})
    for load in (1, 2):
        (tmp_path / "load").write_text(str(load))
        assert dk.run(job, tmp_path / "out", address=cluster.address)["metrics.x"].tolist() == [load]


def test_a_folder_too_large_to_send_is_refused_only_if_a_node_needs_it(cluster, tmp_path, monkeypatch):
    job = model_job(tmp_path / "job", {}, repeats=1)
    with job.with_name("scan.raw").open("wb") as scan:
        scan.truncate(MAX_BYTES + 1)
    assert set(dk.run(job, tmp_path / "shared", address=cluster.address).status) == {"converged"}
    assert sorted(os.listdir(job.parent)) == ["job.yaml", "model.py", "scan.raw"]
    unseen = FolderMarker(str(tmp_path / "nowhere"), 0, 0)
    monkeypatch.setattr(placement, "temporary_marker", lambda folder: contextlib.nullcontext(unseen))
    with pytest.raises(dk.InputError, match=r"cannot see the job's folder.*largest files are scan\.raw"):
        dk.run(job, tmp_path / "sent", address=cluster.address)
