"""Reads published figures from a CSV file, as a spreadsheet in any locale saves it."""

import csv
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError, suggestion
from ..trial.identity import Trial
from .document import Node
from .outline import words
from .text import read_text, spelt_as_on_disk

MEASURES = ("iterations", "cpu_seconds")

_ERRORS = ("rse", "residual_norm")  # figures too, unless the job stops on them
_METRIC = "metrics."
_NAMES = ("experiment", "problem", "constraints", "kind", "method", "label")
_SIZES = ("m", "n", "k_c", "xi", "beta", "step")
_NUMBERS = (*_SIZES, *MEASURES)
_REMARKS = ("", "comment", "comments", "note", "notes", "remark", "remarks", "source")
_BLANKS = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_GAPS = re.compile(r"(?<=\d)[ \u00a0\u202f'’](?=\d{3}(?!\d))")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a thousand, or about one
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?=[.,]?\d)([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}


def read_reference(node: Node, folder: Path, trials: list[Trial]) -> list[dict[str, Any]]:
    """Rows whose keys and texts are in lower case, with None for an empty cell."""
    written = words(node, "reference")
    if (file := spelt_as_on_disk(written, folder)) is None:
        raise node.error(f'there is no file "{written}" in {folder}.')
    path = folder / file
    delimiter, lines = _table(read_text(path), path)
    header = _header(*lines[0], _parameter_names(trials))
    stops = [json.loads(text) for text in {trial.cell.stop for trial in trials}]
    figures = {key for key in header if _may_be_figure(key) and all(s.get(key) is None for s in stops)}
    rows = [
        (place, _cells(place, cells, header, figures)) for place, cells in lines[1:] if _keys(cells) != header
    ]
    marks = _decimal_marks(
        [text for _, row in rows for key, text in row.items() if key not in _NAMES], delimiter
    )
    found: dict[tuple[Any, ...], dict[str, Any]] = {}
    for place, row in rows:
        values = {key: _value(place, key, text, marks) for key, text in row.items()}
        keys = [value for key, value in values.items() if key not in figures]
        if set(values.values()) == {None}:
            continue
        if set(keys) == {None}:
            raise InputError(
                f"{place}: this row does not say which method it is for. Complete it, or remove it."
            )
        if found.setdefault(tuple(keys), values) != values:
            raise InputError(
                f"{place}: an earlier row has other figures for the same runs. Tell them apart by a column."
            )
    return list(found.values())


def _may_be_figure(key: str) -> bool:
    return key in (*MEASURES, *_ERRORS) or key.startswith(_METRIC)


def _table(text: str, path: Path) -> tuple[str, list[tuple[str, list[str]]]]:
    """The delimiter, and the rows that are not empty from the header on. Titles may stand above it."""
    lines = text.split("\n")
    for skipped, line in enumerate(lines[:100]):
        for delimiter in ",;\t|":
            keys = _keys([cell.strip().strip('"') for cell in line.split(delimiter)])
            if any(map(_may_be_figure, keys)) and set(keys) & set(_NAMES + _SIZES):
                if rows := list(_rows(lines, skipped, delimiter, path)):
                    return delimiter, rows
    raise InputError(f'{path} has no header row with columns such as "method" and "iterations".')


def _rows(lines: list[str], skipped: int, delimiter: str, path: Path) -> Iterator[tuple[str, list[str]]]:
    reader = csv.reader((f"{line}\n" for line in lines[skipped:]), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells) and not cells[0].startswith("# "):
                yield f"{path}, line {skipped + reader.line_num}", cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {skipped + reader.line_num}: {error}. Is a quote left open?"
        ) from error


def _keys(cells: list[str]) -> list[str]:
    return [re.sub(r"[-\s]+", "_", cell.lower()) for cell in cells]


def _header(place: str, cells: list[str], parameters: set[str]) -> list[str]:
    header, known = _keys(cells), [*_NAMES, *_NUMBERS, *sorted(parameters)]
    for key in header:
        if key not in known and key not in _REMARKS and not _may_be_figure(key):
            raise InputError(
                f'{place}: the job has nothing called "{key}". {suggestion(key, dict.fromkeys(known))}'
            )
        if key not in _REMARKS and header.count(key) > 1:
            raise InputError(f'{place}: the column "{key}" is given twice. Keep one.')
    return header


def _cells(place: str, cells: list[str], header: list[str], figures: set[str]) -> dict[str, str]:
    if any(cells[len(header) :]):
        raise InputError(
            f"{place}: there are more cells than columns. Put numbers that have commas in quotes."
        )
    if set(header[len(cells) :]) - {*figures, *_REMARKS}:
        raise InputError(f"{place}: there are fewer cells than columns. Complete the row, or remove it.")
    padded = cells + [""] * len(header)
    return {key: text for key, text in zip(header, padded, strict=False) if key not in _REMARKS}


def _decimal_marks(texts: list[str], delimiter: str) -> str:
    """The marks that 1.234 and 1,234 may have, going by the numbers that can be read in one way only."""
    readings = {"".join(mark for mark in _FORMS if _FORMS[mark].fullmatch(_tidy(text))) for text in texts}
    certain = "".join(mark for mark in _FORMS if mark in readings)
    points_only = delimiter == "," and not any("," in text for text in texts)
    return certain or ("." if points_only else ".,")


def _tidy(text: str) -> str:
    return _GAPS.sub("", text).replace("\u2212", "-")


def _value(place: str, key: str, text: str, marks: str) -> Any:
    numeric = key in _SIZES or _may_be_figure(key)
    if not text or (numeric and text.lower() in _BLANKS):
        return None
    tidy = _tidy(text)
    possible = [
        mark for mark in (marks if _EITHER.fullmatch(tidy) else _FORMS) if _FORMS[mark].fullmatch(tidy)
    ]
    if key in _NAMES or (not possible and not numeric):
        return text.casefold()
    if len(possible) > 1 and _EITHER.fullmatch(tidy):
        raise InputError(
            f'{place}: {key} "{text}" may have a decimal mark or a thousands separator. '
            f"Write {re.sub('[.,]', '', tidy)} or {tidy}0."
        )
    value = (
        float(tidy.replace("," if possible[0] == "." else ".", "").replace(",", "."))
        if possible
        else math.nan
    )
    if not math.isfinite(value) or (key in MEASURES and value < 0):
        raise InputError(f'{place}: {key} cannot be "{text}". Give a number, or leave the cell empty.')
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _parameter_names(trials: list[Trial]) -> set[str]:
    texts = {text for t in trials if t.repeat == 0 for text in (t.cell.stop, *(p.text for p in t.cell.parts))}
    return {name.lower() for text in texts for name in json.loads(text) or ()} - {"name"}
