"""What `merge` and `archive` print, and how they exit."""

from pathlib import Path

from ..analysis.report import write_report
from ..exchange.archive import archive
from ..exchange.merge import merge
from ..exchange.readme import outside_files
from ..machine import size_text
from ..store import read_results
from .exits import FAILED

_SHOWN = 20  # of the conflicts


def merge_and_show(locations: list[str], out: str) -> int:
    merged = merge(locations, out)
    print(f"{out} has {merged.trials:,} trials. {merged.shared:,} were shared, and count once.")
    for conflict in merged.conflicts[:_SHOWN]:
        print(f"Conflict: {conflict}")
    if len(merged.conflicts) > _SHOWN:
        print(f"There are {len(merged.conflicts) - _SHOWN:,} more conflicts.")
    print(f"Report: {write_report(read_results(out))}/index.html")
    return FAILED if merged.conflicts else 0


def archive_and_show(location: str, out: Path | None) -> None:
    path = archive(location, out)
    print(f"Wrote {path} ({size_text(path.stat().st_size)}).")
    for name in outside_files(read_results(location, ("trial_id", "experiment", "finished_at", "inputs"))):
        print(f"Note: trials read {name}, which is outside the job's folder and so not in the archive.")
    print("Its README.md gives the commands to verify and rerun the study. They run the code in the archive.")
