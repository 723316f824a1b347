"""The share of a machine that a run may use, and reading results where there is no POSIX."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from fixtures.harness import finish, kaczmarz, stored, write_job

from distributed_kaczmarz import machine

NO_LIMIT = "9223372036854771712"
GROUPS = {
    "version 2, nested": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/cpu.max": "800000 100000",
            "slurm/job_7/cpu.max": "250000 100000",
            "slurm/job_7/memory.max": "5000000",
            "slurm/job_7/step_0/cpu.max": "max 100000",
            "slurm/job_7/step_0/memory.max": "max",
            "other/memory.max": "1",
        },
    ),
    "version 2, in a container": ("0::/", {"cpu.max": "300000 100000", "memory.max": "5000000"}),
    "version 1, nested": (
        "4:memory:/a:b/c\n2:cpu,cpuacct:/d\n1:cpuset:/e\n0::/",
        {
            "memory/a:b/memory.limit_in_bytes": "5000000",
            "memory/a:b/c/memory.limit_in_bytes": NO_LIMIT,
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "100000",
            "cpu,cpuacct/d/cpu.cfs_quota_us": "150000",
            "cpu,cpuacct/d/cpu.cfs_period_us": "50000",
        },
    ),
    "version 1, in a container that is told its host's path": (
        "4:memory:/docker/abc\n2:cpu:/docker/abc",
        {
            "memory/memory.limit_in_bytes": "5000000",
            "cpu/cpu.cfs_quota_us": "300000",
            "cpu/cpu.cfs_period_us": "100000",
        },
    ),
}


@pytest.fixture
def large_machine(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_CGROUP_MEMBERSHIP", tmp_path / "own")


@pytest.mark.parametrize("layout", GROUPS)
def test_the_tightest_control_group_above_the_process_counts(layout, large_machine, tmp_path):
    own, files = GROUPS[layout]
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (machine.usable_cpus(), machine.usable_memory()) == (3, 5_000_000)


@pytest.mark.parametrize(
    "given",
    [
        {"CPUS_PER_TASK": 3, "CPUS_ON_NODE": 6, "MEM_PER_NODE": 300},
        {"CPUS_ON_NODE": 3, "MEM_PER_CPU": 100},
        {"CPUS_ON_NODE": 3, "MEM_PER_CPU": 100, "MEM_PER_NODE": 0},
    ],
)
def test_a_run_keeps_to_what_slurm_has_given(given, large_machine, monkeypatch):
    for name, value in given.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert (machine.usable_cpus(), machine.usable_memory()) == (3, 300 * 2**20)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has taskset")
def test_a_run_keeps_to_tasksets_cpus():
    program = "from distributed_kaczmarz.machine import usable_cpus; print(usable_cpus())"
    one = min(os.sched_getaffinity(0))
    assert finish(["taskset", "-c", one, sys.executable, "-c", program]).stdout == "1\n"


@pytest.mark.parametrize(("sysctl", "cpus"), [("echo 6", 6), ("echo unknown oid >&2; exit 1", 64)])
def test_on_a_mac_only_performance_cores_count(sysctl, cpus, large_machine, tmp_path, monkeypatch):
    (tmp_path / "sysctl").touch(0o700)
    (tmp_path / "sysctl").write_text(f'#!/bin/sh\n[ "$2" = hw.perflevel0.logicalcpu ] && {sysctl}')
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "platform", "darwin")
    assert machine.usable_cpus() == cpus


def test_on_a_mac_the_command_limits_accelerate_before_numpy_is_loaded():
    program = (
        "import os, sys, typer; sys.platform = 'darwin'; import distributed_kaczmarz.cli;"
        "print(os.environ['VECLIB_MAXIMUM_THREADS'], 'numpy' in sys.modules)"
    )
    assert finish([sys.executable, "-c", program]).stdout == "1 False\n"


@pytest.mark.parametrize("options", [["--workers", 2], ["--serial"]])
def test_without_ray_a_run_finishes_and_says_once_why_it_has_one_core(options, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    run = kaczmarz("run", write_job(tmp_path), "--out", tmp_path / "out", *options)
    assert list(stored(tmp_path / "out").status) == ["converged"] * 4
    assert run.stderr.count("on one core. Ray is not installed") == (options != ["--serial"])


@pytest.mark.parametrize("command", ["run", "submit"])
def test_without_ray_a_cluster_is_refused(command, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    run = kaczmarz(command, write_job(tmp_path), "--out", tmp_path / "out", "--address", "http://127.0.0.1:9")
    assert (run.returncode, "Ray is not installed" in run.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


# Libraries have their own ways on Windows, so only this package's code is denied.
WITHOUT_POSIX = """
import builtins, os, signal, sys, types

def without(module, *names):
    copy = types.ModuleType(module.__name__)
    vars(copy).update({name: value for name, value in vars(module).items() if not name.startswith(names)})
    return copy

LESSER = {
    "os": without(os, "getuid", "geteuid", "fork", "killpg", "sched_", "uname", "nice", "O_DIRECTORY"),
    "signal": without(signal, "SIGKILL", "SIGALRM", "SIGHUP", "setitimer", "pthread_"),
}
real_import = builtins.__import__

def windows_import(name, scope=None, *more, **options):
    if (scope or {}).get("__name__", "").startswith("distributed_kaczmarz"):
        if name in ("fcntl", "resource", "pwd", "grp", "termios", "ray"):
            raise ModuleNotFoundError(name)
        if name in LESSER:
            return LESSER[name]
    return real_import(name, scope, *more, **options)

builtins.__import__ = windows_import
import distributed_kaczmarz as dk
from distributed_kaczmarz.cli.app import app

assert len(dk.load_results(sys.argv[1]))
for command in ("status", "report"):
    app([command, sys.argv[1]], standalone_mode=False)
"""


def test_reading_and_reporting_need_nothing_that_windows_lacks(tmp_path):
    out = shutil.copytree(Path(__file__).parent / "release/format1", tmp_path / "out")
    shutil.rmtree(out / "report", ignore_errors=True)
    done = finish([sys.executable, "-c", WITHOUT_POSIX, out])
    assert done.returncode == 0, done.stderr
    assert (out / "report/index.html").exists()
