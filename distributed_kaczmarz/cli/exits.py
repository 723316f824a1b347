"""The exit codes: 0 done, 1 a trial failed or a replay differs, 2 bad input, 130 interrupted."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


@contextmanager
def exit_codes() -> Iterator[None]:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal that lacks ξ must not end a run
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        yield
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
