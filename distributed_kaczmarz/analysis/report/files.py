"""Writes the report, unless the one that is there is of the same results."""

import sys
from collections.abc import Mapping
from hashlib import blake2b
from pathlib import Path

import pandas as pd

from ... import __version__
from ...store import Results
from ...store.report import PAGE, ReportFiles
from ..caveats import withheld_settings

_BATCH = 10_000  # rows that are hashed at a time, as each of their texts becomes an object


def write_report(results: Results) -> str:
    """Bring the report of a results folder up to date, and say where it is."""
    folder = results.folder
    report = ReportFiles(folder.files)
    sources = _sources(results)
    page, _, seal = report.intact.get(PAGE, b"").rpartition(b"\n")
    if seal != _seal(sources, report.intact | {PAGE: page}):
        from .contents import report_files

        files = report_files(results, report.intact)
        files[PAGE] += b"\n" + _seal(sources, files)
        for remark in report.replace(files):
            print(remark, file=sys.stderr)
    return folder.files.shown("report")


def _sources(results: Results) -> bytes:
    """Digest all that a report is made from. A row's other columns stand for its histories."""
    facts = [
        __version__,
        results.folder.location,
        results.job,
        results.planned,
        results.running,
        results.columns,
    ]
    digest = blake2b(repr([*facts, results.has_plan, withheld_settings(results)]).encode())
    for rows in (results.trials, results.pilots):
        scalars = rows.drop(columns="metrics")
        for start in range(0, len(rows), _BATCH):
            digest.update(pd.util.hash_pandas_object(scalars.iloc[start : start + _BATCH]).to_numpy())
    for path in sorted(Path(__file__).parents[1].rglob("*")):
        if path.suffix in (".py", ".html", ".css"):
            digest.update(path.read_bytes())
    return digest.digest()


def _seal(sources: bytes, files: Mapping[str, bytes]) -> bytes:
    """Make the page's last line. It fits no more once the results change, or a file of the report does."""
    digest = blake2b(sources, digest_size=16)
    for name in sorted(files):
        digest.update(name.encode(errors="replace") + blake2b(files[name]).digest())
    return f"<!-- {digest.hexdigest()} -->".encode()
