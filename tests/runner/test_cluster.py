"""A real Ray cluster of several nodes, all on loopback."""

import contextlib
import os
import shlex
import shutil
import socket
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from fixtures.harness import (
    KACZMARZ,
    PATIENCE,
    TINY,
    bits,
    family,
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

import distributed_kaczmarz as dk
from distributed_kaczmarz.runner import loopback, package

RAY = [sys.executable, "-m", "ray.scripts.scripts"]
NODE_MEMORY = 300_000_000


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture(scope="module")
def cluster(ray_is_confined):
    """A head that runs no trials, and one worker node. Each node has its own home and temporary folder."""
    port, dashboard = free_port(), free_port()
    # The shipped copy of the package would otherwise spend a while compiling what is compiled already.
    cache = {"NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR") or str(package.ROOT / "__pycache__")}
    with loopback.confined() as home, loopback.variables(cache), contextlib.ExitStack() as stack:

        def add_node(name, *options):
            (private := home / name).mkdir()
            shutil.copy(home / "ray_bootstrap_config.yaml", private)
            path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])
            variables = {"NODE_NAME": name, "HOME": str(private), "TMPDIR": str(private), "PATH": path}
            command = [
                *RAY, "start", "--block", "--num-gpus=0", '--resources={"TPU": 0}', f"--memory={NODE_MEMORY}",
                "--object-store-memory=100000000", "--min-worker-port=0", "--max-worker-port=0",
                f"--dashboard-agent-listen-port={free_port()}",
                *(options or [f"--address=127.0.0.1:{port}", "--num-cpus=1"]),
            ]  # fmt: skip
            output = stack.enter_context((log := private / "log").open("w"))
            node = stack.enter_context(
                started(
                    command, cwd=private, env=os.environ | variables, stdout=output, stderr=subprocess.STDOUT
                )
            )
            wait_until(lambda: "Ray runtime started" in log.read_text(), node)
            return node

        quick_to_notice = (
            '--system-config={"health_check_period_ms": 500, "health_check_initial_delay_ms": 0}'
        )
        add_node(
            "head", "--head", "--num-cpus=0", f"--port={port}", f"--dashboard-port={dashboard}",
            f"--ray-client-server-port={free_port()}", "--no-monitor", quick_to_notice,
        )  # fmt: skip
        yield SimpleNamespace(
            address=f"127.0.0.1:{port}",
            url=f"http://127.0.0.1:{dashboard}",
            first=add_node("first"),
            add_node=add_node,
        )


def test_a_run_uses_a_node_that_joins_outlives_one_that_dies_and_gives_the_serial_bits(cluster, tmp_path):
    log, slow, out = tmp_path / "notes", tmp_path / "slow", tmp_path / "out"
    job = model_job(tmp_path / "job", {"notes": str(log), "slow_while": str(slow)}, repeats=150)
    expected = bits(dk.run(job, tmp_path / "serial", serial=True))
    slow.touch()

    def has_worked(name):
        return any(node == name for _, node in notes(log, "solving"))

    with started([*KACZMARZ, "run", job, "--out", out, "--address", cluster.address], cwd=tmp_path) as driver:
        wait_until(lambda: has_worked("first"), driver)
        shutil.rmtree(job.parent)  # no node may need the user's own copy
        cluster.add_node("second")
        wait_until(lambda: has_worked("second"), driver)
        kill(family(cluster.first))
        slow.unlink()
        _, stderr = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 0, stderr
    assert len(stored(out)) == 300
    assert bits(stored(out)) == expected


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
