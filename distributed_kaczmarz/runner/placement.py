"""Where a run's trials go, and the pool that runs them there."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from numbers import Integral
from typing import Protocol

from ..errors import InputError
from ..machine import require_memory, usable_cpus, usable_memory
from ..trial import Record
from ..usercode import Code
from .agenda import Agenda

_SMALL_TRIALS, _SMALL_BYTES = 200, 10_000_000  # a run within both may be over before Ray is up


class Pool(Protocol):
    @property
    def busy(self) -> bool:
        """Whether it has taken trials from the agenda that are not yet recorded."""

    def advance(self) -> None:
        """Get on with the agenda, until a trial has finished or a moment has passed."""

    def collect(self) -> list[Record]:
        """The new records that can be had without waiting."""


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

    @property
    def cpus(self) -> int | None:
        """How many trials run at once. A cluster decides that for itself."""
        if self.address is not None:
            return None
        return 1 if self.serial else int(self.workers or usable_cpus())

    def check_memory(self, largest: int) -> None:
        if self.address is None:
            require_memory(largest, usable_memory(), "this machine has")

    @contextmanager
    def pool(self, agenda: Agenda, code: Code | None, trials: int, largest: int) -> Iterator[Pool]:
        """For a run of so many `trials`, the `largest` of which needs so many bytes."""
        start_ray = partial(self._on_ray, agenda, code, trials, largest)
        pool: AbstractContextManager[Pool]
        if self.serial:
            from .serial import SerialPool

            pool = SerialPool(agenda, code)
        elif self == Placement() and trials <= _SMALL_TRIALS and largest <= _SMALL_BYTES and not _connected():
            from .small import SmallPool

            pool = SmallPool(agenda, code, trials, usable_cpus(), start_ray, _prepare_report)
        else:
            pool = start_ray()
        with pool as entered:
            yield entered

    @contextmanager
    def _on_ray(self, agenda: Agenda, code: Code | None, trials: int, largest: int) -> Iterator[Pool]:
        from .ray.attach import attached
        from .ray.local import local_ray
        from .ray.pool import RayPool

        if self.address is None:
            connection = local_ray(min(self.cpus or 1, trials), show_output=code is not None)
        else:
            connection = attached(self.address)
        with (
            redirect_stdout(sys.stderr),  # where Ray prints its own news, and the workers' output
            connection as variables,
            RayPool(agenda, code, variables, largest) as ray_pool,
        ):
            yield ray_pool


def _connected() -> bool:
    """Whether the user's script has called `ray.init()`. A local run must then be refused at once."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def _prepare_report() -> None:
    """Its imports take a while, which the driver has to spare when trials run."""
    import_module("...analysis.report.contents", __name__)
