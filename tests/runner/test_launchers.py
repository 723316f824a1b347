"""cluster.yaml and the Slurm script are validated here, and never launched."""

import json
import os
import shlex
from importlib.resources import files
from pathlib import Path

import jsonschema
import pytest
import yaml
from fixtures.harness import finish

ROOT = Path(__file__).parents[2]
CONFIG = yaml.safe_load((ROOT / "cluster.yaml").read_text())


def test_cluster_yaml_meets_rays_schema():
    jsonschema.validate(CONFIG, json.loads(files("ray.autoscaler").joinpath("ray-schema.json").read_text()))


def test_cluster_yaml_scales_spot_workers_from_none_and_installs_this_checkout():
    worker = CONFIG["available_node_types"]["worker"]
    assert worker["node_config"]["InstanceMarketOptions"]["MarketType"] == "spot"
    assert worker["min_workers"] == 0 < worker["max_workers"] <= CONFIG["max_workers"]
    ((target, source),) = CONFIG["file_mounts"].items()
    assert (ROOT / source / "pyproject.toml").exists()
    assert any("pip install" in command and target in command for command in CONFIG["setup_commands"])


def test_cluster_yaml_opens_no_port_and_keeps_authentication():
    assert "security_group" not in CONFIG["provider"]
    assert CONFIG.get("auth_mode", "token") == "token"
    assert "--dashboard-host=127.0.0.1" in CONFIG["head_start_ray_commands"][-1]


@pytest.mark.parametrize("key", ["head_start_ray_commands", "worker_start_ray_commands"])
def test_cluster_yaml_gives_ray_start_only_options_that_it_has(key):
    from ray.scripts.scripts import start

    options = shlex.split(CONFIG[key][-1].partition("ray start")[2])
    assert start.make_context("start", options).params["disable_usage_stats"]


def test_the_slurm_script_passes_its_arguments_to_a_run_on_all_its_nodes(tmp_path):
    from ray.scripts.symmetric_run import symmetric_run

    stand_ins = {"scontrol": "printf 'n1\\nn2\\nn3\\n'", "ray": "true", "srun": "printf '%s\\n' \"$@\""}
    for name, body in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"SLURM_JOB_NODELIST": "n[1-3]", "SLURM_JOB_NUM_NODES": "3", "SLURM_CPUS_ON_NODE": "8"}
    environment = slurm | {"PATH": os.pathsep.join([str(tmp_path), os.defpath])}
    words = finish(["bash", ROOT / "jobs/slurm.sbatch", "my job.yaml"], env=environment).stdout.splitlines()

    start, separator = words.index("symmetric-run") + 1, words.index("--")
    given = symmetric_run.make_context("symmetric-run", words[start:separator]).params
    assert (given["address"], given["min_nodes"]) == ("n1:6379", 3)
    assert words[separator + 1 :] == ["kaczmarz", "run", "my job.yaml", "--address", "auto"]
