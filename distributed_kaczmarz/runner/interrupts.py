"""Handle Ctrl-C, SIGTERM and a closed terminal: each ends a run, and none cuts short its saving or tidying.

The protocol has three parts.

- A whole run is inside `raising`, which turns these signals into KeyboardInterrupt. So a scheduler's SIGTERM
  unwinds the stack just as Ctrl-C does.
- That exception can get lost, in a finaliser or in a user's bare `except`. So the signal is also remembered,
  and every loop that waits for trials calls the check that `raising` yields.
- Work that must not be left half done, such as moving rows, is inside `deferred`. A signal is then only
  noted, and KeyboardInterrupt is raised when the block is over.

The blocks may be nested, and each restores the handlers that it found. Python lets only the main thread set
handlers, so in any other thread they change nothing.
"""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from types import FrameType
from typing import TypeVar

T = TypeVar("T")
Handler = Callable[[int, FrameType | None], object] | signal.Handlers

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@contextmanager
def raising() -> Iterator[Callable[[], None]]:
    """Make the signals raise KeyboardInterrupt. Yield a check that raises it again once one has come."""
    received = False

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal received
        received = True
        raise KeyboardInterrupt

    def check_signals() -> None:
        if received:
            raise KeyboardInterrupt

    with _handled_by(handle):
        yield check_signals


@contextmanager
def deferred() -> Iterator[None]:
    """Hold back the signals during the block, and raise KeyboardInterrupt afterwards if one came."""
    received = False

    def note(number: int, frame: FrameType | None) -> None:
        nonlocal received
        received = True

    with _handled_by(note):
        yield
    if received:
        raise KeyboardInterrupt


def _handled_by(handler: Handler) -> AbstractContextManager[None]:
    """Give all the signals to one handler for a block, but leave SIGHUP ignored under `nohup`."""
    handlers = dict.fromkeys(_SIGNALS, handler)
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
        del handlers[signal.SIGHUP]
    return temporary_handlers(handlers)


@contextmanager
def uninterrupted_exit(manager: AbstractContextManager[T]) -> Iterator[T]:
    """Enter a context manager, and defer signals while it exits. It is not told of any exception."""
    stack = ExitStack()
    try:
        yield stack.enter_context(manager)
    finally:
        with deferred():
            stack.close()


@contextmanager
def temporary_handlers(handlers: Mapping[signal.Signals, Handler]) -> Iterator[None]:
    """Install handlers for some of these signals, and afterwards restore those that all had before.

    That also removes any handler that the block itself has installed, as `ray.init` does. So it is useful
    even with no `handlers`.
    """
    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.getsignal(number) for number in _SIGNALS}
    try:
        for number in previous.keys() & handlers.keys():
            signal.signal(number, handlers[number])
        yield
    finally:
        for number, handler in previous.items():
            # None stands for a handler that was not installed from Python, and cannot be put back.
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
