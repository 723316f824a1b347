"""Holds a user's code to `stop.seconds`, even if it never returns to Python.

Only ending its process can do that. So such trials run in a child process, which sets an alarm
whose default action ends it. The exit status then tells a stuck trial from a crash for certain.
"""

import ctypes
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, Pipe
from typing import Any

from numba.core import event

from ..machine import ONE_THREAD, same_imports
from ..status import Status
from ..trial import Record, Trial, failed_record
from ..trial.execute import inputs_of
from ..trial.record import with_inputs
from ..usercode import Code
from ..usercode.inputs import Inputs, merged
from .sharing import Failure, Shared, run_shared

GRACE_SECONDS = 2.0  # for the solver to notice the limit by itself, and keep its x and history
_LONGEST_ALARM = 1e8


class ProcessDiedError(Exception):
    """The child process ended in a trial, and not for its time limit."""


def needs_guard(trial: Trial) -> bool:
    return trial.uses_user_code and trial.stop["seconds"] is not None


class Guard:
    """The child serves trial after trial, so that it imports and compiles only once."""

    def __init__(self, code: Code | None) -> None:
        self._code = code
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._holding: str | None = None  # which shared instance the child has

    def run(self, trial: Trial, shared: Shared | Failure | None) -> Record:
        fresh = self._child is None
        process, connection = self._child or self._start()
        inputs: Inputs = shared.inputs if isinstance(shared, Shared) else {}
        key = None if shared is None else trial.instance_key
        try:
            if fresh:
                connection.send(self._code)
            # Protocol 5 keeps the arrays read-only.
            connection.send_bytes(pickle.dumps((trial, [] if key == self._holding else [shared]), protocol=5))
            self._holding = key
            while isinstance(answer := connection.recv(), tuple):  # what it has read, in case it never ends
                inputs = merged(inputs, answer[0])
            return answer
        except (EOFError, ConnectionError):
            self.close()
        status = process.returncode
        if status == -signal.SIGALRM:
            limit = trial.stop["seconds"]
            message = f"Stuck in your code past the time limit of {limit:g} s, so its process was ended."
            return with_inputs(failed_record(trial, Status.TIME_LIMIT, message), inputs)
        raise ProcessDiedError(signal.strsignal(-status) if status < 0 else f"exit status {status}")

    def close(self) -> None:
        if self._child:
            process, connection = self._child
            self._child = self._holding = None
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)  # with any program that the user's code is waiting for
            process.wait()
            connection.close()

    def _start(self) -> tuple["subprocess.Popen[bytes]", Connection]:
        ours, theirs = Pipe()
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD | same_imports(),
                process_group=0,
            )
        self._child = process, ours
        return self._child


class _Alarm(event.Listener):
    """A trial's time limit. It stands still while numba compiles, as the solver's own clock does."""

    def __init__(self, seconds: float) -> None:
        self._allowed = min(1.1 * seconds + GRACE_SECONDS, _LONGEST_ALARM)
        self._paused: list[float] = []

    def start(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, self._allowed)

    def on_start(self, _: Any) -> None:
        self._paused.append(signal.setitimer(signal.ITIMER_REAL, 0)[0])

    def on_end(self, _: Any) -> None:
        signal.setitimer(signal.ITIMER_REAL, self._paused.pop())


def _serve(connection: Connection) -> None:
    os.set_inheritable(connection.fileno(), False)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    _end_with_parent()
    code, shared = connection.recv(), None

    def begin(trial: Trial, alarm: _Alarm) -> None:
        connection.send((inputs_of(trial, code),))
        alarm.start()

    while True:
        trial, replacement = connection.recv()
        shared = replacement[0] if replacement else shared
        alarm = _Alarm(trial.stop["seconds"])
        with event.install_listener("numba:compiler_lock", alarm):
            record = run_shared(trial, code, shared, partial(begin, trial, alarm))
        signal.setitimer(signal.ITIMER_REAL, 0)
        sys.stdout.flush()
        connection.send(record)


def _end_with_parent() -> None:
    """On Linux. Elsewhere an orphan lasts until its trial ends or its alarm rings."""
    if sys.platform == "linux":
        pr_set_pdeathsig = 1
        ctypes.CDLL(None).prctl(pr_set_pdeathsig, signal.SIGKILL)


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
