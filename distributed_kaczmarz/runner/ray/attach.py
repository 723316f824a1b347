"""Attach this process, as a driver, to a Ray cluster that the user has named.

If the user's program has called `ray.init` itself, that connection is used, and is left open. Otherwise one
is made for the length of the run, and ships this package to the nodes. The cluster runs on in either case.
"""

import json
import logging
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import ray

from ...errors import InputError
from ...machine import variables_set
from .. import interrupts
from ..worker.package import RuntimeEnv, runtime_env
from . import LOOPBACK_HOSTS, internals

_CONNECT_TIMEOUT_SECONDS = 10


@contextmanager
def attached(address: str) -> Iterator[dict[str, str | None]]:
    """Connect for the length of the block to the cluster at "HOST:PORT", or with "auto" to this machine's.

    Like `local_ray`, it yields the variables that workers must set. On a cluster there are none.
    """
    if ray.is_initialized():
        current = ray.get_runtime_context().gcs_address
        if address not in ("auto", current):
            raise InputError(f"This process is already connected to Ray at {current}, not at {address}.")
        yield {}
        return

    is_loopback = False
    if address != "auto":
        host = _require_reachable(address)
        is_loopback = host in LOOPBACK_HOSTS
    with ExitStack() as stack:
        # Under a .gitignore that ignores everything, as in a .venv, Ray would ship nothing.
        stack.enter_context(variables_set({"RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1"}))
        stack.enter_context(internals.plain_driver(is_loopback))
        stack.callback(ray.shutdown)
        try:
            with interrupts.temporary_handlers({}):  # to remove the handler that Ray installs
                ray.init(address, runtime_env=_settings_to_add(), logging_level=logging.ERROR)
        except Exception as error:  # Ray raises plain exceptions
            raise InputError(
                f"Cannot attach to Ray at {address}: {str(error).strip() or type(error).__name__}\n"
                "`run --address` works on a node of the cluster, with its token and RAY_AUTH_MODE; "
                "from elsewhere, use `kaczmarz submit`."
            ) from error
        yield {}


def _settings_to_add() -> RuntimeEnv | None:
    """Return this package's `runtime_env`, without what the Ray job around this process has set, if any.

    Ray refuses a key that both give. A job from `kaczmarz submit` has brought all of them.
    """
    job = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
    given = job.get("runtime_env") or {}
    if "py_modules" in given:
        return None
    settings = runtime_env()
    for name in given.get("env_vars") or ():
        settings["env_vars"].pop(name, None)
    if "excludes" in given:
        del settings["excludes"]
    return settings


def _require_reachable(address: str) -> str:
    """Return an address's host, or raise InputError if nothing answers there. Ray would try for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        host = parts.hostname
        port = parts.port
    except ValueError:
        host = port = None
    if "/" in address or not host or not port:
        raise InputError(
            f'"{address}" is not the address of a Ray head node. Give "auto" or HOST:PORT, such as '
            "10.0.0.5:6379. For an http:// address, use `kaczmarz submit`."
        )
    try:
        socket.create_connection((host, port), _CONNECT_TIMEOUT_SECONDS).close()
    except OSError as error:
        raise InputError(f"No Ray cluster answers at {address}: {error.strerror or error}.") from error
    return host
