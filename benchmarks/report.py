"""What a report costs, and what the slim font saves of that."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from timing import calls, row, table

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

        def report():
            shutil.rmtree(Path(folder, "report"))
            return len(list(Path(write_report(read_results(Folder(folder)))).glob("*.pdf")))

        def with_whole_font():
            with patch("distributed_kaczmarz.analysis.figures.rendering.use_slim_font"):
                return report()

        (figures, _), (slim, whole) = calls(report, with_whole_font, rounds=3)
    table("A report", "Figures", "CPU s", "With the whole font, s", "Ratio")
    row(str(figures), slim, whole, slim / whole)
