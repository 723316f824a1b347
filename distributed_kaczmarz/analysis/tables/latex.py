"""Tables as LaTeX that compiles with pdflatex, whatever the names in them."""

from ..markup import Markup
from .layout import Table
from .text import fitted, width

_PAGE = 530  # points: the text of LaTeX's article is 550 high
_WIDEST = 92  # characters that fit the article's line in the smallest type
_WIDEST_FLOAT = 130  # characters, which shrink to about 5 points
# A document that has not loaded longtable gets it here, which LaTeX allows only with these turned off.
_LONGTABLE = (
    r"\ifdefined\endhead\else\makeatletter\def\NeedsTeXFormat#1[#2]{}\def\ProvidesPackage#1[#2]{}"
    r"\def\DeclareOption#1#2{}\let\ProcessOptions\relax\input{longtable.sty}\makeatother\fi"
)


def latex(table: Table, caption: str, label: str, markup: Markup) -> str:
    """A float, which shrinks if it is too wide. Or a longtable, if that would not fit a page legibly."""
    notes = markup.tex(" ".join(table.notes))
    heading = rf"\caption{{{markup.tex(caption)}}}\label{{tab:{label}}}"
    if _height(table, caption) > _PAGE or width(table) > _WIDEST_FLOAT:
        return _long(table, heading, notes, markup)
    columns, head, rows = _parts(table, markup)
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table}[htbp]",
        r"\centering\small",
        heading,
        r"\medskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{columns}}}",
        *head,
        *rows,
        r"\bottomrule",
        r"\end{tabular}}",
        rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _height(table: Table, caption: str) -> float:
    """In points, roughly: the rows, the rules and gaps between them, and the lines of caption and notes."""
    gaps = sum(
        5.5 if len(stubs) == 3 and stubs[0] else 2 * bool(stubs[-2] and row.measure)
        for stubs, row in table.stubs()
    )
    return 50 + 11 * len(table.rows) + gaps + 12 * len(caption) / 70 + 10 * len(" ".join(table.notes)) / 85


def _long(table: Table, heading: str, notes: str, markup: Markup) -> str:
    """It cannot be scaled, so it takes the largest type that fits. Columns beyond that follow below."""
    parts = fitted(table, _WIDEST)
    too_wide = rf"\ifdim {0.52 * (max(map(width, parts)) + 2):.0f}em>\linewidth"
    lines = [
        r"% Needs \usepackage{booktabs,graphicx,longtable}",
        _LONGTABLE,
        r"\begingroup\small"
        + "".join(rf"{too_wide}\{size}\fi" for size in ("footnotesize", "scriptsize", "tiny")),
        r"\setlength{\tabcolsep}{0.5em}\setlength{\LTcapwidth}{\linewidth}",
    ]
    for number, part in enumerate(parts):
        columns, head, rows = _parts(part, markup, paged=True)
        lines += [r"\addtocounter{table}{-1}"] * (number > 0) + [rf"\begin{{longtable}}{{{columns}}}"]
        lines += [heading + r" \\", *head, r"\endfirsthead"] * (number == 0)
        lines += [*head, r"\endhead", r"\bottomrule", r"\endfoot", *rows, r"\end{longtable}"]
    return "\n".join([*lines, rf"\noindent{{\footnotesize {notes}\par}}", r"\endgroup"]) + "\n"


def _parts(table: Table, markup: Markup, paged: bool = False) -> tuple[str, list[str], list[str]]:
    """The columns' alignment, the lines of the head, and those of the rows."""
    stubs, tex = list(table.stubs()), markup.tex
    count = len(stubs[0][0])
    corner = rf"\multicolumn{{{count}}}{{{'l' if table.by_setting else 'r'}}}{{{tex(table.corner)}}}"
    head = [r"\toprule", " & ".join([corner, *map(tex, table.columns)]) + r" \\", r"\midrule"]
    lines: list[str] = []
    for headings, row in stubs:
        if lines and count == 3 and headings[0]:
            lines.append(r"\midrule")
        elif lines and headings[-2] and row.measure:
            lines.append(r"\addlinespace[2pt]")
        elif lines and not headings[-2]:
            lines[-1] += "*" * paged  # no page may break between the rows of one method
        entries = (rf"\textbf{{{tex(one.text)}}}" if one.best else tex(one.text) for one in row.entries)
        lines.append(" & ".join([*map(tex, headings), *entries]) + r" \\")
    return "l" * count + "r" * len(table.columns), head, lines
