"""What Ray's workers run. They return records, and never touch the results folder.

Trials arrive pickled, and the solver is imported late, because a worker must get its real HOME
back and have its code checked before either is used.
"""

import os
import pickle
import signal
import socket
import time
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from ...errors import InputError
from ...machine import lock_file, set_variables
from ..interrupts import handled
from ..worker.package import ROOT, package_digest

if TYPE_CHECKING:
    import numpy as np

    from ...usercode import Code
    from ..worker.sharing import Shared
    from .in_child import InChild

_CODES: dict[str, "Code"] = {}
_fatal_sigterm = handled({signal.SIGTERM: signal.SIG_DFL})  # Ray's handler would look like a trial's failure


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker must know of the run."""

    variables: tuple[tuple[str, str | None], ...]
    package: str = field(default_factory=package_digest)
    run: str = field(default_factory=lambda: os.urandom(8).hex())  # a worker may outlast a run, and its data


@_fatal_sigterm
def build(request: bytes, archive: "np.ndarray | None") -> tuple[int | None, "Shared"]:
    """The instance's size, which is all that the driver fetches, and the instance."""
    (trial,), _, code = _accept(request, archive)
    from ..worker.sharing import share

    shared = share(trial, code)
    return None if shared is None else shared.size, shared


@_fatal_sigterm
def run(request: bytes, archive: "np.ndarray | None" = None, shared: "Shared" = None) -> bytes:
    """How each trial of a batch ended. If the batch takes too long, only its first trials are run."""
    trials, seconds, code = _accept(request, archive)
    records, deadline = [], time.monotonic() + seconds
    for trial in trials:
        records.append(_child(code).run_if_needed(trial, shared))
        if time.monotonic() > deadline:
            break
    return pickle.dumps(records)  # quicker than Ray's own serialiser


def request(setup: WorkerSetup, trials: list[Any], seconds: float = 0.0) -> bytes:
    """`seconds` is how long the task may go on beginning trials."""
    return pickle.dumps((setup, pickle.dumps(trials), seconds))


def _accept(request: bytes, archive: "np.ndarray | None") -> tuple[list[Any], float, "Code | None"]:
    setup, trials, seconds = pickle.loads(request)
    _prepare(setup)
    if archive is not None and setup.run not in _CODES:
        from ...usercode import Code

        _CODES.clear()
        _CODES[setup.run] = Code(archive.tobytes())
    return pickle.loads(trials), seconds, _CODES.get(setup.run)


@cache
def _prepare(setup: WorkerSetup) -> None:
    set_variables(dict(setup.variables))
    if package_digest() != setup.package:
        raise InputError(
            f"The node {socket.gethostname()} has different distributed-kaczmarz code, in {ROOT}, "
            "from the code that started this run. Give it the same, and run the job again."
        )
    _compile_once()


def _compile_once() -> None:
    """If the cache is cold, one worker of a node compiles the loop, and the others the commonest rules."""
    import numpy as np

    from ...methods import APSKM, PSGD
    from ...solver import System, solve
    from ...solver.solve import compile_rules

    with open(__file__, "rb") as lock:  # without file locks, each compiles
        try:
            lock_file(lock.fileno())
        except BlockingIOError:
            compile_rules(APSKM())
            compile_rules(PSGD(1))
            with open(__file__, "rb") as waiting:
                lock_file(waiting.fileno(), shared=True, wait=True)
        solve(System.linear(np.ones((1, 1)), np.ones(1)), np.zeros(1), max_iter=1)


@cache
def _child(code: "Code | None") -> "InChild":
    from .in_child import InChild

    return InChild(code)
