"""Ray's real autoscaler, with nodes that are processes on this machine."""

import contextlib
import json
import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest
from fixtures.fake_nodes import HEAD_ID, config
from fixtures.harness import (
    KACZMARZ,
    PATIENCE,
    alive,
    family,
    finish,
    kill,
    started,
    wait_until,
    write_job,
)
from fixtures.nodes import QUICK, HeldJob, free_port

from distributed_kaczmarz.machine import same_imports, variables_set
from distributed_kaczmarz.runner.ray import loopback

MEMORY = {"small": 20_000_000, "large": 200_000_000}


@pytest.fixture(scope="module", params=[2, pytest.param(1, marks=pytest.mark.slow)], ids="v{}".format)
def cluster(request, ray_is_confined):
    port = free_port()
    settings = {
        "RAY_FAKE_CLUSTER": "1",
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        "RAY_enable_autoscaler_v2": str(request.param - 1),
        "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
    }
    with loopback.confined() as home, variables_set(QUICK):
        (home / "config").write_text(json.dumps(config(f"127.0.0.1:{port}", MEMORY)))
        command = [
            sys.executable, "-m", "ray.scripts.scripts", "start", "--head", "--block", "--num-cpus=0",
            f"--port={port}", f"--ray-client-server-port={free_port()}", "--include-dashboard=false",
            "--min-worker-port=0", "--max-worker-port=0", "--dashboard-agent-listen-port=0",
            '--resources={"TPU": 0}', f"--autoscaling-config={home}/config",
        ]  # fmt: skip
        with started(command, env=os.environ | settings | same_imports(), stdout=subprocess.DEVNULL) as head:
            wait_until((home / "ray/ray_current_cluster").exists, head)
            yield SimpleNamespace(address=f"127.0.0.1:{port}", head=head)


def workers(cluster):
    """The raylet of each node that the autoscaler has started, with the node's kind."""
    found = {}
    for process in alive(family(cluster.head)):
        with contextlib.suppress(psutil.Error):
            if process.name() == "raylet" and (kind := process.environ().get("RAY_NODE_TYPE_NAME")):
                found[process] = kind
    return found


@pytest.mark.slow
def test_workers_appear_one_is_lost_a_large_instance_waits_for_a_large_node_and_all_go(cluster, tmp_path):
    """The last experiment's matrix takes 40 MB. It is asked for only when a small node is at work."""
    problem, constraints = {"name": "exponential", "m": 10_000}, {"name": "uniform", "xi": 0, "k_c": 500}
    large = {"problem": problem, "constraints": constraints, "methods": ["pskm"], "stop": {"max_iter": 20}}
    job = HeldJob(tmp_path, large=large)
    assert not workers(cluster)
    with started([*KACZMARZ, "run", job.file, "--out", job.out, "--address", cluster.address]) as driver:
        wait_until(job.hosts, driver)
        ((raylet, kind),) = workers(cluster).items()
        assert kind == "small"
        kill(family(raylet))
        job.release()
        wait_until(lambda: "large" in workers(cluster).values(), driver)
        _, stderr = driver.communicate(timeout=PATIENCE)
    assert driver.returncode == 0, stderr
    assert "waits for the autoscaler to start a larger one" in stderr
    job.check_bits()
    wait_until(lambda: not workers(cluster))


def test_an_instance_that_no_kind_of_node_can_hold_is_refused(cluster, tmp_path):
    problem, constraints = {"name": "exponential", "m": 10_000}, {"name": "gaussian", "k_c": 5000}
    job = write_job(tmp_path, problem=problem, constraints=constraints, methods=["pskm"])
    run = finish([*KACZMARZ, "run", job, "--address", cluster.address], cwd=tmp_path)
    assert run.returncode == 2
    assert "the autoscaler's largest kind of node offers 200.0 MB" in run.stderr
