"""Text that shows as it was written, whether matplotlib or TeX sets it.

Which of them does is not known until the figure is saved: as PGF, or with `text.usetex`, it is TeX.
"""

from collections.abc import Sequence
from typing import cast

from matplotlib.text import Text
from matplotlib.ticker import Formatter

from ..markup import Markup

LETTER = 0.58 / 72  # inches for each point of the font's size: a letter's usual width in DejaVu Sans


class _Literal(Text):
    markup: Markup

    def get_text(self) -> str:
        text = super().get_text()
        if set_by_tex(self):
            return "\n".join(map(self.markup.tex, text.split("\n")))
        return "\n".join(map(self.markup.mathtext, text.split("\n"))) if self.get_parse_math() else text


class Names(Formatter):
    """The labels of fixed ticks."""

    def __init__(self, names: dict[float, str], markup: Markup) -> None:
        self._names, self._markup = names, markup

    def __call__(self, x: float, pos: int | None = None) -> str:
        lines = self._names.get(x, "").split("\n")
        if set_by_tex(self.axis.label):  # type: ignore[union-attr]
            # matplotlib would take the backslash off a dollar before TeX saw it.
            return "\n".join(map(self._markup.tex, lines)).replace(r"\$", r"\textdollar{}")
        return "\n".join(map(self._markup.mathtext, lines))


def write(artist: Text, text: str, markup: Markup, inches: float, lines: int = 4) -> None:
    """Give `artist` this text, broken into lines of that width."""
    shown = wrapped(markup.renamed(text), markup, inches / (LETTER * float(artist.get_fontsize())), lines)
    artist.set(text=shown, parse_math=markup.has_mathematics(shown))
    artist.__class__ = _Literal  # matplotlib makes titles and legends itself, and takes no class for them
    cast(_Literal, artist).markup = markup


def wrapped(text: str, markup: Markup, letters: float, lines: int) -> str:
    found = [""]
    for word in markup.words("".join(c if c.isprintable() else " " for c in text)):
        if len(word) > 2 * letters and not markup.has_mathematics(word):
            word = word[: int(2 * letters)] + "…"
        if found[-1] and longest([f"{found[-1]} {word}"], markup) > letters:
            found.append("")
        found[-1] = f"{found[-1]} {word}".lstrip()
    return "\n".join(found[:lines]) + "…" * (len(found) > lines)


def longest(texts: Sequence[str], markup: Markup) -> int:
    """The most letters in a line of `texts`."""
    return max((markup.length(line) for text in texts for line in text.split("\n")), default=0)


def set_by_tex(artist: Text) -> bool:
    canvas = getattr(artist.figure, "canvas", None)
    return bool(artist.get_usetex()) or type(canvas).__module__ == "matplotlib.backends.backend_pgf"
