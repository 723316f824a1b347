"""Ctrl-C and SIGTERM: both end a run, and neither cuts short the saving or the tidying up."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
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

    with handled(dict.fromkeys(_SIGNALS, handle)):
        yield check


@contextmanager
def deferred() -> Iterator[None]:
    """A signal waits until the block is over."""
    received: list[int] = []
    with handled(dict.fromkeys(_SIGNALS, lambda number, _: received.append(number))):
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
def handled(handlers: Mapping[signal.Signals, Any]) -> Iterator[None]:
    """Install these. Afterwards undo that, and whatever the block has installed, as `ray.init` does."""
    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.getsignal(number) for number in _SIGNALS if in_main}
    try:
        for number in before.keys() & handlers.keys():
            signal.signal(number, handlers[number])
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)
