"""`kaczmarz merge` and `kaczmarz archive`: call the package `exchange`, and tell the user what it did."""

from pathlib import Path

from ..analysis.report import write_report
from ..exchange.archive import write_archive
from ..exchange.merge import finish_merge, merge
from ..machine import size_text
from ..store import Folder, read_results
from .exits import EXIT_FAILED, EXIT_OK

_MAX_CONFLICTS_SHOWN = 20


def merge_and_print(locations: list[str], out: str) -> int:
    """Merge folders into `out`, write its report, and return the exit code. A conflict is a failure."""
    summary = merge(locations, out)
    print(f"{out} has {summary.n_trials:,} trials. {summary.n_shared:,} were shared, and count once.")
    for conflict in summary.conflicts[:_MAX_CONFLICTS_SHOWN]:
        print(f"Conflict: {conflict}")
    if len(summary.conflicts) > _MAX_CONFLICTS_SHOWN:
        print(f"There are {len(summary.conflicts) - _MAX_CONFLICTS_SHOWN:,} more conflicts.")

    report_folder = write_report(read_results(Folder(out)))
    finish_merge(out)
    print(f"Report: {report_folder}/index.html")
    return EXIT_FAILED if summary.conflicts else EXIT_OK


def archive_and_print(location: str, out: Path | None) -> None:
    """Pack a results folder as a zip file, and list all of the user's own files that it gives away."""
    path, code = write_archive(location, out)
    print(f"Wrote {path} ({size_text(path.stat().st_size)}).")
    print("It holds the trials, any kept x, the report, the job's text and a list of the installed packages.")
    if code.files:
        print("Of your own code and data, it holds all of these and no more:")
        for name, size in code.sizes.items():
            print(f"  {name} ({size:,} bytes)")
    for name, reason in sorted(code.left_out.items()):
        print(f"Note: {name} is not in the archive, as {reason}.")
    print("Its README.md gives the commands to verify and rerun the study. They run the code in the archive.")
