"""Attaches to a Ray cluster that the user has named."""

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
from ..worker.package import runtime_env
from . import first_line, internals

_CONNECT_SECONDS = 10


@contextmanager
def attached(address: str) -> Iterator[dict[str, str | None]]:
    """As `local_ray`, but the cluster runs on, and its workers' variables need no mending."""
    if ray.is_initialized():
        if address not in ("auto", current := ray.get_runtime_context().gcs_address):
            raise InputError(f"This process is already connected to Ray at {current}, not at {address}.")
        yield {}
        return
    loopback = address != "auto" and _reach(address) in ("localhost", "127.0.0.1", "::1")
    submitted = "py_modules" in os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "")  # so shipped already
    with ExitStack() as stack:
        # Under a .gitignore that ignores everything, as in a .venv, Ray would ship nothing.
        stack.enter_context(variables_set({"RAY_RUNTIME_ENV_IGNORE_GITIGNORE": "1"}))
        stack.enter_context(internals.plain_driver(loopback))
        stack.callback(ray.shutdown)
        try:
            with interrupts.handled({}):
                ray.init(
                    address, runtime_env=None if submitted else runtime_env(), logging_level=logging.ERROR
                )
        except Exception as error:  # Ray raises plain ones
            raise InputError(
                f"Cannot attach to Ray at {address}: {first_line(error)}. "
                "`run --address` works on a node of the cluster, with its token and RAY_AUTH_MODE; "
                "from elsewhere, use `kaczmarz submit`."
            ) from error
        yield {}


def _reach(address: str) -> str:
    """The address's host, if something answers there. Ray itself would keep trying for minutes."""
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname, parts.port
    except ValueError:
        host = port = None
    if "/" in address or not host or not port:
        raise InputError(
            f'"{address}" is not the address of a Ray head node. Give "auto" or HOST:PORT, such as '
            "10.0.0.5:6379. For an http:// address, use `kaczmarz submit`."
        )
    try:
        socket.create_connection((host, port), _CONNECT_SECONDS).close()
    except OSError as error:
        raise InputError(f"No Ray cluster answers at {address}: {error.strerror or error}.") from error
    return host
