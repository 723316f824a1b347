"""The error for everything that the user can mend, and help with wording it."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from itertools import islice

_NAMED = 5  # numbers in a list, beyond which they are only counted


class InputError(ValueError):
    """An argument, a job or a results folder cannot be used. The message names the cause.

    >>> try:
    ...     dk.NSKM(beta=0)
    ... except dk.InputError as error:
    ...     print(error)
    beta must be a whole number, at least 1, not 0.
    """


def listed(noun: str, numbers: Collection[int]) -> str:
    """As in "unknowns 0, 3, 4, 7, 8 and 12 more"."""
    more = f" and {len(numbers) - _NAMED:,} more" * (len(numbers) > _NAMED)
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, islice(numbers, _NAMED)))}{more}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that leads from a misspelt `word` to the `known` ones."""
    choices = list(known)
    if close := get_close_matches(str(word).lower(), choices, n=1):
        return f'Did you mean "{close[0]}"?'
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
