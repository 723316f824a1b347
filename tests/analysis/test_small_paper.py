"""examples/paper, from its job to its PDF."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import distributed_kaczmarz as dk

EXAMPLE = Path(__file__).parents[2] / "examples/paper"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = Path(shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("small") / "paper"))
    dk.run(folder / "paper.yaml", folder / "results/paper", serial=True)
    return folder


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_paper_compiles_from_the_reports_files_with_nothing_too_wide(folder):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    for _ in range(2):
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:]
    assert not [word for word in ("Overfull", "undefined", "too large") if word in done.stdout]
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
