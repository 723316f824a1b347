"""Runs a computation that pauses to its end, once a fit is over and no limit applies."""

from typing import TypeVar, cast

from ..linalg.interface import Pausing

_T = TypeVar("_T")


def finished(work: Pausing[_T]) -> _T:
    while True:
        try:
            next(work)
        except StopIteration as end:
            return cast(_T, end.value)
