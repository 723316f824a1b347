"""Ctrl-C and SIGTERM: both end a run, and neither cuts short the saving or the tidying up."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def raised() -> Iterator[Callable[[], None]]:
    """Either signal raises KeyboardInterrupt. So does the function given, after a signal.

    Call it regularly: an exception can get lost in a finaliser, or in a user's bare `except`.
    """
    received: list[int] = []

    def check() -> None:
        if received:
            raise KeyboardInterrupt

    def handle(number: int, _: object) -> None:
        received.append(number)
        check()

    with _handled(handle):
        yield check


@contextmanager
def deferred() -> Iterator[None]:
    """A signal waits until the block is over."""
    received: list[int] = []
    with _handled(lambda number, _: received.append(number)):
        yield
    if received:
        raise KeyboardInterrupt


@contextmanager
def uninterrupted_exit(manager: AbstractContextManager[T]) -> Iterator[T]:
    """`manager`, with signals deferred while it exits."""
    stack = ExitStack()
    try:
        yield stack.enter_context(manager)
    finally:
        with deferred():
            stack.close()


@contextmanager
def kept() -> Iterator[None]:
    """Undo the handlers that the block installs, as `ray.init` does for SIGTERM."""
    with _handled(None):
        yield


@contextmanager
def fatal_sigterm() -> Iterator[None]:
    """SIGTERM ends the process. Ray's handler would raise SystemExit, as if a trial had failed."""
    with kept():
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        yield


@contextmanager
def _handled(handler: Callable[[int, Any], None] | None) -> Iterator[None]:
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in _SIGNALS if in_main}
    try:
        if handler:
            for number in before:
                signal.signal(number, handler)
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)
