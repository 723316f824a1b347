r"""Translate between Python's JSON and the strict JSON that the results files hold.

Python's `json` writes the bare words Infinity, -Infinity and NaN, which other parsers refuse. So the files
have them as strings. A user's own string "Infinity" then needs another form, and gets an escape for its first
character:

    In memory       In a file
    Infinity        "Infinity"
    "Infinity"      "\u0049nfinity"

To every parser the escaped string is the same text. But the translation, which works on the JSON's
characters, can be undone exactly, so a stored trial runs again with just the values that it had.
"""

import re

_NON_FINITE_WORDS = ("Infinity", "-Infinity", "NaN")

# Matches a whole JSON string or a bare word, so that a word inside a longer string is never translated.
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|-?Infinity|NaN')

# A regular expression that occurs in any JSON that either function would change. It leaves out the words'
# first letters, which may be escaped.
NEEDS_TRANSLATION = "nfinity|aN"


def _escape_first_character(word: str) -> str:
    return f"\\u{ord(word[0]):04x}{word[1:]}"


_TO_STRICT = {word: f'"{word}"' for word in _NON_FINITE_WORDS}
_TO_STRICT |= {f'"{word}"': f'"{_escape_first_character(word)}"' for word in _NON_FINITE_WORDS}
_FROM_STRICT = {strict: token for token, strict in _TO_STRICT.items()}


def to_strict(text: str) -> str:
    """Translate Python's JSON into that of the files."""
    return _replace_tokens(text, _TO_STRICT)


def from_strict(text: str) -> str:
    """Undo `to_strict`."""
    return _replace_tokens(text, _FROM_STRICT)


def _replace_tokens(text: str, replacements: dict[str, str]) -> str:
    return _TOKEN.sub(lambda match: replacements.get(match.group(), match.group()), text)
