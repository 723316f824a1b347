"""The program of a child process that runs trials.

Only ending its process can stop a user's code that never returns to Python. So the child sets an alarm
whose default action does that. The exit status then tells a stuck trial from a crash for certain.
"""

import ctypes
import gc
import os
import signal
import sys
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

from numba.core import event

from ...trial import Trial
from ...trial.execute import inputs_of
from ...trial.revisions import built_in
from ...usercode.inputs import merged
from .sharing import run_shared, share

GRACE_SECONDS = 2.0  # for the solver to notice the limit by itself, and keep its x and history
_LONGEST_ALARM = 1e8  # what `setitimer` takes on macOS
_PR_SET_PDEATHSIG = 1  # from <linux/prctl.h>


def needs_alarm(trial: Trial) -> bool:
    return trial.uses_user_code and trial.stop["seconds"] is not None


class _PauseAlarm(event.Listener):
    """A trial's alarm stands still while numba compiles, as the solver's own clock does."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._paused: list[float] = []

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
    if sys.platform == "linux":  # elsewhere an orphan lasts until its trial ends or its alarm rings
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    code, shared = connection.recv(), None

    def begin(trial: Trial) -> None:
        if needs_alarm(trial):
            connection.send(("inputs", merged(getattr(shared, "inputs", {}), inputs_of(trial, code))))
            signal.setitimer(
                signal.ITIMER_REAL, min(1.1 * trial.stop["seconds"] + GRACE_SECONDS, _LONGEST_ALARM)
            )

    while True:
        trial, replacement = connection.recv()
        if replacement:
            shared = None  # the last instance goes before the next comes
            shared = share(trial, code) if replacement[0] is True else replacement[0]
        with event.install_listener("numba:compiler_lock", _PauseAlarm(connection)):
            record = run_shared(trial, code, shared, partial(begin, trial))
        signal.setitimer(signal.ITIMER_REAL, 0)
        sys.stdout.flush()
        connection.send(("record", record))


def main() -> None:
    built_in()
    gc.freeze()
    gc.enable()
    with suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
