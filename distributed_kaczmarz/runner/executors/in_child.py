"""Run trials one after another in a child process, which can crash, or be ended, without ending the run.

This is the parent's side. `worker/child.py` is the child's, and describes the messages between them.

The child starts with the first trial, and serves trial after trial, so that it imports and compiles only
once. At most one trial is in it at a time. If the child ends, its exit status says why. SIGALRM means that
the trial overran its time limit, which is a result, unless the job was suspended meanwhile. Anything else is
a `Death`. The next trial starts a new child. The child leads a process group of its own, so Ctrl-C at the
terminal reaches only the parent.
"""

import math
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, Pipe
from typing import NamedTuple

from ...machine import ONE_THREAD, same_imports
from ...status import Status
from ...trial import Trial, TrialRecord, failed_record
from ...trial.record import with_inputs
from ...usercode import Code
from ...usercode.inputs import Inputs
from ..worker import child
from ..worker.child import InstanceOrder
from ..worker.sharing import Shared, run_shared, worth_sharing
from . import POLL_SECONDS, Death, Executor, Isolation

STDERR = 2  # the file descriptor
_SUSPENDED_SECONDS = 1.0  # a wait that ends this much too late shows that the job was suspended

# Imports leave no garbage, so the collector is off until `main` has done them.
_CHILD_PROGRAM = f"import gc; gc.disable(); from {child.__name__} import main; main()"


class _Child(NamedTuple):
    process: subprocess.Popen[bytes]
    connection: Connection


class InChild(Executor):
    """Runs trials in a child process. What they print goes to the descriptor `output`, by default stdout."""

    def __init__(self, code: Code | None, output: int | None = None) -> None:
        self.running: Trial | None = None  # the trial that has been sent, and has not come back
        self._code = code
        self._output = output
        self._child: _Child | None = None
        self._held_instance: str | None = None  # the key of the shared instance that the child has
        self._inputs: Inputs = {}  # what the running trial is known to have used, in case it never ends
        self._solving_since = math.inf  # infinite while the child compiles
        self._was_suspended = False  # during the running trial

    def submit(self, trials: Sequence[Trial], isolation: Isolation) -> int:
        if self.running:
            return 0
        trial = trials[0]
        if worth_sharing(trials) or trial.instance_key == self._held_instance:
            self._send(trial, InstanceOrder.BUILD)
        else:
            self._send(trial, None)
        return 1

    def poll(self) -> list[TrialRecord | Death]:
        if not self.running:
            return []
        outcome = self._receive(self.running)
        if outcome is None:
            return []
        self.running = None
        return [outcome]

    def close(self) -> None:
        """Kill the child. `running` is left as it is, so that the caller can run that trial elsewhere."""
        if not self._child:
            return
        process, connection = self._child
        self._child = None
        self._held_instance = None
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)  # with any program that the user's code is waiting for
        process.wait()
        connection.close()

    def run_here_or_in_child(self, trial: Trial, shared: Shared) -> TrialRecord | Death:
        """Run a trial to its end: in the child if it may have to be killed, and otherwise in this process."""
        if not child.needs_alarm(trial):
            return run_shared(trial, self._code, shared)
        self._send(trial, shared)
        while True:
            ended = self.poll()
            if ended:
                return ended[0]

    def solving_seconds(self) -> float:
        """Return the time since the latest trial was sent or last compiled. It is 0 during compiling."""
        return max(0.0, time.monotonic() - self._solving_since)

    def _send(self, trial: Trial, instance: Shared | InstanceOrder) -> None:
        """Send a trial to the child, with its instance, or the order to build that, unless it has it."""
        key = None if instance is None else trial.instance_key
        if key == self._held_instance:
            instance = InstanceOrder.KEEP
        self.running = trial
        self._inputs = {}
        self._was_suspended = False
        self._held_instance = key
        self._solving_since = time.monotonic()
        with suppress(ConnectionError):  # the child has died, and `_receive` will say why
            connection = self._child.connection if self._child else self._start_child()
            connection.send_bytes(pickle.dumps((trial, instance), protocol=5))  # 5 keeps arrays read-only

    def _receive(self, trial: Trial) -> TrialRecord | Death | None:
        """Read the child's messages for at most POLL_SECONDS. Return None if the trial is still running."""
        assert self._child is not None
        process, connection = self._child
        deadline = time.monotonic() + POLL_SECONDS
        with suppress(EOFError, ConnectionError):
            while self._wait_for_message(connection, deadline):
                match connection.recv():
                    case "record", record:
                        return record
                    case "inputs", inputs:
                        self._inputs = inputs
                    case "compiling", is_compiling:
                        self._solving_since = math.inf if is_compiling else time.monotonic()
            return None
        # The connection has broken, so the child has ended.
        self.close()
        return self._explain_exit(trial, process.returncode)

    def _wait_for_message(self, connection: Connection, deadline: float) -> bool:
        """Return True if there is something to read by the deadline. Note a wait that ends far too late."""
        has_message = connection.poll(max(0.0, deadline - time.monotonic()))
        self._was_suspended |= time.monotonic() > deadline + _SUSPENDED_SECONDS
        return has_message

    def _explain_exit(self, trial: Trial, status: int) -> TrialRecord | Death:
        """Turn the child's exit status into the trial's outcome. The status −N means the signal N."""
        if -status == signal.SIGALRM and self._was_suspended:  # the alarm ran on while the trial could not
            return Death([trial], "its time ran out while the job was suspended")
        limit = child.limits_by_signal(trial).get(-status)
        if limit is not None and child.needs_alarm(trial):
            message = f"Stuck in your code past the time limit of {limit:g} s, so its process was ended."
            return with_inputs(failed_record(trial, Status.TIME_LIMIT, message), self._inputs)
        signal_name = signal.strsignal(-status) if status < 0 else None
        return Death([trial], signal_name or f"exit status {status}")

    def _start_child(self) -> Connection:
        """Start a child, send it the user's code, and return the connection to it."""
        parents_end, childs_end = Pipe()
        with childs_end:  # closed here, so that the child's exit breaks the connection
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _CHILD_PROGRAM, str(childs_end.fileno())],
                pass_fds=[childs_end.fileno()],
                env=os.environ | ONE_THREAD | same_imports(),
                stdout=self._output,
                process_group=0,
            )
        self._child = _Child(process, parents_end)
        parents_end.send(self._code)
        return parents_end
