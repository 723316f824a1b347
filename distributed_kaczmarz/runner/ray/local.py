"""A private Ray on this machine, for the length of one run."""

import logging
import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path

import psutil
import ray

from ...errors import InputError
from ...machine import ONE_THREAD, same_imports, set_variables, usable_memory, variables_set
from .. import interrupts
from . import first_line, internals, loopback

_SETTINGS = {
    "RAY_worker_niceness": "0",  # trials get the priority that the user gave the run
    "RAY_worker_register_timeout_seconds": "600",  # Python can take minutes to start from a network disk
    # Ray would end our workers, however small, whenever others fill the machine. The kernel picks better.
    "RAY_memory_monitor_refresh_ms": "0",
    "RAY_OBJECT_STORE_ALLOW_SLOW_STORAGE": "1",  # where /dev/shm is small
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # trials see the GPUs that a serial run does
    # Nobody reads a private Ray's metrics and events, and each task would pay for them.
    "RAY_enable_metrics_collection": "0",
    "RAY_enable_ray_event": "0",
    "RAY_task_events_report_interval_ms": "0",
    "REPORTER_UPDATE_INTERVAL_MS": "3600000",
}
_LEAST_BYTES = 2 << 30  # what a run assumes it can have, however little is free at its start
_AGENT = re.compile(r"^ray::\w+Agent|/dashboard/agent.py|/agent/main.py")


@contextmanager
def local_ray(cpus: int, show_output: bool = True) -> Iterator[dict[str, str | None]]:
    """Start Ray and stop it again. Gives the variables that trials must get back, such as HOME."""
    if ray.is_initialized():
        raise InputError(
            'This process is already connected to Ray. Pass address="auto" to run on that cluster, '
            "or call ray.shutdown() first."
        )
    real = {name: os.environ.get(name) for name in ("HOME", "PYTHONUSERBASE")}
    with loopback.confined() as home, variables_set(_SETTINGS | same_imports()):
        try:
            _start(cpus, home, show_output)
            set_variables(real)
            with _watchdog(home):
                yield real
        finally:
            with interrupts.deferred():
                _stop(home)


def _start(cpus: int, home: Path, show_output: bool) -> None:
    """Ray gives up on a slow start. A second one finds the files that it needs in the system's cache."""
    options = _memory_options()
    for last_try in (False, True):
        try:
            with (
                interrupts.deferred(),
                variables_set(ONE_THREAD),  # for the workers: this process keeps its threads
                internals.without_idle_daemons(show_output),
                chdir(home),  # workers import from the working directory first, whatever it holds
            ):
                ray.init(
                    address="local",
                    num_cpus=cpus,
                    num_gpus=0,
                    resources={"TPU": 0},  # on finding one, Ray would ask Google's metadata address about it
                    include_dashboard=False,
                    logging_level=logging.CRITICAL,
                    log_to_driver=show_output,
                    **options,
                )
            return
        except SystemExit:  # from Ray's own handler of SIGTERM
            raise KeyboardInterrupt from None
        except Exception as error:  # Ray raises plain ones
            if last_try:
                raise InputError(
                    f"Ray did not start, in two tries: {first_line(error)}. The machine or its disk may be "
                    "too busy. Try again, or use --serial, which needs no Ray."
                ) from error
            _stop(home)


def _memory_options() -> dict[str, int]:
    """Ray sees neither Slurm's limit nor a nested control group's, and does not start on a full machine."""
    limit, machine = usable_memory(), psutil.virtual_memory()
    if limit < machine.total:
        return internals.memory_options(limit)
    return internals.memory_options(min(limit, _LEAST_BYTES)) if machine.available < _LEAST_BYTES else {}


@contextmanager
def _watchdog(home: Path) -> Iterator[None]:
    """After a `kill -9` of this process, Ray's agents would linger for a minute, and its files for ever."""
    agents = [str(process.pid) for process in _processes(home) if _is_agent(process)]
    command = ["sh", "-c", 'read _; kill -9 "$@"; sleep 3; rm -rf "$0"', str(home), *agents]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as watchdog:
        try:
            yield
        finally:
            watchdog.kill()


def _stop(home: Path) -> None:
    """Ray does not wait for its workers, and one that is deep in compiled code would outlast it."""
    processes = _processes(home)
    ray.shutdown()
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs([process for process in psutil.Process().children() if process in processes], 5)


def _processes(home: Path) -> list[psutil.Process]:
    """Ray's daemons, which are known by its folder in their arguments, and all that they have started."""
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(f"{home}/ray/" in word for word in child.cmdline()):
                found += [child, *child.children(recursive=True)]
    return found


def _is_agent(process: psutil.Process) -> bool:
    """Unlike workers, agents last as long as their Ray, so their pids cannot pass to others."""
    with suppress(psutil.Error):
        return bool(_AGENT.search(" ".join(process.cmdline()[:3])))
    return False
