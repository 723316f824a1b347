"""The program of a child process that runs trials. `executors/in_child.py` is the parent's side.

The two exchange pickles over one connection. The parent first sends the user's `Code`, or None. Then, for
each trial in turn:

    parent ─► child   (trial, instance)     `instance` is an `InstanceOrder`, or a `Shared` to use
    child ─► parent   ("compiling", bool)   whenever numba starts or stops compiling
                      ("inputs", Inputs)    before each alarm is set: the files that the trial has used so far
                      ("record", record)    once, at the trial's end

The child exits when the connection closes.

Only ending its process can stop a user's code that never returns to Python. So a trial with a time limit sets
an alarm, and SIGALRM is left to its default action, which ends the process. The exit status then tells a
stuck trial from a crash for certain. The parent makes that trial's record, and so is sent its inputs.
"""

import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress
from enum import Enum, auto
from functools import partial
from multiprocessing.connection import Connection

from numba.core import event

from ...streams import drop_unread_output
from ...trial import Trial
from ...trial.building import inputs_used
from ...trial.revisions import built_in_builders
from ...usercode import Code
from ...usercode.inputs import merge_inputs
from .sharing import PickledInstance, Shared, build_shared, run_shared

# The alarm rings later than the limit, so that the solver can stop by itself, and keep its x and its history.
GRACE_FACTOR = 1.1
GRACE_SECONDS = 2.0
_MAX_ALARM_SECONDS = 1e8  # the most that `setitimer` takes on macOS
_TIMERS: dict[int, int] = {signal.SIGALRM: signal.ITIMER_REAL, signal.SIGPROF: signal.ITIMER_PROF}
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>


class InstanceOrder(Enum):
    """What the child is to do about a trial's shared instance, if the parent does not send one."""

    KEEP = auto()  # use what the last trial had, which may be none
    BUILD = auto()  # build it, and hold it for the trials that follow


def needs_alarm(trial: Trial) -> bool:
    """Return True if a trial could overrun a time limit in the user's code, where the solver cannot act."""
    return trial.uses_user_code and bool(limits_by_signal(trial))


def limits_by_signal(trial: Trial) -> dict[int, float]:
    """Return a trial's limits on wall time and on CPU time, each under the signal of its alarm."""
    stop = trial.stop
    limits = {signal.SIGALRM: stop["seconds"], signal.SIGPROF: stop["cpu_seconds"]}
    return {number: limit for number, limit in limits.items() if limit is not None}


def main() -> None:
    """Serve the parent on the connection whose file descriptor is the program's argument."""
    built_in_builders()  # the slow imports, while the garbage collector is still off
    gc.freeze()
    gc.enable()
    with suppress(EOFError, ConnectionError):
        connection = Connection(int(sys.argv[1]))
        _prepare_process(connection)
        _serve(connection)


def _prepare_process(connection: Connection) -> None:
    drop_unread_output()
    # A program that the user's code starts must not hold the connection open after this process has died.
    os.set_inheritable(connection.fileno(), False)
    # An ignored or blocked signal is inherited from the parent, and would disable the alarm.
    for number in _TIMERS:
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _TIMERS)
    # Die with the parent. Elsewhere than on Linux, an orphan lasts until its trial ends or its alarm rings.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _serve(connection: Connection) -> None:
    """Run trials until the connection closes, which raises EOFError."""
    code = connection.recv()
    shared: Shared = None
    while True:
        trial, instance = connection.recv()
        if instance is InstanceOrder.BUILD:
            shared = None  # free the last instance before the next is built
            shared = build_shared(trial, code)
        elif instance is not InstanceOrder.KEEP:
            shared = instance
        with event.install_listener("numba:compiler_lock", _PauseAlarmWhileCompiling(connection)):
            record = run_shared(trial, code, shared, partial(_set_alarm, connection, trial, code, shared))
        _stop_alarms()
        sys.stdout.flush()
        connection.send(("record", record))


def _set_alarm(connection: Connection, trial: Trial, code: Code, shared: Shared) -> None:
    """Report the trial's inputs so far, and give its next piece of work the whole time limit."""
    if not needs_alarm(trial):
        return
    instance_inputs = shared.inputs if isinstance(shared, PickledInstance) else {}
    connection.send(("inputs", merge_inputs(instance_inputs, inputs_used(trial.cell.parts, code))))
    for number, limit in limits_by_signal(trial).items():
        signal.setitimer(_TIMERS[number], min(GRACE_FACTOR * limit + GRACE_SECONDS, _MAX_ALARM_SECONDS))


def _stop_alarms() -> dict[int, float]:
    """Stop each timer, and return the seconds that it had left, which are 0 if it was not running."""
    return {timer: signal.setitimer(timer, 0)[0] for timer in _TIMERS.values()}


class _PauseAlarmWhileCompiling(event.Listener):
    """Stops the alarm while numba holds its compiler lock, as the solver's own clock stops."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._seconds_left: list[dict[int, float]] = []  # a stack, since the lock is re-entrant

    def on_start(self, _: event.Event) -> None:
        self._seconds_left.append(_stop_alarms())
        if len(self._seconds_left) == 1:
            self._connection.send(("compiling", True))

    def on_end(self, _: event.Event) -> None:
        for timer, seconds in self._seconds_left.pop().items():
            signal.setitimer(timer, seconds)
        if not self._seconds_left:
            self._connection.send(("compiling", False))
