"""Writes the report, unless the one that is there is of the same results."""

from collections.abc import Mapping
from hashlib import blake2b
from pathlib import Path

import pandas as pd

from ... import __version__
from ...store import Folder, Results

_PAGE = "index.html"


def write_report(results: Results) -> str:
    """Bring the report of a results folder up to date, and say where it is."""
    folder = Folder(results.location)
    earlier = {
        name.removeprefix("report/"): folder.files.read(name) or b""
        for name in folder.files.names("report", recursive=True)
    }
    sources = _sources(results)
    page, _, seal = earlier.get(_PAGE, b"").rpartition(b"\n")
    if seal == _seal(sources, earlier | {_PAGE: page}):
        return folder.files.shown("report")

    from .contents import report_files

    files = report_files(results, earlier)
    files[_PAGE] += b"\n" + _seal(sources, files)
    return folder.write_report(files)


def _sources(results: Results) -> bytes:
    """A digest of all that a report is made from. A row's other columns stand for its histories."""
    digest = blake2b(
        repr([__version__, results.location, results.job, results.planned, results.running]).encode()
    )
    for rows in (results.trials, results.pilots):
        scalars = rows.drop(columns=[name for name in rows if rows[name].dtype == object])
        digest.update(pd.util.hash_pandas_object(scalars).to_numpy())
    for path in sorted(Path(__file__).parents[1].rglob("*")):
        if path.suffix in (".py", ".html", ".css"):
            digest.update(path.read_bytes())
    return digest.digest()


def _seal(sources: bytes, files: Mapping[str, bytes]) -> bytes:
    """The page's last line. It fits no more once the results change, or a file of the report does."""
    digest = blake2b(sources, digest_size=16)
    for name in sorted(files):
        digest.update(name.encode(errors="replace") + blake2b(files[name]).digest())
    return f"<!-- {digest.hexdigest()} -->".encode()
