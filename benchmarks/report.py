"""The time and the size of a report, and the time that it takes to find an unchanged one up to date."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from timing import print_header, print_row, time_calls

import distributed_kaczmarz as dk
from distributed_kaczmarz.analysis.report import write_report
from distributed_kaczmarz.store import Folder, read_results

JOB = {
    "problem": {"name": "exponential", "m": [50, 100, 200]},
    "methods": ["nurk", "nrk", "nskm"],
    "repeats": 6,
}


def main():
    with TemporaryDirectory() as folder:
        dk.run(JOB, folder, serial=True)
        report = Path(folder, "report")

        def update():
            write_report(read_results(Folder(folder)))

        def write_anew():
            shutil.rmtree(report)
            update()

        _, (new_seconds, unchanged_seconds) = time_calls(write_anew, update, rounds=3)
        figures = len(list(report.glob("*.pdf")))
        page_bytes = (report / "index.html").stat().st_size
        all_bytes = sum(path.stat().st_size for path in report.rglob("*") if path.is_file())

    print_header("A report", "Figures", "CPU s", "If unchanged, s", "Its page, kB", "All its files, kB")
    print_row(str(figures), new_seconds, unchanged_seconds, page_bytes / 1000, all_bytes / 1000)
