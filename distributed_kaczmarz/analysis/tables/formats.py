"""Tables as Markdown and CSV, in which a user's text stays text."""

import csv
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from .layout import Table

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_HARMLESS = re.compile(r"-|[+-]?[\d.]+(e[+-]?\d+)?")


def markdown(table: Table, caption: str) -> str:
    stubs = list(table.stubs())
    width = len(stubs[0][0])
    lines = [
        [*[""] * (width - 1), _escaped(table.corner), *map(_escaped, table.columns)],
        [*[":--"] * width, *["--:"] * len(table.columns)],
    ]
    for headings, row in stubs:
        entries = (
            f"**{_escaped(entry.text)}**" if entry.best else _escaped(entry.text) for entry in row.entries
        )
        lines.append([*map(_escaped, headings), *entries])
    body = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    return f"{_escaped(caption)}\n\n{body}\n\n{_escaped(' '.join(table.notes))}\n"


def table_csv(table: Table) -> str:
    """Every row has all its headings, and the best values end in an asterisk."""
    columns = [f"{table.corner} = {column}" if table.corner else column for column in table.columns]
    lines = [["setting", "method", "measure", *columns]]
    for row in table.rows:
        lines.append([row.block, row.method, row.measure, *(e.text + "*" * e.best for e in row.entries)])
    text = io.StringIO()
    csv.writer(text).writerows(map(_inert, line) for line in lines)
    return text.getvalue()


def frame_csv(frame: pd.DataFrame) -> bytes:
    columns = {}
    for name, column in frame.items():
        if column.dtype.kind == "O":
            codes, values = pd.factorize(column)
            column = np.array([*map(_inert, values), None], dtype=object)[codes]
        columns[_inert(name)] = column
    return str(pd.DataFrame(columns).to_csv(index=False, lineterminator="\r\n")).encode()


def _inert(value: Any) -> Any:
    """A spreadsheet would run text such as =1+1; an apostrophe before it prevents that."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not _HARMLESS.fullmatch(value)
    return f"'{value}" if risky else value


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$#])", r"\\\1", " ".join(text.split()))
