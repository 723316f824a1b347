"""Write a table as LaTeX that compiles with pdflatex and fits its page, whatever the names in it.

A table that fits a page is a float, which shrinks if it is a little too wide. Any other is a `longtable`,
which can run over several pages. The sizes here are estimates for LaTeX's `article` class, since the real
ones are known only when the user's document is compiled.
"""

from ..text.markup import Markup
from .layout import Entry, Table
from .plain_text import split_to_fit, table_width

# Widths, in characters.
_MAX_FLOAT_WIDTH = 130  # at which a float has shrunk to type of about 5 points
_MAX_LONGTABLE_WIDTH = 92  # which fits the line in the smallest type
_CAPTION_LINE_LENGTH = 70
_NOTE_LINE_LENGTH = 85
_EM_PER_CHARACTER = 0.52

# Heights, in points.
_MAX_FLOAT_HEIGHT = 530  # the text of a page is 550 high
_FIXED_HEIGHT = 50  # of the header, and of the rules and space around the table
_ROW_HEIGHT = 11
_BLOCK_RULE_HEIGHT = 5.5
_METHOD_GAP = 2
_CAPTION_LINE_HEIGHT = 12
_NOTE_LINE_HEIGHT = 10

# This loads longtable if the document has not. LaTeX allows that outside the preamble only if the commands
# with which a package declares itself are turned off.
_LOAD_LONGTABLE = (
    r"\ifdefined\endhead\else\makeatletter\def\NeedsTeXFormat#1[#2]{}\def\ProvidesPackage#1[#2]{}"
    r"\def\DeclareOption#1#2{}\let\ProcessOptions\relax\input{longtable.sty}\makeatother\fi"
)


def table_as_latex(table: Table, caption: str, label: str, markup: Markup) -> str:
    """Return the table with its caption and notes, under a LaTeX label that is safe to write."""
    caption_line = rf"\caption{{{markup.tex(caption)}}}\label{{{label}}}"
    notes = markup.tex(" ".join(table.notes))
    if _estimate_height(table, caption) <= _MAX_FLOAT_HEIGHT and table_width(table) <= _MAX_FLOAT_WIDTH:
        lines = _float_lines(table, caption_line, notes, markup)
    else:
        lines = _longtable_lines(table, caption_line, notes, markup)
    return "\n".join(lines) + "\n"


def table_as_tabular(table: Table, markup: Markup) -> str:
    """Return the bare `tabular`, with no float, caption or notes, as for a slide."""
    return "\n".join(_tabular_lines(table, markup)) + "\n"


def _estimate_height(table: Table, caption: str) -> float:
    """Estimate the height in points of the table as a float, with its caption and notes."""
    gaps = 0.0
    for stubs, _ in table.rows_with_stubs():
        if stubs.starts_block:
            gaps += _BLOCK_RULE_HEIGHT
        elif stubs.starts_method:
            gaps += _METHOD_GAP
    caption_height = _CAPTION_LINE_HEIGHT * len(caption) / _CAPTION_LINE_LENGTH
    notes_height = _NOTE_LINE_HEIGHT * len(" ".join(table.notes)) / _NOTE_LINE_LENGTH
    return _FIXED_HEIGHT + _ROW_HEIGHT * len(table.rows) + gaps + caption_height + notes_height


def _float_lines(table: Table, caption_line: str, notes: str, markup: Markup) -> list[str]:
    return [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table}[htbp]",
        r"\centering\small",
        caption_line,
        r"\medskip",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        "\n".join(_tabular_lines(table, markup)) + "}",
        rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}",
        r"\end{table}",
    ]


def _tabular_lines(table: Table, markup: Markup) -> list[str]:
    return [
        rf"\begin{{tabular}}{{{_alignment(table)}}}",
        *_header_lines(table, markup),
        *_body_lines(table, markup, may_break_pages=False),
        r"\bottomrule",
        r"\end{tabular}",
    ]


def _longtable_lines(table: Table, caption_line: str, notes: str, markup: Markup) -> list[str]:
    """Return the lines of a longtable, which cannot be scaled, and so takes the largest type that fits.

    Columns that do not fit even in the smallest type follow below, under the same number.
    """
    parts = split_to_fit(table, _MAX_LONGTABLE_WIDTH)
    width_in_em = _EM_PER_CHARACTER * (max(map(table_width, parts)) + 2)
    # An em shrinks with the type, so each test is of the size that the one before it has chosen.
    choose_size = r"\begingroup\small"
    for size in ("footnotesize", "scriptsize", "tiny"):
        choose_size += rf"\ifdim {width_in_em:.0f}em>\linewidth\{size}\fi"

    lines = [
        r"% Needs \usepackage{booktabs,graphicx,longtable}",
        _LOAD_LONGTABLE,
        choose_size,
        r"\setlength{\tabcolsep}{0.5em}\setlength{\LTcapwidth}{\linewidth}",
    ]
    for number, part in enumerate(parts):
        begin = rf"\begin{{longtable}}{{{_alignment(part)}}}"
        header = _header_lines(part, markup)
        if number == 0:
            lines += [begin, caption_line + r" \\", *header, r"\endfirsthead"]
        else:
            lines += [r"\addtocounter{table}{-1}", begin]
        lines += [*header, r"\endhead", r"\bottomrule", r"\endfoot"]
        lines += _body_lines(part, markup, may_break_pages=True)
        lines.append(r"\end{longtable}")
    return [*lines, rf"\noindent{{\footnotesize {notes}\par}}", r"\endgroup"]


def _alignment(table: Table) -> str:
    return "l" * table.stub_count + "r" * len(table.columns)


def _header_lines(table: Table, markup: Markup) -> list[str]:
    corner_alignment = "l" if table.has_methods_across else "r"
    corner = rf"\multicolumn{{{table.stub_count}}}{{{corner_alignment}}}{{{markup.tex(table.corner)}}}"
    headings = " & ".join([corner, *map(markup.tex, table.columns)])
    return [r"\toprule", headings + r" \\", r"\midrule"]


def _body_lines(table: Table, markup: Markup, may_break_pages: bool) -> list[str]:
    """Return the rows, with a rule between blocks and a gap between methods."""
    lines: list[str] = []
    for stubs, row in table.rows_with_stubs():
        if lines:
            if stubs.starts_block:
                lines.append(r"\midrule")
            elif stubs.starts_method:
                lines.append(rf"\addlinespace[{_METHOD_GAP}pt]")
            elif may_break_pages and not stubs.method:
                lines[-1] += "*"  # \\* forbids a page break between the rows of one method
        texts = [markup.tex(text) for text in stubs.texts]
        texts += [_entry_as_latex(entry, markup) for entry in row.entries]
        lines.append(" & ".join(texts) + r" \\")
    return lines


def _entry_as_latex(entry: Entry, markup: Markup) -> str:
    text = markup.tex(entry.text)
    return rf"\textbf{{{text}}}" if entry.is_best else text
