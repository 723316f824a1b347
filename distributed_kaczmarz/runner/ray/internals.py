"""All that this package knows of Ray's private parts.

A local run needs two of them to stay on loopback, and refuses to start without. The rest only
improve things, and do nothing on a Ray that lacks them. So attaching and submitting need none.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import psutil
import yaml

_CONSTANTS = "ray._private.ray_constants"


def can_confine() -> bool:
    needed = (
        f"{_CONSTANTS}:ENABLE_RAY_CLUSTER",
        "ray._raylet:Config.initialize",
        "ray._raylet:AuthenticationTokenLoader.reset_cache",
    )
    return all(_find(name) is not None for name in needed)


def reread_token() -> None:
    """Ray reads its token and its settings once in a process, unless told to read them again."""
    _find("ray._raylet:Config").initialize("")
    _find("ray._raylet:AuthenticationTokenLoader").instance().reset_cache()


def plain_driver(loopback: bool) -> AbstractContextManager[None]:
    """Ray reads these from variables when it is imported, which the user may have done already.

    Under `uv run` it would ship the working folder. On `loopback` it need not find an outside address.
    """
    cluster = {"ENABLE_RAY_CLUSTER": False} if loopback else {}
    return _replaced(_CONSTANTS, RAY_ENABLE_UV_RUN_RUNTIME_ENV=False, **cluster)


def without_idle_daemons(show_output: bool) -> AbstractContextManager[None]:
    """Each is a Python process that takes a second to start, and has nothing to do in a private Ray."""
    idle = ["start_api_server", "start_monitor", *([] if show_output else ["start_log_monitor"])]
    return _replaced("ray._private.node:Node", **dict.fromkeys(idle, lambda *_, **__: None))


def memory_options(limit: int) -> dict[str, int]:
    """The options of `ray.init` that divide `limit` bytes as Ray divides a whole machine's."""
    return {"object_store_memory": max(int(0.3 * limit), 80_000_000), "_memory": int(0.7 * limit)}


def before_entrypoint(function: Callable[[], None]) -> dict[str, str]:
    """Variables that make Ray call `function` in the process that starts a submitted job.

    The documented `worker_process_setup_hook` does not reach that process.
    """
    variable = _find(f"{_CONSTANTS}:WORKER_PROCESS_SETUP_HOOK_ENV_VAR")
    return {variable: f"{function.__module__}.{function.__name__}"} if variable else {}


def largest_launchable(gcs_address: str) -> float | None:
    """The memory of the largest kind of node that the cluster's autoscaler can start, in bytes.

    None if no autoscaler runs on this machine. Ray has no call for this, so the answer comes from
    the file that the autoscaler's command line names.
    """
    for process in psutil.process_iter(["cmdline"]):
        options = dict(word.split("=", 1) for word in process.info["cmdline"] or () if "=" in word)
        if options.get("--gcs-address") == gcs_address and (file := options.get("--autoscaling-config")):
            with suppress(OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
                kinds = yaml.safe_load(Path(file).expanduser().read_text())["available_node_types"].values()
                workers = [kind for kind in kinds if kind.get("max_workers") != 0]
                return max(float(kind["resources"].get("memory", math.inf)) for kind in workers)
            return math.inf
    return None


def _find(name: str) -> Any:
    with suppress(ImportError, AttributeError):
        return resolve_name(name)


@contextmanager
def _replaced(owner_name: str, **changes: object) -> Iterator[None]:
    owner = _find(owner_name)
    with ExitStack() as stack:
        for name, value in changes.items():
            if hasattr(owner, name):
                stack.callback(setattr, owner, name, getattr(owner, name))
                setattr(owner, name, value)
        yield
