import os
import tempfile
from pathlib import Path

from fixtures.confinement import UNCONFINED, ask_ray

from distributed_kaczmarz.machine import variables_set
from distributed_kaczmarz.runner.ray import loopback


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
        assert len(f"{folder}/session_2026-01-01_00-00-00_000000_4194304/sockets/plasma_store") <= 103
        assert os.stat(folder).st_mode & 0o077 == 0
