"""Runs trials in a child process, which can crash, or be ended at `stop.seconds`.

Only ending its process can stop a user's code that never returns to Python. So the child sets an alarm
whose default action does that. The exit status then tells a stuck trial from a crash for certain.
"""

import ctypes
import gc
import math
import os
import pickle
import signal
import subprocess
import sys
import time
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
from ..trial.revisions import built_in
from ..usercode import Code
from ..usercode.inputs import Inputs, merged
from .sharing import Failure, Shared, run_shared, share

GRACE_SECONDS = 2.0  # for the solver to notice the limit by itself, and keep its x and history
_LONGEST_ALARM = 1e8
_CHILD = f"import gc; gc.disable(); import {__name__} as guard; guard.main()"  # imports leave no garbage


class ProcessDiedError(Exception):
    """The child process ended in a trial, and not for its time limit."""


def needs_guard(trial: Trial) -> bool:
    return trial.uses_user_code and trial.stop["seconds"] is not None


class Guard:
    """The child serves trial after trial, so that it imports and compiles only once."""

    def __init__(self, code: Code | None, output: int | None = None) -> None:
        """`output` is the descriptor for what trials print, if not this process's own."""
        self._code, self._output = code, output
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._holding: str | None = None  # which shared instance the child has

    def run(self, trial: Trial, shared: Shared | Failure | None) -> Record:
        self.send(trial, shared)
        record = self.receive(None)
        assert record is not None
        return record

    def send(self, trial: Trial, shared: Shared | Failure | None, share: bool = False) -> None:
        """With `share`, the child builds the instance, and keeps it for the next trials."""
        fresh = self._child is None
        _, connection = self._child or self._start()
        key = trial.instance_key if share or shared else None
        order = trial, [] if key == self._holding else [share or shared]
        self._trial, self._inputs, self._holding = trial, Inputs(), key
        self._since = time.monotonic()
        with suppress(ConnectionError):  # `receive` says why
            if fresh:
                connection.send(self._code)
            connection.send_bytes(pickle.dumps(order, protocol=5))  # which keeps the arrays read-only

    def receive(self, timeout: float | None) -> Record | None:
        """The record of the trial that was sent, or None if it takes longer."""
        assert self._child is not None
        process, connection = self._child
        with suppress(EOFError, ConnectionError):
            while connection.poll(timeout):
                match connection.recv():
                    case "record", record:
                        return record
                    case "inputs", inputs:  # in case it never ends
                        self._inputs = inputs
                    case "compiling", compiling:
                        self._since = math.inf if compiling else time.monotonic()
            return None
        self.close()
        status = process.returncode
        if status == -signal.SIGALRM and needs_guard(self._trial):
            limit = self._trial.stop["seconds"]
            message = f"Stuck in your code past the time limit of {limit:g} s, so its process was ended."
            return with_inputs(failed_record(self._trial, Status.TIME_LIMIT, message), self._inputs)
        raise ProcessDiedError(signal.strsignal(-status) if status < 0 else f"exit status {status}")

    def working_seconds(self) -> float:
        """Since the trial was sent, or last compiled."""
        return max(0.0, time.monotonic() - self._since)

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
                [sys.executable, "-P", "-c", _CHILD, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env=os.environ | ONE_THREAD | same_imports(),
                stdout=self._output,
                process_group=0,
            )
        self._child = process, ours
        return self._child


class _Alarm(event.Listener):
    """A trial's time limit. It stands still while numba compiles, as the solver's own clock does."""

    def __init__(self, seconds: float, connection: Connection) -> None:
        self._connection = connection
        self._allowed = min(1.1 * seconds + GRACE_SECONDS, _LONGEST_ALARM)
        self._paused: list[float] = []

    def start(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, self._allowed)

    def on_start(self, _: Any) -> None:
        self._paused.append(signal.setitimer(signal.ITIMER_REAL, 0)[0])
        if len(self._paused) == 1:
            self._connection.send(("compiling", True))

    def on_end(self, _: Any) -> None:
        signal.setitimer(signal.ITIMER_REAL, self._paused.pop())
        if not self._paused:
            self._connection.send(("compiling", False))


def _serve(connection: Connection) -> None:
    os.set_inheritable(connection.fileno(), False)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGALRM])
    _end_with_parent()
    code, shared = connection.recv(), None

    def begin(trial: Trial, alarm: _Alarm) -> None:
        if needs_guard(trial):
            connection.send(("inputs", merged(getattr(shared, "inputs", {}), inputs_of(trial, code))))
            alarm.start()

    while True:
        trial, replacement = connection.recv()
        if replacement:
            shared = None  # the last instance goes before the next comes
            shared = share(trial, code) if replacement[0] is True else replacement[0]
        alarm = _Alarm(trial.stop["seconds"] or 0, connection)
        with event.install_listener("numba:compiler_lock", alarm):
            record = run_shared(trial, code, shared, partial(begin, trial, alarm))
        signal.setitimer(signal.ITIMER_REAL, 0)
        sys.stdout.flush()
        connection.send(("record", record))


def _end_with_parent() -> None:
    """On Linux. Elsewhere an orphan lasts until its trial ends or its alarm rings."""
    if sys.platform == "linux":
        pr_set_pdeathsig = 1
        ctypes.CDLL(None).prctl(pr_set_pdeathsig, signal.SIGKILL)


def main() -> None:
    built_in()
    gc.freeze()
    gc.enable()
    with suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
