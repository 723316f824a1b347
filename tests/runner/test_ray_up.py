"""`ray up` over a real SSH server, on two hosts of a sandbox. The AWS form is never launched."""

import json
import runpy
import shutil
import sys
import uuid
from importlib.resources import files
from pathlib import Path

import boto3
import jsonschema
import pytest
import yaml
from fixtures.aws import local_aws
from fixtures.harness import wait_until
from fixtures.nodes import HeldJob
from fixtures.sandbox import ENVIRONMENT, HOSTS, LOCAL, Sandbox, require

ROOT = Path(__file__).parents[2]
AWS, LAB = (yaml.safe_load((ROOT / name).read_text()) for name in ("cluster.yaml", "clusters/lab.yaml"))
SCHEMA = json.loads(files("ray.autoscaler").joinpath("ray-schema.json").read_text())
NODE = "~/distributed-kaczmarz/clusters/node.sh"

SSHD = """
HostKey {folder}/key
AuthorizedKeysFile {folder}/key.pub
StrictModes no
PidFile none
SetEnv {variables}
"""


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    require("sshd", "ssh", "rsync")
    folder = tmp_path_factory.mktemp("lab")
    # A command that comes in over SSH inherits nothing. One CPU on each host is enough.
    variables = ENVIRONMENT | {"AUTOSCALER_UPDATE_INTERVAL_S": 1, "RAY_OVERRIDE_RESOURCES": '{\\"CPU\\":1}'}
    variables["PATH"] = "/usr/bin:/bin"
    settings = " ".join(f'"{name}={value}"' for name, value in variables.items())
    (folder / "sshd").write_text(SSHD.format(folder=folder, variables=settings))
    with Sandbox(folder, RAY_AUTH_MODE="token") as sandbox:
        sandbox.run("desk", "ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", "key")
        for host in ("n1", "n2"):
            # In place of `node.sh install`, which needs the internet.
            sandbox.path(host, f"{LOCAL}/home/kaczmarz-env").symlink_to(sys.prefix)
            sshd = shutil.which("sshd", path=ENVIRONMENT["PATH"])
            sandbox.run(host, sshd, "-f", folder / "sshd", "-o", f"ListenAddress={HOSTS[host]}")
        yield sandbox


def ray_processes(lab):
    return [process for process in lab.processes() if process.name() in ("raylet", "gcs_server")]


def test_up_submit_results_and_stop_on_a_labs_machines(lab, tmp_path):
    config = LAB | {
        "cluster_name": f"test-{uuid.uuid4().hex[:8]}",
        "provider": LAB["provider"] | {"head_ip": HOSTS["n1"], "worker_ips": [HOSTS["n2"]]},
        "auth": {"ssh_user": "root", "ssh_private_key": str(lab.folder / "key")},
        "head_setup_commands": [],
        "worker_setup_commands": [],
    }
    if "auth_mode" not in SCHEMA["properties"]:  # an older `ray up` leaves the token to the user
        lab.run("desk", "ray", "get-auth-token", "--generate")
        config["file_mounts"] = LAB["file_mounts"] | {"~/.ray/auth_token": "~/.ray/auth_token"}
    (file := tmp_path / "lab.yaml").write_text(yaml.safe_dump(config))
    job = HeldJob(tmp_path)

    lab.run("desk", "ray", "up", "--yes", file, cwd=ROOT)
    lab.run("desk", "kaczmarz", "submit", job.file, "--address", "http://127.0.0.1:8265", "--out", job.out)
    wait_until(lambda: job.hosts() == {"n1", "n2"})
    job.release()
    wait_until((job.out / "report/index.html").exists)
    job.check_bits()

    assert len(ray_processes(lab)) == 3
    lab.run("n2", "bash", "-c", f"{NODE} stop")
    wait_until(lambda: len(ray_processes(lab)) == 2)  # the head's Ray, which is in plain sight, runs on
    lab.run("desk", "ray", "exec", file, f"{NODE} stop", cwd=ROOT)
    wait_until(lambda: not ray_processes(lab))


@pytest.mark.parametrize("config", [AWS, LAB], ids=["aws", "lab"])
def test_each_form_meets_rays_schema_keeps_its_token_and_ends_no_other_ray(config):
    jsonschema.validate(config, SCHEMA)
    assert config.get("auth_mode", "token") == "token"
    assert "security_group" not in config["provider"]
    assert "--dashboard-host=127.0.0.1" in config["head_start_ray_commands"][-1]
    assert "ray stop" not in json.dumps(config) + (ROOT / "clusters/node.sh").read_text()


def test_the_aws_form_starts_its_nodes_as_the_lab_form_does_and_scales_spot_workers_from_none():
    for key in ("file_mounts", "rsync_exclude", "worker_setup_commands", "worker_start_ray_commands"):
        assert AWS[key] == LAB[key]
    assert AWS["head_setup_commands"] == [f"{LAB['head_setup_commands'][0]} boto3"]
    assert AWS["head_start_ray_commands"][1:] == LAB["head_start_ray_commands"]
    worker = AWS["available_node_types"]["worker"]
    assert worker["node_config"]["InstanceMarketOptions"]["MarketType"] == "spot"
    assert worker["min_workers"] == 0 < worker["max_workers"] <= AWS["max_workers"]


def test_the_aws_head_gives_its_workers_its_own_image_without_reading_ssm(tmp_path, monkeypatch):
    (file := tmp_path / "ray_bootstrap_config.yaml").write_text(json.dumps(AWS))
    _, script, argument = AWS["head_start_ray_commands"][0].split()
    assert argument == f"~/{file.name}"
    monkeypatch.setenv("MOTO_EC2_LOAD_DEFAULT_AMIS", "false")
    monkeypatch.setattr(sys, "argv", [script, str(file)])
    with local_aws():
        ec2 = boto3.client("ec2", region_name=AWS["provider"]["region"])
        for image, cluster in (("ami-0bad", "another"), ("ami-0123", AWS["cluster_name"])):
            tags = [{"Key": "ray-cluster-name", "Value": cluster}, {"Key": "ray-node-type", "Value": "head"}]
            tagged = [{"ResourceType": "instance", "Tags": tags}]
            ec2.run_instances(ImageId=image, MinCount=1, MaxCount=1, TagSpecifications=tagged)
        runpy.run_path(script.replace("~/distributed-kaczmarz", str(ROOT)), run_name="__main__")
    assert (
        json.loads(file.read_text())["available_node_types"]["worker"]["node_config"]["ImageId"] == "ami-0123"
    )
