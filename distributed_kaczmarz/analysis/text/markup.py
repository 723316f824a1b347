"""Escape text for LaTeX, HTML, Markdown and matplotlib.

Names come from the user's job, and perhaps from a stranger's results folder, so they must show as they were
written and never act as commands. The one exception is mathematics between dollars in a label or a caption.
That is parsed by `mathematics.py`, and written again in the notation of each format.
"""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from html import escape

from .mathematics import GREEK_NAMES, Formula, parse_formula

# Mathematics between dollars, by Pandoc's rule: no space just inside them, and no digit just after. So
# "$5 or $6" is plain text.
_BETWEEN_DOLLARS = re.compile(r"(?<!\\)\$(?!\s)[^$]+(?<!\s)\$(?!\d)")
# The parameter k_c, the number of sets. LaTeX and matplotlib set it as mathematics, though it has no dollars.
_K_C_PATTERN = r"(?<![\w.])k_c\b"
_K_C_FORMULA = Formula(tex="k_c", mathml="")
# The name of a parameter within a text, as in "omega = 1" or "m × n".
_PARAMETER_PATTERN = r"[\w.]+(?= [=×] )|(?<= × )[\w.]+"
# A hyphen that is the sign of a number: at the start, or after a space or a bracket.
_MINUS_SIGN = re.compile(r"(?<![^ \[])-(?=[\d∞])")

