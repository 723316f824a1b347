"""The error for everything that the user can mend, and help with wording it."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """An argument, a job or a results folder cannot be used. The message names the cause.

    >>> try:
    ...     dk.NSKM(beta=0)
    ... except dk.InputError as error:
    ...     print(error)
    beta must be a whole number, at least 1, not 0.
    """


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that leads from a misspelt `word` to the `known` ones."""
    choices = list(known)
    if close := get_close_matches(str(word).lower(), choices, n=1):
        return f'Did you mean "{close[0]}"?'
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
