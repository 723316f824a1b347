"""What `merge` and `archive` print, and how they exit."""

from pathlib import Path

from ..analysis.report import write_report
from ..exchange.archive import archive
from ..exchange.merge import finish, merge
from ..machine import size_text
from ..store import Folder, read_results
from .exits import FAILED

_SHOWN = 20  # of the conflicts


def merge_and_show(locations: list[str], out: str) -> int:
    merged = merge(locations, out)
    print(f"{out} has {merged.trials:,} trials. {merged.shared:,} were shared, and count once.")
    for conflict in merged.conflicts[:_SHOWN]:
        print(f"Conflict: {conflict}")
    if len(merged.conflicts) > _SHOWN:
        print(f"There are {len(merged.conflicts) - _SHOWN:,} more conflicts.")
    report = write_report(read_results(Folder(out)))
    finish(out)
    print(f"Report: {report}/index.html")
    return FAILED if merged.conflicts else 0


def archive_and_show(location: str, out: Path | None) -> None:
    path, own = archive(location, out)
    print(f"Wrote {path} ({size_text(path.stat().st_size)}).")
    print("It holds the trials, any kept x, the report, the job's text and a list of the installed packages.")
    if own.files:
        print("Of your own code and data, it holds all of these and no more:")
        print(*(f"  {line}" for line in own.lines()), sep="\n")
    for name, reason in sorted(own.left_out.items()):
        print(f"Note: {name} is not in the archive, as {reason}.")
    print("Its README.md gives the commands to verify and rerun the study. They run the code in the archive.")
