"""Put text in a figure so that it shows as it was written, whether matplotlib or TeX sets it.

The two need different escapes, and which of them sets the text is not known until the figure is saved: it is
TeX for the format PGF, or with `text.usetex`. So a text is kept as it is, and is escaped only when matplotlib
asks for it.

Text is also wrapped here. Its width is estimated from its count of letters, without drawing it.
"""

from collections.abc import Iterable
from typing import cast

from matplotlib.text import Text
from matplotlib.ticker import Formatter

from ..text.markup import Markup

POINTS_PER_INCH = 72
_LETTER_WIDTH_IN_EM = 0.58  # of a typical letter in DejaVu Sans, which is matplotlib's default font


class _EscapedText(Text):
    """A text that escapes itself for whichever typesetter is about to draw it."""

    markup: Markup

    def get_text(self) -> str:
        text = super().get_text()
        if is_set_by_tex(self):
            return "\n".join(map(self.markup.tex, text.split("\n")))
        if self.get_parse_math():
            return "\n".join(map(self.markup.mathtext, text.split("\n")))
        return text


class NameFormatter(Formatter):
    """Labels fixed ticks with given names, which it escapes for the typesetter."""

    def __init__(self, names: dict[float, str], markup: Markup) -> None:
        self._names = names
        self._markup = markup

    def __call__(self, x: float, pos: int | None = None) -> str:
        lines = self._names.get(x, "").split("\n")
        if are_ticks_set_by_tex(self):
            # matplotlib would take the backslash off a dollar before TeX saw it.
            return "\n".join(map(self._markup.tex, lines)).replace(r"\$", r"\textdollar{}")
        return "\n".join(map(self._markup.mathtext, lines))


def set_text(artist: Text, text: str, markup: Markup, width: float, max_lines: int = 4) -> None:
    """Give an artist a text, wrapped to about `width` inches."""
    max_letters = width / letter_width(float(artist.get_fontsize()))
    wrapped = wrap(markup.substitute_symbols(text), markup, max_letters, max_lines)
    artist.set(text=wrapped, parse_math=markup.has_mathematics(wrapped))
    # matplotlib makes the artists of titles and legends itself, and cannot be told their class.
    artist.__class__ = _EscapedText
    cast(_EscapedText, artist).markup = markup


def wrap(text: str, markup: Markup, max_letters: float, max_lines: int) -> str:
    """Break a text into lines. An ellipsis replaces any further lines, and the end of a very long word."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    max_word_length = int(2 * max_letters)
    lines = [""]
    for word in markup.words(printable):
        if len(word) > max_word_length and not markup.has_mathematics(word):
            word = word[:max_word_length] + "…"
        if lines[-1] and markup.length(f"{lines[-1]} {word}") > max_letters:
            lines.append("")
        lines[-1] = f"{lines[-1]} {word}".lstrip()
    if len(lines) > max_lines:
        return "\n".join(lines[:max_lines]) + "…"
    return "\n".join(lines)


def letter_width(font_size: float) -> float:
    """Return the width in inches of a typical letter, at a font size in points."""
    return _LETTER_WIDTH_IN_EM / POINTS_PER_INCH * font_size


def longest_line(texts: Iterable[str], markup: Markup) -> int:
    """Return the number of letters in the longest line of any of the texts."""
    return max((markup.length(line) for text in texts for line in text.split("\n")), default=0)


def is_set_by_tex(artist: Text) -> bool:
    """Return True if TeX sets this text. A figure has PGF's canvas while it is saved in that format."""
    canvas = getattr(artist.figure, "canvas", None)
    return bool(artist.get_usetex()) or type(canvas).__module__ == "matplotlib.backends.backend_pgf"


def are_ticks_set_by_tex(formatter: Formatter) -> bool:
    """Return True if TeX sets the labels of the axis that this formatter belongs to."""
    axis_label = getattr(formatter.axis, "label", None)
    return axis_label is not None and is_set_by_tex(axis_label)
