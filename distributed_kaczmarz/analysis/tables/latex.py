"""Tables as LaTeX floats that compile with pdflatex, whatever the names in them."""

import re
import unicodedata
from dataclasses import replace
from itertools import groupby

from .layout import Row, Table

_ROWS_A_PAGE = 28  # with a rule between every two, and a long caption and note
_FLOATS_AT_ONCE = 8  # LaTeX holds back only so many
_SPECIAL = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", '"': r'\texttt{"}', "`": r"\textasciigrave{}",
    "[": "{[}", "]": "{]}", "*": "{*}",  # after \\ they would be read as its options
    "†": r"$^\dagger$", "∞": r"$\infty$", "≈": r"$\approx$", "≤": r"$\le$", "≥": r"$\ge$", "×": r"$\times$",
    "‖": r"$\|$",
    "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "–": "--", "—": "---",
    "−": "$-$", "µ": r"$\mu$", "λ": r"$\lambda$", "Λ": r"$\Lambda$",  # Unicode spells them "lamda"
}  # fmt: skip
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK = "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"


def latex(table: Table, caption: str, label: str) -> str:
    """One float, or several if the rows would overrun a page. It shrinks if it is too wide."""
    floats = []
    for number, rows in enumerate(_pages(table.rows)):
        heading = rf"\caption{{{escaped(caption)}}}\label{{tab:{label}}}"
        lines = [
            *([r"\clearpage"] if number and number % _FLOATS_AT_ONCE == 0 else []),
            r"\begin{table}[htbp]",
            r"\centering\small",
            rf"\caption{{{escaped(table.title)}, continued.}}" if number else heading,
            r"\medskip",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            *_tabular(replace(table, rows=rows)),
            rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {escaped(' '.join(table.notes))}}}",
            r"\end{table}",
        ]
        floats.append("\n".join(lines))
    return "% Needs \\usepackage{booktabs,graphicx}\n" + "\n\n".join(floats) + "\n"


def escaped(text: str) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    text = re.sub(r"(?<![^ \[])-(?=[\d∞])", "−", text)
    words = re.split(r"((?<![\w.])k_c\b)", text)
    return "".join("$k_c$" if word == "k_c" else "".join(map(_character, word)) for word in words)


def _tabular(table: Table) -> list[str]:
    stubs = list(table.stubs())
    width = len(stubs[0][0])
    header = [rf"\multicolumn{{{width}}}{{r}}{{{escaped(table.corner)}}}", *map(escaped, table.columns)]
    lines = [
        rf"\begin{{tabular}}{{{'l' * width}{'r' * len(table.columns)}}}",
        r"\toprule",
        " & ".join(header) + r" \\",
    ]
    for number, (headings, row) in enumerate(stubs):
        if number == 0 or (width == 3 and headings[0]):
            lines.append(r"\midrule")
        elif headings[-2]:
            lines.append(r"\addlinespace[2pt]")
        entries = (rf"\textbf{{{escaped(e.text)}}}" if e.best else escaped(e.text) for e in row.entries)
        lines.append(" & ".join([*map(escaped, headings), *entries]) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}}"]


def _pages(rows: list[Row]) -> list[list[Row]]:
    pages: list[list[Row]] = [[]]
    for _, group in groupby(rows, lambda row: row.block):
        block = list(group)
        methods = [list(part) for _, part in groupby(block, lambda row: row.method)]
        for part in [block] if len(block) <= _ROWS_A_PAGE else methods:
            if pages[-1] and len(pages[-1]) + len(part) > _ROWS_A_PAGE:
                pages.append([])
            pages[-1] += part
    return pages


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if " " <= character <= "~":
        return character
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1]
        return f"$\\{name.lower() if character.islower() else name.title()}$"
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"(U+{ord(character):04X})"  # pdflatex has no glyph for it
