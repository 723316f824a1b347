"""All that this package knows of Ray's private parts. No other module may use them.

A local run needs two of them to stay on loopback: the constant that tells Ray to find an outside address
for itself, and the calls that make it read its token again. It refuses to start without those (see
`can_confine`). The rest only improve things, and do nothing on a Ray that lacks them. So attaching and
submitting need none.

Private names are looked up from strings, such as "module:Class.method", so that a missing one is no error.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import psutil
import yaml

_CONSTANTS = "ray._private.ray_constants"

# Ray divides a machine's memory between its object store and its tasks in these fractions.
OBJECT_STORE_FRACTION = 0.3
_TASK_FRACTION = 0.7
_MIN_OBJECT_STORE_BYTES = 80_000_000  # Ray refuses one of less than 75 MiB


def can_confine() -> bool:
    """Return True if this Ray has the private parts that `loopback.confined` needs."""
    needed = (
        f"{_CONSTANTS}:ENABLE_RAY_CLUSTER",
        "ray._raylet:Config.initialize",
        "ray._raylet:AuthenticationTokenLoader.reset_cache",
    )
    return all(_find(name) is not None for name in needed)


def reread_token() -> None:
    """Make Ray read its settings and its token again. It would otherwise do so only once in a process."""
    _find("ray._raylet:Config").initialize("")
    _find("ray._raylet:AuthenticationTokenLoader").instance().reset_cache()


def plain_driver(loopback: bool) -> AbstractContextManager[None]:
    """Keep this process's Ray from shipping the working folder, and if `loopback`, from looking outside.

    Ray would ship the folder under `uv run`, and it would look for this machine's outside address. Variables
    of the environment can switch both off. But Ray reads them when it is imported, which the user may have
    done already. So the constants that hold them are replaced, for the length of the block.
    """
    constants = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}
    if loopback:
        constants["ENABLE_RAY_CLUSTER"] = False
    return _replace_attributes(_CONSTANTS, constants)


def without_idle_daemons(show_output: bool) -> AbstractContextManager[None]:
    """Keep a Ray that is started within the block from starting the daemons that a private Ray does not need.

    Each is a Python process that takes a second to start. The log monitor is needed only to `show_output`
    of the workers.
    """
    starters = ["start_api_server", "start_monitor"]
    if not show_output:
        starters.append("start_log_monitor")
    return _replace_attributes("ray._private.node:Node", dict.fromkeys(starters, lambda *_, **__: None))


def memory_options(limit: int) -> dict[str, int]:
    """Return the options of `ray.init` that divide `limit` bytes as Ray divides a whole machine's memory."""
    return {
        "object_store_memory": max(int(OBJECT_STORE_FRACTION * limit), _MIN_OBJECT_STORE_BYTES),
        "_memory": int(_TASK_FRACTION * limit),
    }


def before_entrypoint(function: Callable[[], None]) -> dict[str, str]:
    """Return the variables that make Ray call `function` in the process that starts a submitted job.

    The documented `worker_process_setup_hook` does not reach that process.
    """
    variable = _find(f"{_CONSTANTS}:WORKER_PROCESS_SETUP_HOOK_ENV_VAR")
    return {variable: f"{function.__module__}.{function.__name__}"} if variable else {}


def largest_launchable(gcs_address: str) -> float | None:
    """Return the memory of the largest kind of node that the cluster's autoscaler can start, in bytes.

    Ray has no call for this, so the answer comes from the file that the autoscaler's command line names.
    It is infinity if that file does not tell, and None if no autoscaler of the cluster runs on this machine.
    """
    for process in psutil.process_iter(["cmdline"]):
        arguments = process.info["cmdline"] or ()
        options = dict(argument.split("=", 1) for argument in arguments if "=" in argument)
        config_file = options.get("--autoscaling-config")
        if config_file and options.get("--gcs-address") == gcs_address:
            return _largest_worker_memory(config_file)
    return None


def _largest_worker_memory(config_file: str) -> float:
    """Return the most memory that an autoscaler's configuration gives a worker, or infinity if unknown."""
    try:
        config = yaml.safe_load(Path(config_file).expanduser().read_text())
        kinds = config["available_node_types"].values()
        workers = [kind for kind in kinds if kind.get("max_workers") != 0]
        return max(float(kind["resources"].get("memory", math.inf)) for kind in workers)
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        return math.inf


def _find(name: str) -> Any:
    """Import and return the object of this name, or return None if this Ray lacks it."""
    with suppress(ImportError, AttributeError):
        return resolve_name(name)


@contextmanager
def _replace_attributes(owner_name: str, changes: Mapping[str, object]) -> Iterator[None]:
    """Set attributes of a module or class for the length of the block. Any that it lacks are skipped."""
    owner = _find(owner_name)
    with ExitStack() as stack:
        for name, value in changes.items():
            if hasattr(owner, name):
                stack.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)
        yield
