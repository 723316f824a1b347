"""Read a job's `reference`: a CSV file of published figures, which the report shows beside the measured ones.

    experiment,method,m,iterations,cpu_seconds
    table1,pskm,3000,8832,0.5189

A column is a *figure*, such as `iterations`; a *key*, which says which runs the row is for; or a remark,
which is ignored. The file may be as a spreadsheet in any locale saves it: with a title above the header,
empty rows, another delimiter, decimal commas and thousands separators. A number such as 1,234 can be read in
two ways. It is read as the file's other numbers show, and is refused if they do not.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError, suggestion
from ..trial.cell import Cell, Trial, parameter_names
from .document import Node
from .keys import as_text
from .text_files import find_file, read_text

ReferenceRow = dict[str, str | float | None]

_COST_COLUMNS = ("iterations", "cpu_seconds")
_ERROR_COLUMNS = ("rse", "residual_norm")  # figures, unless the job stops on them: then they are keys
_METRIC_PREFIX = "metrics."
_TEXT_COLUMNS = ("experiment", "problem", "constraints", "kind", "method", "label")
_NUMERIC_KEY_COLUMNS = ("m", "n", "k_c", "xi", "beta", "step")  # allowed even if the job has none of them
_REMARK_COLUMNS = ("", "comment", "comments", "note", "notes", "remark", "remarks", "source")
_MISSING_NUMBERS = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}

_DELIMITERS = ",;\t|"
_MAX_LINES_TO_HEADER = 100
_MAX_EXACT_INTEGER = 2**53  # up to which a float holds every integer

_THOUSANDS_SEPARATOR = {".": ",", ",": "."}  # for each decimal mark
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")  # as in 101 567 or 101'567
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is above a thousand, or about one
_NUMBER_PATTERNS = {
    mark: re.compile(
        rf"""
        [-+]?
        (?=[.,]?\d)                                    # it has a digit, before or just after the mark
        ( [1-9]\d{{0,2}} ([{separator}]\d{{3}})+ | \d* )  # the whole part, in groups of three or not
        ( [{mark}]\d* )?
        ( [eE][-+]?\d+ )?
        """,
        re.ASCII | re.VERBOSE,
    )
    for mark, separator in _THOUSANDS_SEPARATOR.items()
}


class _Line(NamedTuple):
    """One row of the file, as text."""

    place: str  # the file and the line's number, for messages
    cells: list[str]


class _Table(NamedTuple):
    delimiter: str
    header: _Line
    body: list[_Line]  # without empty rows and comments


def read_reference(node: Node, folder: Path, trials: list[Trial]) -> list[ReferenceRow]:
    """Read the file that `node` names, for a job in `folder` that has these trials.

    Each row maps the names of the columns to numbers, to texts, or to None for an empty cell. Names and texts
    are in lower case.
    """
    written = as_text(node, "reference")
    file = find_file(written, folder)
    if file is None:
        raise node.error(f'there is no file "{written}" in {folder}.')
    table = _read_table(folder / file)
    cells = [trial.cell for trial in trials if trial.repeat == 0]
    columns = _read_header(table.header, {name.lower() for name in parameter_names(cells)})
    figures = {column for column in columns if _may_be_figure(column)} - _stop_criteria(cells)

    # Where several tables were pasted together, the header comes again.
    lines = [line for line in table.body if _column_names(line.cells) != columns]
    text_rows = [_cells_by_column(line, columns, figures) for line in lines]
    marks = _find_decimal_marks(text_rows, table.delimiter)

    rows: dict[tuple[object, ...], ReferenceRow] = {}  # by the values of their keys
    for line, text_row in zip(lines, text_rows, strict=True):
        row = {column: _parse_cell(text, column, marks, line.place) for column, text in text_row.items()}
        if all(value is None for value in row.values()):
            continue
        keys = tuple(value for column, value in row.items() if column not in figures)
        if keys and all(value is None for value in keys):
            raise InputError(
                f"{line.place}: this row does not say which method it is for. Complete it, or remove it."
            )
        if rows.setdefault(keys, row) != row:
            raise InputError(
                f"{line.place}: an earlier row has other figures for the same runs. "
                "Tell them apart by a column."
            )
    return list(rows.values())


def _read_table(path: Path) -> _Table:
    """Find the header, which may have titles above it, and with it the delimiter. Split all that follows."""
    lines = read_text(path).split("\n")
    for index, line in enumerate(lines[:_MAX_LINES_TO_HEADER]):
        for delimiter in _DELIMITERS:
            if not _looks_like_header(line, delimiter):
                continue
            rows = list(_split_lines(lines, index, delimiter, path))
            if rows:  # there are none if it was a comment, with nothing below it
                return _Table(delimiter, rows[0], rows[1:])
    raise InputError(f'{path} has no header row with columns such as "method" and "iterations".')


def _looks_like_header(line: str, delimiter: str) -> bool:
    """Return True if the line, when split at `delimiter`, names both a figure and a key."""
    columns = _column_names(cell.strip().strip('"') for cell in line.split(delimiter))
    has_figure = any(_may_be_figure(column) for column in columns)
    has_key = any(column in _TEXT_COLUMNS or column in _NUMERIC_KEY_COLUMNS for column in columns)
    return has_figure and has_key


def _split_lines(lines: list[str], start: int, delimiter: str, path: Path) -> Iterator[_Line]:
    """Yield the rows from the index `start` on, but for empty ones and comments."""
    reader = csv.reader((f"{line}\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].startswith("# "):
                yield _Line(f"{path}, line {start + reader.line_num}", cells)
    except csv.Error as error:
        raise InputError(f"{path}, line {start + reader.line_num}: {error}. Is a quote left open?") from error


def _column_names(cells: Iterable[str]) -> list[str]:
    """Normalise the cells of a header, so that "CPU seconds" becomes "cpu_seconds"."""
    return [re.sub(r"[-\s]+", "_", cell.lower()) for cell in cells]


def _may_be_figure(column: str) -> bool:
    return column in _COST_COLUMNS or column in _ERROR_COLUMNS or column.startswith(_METRIC_PREFIX)


def _read_header(header: _Line, parameters: set[str]) -> list[str]:
    """Return the names of the columns, and refuse one that is unknown or repeated."""
    columns = _column_names(header.cells)
    counts = Counter(columns)
    known = dict.fromkeys([*_TEXT_COLUMNS, *_NUMERIC_KEY_COLUMNS, *_COST_COLUMNS, *sorted(parameters)])
    for column in columns:
        if column in _REMARK_COLUMNS:
            continue
        if column not in known and not _may_be_figure(column):
            raise InputError(
                f'{header.place}: the job has nothing called "{column}". {suggestion(column, known)}'
            )
        if counts[column] > 1:
            raise InputError(f'{header.place}: the column "{column}" is given twice. Keep one.')
    return columns


def _cells_by_column(line: _Line, columns: list[str], figures: set[str]) -> dict[str, str]:
    """Return the cells of a row, but for its remarks. Only figures and remarks may be left off its end."""
    if any(line.cells[len(columns) :]):
        raise InputError(
            f"{line.place}: there are more cells than columns. Put numbers that have commas in quotes."
        )
    lacking = columns[len(line.cells) :]
    if any(column not in figures and column not in _REMARK_COLUMNS for column in lacking):
        raise InputError(f"{line.place}: there are fewer cells than columns. Complete the row, or remove it.")
    cells = line.cells + [""] * len(lacking)
    return {
        column: text for column, text in zip(columns, cells, strict=False) if column not in _REMARK_COLUMNS
    }


def _find_decimal_marks(text_rows: list[dict[str, str]], delimiter: str) -> set[str]:
    """Return the decimal marks that the file may use, going by its unambiguous numbers."""
    texts = [text for row in text_rows for column, text in row.items() if column not in _TEXT_COLUMNS]
    evident = set()
    for text in texts:
        marks = _possible_marks(_normalise_number(text))
        if len(marks) == 1:
            evident.update(marks)
    if evident:
        return evident
    if delimiter == "," and not any("," in text for text in texts):
        return {"."}
    return {".", ","}


def _normalise_number(text: str) -> str:
    """Remove the spaces or apostrophes between thousands, and replace a typographic minus sign."""
    return _THOUSANDS_GAP.sub("", text).replace("\N{MINUS SIGN}", "-")


def _possible_marks(text: str) -> list[str]:
    """List the decimal marks under which `text` is a number."""
    return [mark for mark, pattern in _NUMBER_PATTERNS.items() if pattern.fullmatch(text)]


def _parse_cell(text: str, column: str, file_marks: set[str], place: str) -> str | float | None:
    """Return the number or the lower-case text in a cell, or None if it is empty.

    `file_marks` are the decimal marks that the file may use. The column of a parameter may hold either texts
    or numbers.
    """
    must_be_number = column in _NUMERIC_KEY_COLUMNS or _may_be_figure(column)
    if not text or (must_be_number and text.lower() in _MISSING_NUMBERS):
        return None
    if column in _TEXT_COLUMNS:
        return text.casefold()

    number = _normalise_number(text)
    marks = _possible_marks(number)
    if _AMBIGUOUS_NUMBER.fullmatch(number):
        marks = [mark for mark in marks if mark in file_marks]
        if len(marks) > 1:
            raise InputError(
                f'{place}: {column} "{text}" may have a decimal mark or a thousands separator. '
                f"Write {re.sub('[.,]', '', number)} or {number}0."
            )
    if not marks and not must_be_number:
        return text.casefold()

    value = _to_float(number, marks[0]) if marks else math.nan
    if not math.isfinite(value) or (column in _COST_COLUMNS and value < 0):
        raise InputError(f'{place}: {column} cannot be "{text}". Give a number, or leave the cell empty.')
    if value.is_integer() and abs(value) < _MAX_EXACT_INTEGER:
        return int(value)
    return value


def _to_float(number: str, decimal_mark: str) -> float:
    without_separators = number.replace(_THOUSANDS_SEPARATOR[decimal_mark], "")
    return float(without_separators.replace(decimal_mark, "."))


def _stop_criteria(cells: Iterable[Cell]) -> set[str]:
    """Return the keys of `stop` to which any cell gives a value."""
    return {key for cell in cells for key, value in cell.stop_rule.items() if value is not None}
