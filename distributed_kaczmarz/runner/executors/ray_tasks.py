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

    from ...usercode import Code, Project
    from ..worker.sharing import Shared
    from .in_child import InChild

    # The pickled code and landmark, and a reference to the pickled folder, which only some nodes fetch.
    Delivery = tuple[np.ndarray, Any]
    Received = tuple[Code | None, Project | None]  # the code, and the copy that it runs in if it was sent one

_RECEIVED: dict[str, "Received"] = {}
_fatal_sigterm = handled({signal.SIGTERM: signal.SIG_DFL})  # Ray's handler would look like a trial's failure


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker must know of the run."""

    variables: tuple[tuple[str, str | None], ...]
    package: str = field(default_factory=package_digest)
    run: str = field(default_factory=lambda: os.urandom(8).hex())  # a worker may outlast a run, and its data


@_fatal_sigterm
def build(request: bytes, delivery: "Delivery | None") -> tuple[tuple[int | None, list[Any]], "Shared"]:
    """The instance's size and the files left, which are all that the driver fetches, and the instance."""
    (trial,), _, (code, copy) = _accept(request, delivery)
    from ...usercode.copies import collecting
    from ..worker.sharing import share

    with collecting(copy) as left:
        shared = share(trial, code)
    return (None if shared is None else shared.size, left), shared


@_fatal_sigterm
def run(request: bytes, delivery: "Delivery | None" = None, shared: "Shared" = None) -> bytes:
    """How each trial of a batch ended, and the files left. If it is slow, only its first trials run."""
    trials, seconds, (code, copy) = _accept(request, delivery)
    from ...usercode.copies import collecting

    records, deadline = [], time.monotonic() + seconds
    with collecting(copy) as left:
        for trial in trials:
            records.append(_child(code).run_if_needed(trial, shared))
            if time.monotonic() > deadline:
                break
    return pickle.dumps((records, left))  # quicker than Ray's own serialiser


def request(setup: WorkerSetup, trials: list[Any], seconds: float = 0.0) -> bytes:
    """`seconds` is how long the task may go on beginning trials."""
    return pickle.dumps((setup, pickle.dumps(trials), seconds))


def _accept(request: bytes, delivery: "Delivery | None") -> tuple[list[Any], float, "Received"]:
    setup, trials, seconds = pickle.loads(request)
    _prepare(setup)
    if delivery is not None and setup.run not in _RECEIVED:
        _RECEIVED.clear()
        _RECEIVED[setup.run] = _receive(delivery)
    return pickle.loads(trials), seconds, _RECEIVED.get(setup.run, (None, None))


def _receive(delivery: "Delivery") -> "Received":
    from ...usercode import Code
    from ...usercode.copies import unpack

    pickled, parcel_reference = delivery
    code, landmark = pickle.loads(pickled.data)
    if landmark is None or landmark.is_in_sight():
        return code, None
    parcel = pickle.loads(parcel_reference.future().result().data)
    if isinstance(parcel, str):
        raise InputError(f"The node {socket.gethostname()} cannot see the job's folder. {parcel}")
    copy = unpack(code.project, parcel)
    return Code(copy), copy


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
