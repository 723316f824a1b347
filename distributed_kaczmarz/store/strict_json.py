"""Python's JSON has the bare words Infinity and NaN, which other parsers refuse. Files have them as text.

A user's own text "Infinity" gets an escape for its first letter. That is the same text to every parser, but
it keeps the two apart, so a stored trial runs again with just the values that it had.
"""

import re

_WORDS = ("Infinity", "-Infinity", "NaN")
_TO_STRICT = {word: f'"{word}"' for word in _WORDS}
_TO_STRICT |= {f'"{word}"': f'"\\u{ord(word[0]):04x}{word[1:]}"' for word in _WORDS}
_FROM_STRICT = {strict: token for token, strict in _TO_STRICT.items()}

_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*"|-?Infinity|NaN')  # a whole text, or a bare word
HAS_A_WORD = "nfinity|aN"  # a pattern that finds all the JSON which either function would change


def to_strict(text: str) -> str:
    return _TOKEN.sub(lambda token: _TO_STRICT.get(token[0], token[0]), text)


def from_strict(text: str) -> str:
    return _TOKEN.sub(lambda token: _FROM_STRICT.get(token[0], token[0]), text)
