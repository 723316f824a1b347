"""What Ray's workers run. They return records, and never touch the results folder.

Trials arrive pickled, and the solver is imported late, because a worker must get its real HOME
back and have its code checked before either is used.
"""

import os
import pickle
import socket
import time
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..machine import lock_file, set_variables
from .interrupts import fatal_sigterm
from .package import ROOT, package_digest

if TYPE_CHECKING:
    import numpy as np

    from ..usercode import Code
    from .guard import Guard
    from .sharing import Failure, Shared

_CODES: dict[str, "Code"] = {}


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker must know of the run."""

    package_digest: str
    code_digest: str
    variables: tuple[tuple[str, str | None], ...]
    run: str = field(default_factory=lambda: os.urandom(8).hex())  # a worker may outlast a run, and its data


@fatal_sigterm()
def build(order: bytes, archive: "np.ndarray | None") -> tuple[int | None, "Shared | Failure | None"]:
    """The instance's size, which is all that the driver fetches, and the instance."""
    (trial,), _, code = _accept(order, archive)
    from .sharing import share

    shared = share(trial, code)
    return None if shared is None else shared.size, shared


@fatal_sigterm()
def run(order: bytes, archive: "np.ndarray | None" = None, shared: "Shared | Failure | None" = None) -> bytes:
    """The records of a batch of trials. If it takes too long, those of its first trials."""
    trials, seconds, code = _accept(order, archive)
    from .guard import needs_guard
    from .sharing import run_shared

    records, deadline = [], time.monotonic() + seconds
    for trial in trials:
        records.append(
            _guard(code).run(trial, shared) if needs_guard(trial) else run_shared(trial, code, shared)
        )
        if time.monotonic() > deadline:
            break
    return pickle.dumps(records)  # quicker than Ray's own serialiser


def order(setup: bytes, trials: list[Any], seconds: float = 0.0) -> bytes:
    """`setup` is a pickled `WorkerSetup`, and `seconds` how long the task may go on beginning trials."""
    return pickle.dumps((setup, pickle.dumps(trials), seconds))


def _accept(order: bytes, archive: "np.ndarray | None") -> tuple[list[Any], float, "Code | None"]:
    pickled_setup, trials, seconds = pickle.loads(order)
    setup = _prepare(pickled_setup)
    if archive is not None and setup.run not in _CODES:
        from ..usercode import Code

        _CODES.clear()
        _CODES[setup.run] = Code(archive.tobytes())
    return pickle.loads(trials), seconds, _CODES.get(setup.run)


@cache
def _prepare(pickled: bytes) -> WorkerSetup:
    setup = pickle.loads(pickled)
    set_variables(dict(setup.variables))
    if package_digest() != setup.package_digest:
        raise InputError(
            f"The node {socket.gethostname()} has different distributed-kaczmarz code, in {ROOT}, "
            "from the code that started this run. Give it the same, and run the job again."
        )
    _compile_once()
    return setup


def _compile_once() -> None:
    """If the cache is cold, one worker of a node compiles the loop, and the others the commonest rules."""
    import numpy as np

    from ..methods import APSKM, PSGD
    from ..solver import System, solve
    from ..solver.solve import compile_rules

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
def _guard(code: "Code | None") -> "Guard":
    from .guard import Guard

    return Guard(code)
