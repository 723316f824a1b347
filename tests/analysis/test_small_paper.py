"""Two papers, from job to PDF: examples/paper, and one in two columns on a block method."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import distributed_kaczmarz as dk

EXAMPLE = Path(__file__).parents[2] / "examples/paper"
BLOCK_PAPER = Path(__file__).parent / "block_paper"
SMALLER = {
    "m: 5000": "m: 200",
    "k_c: [300, 500, 1000], xi: [0.1, 0.3, 0.5, 0.7, 0.9]": "k_c: [50, 500], xi: [0.1, 0.5]",
    "k_c: [20, 100, 400]": "k_c: [20, 40]",
    "k_c: [20, 400]": "k_c: [20, 40]",
    "max: 100": "max: 10",
    "[2, 4, 8, 16, 32, 64, 128]": "[2, 8]",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Path(shutil.copytree(BLOCK_PAPER, tmp_path_factory.mktemp("small") / "paper"))
    dk.run(folder / "paper.yaml", folder / "results/paper", serial=True)
    return folder


def assert_compiles(folder):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    for _ in range(2):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:]
    assert not [word for word in ("Overfull", "undefined", "too large") if word in done.stdout]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_example_compiles_on_a_smaller_grid(tmp_path, caplog):
    folder = Path(shutil.copytree(EXAMPLE, tmp_path / "paper"))
    job = (folder / "paper.yaml").read_text()
    for full, smaller in SMALLER.items():
        assert full in job
        job = job.replace(full, smaller)
    (folder / "paper.yaml").write_text(job)
    trials = dk.run(folder / "paper.yaml", folder / "results/paper", serial=True)
    assert set(trials["status"]) == {"converged"}
    assert not caplog.records  # such as matplotlib's of a missing glyph
    assert_compiles(folder)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_paper_compiles_from_the_reports_files_with_nothing_too_wide(folder):
    assert_compiles(folder)
    assert 'class="caveat"' not in (folder / "results/paper/report/index.html").read_text()


def test_the_table_has_the_means_and_speed_ups_of_the_trials(folder):
    trials = dk.load_results(folder / "results/paper").query("experiment == 'sizes' and m == 400")
    means = trials.groupby("label", sort=False)[["iterations", "cpu_seconds"]].mean()
    table = (folder / "results/paper/report/tables/sizes-means.csv").read_text().replace("*", "")
    assert r"\$" not in (folder / "results/paper/report/tables/sizes-means.tex").read_text()
    speedups = means["cpu_seconds"]["GABK"] / means["cpu_seconds"]
    assert "400 × 100,,IT," + ",".join(f"{count:.1f}" for count in means["iterations"]) in table
    (row,) = (line for line in table.splitlines() if "400 × 100,,speed-up" in line)
    assert [float(text) for text in row.split(",")[3:]] == pytest.approx(speedups.tolist(), abs=0.005)


def test_the_new_method_keeps_the_papers_bound(folder):
    trials = dk.load_results(folder / "results/paper").query("experiment == 'theory' and theta > 0")
    assert len(trials) == 6
    for _, trial in trials.iterrows():
        assert np.all(
            trial["history_error"] <= trial["metrics.rate"] ** trial["history_iterations"] * (1 + 1e-12)
        )
