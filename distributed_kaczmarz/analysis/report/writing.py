"""Write the report of a results folder, unless the one that is there is up to date.

Drawing takes seconds, so an unchanged report is left alone. The last line of its page is a *seal*: one digest
of all that the report was made from, and of all its files. The seal no longer fits once the results change,
or this package does, or any file of the report does. Then the whole report is made again.

A job's style may draw with TeX or another program, but only when the job's own file is run: any other command
withholds those settings (see `starts_a_program`). Such a command must not cost the user the figures that it
cannot draw again. So the seal also says whether any settings were withheld, and:

- A report in the full style is left alone for as long as it is up to date.
- Once it is not, it is replaced, so that no figure is stale. Its figures are first saved under `edited/`,
  and the user is told.
"""

import sys
from collections.abc import Mapping
from hashlib import blake2b
from pathlib import Path

import pandas as pd

from ... import __version__
from ...store import Folder, Results
from ...store.report_files import PAGE, ReportFiles
from ..statistics.caveats import withheld_style_settings
from ..tables.plain_text import safe_text
from .axis_changes import axis_change_remarks

_ROWS_PER_BATCH = 10_000  # hashing makes a Python object of each text, so rows are hashed a batch at a time
_SEAL_END = b" -->"
_SEAL_END_IF_WITHHELD = b", style withheld -->"


def write_report(results: Results) -> str:
    """Bring the report of a results folder up to date, and return its location."""
    folder = results.folder
    report = ReportFiles(folder.files)
    sources = _digest_sources(results)
    withheld = withheld_style_settings(results)

    old_page, _, old_seal = report.intact.get(PAGE, b"").rpartition(b"\n")
    was_withheld = old_seal.endswith(_SEAL_END_IF_WITHHELD)
    is_current = old_seal == _seal(sources, report.intact | {PAGE: old_page}, was_withheld)
    can_improve_style = was_withheld and not withheld
    if is_current and not can_improve_style:
        return folder.files.display_path("report")

    from .assembly import build_report  # it imports matplotlib, which an unchanged report does without

    files = build_report(results)
    files[PAGE] += b"\n" + _seal(sources, files, is_withheld=bool(withheld))
    if withheld and not was_withheld:
        _save_figures(folder, report.intact, withheld)
    for remark in report.replace(files):
        print(remark, file=sys.stderr)
    for remark in axis_change_remarks(old_page, files[PAGE]):
        print(safe_text(remark).plain, file=sys.stderr)
    return folder.files.display_path("report")


def _save_figures(folder: Folder, old_files: Mapping[str, bytes], withheld: list[str]) -> None:
    """Copy the figures among the last report's files to a folder under `edited/`, and tell the user."""
    figures = {
        name: content
        for name, content in old_files.items()
        if name != PAGE and not name.endswith(".csv") and not name.startswith("tables/")
    }
    if not figures:
        return
    digest = blake2b(b"".join(figures.values()), digest_size=4).hexdigest()
    destination = f"edited/figures-{digest}"
    for name, content in figures.items():
        folder.files.write(f"{destination}/{name}", content)
    print(
        f"The report is out of date, so its figures are drawn again, but without {', '.join(withheld)}. The "
        f"earlier figures are saved in {folder.files.display_path(destination)}. To draw them in the full "
        "style, run the job's own file.",
        file=sys.stderr,
    )


def _digest_sources(results: Results) -> bytes:
    """Digest all that a report is made from: the job, its rows, and the code of the analysis.

    The histories and metrics are left out. If they change, so do other columns of their rows.
    """
    facts = [
        __version__,
        results.folder.location,
        results.job,
        results.planned,
        results.running,
        results.columns,
        results.has_plan,
    ]
    digest = blake2b(repr(facts).encode())
    for rows in (results.trials, results.pilots):
        scalars = rows.drop(columns="metrics")
        for start in range(0, len(rows), _ROWS_PER_BATCH):
            batch = scalars.iloc[start : start + _ROWS_PER_BATCH]
            digest.update(pd.util.hash_pandas_object(batch).to_numpy())
    analysis_folder = Path(__file__).parents[1]
    for path in sorted(analysis_folder.rglob("*")):
        if path.suffix in (".py", ".html", ".css"):
            digest.update(path.read_bytes())
    return digest.digest()


def _seal(sources: bytes, files: Mapping[str, bytes], is_withheld: bool) -> bytes:
    """Return the last line of the page: an HTML comment with a digest of the sources and the files."""
    digest = blake2b(sources, digest_size=16)
    for name in sorted(files):
        digest.update(name.encode(errors="replace") + blake2b(files[name]).digest())
    end = _SEAL_END_IF_WITHHELD if is_withheld else _SEAL_END
    return b"<!-- " + digest.hexdigest().encode() + end
