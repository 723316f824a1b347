"""Runs trials one after another in a child process, which can crash, or be ended at `stop.seconds`."""

import math
import os
import pickle
import signal
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe

from ...machine import ONE_THREAD, same_imports
from ...status import Status
from ...trial import Record, Trial, failed_record
from ...trial.record import with_inputs
from ...usercode import Code
from ...usercode.inputs import Inputs
from ..worker import child
from ..worker.sharing import Shared, run_shared, worth_sharing
from . import POLL_SECONDS, Death, Executor, Isolation

_MAIN = f"import gc; gc.disable(); from {child.__name__} import main; main()"  # imports leave no garbage


class InChild(Executor):
    """The child serves trial after trial, so that it imports and compiles only once."""

    def __init__(self, code: Code | None, output: int | None = None) -> None:
        """`output` is the descriptor for what trials print, if not this process's own."""
        self._code, self._output = code, output
        self._child: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._holding: str | None = None  # which shared instance the child has
        self.running: Trial | None = None

    def submit(self, trials: list[Trial], isolation: Isolation) -> int:
        if self.running:
            return 0
        self._send(trials[0], worth_sharing(trials) or trials[0].instance_key == self._holding)
        return 1

    def poll(self) -> list[Record | Death]:
        ended = self._receive(self.running) if self.running else []
        self.running = None if ended else self.running
        return ended

    def close(self) -> None:
        if self._child:
            process, connection = self._child
            self._child = self._holding = None
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)  # with any program that the user's code is waiting for
            process.wait()
            connection.close()

    def run_if_needed(self, trial: Trial, shared: Shared) -> Record | Death:
        """Run the trial in the child if it may have to be ended there, and otherwise in this process."""
        if not child.needs_alarm(trial):
            return run_shared(trial, self._code, shared)
        self._send(trial, shared)
        while not (ended := self.poll()):
            pass
        return ended[0]

    def solving_seconds(self) -> float:
        """Since the trial was sent, or last compiled."""
        return max(0.0, time.monotonic() - self._since)

    def _send(self, trial: Trial, shared: Shared | bool) -> None:
        """If `shared` is True, the child builds the instance, and keeps it for the next trials."""
        key = trial.instance_key if shared else None
        request = trial, [] if key == self._holding else [shared or None]
        self.running, self._inputs, self._holding, self._since = trial, Inputs(), key, time.monotonic()
        with suppress(ConnectionError):  # `_receive` says why
            connection = self._child[1] if self._child else self._start()
            connection.send_bytes(pickle.dumps(request, protocol=5))  # which keeps the arrays read-only

    def _receive(self, trial: Trial) -> list[Record | Death]:
        assert self._child is not None
        process, connection = self._child
        with suppress(EOFError, ConnectionError):
            deadline = time.monotonic() + POLL_SECONDS
            while connection.poll(max(0.0, deadline - time.monotonic())):
                match connection.recv():
                    case "record", record:
                        return [record]
                    case "inputs", inputs:  # in case it never ends
                        self._inputs = inputs
                    case "compiling", compiling:
                        self._since = math.inf if compiling else time.monotonic()
            return []
        self.close()
        status = process.returncode
        if status == -signal.SIGALRM and child.needs_alarm(trial):
            limit = trial.stop["seconds"]
            message = f"Stuck in your code past the time limit of {limit:g} s, so its process was ended."
            return [with_inputs(failed_record(trial, Status.TIME_LIMIT, message), self._inputs)]
        return [Death([trial], (status < 0 and signal.strsignal(-status)) or f"exit status {status}")]

    def _start(self) -> Connection:
        ours, theirs = Pipe()
        with theirs:
            command = [sys.executable, "-P", "-c", _MAIN, str(theirs.fileno())]
            variables = os.environ | ONE_THREAD | same_imports()
            process = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], env=variables, stdout=self._output, process_group=0
            )
        self._child = process, ours
        ours.send(self._code)
        return ours
