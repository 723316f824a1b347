"""Writes text for LaTeX, HTML, Markdown and matplotlib. It stays text, but for the mathematics of labels."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from html import escape

from .mathematics import GREEK, Formula, formula

# Pandoc's rule, by which "$5 or $6" is no mathematics.
_DOLLARS = re.compile(r"(?<!\\)\$(?!\s)[^$]+(?<!\s)\$(?!\d)")
_K_C = r"(?<![\w.])k_c\b"
_TEX = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", '"': r'\texttt{"}', "`": r"\textasciigrave{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # after \\ they would be read as its options
    "†": r"$^\dagger$", "∞": r"$\infty$", "≈": r"$\approx$", "≤": r"$\le$", "≥": r"$\ge$", "×": r"$\times$",
    "‖": r"$\|$", "²": "$^2$", "₀": "$_0$", "…": r"\ldots{}", "−": "$-$", "µ": r"$\mu$",
    "–": "--", "—": "---", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}",
} | {letter: f"$\\{name}$" for letter, name in GREEK.items()}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
# GitHub reads these as Markdown or HTML even between dollars.
_IN_MARKDOWN = {
    r"\|": r"\Vert ",
    "|": r"\vert ",
    "<": r"\lt ",
    ">": r"\gt ",
    "[": r"\lbrack ",
    "]": r"\rbrack ",
}


class Markup:
    """Knows the `$formulas$` that `labels` hold. In any other place, a dollar is a dollar.

    `symbols` are new names for parameters and metrics, which replace a whole text, or a name beside = or ×.
    """

    def __init__(self, labels: Iterable[str] = (), symbols: Mapping[str, str] | None = None) -> None:
        self._symbols = dict(symbols or {})
        spans = sorted(
            {span for label in [*labels, *self._symbols.values()] for span in _DOLLARS.findall(label)}
        )
        self._formulas = {span: found for span in spans if (found := formula(span[1:-1]))}
        self._pattern = f"({'|'.join([*map(re.escape, self._formulas), _K_C])})"

    def tex(self, text: str) -> str:
        """For pdflatex, with no package."""
        return self._written(text, _tex, lambda one: f"${one.tex.strip()}$", k_c=True)

    def html(self, text: str) -> str:
        return self._written(text, escape, lambda one: f"<math>{one.mathml}</math>")

    def markdown(self, text: str) -> str:
        def mathematics(one: Formula) -> str:
            return "$" + re.sub(r"\\\||[|<>\[\]]", lambda sign: _IN_MARKDOWN[sign[0]], one.tex).strip() + "$"

        return self._written(text, lambda words: re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", words), mathematics)

    def mathtext(self, text: str) -> str:
        """For matplotlib, which reads an escaped dollar as a dollar."""
        return self._written(
            text, lambda words: words.replace("$", r"\$"), lambda one: f"${one.tex.strip()}$", True
        )

    def renamed(self, text: str) -> str:
        """A formula is left as it is, and so is a symbol that is already there."""
        if not self._symbols or text in self._symbols:
            return self._symbols.get(text, text)
        kept = "|".join(
            [*map(re.escape, self._formulas), *(re.escape(new) + r"(?!\w)" for new in self._symbols.values())]
        )
        pattern = rf"{kept}|([\w.]+(?= [=×] )|(?<= × )[\w.]+)"
        return re.sub(pattern, lambda found: self._symbols.get(found[1], found[0]), text)

    def has_mathematics(self, text: str) -> bool:
        return bool(re.search(self._pattern, self.renamed(text)))

    def length(self, text: str) -> int:
        """Roughly how many letters wide it is."""
        return len(
            re.sub(r"[${}^_]", "", re.sub(r"\\[a-z]+", "x", text)) if self.has_mathematics(text) else text
        )

    def words(self, text: str) -> list[str]:
        """The pieces between which a line may break: never within a formula, or at an equals sign."""
        glued = re.sub(self._pattern, lambda span: span[0].replace(" ", "\0"), text).replace(" = ", "\0=\0")
        return [word.replace("\0", " ") for word in glued.split()]

    def _written(
        self, text: str, plain: Callable[[str], str], mathematics: Callable[[Formula], str], k_c: bool = False
    ) -> str:
        """`k_c` says whether the paper's count of sets is set as mathematics too."""
        formulas = self._formulas | ({"k_c": Formula("k_c", "")} if k_c else {})
        return "".join(
            mathematics(formulas[part]) if k % 2 and part in formulas else plain(re.sub(r"\s+", " ", part))
            for k, part in enumerate(re.split(self._pattern, self.renamed(text.strip())))
        )


def _tex(text: str) -> str:
    text = re.sub(r"(?<![^ \[])-(?=[\d∞])", "−", unicodedata.normalize("NFC", text))
    return "".join(map(_tex_character, text))


def _tex_character(character: str) -> str:
    if character in _TEX:
        return _TEX[character]
    if " " <= character <= "~":
        return character
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"  # pdflatex has no glyph for it
