"""One driver at a time, where file locks are shared, local to a host, or missing."""

import errno
import fcntl
import json
import os
import time

import pytest
from fixtures.harness import TINY

import distributed_kaczmarz as dk
from distributed_kaczmarz.store import Folder, lock


def lease_elsewhere(folder, age):
    lease = {"host": "node17", "pid": 7, "started": 0, "token": "theirs"}
    (folder / ".driver.json").write_text(json.dumps(lease))
    os.utime(folder / ".driver.json", (time.time() - age,) * 2)


def test_another_hosts_lease_holds_until_it_lapses_though_the_file_lock_is_free(tmp_path):
    lease_elsewhere(tmp_path, age=20)
    with pytest.raises(dk.InputError, match=r"process 7 on node17.*free again in \d+ s"):
        dk.run(TINY, tmp_path, serial=True)
    lease_elsewhere(tmp_path, age=61)
    assert len(dk.run(TINY, tmp_path, serial=True)) == 4


@pytest.mark.parametrize("error", [-86_400, 86_400])
@pytest.mark.parametrize(("age", "holder"), [(20, "process 7 on node17"), (61, None)])
def test_a_lease_lapses_by_the_file_systems_clock(tmp_path, monkeypatch, error, age, holder):
    lease_elsewhere(tmp_path, age)
    wrong_time = time.time() + error
    monkeypatch.setattr(time, "time", lambda: wrong_time)
    assert Folder(tmp_path).lock.holder() == holder
    assert os.listdir(tmp_path) == [".driver.json"]


def test_a_driver_stops_when_another_host_has_written_its_lease_later(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_SETTLE_SECONDS", 0)
    ours = Folder(tmp_path).lock
    with ours.held():
        lease_elsewhere(tmp_path, age=0)
        with pytest.raises(dk.InputError, match="node17"):
            ours.renew()
    assert ours.holder() == "process 7 on node17"


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_without_file_locks_the_lease_keeps_a_second_driver_out(code, tmp_path, monkeypatch):
    def flock(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_SETTLE_SECONDS", 0)
    with Folder(tmp_path).lock.held(), pytest.raises(dk.InputError, match=f"process {os.getpid()} "):
        dk.run(TINY, tmp_path, serial=True)
    assert Folder(tmp_path).lock.holder() is None


@pytest.mark.parametrize("content", [b"", b"[1]", b'{"host": "x"}', b"\xff\xfe\x00"])
def test_a_damaged_lease_holds_nothing(content, tmp_path):
    (tmp_path / ".driver.json").write_bytes(content)
    assert Folder(tmp_path).lock.holder() is None


def test_a_run_deletes_abandoned_drafts_and_no_others(tmp_path):
    old, young, theirs = (tmp_path / f".draft-{name}" for name in ("a" * 32, "b" * 32, "chapter"))
    for path in old, young, theirs:
        path.touch()
    for path in old, theirs:
        os.utime(path, (0, 0))
    with Folder(tmp_path).lock.held():
        assert (old.exists(), young.exists(), theirs.exists()) == (False, True, True)
