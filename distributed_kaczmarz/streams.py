"""Keep a process at work after the reader of its output has gone, as when a pipe or a terminal is closed."""

import errno
import io
import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

_NO_READER_ERRORS = (errno.EPIPE, errno.EIO)  # of a pipe, and of a terminal


class _OptionalOutput(io.FileIO):
    """A file descriptor that leads to the null device from the first write that finds no reader."""

    def write(self, data: "ReadableBuffer", /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in _NO_READER_ERRORS:
                raise
        with open(os.devnull, "wb") as null:
            os.dup2(null.fileno(), self.fileno())
        return super().write(data)


def drop_unread_output() -> None:
    """Make standard output and error drop what nobody reads. A stream that a caller has replaced is left."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None or stream is not getattr(sys, f"__{name}__"):
            continue
        stream.flush()
        output = io.BufferedWriter(_OptionalOutput(stream.fileno(), "w", closefd=False))
        is_prompt = stream.line_buffering or stream.write_through
        setattr(sys, name, io.TextIOWrapper(output, stream.encoding, stream.errors, line_buffering=is_prompt))
