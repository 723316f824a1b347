"""The exit codes of the `kaczmarz` command, and the handler that turns exceptions into them."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError
from ..streams import drop_unread_output

EXIT_OK = 0
EXIT_FAILED = 1  # a trial failed, a rerun differs, or merged folders conflict
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130  # 128 + SIGINT, as a shell reports Ctrl-C


@contextmanager
def exiting_on_errors() -> Iterator[None]:
    """Run a command so that bad input and Ctrl-C end it with their exit codes, and without a traceback."""
    drop_unread_output()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal that lacks ξ must not end a run
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(EXIT_BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(EXIT_INTERRUPTED)
