"""Where a run's trials go, and the executor that runs them there."""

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
from ..usercode.copies import BringBack, landmark_in
from .executors import Executor
from .executors.adaptive import Adaptive
from .executors.in_child import InChild
from .executors.in_process import InProcess
from .progress import say
from .ray import why_no_ray

_SMALL_TRIALS, _SMALL_BYTES = 200, 10_000_000  # a run within both may be over before Ray is up


@dataclass(frozen=True)
class Placement:
    workers: int | None = None
    serial: bool = False
    address: str | None = None

    def __post_init__(self) -> None:
        if (self.workers is not None) + bool(self.serial) + (self.address is not None) > 1:
            raise InputError("Give only one of workers, serial and address.")
        if self.workers is not None and not (isinstance(self.workers, Integral) and self.workers >= 1):
            raise InputError(f"workers must be a whole number, at least 1, not {self.workers!r}.")
        if self.address is not None and (reason := why_no_ray()):
            raise InputError(
                f"{reason}. A cluster needs it, so use another Python, or leave out the address."
            )

    @property
    def cpus(self) -> int | None:
        """How many trials run at once. A cluster decides that for itself."""
        if self.address is not None:
            return None
        return 1 if self.serial or why_no_ray() else int(self.workers or usable_cpus())

    def check_memory(self, trials: list[Trial]) -> None:
        if self.address is None:
            require_memory(_largest(trials), allocatable_memory(), "this machine has")

    @contextmanager
    def executor(
        self, code: Code | None, trials: list[Trial], bring_back: BringBack = lambda files: None
    ) -> Iterator[Executor]:
        """`bring_back` gets what trials write on a node that has been sent the job's folder."""
        if code and not code.project.folder.is_dir():
            raise InputError(f"The job's folder, {code.project.folder}, has gone. Trials run in it.")
        count, largest = len(trials) or 1, _largest(trials)
        small = count <= _SMALL_TRIALS and largest <= _SMALL_BYTES
        child = InChild(code, output=2)  # standard error, as on Ray. Its process starts with its first trial
        with ExitStack() as stack:
            start_ray = partial(self._on_ray, stack, code, count, largest, bring_back)
            if self.serial:
                yield stack.enter_context(closing(InProcess(code)))
            elif reason := why_no_ray():
                say(f"Trials run one at a time, on one core. {reason}.")
                yield stack.enter_context(closing(child))
            elif small and self == Placement() and not _connected():
                yield stack.enter_context(closing(Adaptive(child, start_ray, count, usable_cpus())))
            else:
                yield start_ray()

    def _on_ray(
        self, stack: ExitStack, code: Code | None, trials: int, largest: int, bring_back: BringBack
    ) -> Executor:
        from .executors.on_ray import OnRay
        from .ray.attach import attached
        from .ray.local import local_ray

        stack.enter_context(redirect_stdout(sys.stderr))  # where Ray prints its news, and the workers' output
        landmark = None
        if self.address is None:
            connection = local_ray(min(self.cpus or 1, trials), show_output=code is not None)
        else:
            connection = attached(self.address)
            landmark = stack.enter_context(landmark_in(code.project.folder)) if code else None
        variables = stack.enter_context(connection)
        return stack.enter_context(closing(OnRay(code, landmark, bring_back, variables, largest)))


@dataclass(frozen=True)
class Wishes:
    """How a job is to be run."""

    placement: Placement
    only: str | None = None  # the one experiment to run
    check: bool = True  # whether stored rows of the user's code are checked by running it
    in_a_script: bool = False  # which may have set things that workers lack


def _largest(trials: list[Trial]) -> int:
    return max((trial.memory for trial in trials), default=0)


def _connected() -> bool:
    """Whether the user's script has called `ray.init()`. A local run must then be refused at once."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()
