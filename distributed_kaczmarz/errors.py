"""The one exception for everything that the user can mend, and two helpers for wording messages."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice

_MAX_LISTED = 5  # a message shows this many numbers of a list, and only counts the rest


class InputError(ValueError):
    """An argument, a job or a results folder cannot be used.

    The message names the cause, and usually the cure. It is a `ValueError`.

    Examples
    --------
    >>> try:
    ...     dk.NSKM(beta=0)
    ... except dk.InputError as error:
    ...     print(error)
    beta must be a whole number, at least 1, not 0.
    """


def listed(noun: str, numbers: Collection[int]) -> str:
    """Return a phrase such as "unknown 3", or "unknowns 0, 3, 4, 7, 8 and 12 more"."""
    if len(numbers) > 1:
        noun += "s"
    shown = ", ".join(str(number) for number in islice(numbers, _MAX_LISTED))
    if len(numbers) > _MAX_LISTED:
        return f"{noun} {shown} and {len(numbers) - _MAX_LISTED:,} more"
    return f"{noun} {shown}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the `known` word nearest to a misspelt one, or else lists them all."""
    choices = list(known)
    if not choices:
        return "There are none to choose from."
    nearest = get_close_matches(str(word).lower(), choices, n=1)
    if nearest:
        return f'Did you mean "{nearest[0]}"?'
    return f"Choose from: {', '.join(choices)}."
