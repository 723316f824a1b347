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
from ray._private.node import Node

from ...errors import InputError
from ...machine import ONE_THREAD, same_imports, set_variables, variables_set
from .. import interrupts
from . import loopback

_SETTINGS = {
    "RAY_worker_niceness": "0",  # trials get the priority that the user gave the run
    # Nobody reads a private Ray's metrics and events, and each task would pay for them.
    "RAY_enable_metrics_collection": "0",
    "RAY_enable_ray_event": "0",
    "RAY_task_events_report_interval_ms": "0",
    "REPORTER_UPDATE_INTERVAL_MS": "3600000",
}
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
            # A Ray that is half started cannot be stopped. This process keeps its threads.
            with interrupts.deferred(), variables_set(ONE_THREAD):
                _start(cpus, home, show_output)
            set_variables(real)
            with _watchdog(home):
                yield real
        finally:
            with interrupts.deferred():
                _stop()


def _start(cpus: int, home: Path, show_output: bool) -> None:
    # Each of these is a Python process that takes a second to start, and has nothing to do here.
    idle = ["start_api_server", "start_monitor", *([] if show_output else ["start_log_monitor"])]
    with (
        loopback.attributes(Node, **dict.fromkeys(idle, _nothing)),
        loopback.attributes(ray._private.utils, set_sigterm_handler=_nothing),
        chdir(home),  # workers import from the working directory first, whatever it holds
    ):
        ray.init(
            address="local",
            num_cpus=cpus,
            num_gpus=0,
            resources={"TPU": 0},  # on finding one, Ray would ask Google's metadata address about it
            include_dashboard=False,
            logging_level=logging.ERROR,
            log_to_driver=show_output,
            _temp_dir=str(home),
        )


def _nothing(*arguments: object, **options: object) -> None:
    pass


@contextmanager
def _watchdog(home: Path) -> Iterator[None]:
    """After a `kill -9` of this process, Ray's agents would linger for a minute, and its files for ever."""
    agents = [str(process.pid) for process in _descendants() if _is_agent(process)]
    command = ["sh", "-c", 'read _; kill -9 "$@"; sleep 3; rm -rf "$0"', str(home), *agents]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as watchdog:
        try:
            yield
        finally:
            watchdog.kill()


def _stop() -> None:
    """Ray does not wait for its workers, and one that is deep in compiled code would outlast it."""
    descendants = _descendants()
    ray.shutdown(wait_for_processes=True)
    for process in descendants:
        with suppress(psutil.Error):
            process.kill()


def _descendants() -> list[psutil.Process]:
    """The processes that Ray's daemons have started."""
    node, found = ray._private.worker._global_node, []
    for _, daemon in node.live_processes() if node else []:
        with suppress(psutil.Error):
            found += psutil.Process(daemon.pid).children(recursive=True)
    return found


def _is_agent(process: psutil.Process) -> bool:
    """Unlike workers, agents last as long as their Ray, so their pids cannot pass to others."""
    with suppress(psutil.Error):
        return bool(_AGENT.search(" ".join(process.cmdline()[:3])))
    return False
