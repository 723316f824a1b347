"""Start a private Ray on this machine for the length of one run, and leave nothing of it behind.

The order of the steps matters.

1. `loopback.confined` makes a private folder, and sets the variables that keep Ray on this machine. One of
   them makes that folder the HOME.
2. Ray starts, and its daemons inherit those variables. Signals are deferred meanwhile, so that a start is
   never left half done.
3. This process gets its real HOME back. Each worker does the same before its first trial.
4. A watchdog process starts. It cleans up if this process is killed without warning.
5. However the run ends, Ray is shut down and all its processes are killed, again with signals deferred.

Only this Ray's processes are ever killed. They are this process's children that have the private folder in
their arguments, and the descendants of those.
"""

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

_RAY_VARIABLES = {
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
_MIN_MEMORY_BYTES = 2 << 30  # what a run assumes it can have, however little is free at its start
_AGENT_COMMAND = re.compile(r"^ray::\w+Agent|/dashboard/agent.py|/agent/main.py")
_EXIT_TIMEOUT_SECONDS = 5  # for the killed processes to go

# `read` returns when its input closes, which is when this process dies. $0 is Ray's folder, and $@ the pids.
_WATCHDOG_SCRIPT = 'read _; kill -9 "$@"; sleep 3; rm -rf "$0"'


@contextmanager
def local_ray(cpus: int, show_output: bool = True) -> Iterator[dict[str, str | None]]:
    """Run a private Ray with this many CPUs for the length of the block.

    Ray's processes start with a private HOME. So it yields the user's own values of HOME and PYTHONUSERBASE,
    which workers must set before they run a trial. With `show_output`, what they print is shown here.
    """
    if ray.is_initialized():
        raise InputError(
            'This process is already connected to Ray. Pass address="auto" to run on that cluster, '
            "or call ray.shutdown() first."
        )
    real_variables = {name: os.environ.get(name) for name in ("HOME", "PYTHONUSERBASE")}
    with loopback.confined() as home, variables_set(_RAY_VARIABLES | same_imports()):
        try:
            _start(cpus, home, show_output)
            set_variables(real_variables)
            with _watchdog(home):
                yield real_variables
        finally:
            with interrupts.deferred():
                _stop(home)


def _start(cpus: int, home: Path, show_output: bool) -> None:
    """Start Ray, in up to two tries.

    Ray gives up on a slow start. The second try is quicker, as it finds its files in the system's cache.
    """
    options = _memory_options()
    for is_last_try in (False, True):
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
        except Exception as error:  # Ray raises plain exceptions
            if is_last_try:
                raise InputError(
                    f"Ray did not start, in two tries: {first_line(error)}. The machine or its disk may be "
                    "too busy. Try again, or use --serial, which needs no Ray."
                ) from error
            _stop(home)


def _memory_options() -> dict[str, int]:
    """Return the options that tell Ray how much memory it has, or none if it can find that out itself.

    Ray sees neither Slurm's limit nor a nested control group's, and it does not start on a full machine.
    """
    limit = usable_memory()
    machine = psutil.virtual_memory()
    if limit < machine.total:
        return internals.memory_options(limit)
    if machine.available < _MIN_MEMORY_BYTES:
        return internals.memory_options(min(limit, _MIN_MEMORY_BYTES))
    return {}


@contextmanager
def _watchdog(home: Path) -> Iterator[None]:
    """Keep a shell waiting that kills Ray's agents and deletes its folder if this process dies in the block.

    After a `kill -9` of this process, the agents would otherwise linger for a minute, and the files for ever.
    """
    agents = [str(process.pid) for process in _find_processes(home) if _is_agent(process)]
    command = ["sh", "-c", _WATCHDOG_SCRIPT, str(home), *agents]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as watchdog:
        try:
            yield
        finally:
            watchdog.kill()


def _stop(home: Path) -> None:
    """Shut Ray down, and kill all its processes.

    Ray does not wait for its workers, and one that is deep in compiled code would outlast it.
    """
    processes = _find_processes(home)  # first, while the workers can still be found through their parents
    ray.shutdown()
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    children = [process for process in psutil.Process().children() if process in processes]
    psutil.wait_procs(children, _EXIT_TIMEOUT_SECONDS)


def _find_processes(home: Path) -> list[psutil.Process]:
    """Find this Ray's daemons, by its folder in their arguments, and all that they have started."""
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(f"{home}/ray/" in word for word in child.cmdline()):
                found += [child, *child.children(recursive=True)]
    return found


def _is_agent(process: psutil.Process) -> bool:
    """Return True for one of Ray's agents.

    Unlike workers, agents last as long as their Ray. So their pids, which the watchdog holds, are not
    reused by other processes meanwhile.
    """
    with suppress(psutil.Error):
        return bool(_AGENT_COMMAND.search(" ".join(process.cmdline()[:3])))
    return False
