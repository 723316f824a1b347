"""The two tasks that Ray's workers run, `build` and `run`. `on_ray.py` is the driver's side.

Tasks return records, and never touch the results folder, so nodes need no shared disk.

Each task begins with the same steps, whose order matters. A worker does each only once in a run.

1. Set the variables of the environment. A private Ray starts with a HOME of its own (see `ray/loopback.py`),
   and trials must get the real one back.
2. Check that this node has the same code of this package as the driver.
3. Compile the solver's loop, or load it from the cache.
4. Receive the user's code, with a copy of the job's folder if this node cannot see that.

Nothing may import the solver or unpickle a trial before step 2 is over. That is why this module imports so
little at its top, and why the trials are a pickle within the pickle of a request. What crosses between the
processes is plain tuples, and this module does not import Ray.
"""

import os
import pickle
import signal
import socket
import time
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple

from ...errors import InputError
from ...machine import lock_file, set_variables
from ..interrupts import temporary_handlers
from ..worker.package import ROOT, package_digest

if TYPE_CHECKING:
    import numpy as np

    from ...trial import Trial
    from ...usercode import Code, Project
    from ...usercode.copies import WrittenFile
    from ..worker.sharing import Shared
    from .in_child import InChild

# The pickle of the user's code and the marker, and Ray's `ObjectRef` of the pickled job folder. Only a node
# that cannot see the marker fetches the folder.
Delivery = tuple["np.ndarray", Any]

# An instance's size in bytes, or None if it cannot be shared, and the files that building it has written.
BuildSummary = tuple[int | None, list["WrittenFile"]]

# A decorator. Ray's handler of SIGTERM raises SystemExit, which would look like the failure of a trial.
_die_on_sigterm = temporary_handlers({signal.SIGTERM: signal.SIG_DFL})


@dataclass(frozen=True)
class WorkerSetup:
    """What a worker must know of the run. The driver makes one, and sends it with every task."""

    variables: tuple[tuple[str, str | None], ...]  # of the environment. None unsets one
    package: str = field(default_factory=package_digest)
    # A random name. A worker may outlast a run, and must not serve the next with that run's code or data.
    run: str = field(default_factory=lambda: os.urandom(8).hex())


class _UserCode(NamedTuple):
    """The user's code as this worker has received it."""

    code: "Code | None" = None
    copy: "Project | None" = None  # the copy of the job's folder that it runs in, if it was sent one


class _Request(NamedTuple):
    trials: list["Trial"]
    seconds: float
    user_code: _UserCode


_user_code_by_run: dict[str, _UserCode] = {}  # it holds the latest run alone


def encode_request(setup: WorkerSetup, trials: list["Trial"], seconds: float = 0.0) -> bytes:
    """Serialise the first argument of a task. `seconds` is how long `run` may go on beginning trials."""
    return pickle.dumps((setup, pickle.dumps(trials), seconds))


@_die_on_sigterm
def build(request: bytes, delivery: Delivery | None) -> tuple[BuildSummary, "Shared"]:
    """Build the instance of the request's one trial. Return a summary and the instance.

    Ray stores the two as separate objects, and the driver fetches only the summary.
    """
    (trial,), _, user_code = _accept_request(request, delivery)
    from ...usercode.copies import collect_written_files
    from ..worker.sharing import build_shared

    with collect_written_files(user_code.copy) as written:
        shared = build_shared(trial, user_code.code)
    size = None if shared is None else shared.size
    return (size, written), shared


@_die_on_sigterm
def run(request: bytes, delivery: Delivery | None = None, shared: "Shared" = None) -> bytes:
    """Run a batch of trials in order. If the request's time runs out, the rest are not begun.

    Return the pickle of two lists: a record or a `Death` for each trial that was begun, and the files that
    they have written in a copy of the job's folder.
    """
    trials, seconds, user_code = _accept_request(request, delivery)
    from ...usercode.copies import collect_written_files

    outcomes = []
    deadline = time.monotonic() + seconds
    with collect_written_files(user_code.copy) as written:
        for trial in trials:
            outcomes.append(_child_for(user_code.code).run_here_or_in_child(trial, shared))
            if time.monotonic() > deadline:
                break
    return pickle.dumps((outcomes, written))  # quicker than Ray's own serialiser


def _accept_request(request: bytes, delivery: Delivery | None) -> _Request:
    """Prepare this worker for the request's run, and only then unpickle its trials."""
    setup, pickled_trials, seconds = pickle.loads(request)
    _prepare_worker(setup)
    if delivery is not None and setup.run not in _user_code_by_run:
        _user_code_by_run.clear()
        _user_code_by_run[setup.run] = _receive_user_code(delivery)
    return _Request(pickle.loads(pickled_trials), seconds, _user_code_by_run.get(setup.run, _UserCode()))


def _receive_user_code(delivery: Delivery) -> _UserCode:
    """Unpickle the user's code. If this node does not see the job's folder, fetch and unpack a copy."""
    from ...usercode import Code
    from ...usercode.copies import unpack

    pickled, parcel_reference = delivery
    code, marker = pickle.loads(pickled.data)
    if marker is None or marker.is_visible():
        return _UserCode(code)
    parcel = pickle.loads(parcel_reference.future().result().data)
    if isinstance(parcel, str):  # the reason why the driver could not pack the folder
        raise InputError(f"The node {socket.gethostname()} cannot see the job's folder. {parcel}")
    copy = unpack(code.project, parcel)
    return _UserCode(Code(copy), copy)


@cache
def _prepare_worker(setup: WorkerSetup) -> None:
    """Do steps 1 to 3 of this module's list."""
    set_variables(dict(setup.variables))
    if package_digest() != setup.package:
        raise InputError(
            f"The node {socket.gethostname()} has different distributed-kaczmarz code, in {ROOT}, "
            "from the code that started this run. Give it the same, and run the job again."
        )
    _compile_once_per_node()


def _compile_once_per_node() -> None:
    """Load the solver's loop. If the disk cache lacks it, only one worker of this node compiles it.

    That is the worker which gets the lock on this file. The others meanwhile compile the commonest rules,
    wait for it, and then find the loop in the cache. Where files cannot be locked, each compiles it.
    """
    import numpy as np

    from ...methods import APSKM, PSGD
    from ...solver import System, solve
    from ...solver.solve import compile_rules

    with open(__file__, "rb") as lock:
        try:
            lock_file(lock.fileno())
        except BlockingIOError:
            compile_rules(APSKM())
            compile_rules(PSGD(1))
            with open(__file__, "rb") as waiting:
                lock_file(waiting.fileno(), shared=True, wait=True)
        solve(System.linear(np.ones((1, 1)), np.ones(1)), np.zeros(1), max_iter=1)


@cache
def _child_for(code: "Code | None") -> "InChild":
    """Return this worker's child, which runs the trials that may have to be killed. It starts when needed."""
    from .in_child import InChild

    return InChild(code)
