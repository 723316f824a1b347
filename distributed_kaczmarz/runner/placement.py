"""The user's options for a run, and the choice of the executor that follows from them.

    options                   executor
    serial                    `InProcess`
    workers                   `OnRay`, with a private Ray on this machine
    address                   `OnRay`, attached to that cluster
    none, for a small run     `Adaptive`, which starts a private Ray only if that would save time
    none, for any other run   as for `workers`, with one for each core

Where Ray is not installed, `InChild` serves in place of a private Ray.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import partial
from numbers import Integral

from ..errors import InputError
from ..machine import allocatable_memory, require_memory, usable_cpus
from ..trial import Trial
from ..usercode import Code
from ..usercode.copies import WrittenFilesHandler, temporary_marker
from .executors import Executor
from .executors.adaptive import Adaptive
from .executors.in_child import STDERR, InChild
from .executors.in_process import InProcess
from .progress import say
from .ray import why_no_ray

# A run within both limits is small: it may be over before Ray has started.
_MAX_SMALL_TRIALS = 200
_MAX_SMALL_BYTES = 10_000_000  # of its largest instance


@dataclass(frozen=True)
class Placement:
    """Where trials run. The fields are the arguments of `run` that have these names."""

    workers: int | None = None
    serial: bool = False
    address: str | None = None

    def __post_init__(self) -> None:
        given = [self.workers is not None, bool(self.serial), self.address is not None]
        if given.count(True) > 1:
            raise InputError("Give only one of workers, serial and address.")
        if self.workers is not None and not (isinstance(self.workers, Integral) and self.workers >= 1):
            raise InputError(f"workers must be a whole number, at least 1, not {self.workers!r}.")
        if self.address is not None and (reason := why_no_ray()):
            raise InputError(
                f"{reason}. A cluster needs it, so use another Python, or leave out the address."
            )

    @property
    def cpus(self) -> int | None:
        """How many trials run at once, or None on a cluster, which decides that for itself."""
        if self.address is not None:
            return None
        if self.serial or why_no_ray():
            return 1
        return usable_cpus() if self.workers is None else int(self.workers)

    def check_memory(self, trials: list[Trial]) -> None:
        """Refuse trials that are too large for this machine. `ray/capacity.py` does that for a cluster."""
        if self.address is None:
            require_memory(largest_memory(trials), allocatable_memory(), "this machine has")

    @contextmanager
    def executor(
        self,
        code: Code | None,
        trials: list[Trial],
        bring_back: WrittenFilesHandler = lambda files: None,
        may_grow: bool = False,
    ) -> Iterator[Executor]:
        """Yield an executor that suits these trials. Afterwards close it, and any Ray that it has started.

        `bring_back` is given the files that trials write on a node that has been sent the job's folder.
        With `may_grow`, more trials like these may follow.
        """
        if code and not code.project.folder.is_dir():
            raise InputError(f"The job's folder, {code.project.folder}, has gone. Trials run in it.")
        trial_count = max(len(trials), 1)
        largest = largest_memory(trials)
        is_small = trial_count <= _MAX_SMALL_TRIALS and largest <= _MAX_SMALL_BYTES
        # Its process starts only with its first trial. What trials print goes where it does on Ray.
        child = InChild(code, output=STDERR)
        with ExitStack() as stack:
            cpus = self.cpus or 1
            useful_cpus = cpus if may_grow else min(cpus, trial_count)
            start_ray = partial(self._on_ray, stack, code, useful_cpus, largest, bring_back)
            if self.serial:
                yield stack.enter_context(closing(InProcess(code)))
            elif reason := why_no_ray():
                say(f"Trials run one at a time, on one core. {reason}.")
                yield stack.enter_context(closing(child))
            elif is_small and self == Placement() and not _is_connected_to_ray():
                yield stack.enter_context(closing(Adaptive(child, start_ray, trial_count, usable_cpus())))
            else:
                yield start_ray()

    def _on_ray(
        self,
        stack: ExitStack,
        code: Code | None,
        local_cpus: int,
        largest: int,
        bring_back: WrittenFilesHandler,
    ) -> Executor:
        """Start a Ray or attach to one, and return an executor on it. Both last until `stack` closes."""
        from .executors.on_ray import OnRay
        from .ray.attach import attached
        from .ray.local import local_ray

        stack.enter_context(redirect_stdout(sys.stderr))  # Ray prints its news there, and the workers' output
        marker = None
        if self.address is None:
            connection = local_ray(local_cpus, show_output=code is not None)
        else:
            connection = attached(self.address)
            if code:  # by this, each node tells whether it sees the job's folder or needs a copy
                marker = stack.enter_context(temporary_marker(code.project.folder))
        variables = stack.enter_context(connection)
        return stack.enter_context(closing(OnRay(code, marker, bring_back, variables, largest)))


@dataclass(frozen=True)
class RunOptions:
    """How a job is to be run."""

    placement: Placement
    only: str | None = None  # the one experiment to run
    check: bool = True  # whether stored rows of the user's code are checked by running it
    called_from_python: bool = False  # by a program, which may have made settings that the workers lack


def largest_memory(trials: list[Trial]) -> int:
    """Return the bytes that the largest of these trials needs, or 0 if there are none."""
    return max((trial.memory for trial in trials), default=0)


def _is_connected_to_ray() -> bool:
    """Return True if the user's program has called `ray.init()`.

    `local_ray` then refuses the run. That must happen at once, and not when `Adaptive` turns to Ray.
    """
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()