_TEX_ESCAPES = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", '"': r'\texttt{"}', "`": r"\textasciigrave{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # after \\ they would be read as its options
    "†": r"$^\dagger$", "∞": r"$\infty$", "≈": r"$\approx$", "≤": r"$\le$", "≥": r"$\ge$", "×": r"$\times$",
    "‖": r"$\|$", "²": "$^2$", "₀": "$_0$", "…": r"\ldots{}", "−": "$-$", "µ": r"$\mu$",
    "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "ß": r"\ss{}", "ø": r"\o{}",
    "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}", "œ": r"\oe{}", "Œ": r"\OE{}", "ł": r"\l{}", "Ł": r"\L{}",
    "ı": r"\i{}",
} | {letter: f"$\\{name}$" for letter, name in GREEK_NAMES.items()}  # fmt: skip
# Unicode's combining accents, and TeX's command for each.
_TEX_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~",
    "\u0304": "=", "\u0306": "u", "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H",
    "\u030c": "v", "\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0331": "b",
}  # fmt: skip
# LaTeX's default encoding lacks the ogonek and these letters. T1 has them, and needs no package either.
_OGONEK = "\u0328"
_T1_LETTERS = {"đ": "dj", "Đ": "DJ", "ð": "dh", "Ð": "DH", "þ": "th", "Þ": "TH", "ŋ": "ng", "Ŋ": "NG"}
# GitHub reads these signs as Markdown or HTML even between dollars, so they are written as commands.
_MARKDOWN_SAFE_SIGNS = {
    r"\|": r"\Vert ",
    "|": r"\vert ",
    "<": r"\lt ",
    ">": r"\gt ",
    "[": r"\lbrack ",
    "]": r"\rbrack ",
}


class Markup:
    """Writes any text of one study in each format.

    It knows the `$formulas$` that occur in `labels`, and sets those as mathematics wherever they recur, as
    in a sentence about a method. Any other dollar is a plain dollar.

    `symbols` maps the names of parameters and metrics to the new names that the user has given them.
    """

    def __init__(self, labels: Iterable[str] = (), symbols: Mapping[str, str] | None = None) -> None:
        self._symbols = dict(symbols or {})
        spans: set[str] = set()
        for label in [*labels, *self._symbols.values()]:
            spans.update(_BETWEEN_DOLLARS.findall(label))

        self._formulas: dict[str, Formula] = {}  # by their source, dollars included
        for span in sorted(spans):
            formula = parse_formula(span[1:-1])
            if formula is not None:
                self._formulas[span] = formula
        self._formulas_with_k_c = self._formulas | {"k_c": _K_C_FORMULA}
        alternatives = [*map(re.escape, self._formulas), _K_C_PATTERN]
        self._formula_pattern = f"({'|'.join(alternatives)})"

    def with_formulas_of(self, text: str) -> "Markup":
        """Return a writer that also knows the formulas in a further label or caption."""
        return Markup([*self._formulas, text], self._symbols)

    def tex(self, text: str) -> str:
        """Write a text for pdflatex, so that it needs no package."""
        return self._convert(text, self._formulas_with_k_c, _escape_tex, _formula_as_tex)

    def html(self, text: str) -> str:
        """Write a text as HTML, with its mathematics as MathML."""
        return self._convert(text, self._formulas, escape, _formula_as_html)

    def markdown(self, text: str) -> str:
        """Write a text as GitHub's Markdown."""
        return self._convert(text, self._formulas, _escape_markdown, _formula_as_markdown)

    def mathtext(self, text: str) -> str:
        """Write a text for matplotlib's own typesetter."""
        escape_text = _escape_beside_mathematics if self.has_mathematics(text) else _escape_mathtext
        return self._convert(text, self._formulas_with_k_c, escape_text, _formula_as_tex)

    def substitute_symbols(self, text: str) -> str:
        """Replace a parameter or metric by its new name, where it is the whole text or is beside = or ×.

        Formulas are left alone, and so are the new names themselves, so a second call changes nothing.
        """
        if not self._symbols:
            return text
        if text in self._symbols:
            return self._symbols[text]
        # These match first, outside the pattern's one group, and so are put back unchanged.
        protected = [re.escape(source) for source in self._formulas]
        protected += [re.escape(new_name) + r"(?!\w)" for new_name in self._symbols.values()]
        pattern = f"{'|'.join(protected)}|({_PARAMETER_PATTERN})"
        return re.sub(pattern, lambda match: self._symbols.get(match[1], match[0]), text)

    def has_mathematics(self, text: str) -> bool:
        return bool(re.search(self._formula_pattern, self.substitute_symbols(text)))

    def length(self, text: str) -> int:
        """Estimate the width of a text in letters. A command such as `\\beta` counts as one."""
        if not self.has_mathematics(text):
            return len(text)
        without_commands = re.sub(r"\\[a-z]+", "x", text)
        return len(re.sub(r"[${}^_]", "", without_commands))

    def words(self, text: str) -> list[str]:
        """Split a text where a line may break, which is never within a formula or at an equals sign."""
        # NUL stands in for the spaces that must not break.
        glued = re.sub(self._formula_pattern, lambda match: match[0].replace(" ", "\0"), text)
        glued = glued.replace(" = ", "\0=\0")
        return [word.replace("\0", " ") for word in glued.split()]

    def _convert(
        self,
        text: str,
        formulas: Mapping[str, Formula],
        escape_text: Callable[[str], str],
        write_formula: Callable[[Formula], str],
    ) -> str:
        """Write the `formulas` in a text with `write_formula`, and all else with `escape_text`."""
        pieces = re.split(self._formula_pattern, self.substitute_symbols(text.strip()))
        written = []
        for position, piece in enumerate(pieces):
            is_match = position % 2 == 1  # `re.split` alternates the text between matches with the matches
            if is_match and piece in formulas:
                written.append(write_formula(formulas[piece]))
            else:
                written.append(escape_text(re.sub(r"\s+", " ", piece)))
        return "".join(written)


def _formula_as_tex(formula: Formula) -> str:
    return f"${formula.tex.strip()}$"


def _formula_as_html(formula: Formula) -> str:
    return f"<math>{formula.mathml}</math>"


def _formula_as_markdown(formula: Formula) -> str:
    tex = re.sub(r"\\\||[|<>\[\]]", lambda sign: _MARKDOWN_SAFE_SIGNS[sign[0]], formula.tex)
    return f"${tex.strip()}$"


def _escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", text)


def _escape_mathtext(text: str) -> str:
    return text.replace("$", r"\$")


def _escape_beside_mathematics(text: str) -> str:
    """Write Greek as mathematics too, since in such a line matplotlib falls back on no second font."""
    return "".join(
        _TEX_ESCAPES[letter] if letter in GREEK_NAMES else letter for letter in _escape_mathtext(text)
    )


def _escape_tex(text: str) -> str:
    composed = unicodedata.normalize("NFC", text)
    with_minus_signs = _MINUS_SIGN.sub("−", composed)
    return "".join(map(_escape_tex_character, with_minus_signs))


def _escape_tex_character(character: str) -> str:
    if character in _TEX_ESCAPES:
        return _TEX_ESCAPES[character]
    if " " <= character <= "~":  # printable ASCII
        return character
    letter, *accents = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(accents) == 1 and accents[0] in _TEX_ACCENTS:
        return f"\\{_TEX_ACCENTS[accents[0]]}{{{letter}}}"
    if letter.isascii() and accents == [_OGONEK]:
        return _in_t1(rf"\k{{{letter}}}")
    if character in _T1_LETTERS:
        return _in_t1(f"\\{_T1_LETTERS[character]}")
    return f"(U+{ord(character):04X})"  # pdflatex has no glyph for it


def _in_t1(command: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont{command}}}"
