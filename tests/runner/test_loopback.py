import os
import re
import tempfile
from pathlib import Path

import psutil
import pytest
import ray
from fixtures.confinement import UNCONFINED, ask_ray
from fixtures.harness import kaczmarz, write_job

from distributed_kaczmarz.machine import variables_set
from distributed_kaczmarz.runner.ray import loopback
from distributed_kaczmarz.runner.worker.package import ROOT


def test_the_private_home_and_its_token_are_gone_after_a_run(ray_is_confined):
    environment = ray_is_confined["environment"]
    assert Path(environment["RAY_AUTH_TOKEN_PATH"]).parent == Path(environment["HOME"])
    assert not Path(environment["HOME"]).exists()


def test_the_check_notices_each_way_out_of_an_unconfined_ray(tmp_path):
    with variables_set(UNCONFINED | {"HOME": str(tmp_path)}):
        answer = ask_ray()
    assert sorted(answer["contacts"]) == ["cloud metadata", "public address", "usage report"]
    assert (answer["statistics"], answer["uv"], answer["token"]) == (True, True, False)


def test_rays_folder_is_short_and_private_under_a_long_tmpdir(tmp_path, monkeypatch):
    long = tmp_path / ("x" * 120)
    long.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(long))
    with loopback.private_folder() as folder:
        assert len(f"{folder}/ray/session_2026-01-01_00-00-00_000000_4194304/sockets/plasma_store") <= 103
        assert os.stat(folder).st_mode & 0o077 == 0


@pytest.mark.parametrize("change", ["2.51.2", "2.62.0", "3.0.0.dev0", "a private part has gone"])
def test_a_ray_that_cannot_be_shown_to_stay_on_loopback_is_not_started(change, tmp_path, monkeypatch):
    if change[0].isdigit():
        monkeypatch.setattr(ray, "__version__", change)
    else:
        monkeypatch.delattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER")
    monkeypatch.setattr(ray, "init", lambda **_: pytest.fail("Ray was started"))
    run = kaczmarz("run", write_job(tmp_path), "--out", tmp_path / "out", "--workers", 1)
    assert run.returncode == 2
    assert re.search("stay on loopback.*--serial", run.stderr)


def test_a_ray_that_starts_too_slowly_is_ended_tried_again_and_then_explained(tmp_path, monkeypatch):
    """Its first daemon really starts."""
    daemons, before = [], set(psutil.Process().children())

    def time_out(node):
        daemons.extend(set(psutil.Process().children()) - before)
        raise Exception("The current node timed out during startup.")

    monkeypatch.setattr("ray._private.node.Node.start_ray_processes", time_out)
    run = kaczmarz("run", write_job(tmp_path), "--out", tmp_path / "out", "--workers", 1)
    assert run.returncode == 2
    assert re.search("Ray did not start.*timed out during startup.*--serial", run.stderr)
    assert len(daemons) == 2
    assert not any(daemon.is_running() for daemon in daemons)


def test_one_file_holds_all_private_parts_of_ray():
    users = [file.name for file in ROOT.rglob("*.py") if re.search(r"\bray\._[a-z]", file.read_text())]
    assert users == ["internals.py"]
