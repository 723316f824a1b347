"""`kaczmarz run` as the entrypoint of a real Ray job, on one node.

Nodes on one machine share Ray's folder, and a second would unpack the job anew under its running driver.
"""

import sys

from fixtures.harness import KACZMARZ, bits, finish, model_job, stored
from fixtures.nodes import cluster_of_nodes, free_port

import distributed_kaczmarz as dk


def test_run_works_as_a_ray_job_and_refuses_the_folder_that_ray_deletes(ray_is_confined, tmp_path):
    job = model_job(tmp_path / "job", {}, report={"only": "medians"})
    settings = '{"env_vars": {"OMP_NUM_THREADS": "1"}, "excludes": ["*.log"]}'
    dashboard = {"dashboard_host": "127.0.0.1", "dashboard_port": free_port()}
    with cluster_of_nodes(
        1, include_dashboard=True, dashboard_agent_listen_port=free_port(), **dashboard
    ) as cluster:
        submit = [sys.executable, "-m", "ray.scripts.scripts", "job", "submit", "--address", cluster.url]
        submit += ["--working-dir", job.parent, "--runtime-env-json", settings]
        submit += ["--", *KACZMARZ, "run", job.name, "--address", "auto"]
        assert "which Ray deletes" in finish(submit).stdout
        kept = finish([*submit, "--out", tmp_path / "out"])
    assert kept.returncode == 0, kept.stdout
    assert bits(stored(tmp_path / "out")) == bits(dk.run(job, tmp_path / "serial", serial=True))
