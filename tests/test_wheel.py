"""A wheel holds all that the package needs, so it works far from the checkout."""

import os
import sys
import zipfile
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from fixtures.confinement import ray_is_confined  # noqa: F401
from fixtures.harness import KACZMARZ, PATIENCE, finish
from hatchling.builders.wheel import WheelBuilder
from jupyter_client import KernelManager
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
    return folder


def environment(installed):
    # The same sources have the same compiled code, so the checkout's cache spares compiling it again.
    cache = {"NUMBA_CACHE_DIR": str(ROOT / "distributed_kaczmarz" / "__pycache__")}
    return cache | os.environ | {"PYTHONPATH": str(installed)}


@pytest.fixture
def run(installed, tmp_path):
    def command(*words):
        done = finish(words, cwd=tmp_path, env=environment(installed))
        assert done.returncode == 0, done.stderr
        return done.stdout

    return command


def test_it_adds_one_package_and_one_command(installed, run):
    assert {path.name for path in installed.iterdir() if "-" not in path.name} == {"distributed_kaczmarz"}
    (entry_points,) = installed.glob("*.dist-info/entry_points.txt")
    assert "kaczmarz = distributed_kaczmarz.cli:main" in entry_points.read_text()
    where = run(sys.executable, "-c", "import distributed_kaczmarz as dk; print(dk.__file__)")
    assert where.startswith(str(installed))


def test_the_quick_job_runs_and_meets_the_published_counts(run, tmp_path):
    assert "published" in run(*KACZMARZ, "run", "quick", "--serial")
    report = tmp_path / "results/quick/report"
    assert "Findings" in (report / "index.html").read_text()
    cells = pd.read_csv(report / "summary.csv").query("experiment == 'table1' and method != 'psgd'")
    assert list(cells.iterations_ratio) == pytest.approx([1] * 4, abs=0.05)


def test_the_other_jobs_and_the_starter_come_with_their_files(run):
    run(*KACZMARZ, "new", "mine")
    for job, trials in {"paper": "1,720", "chemistry": "48", "mine/mine.yaml": "60"}.items():
        assert f"{trials} trials" in run(*KACZMARZ, "run", job, "--dry-run")


def test_the_notebook_shows_its_table_and_figure_and_an_edit_reruns_only_the_new_method(installed, tmp_path):
    notebook = nbformat.read(ROOT / "examples/new_method.ipynb", 4)
    _, rule, study, _ = notebook.cells
    edited = rule.source.replace("run.random_row()", "run.iteration % run.m")
    again = [rule.source, study.source, edited, study.source, "print(dk.__file__)"]
    notebook.cells += map(nbformat.v4.new_code_cell, again)
    client = NotebookClient(notebook, timeout=PATIENCE, extra_arguments=["--HistoryManager.enabled=False"])
    client.km = KernelManager(transport="ipc", ip=str(tmp_path / "k"))
    client.execute(cwd=str(tmp_path), env=environment(installed), cleanup_kc=True)
    shown = ["".join(map(str, cell.get("outputs", ()))) for cell in notebook.cells]
    assert all(
        words in shown[2] for words in ("108 of 108 trials run, 0 failed", "<table", "worst_in_window")
    )
    assert "image/png" in shown[3]
    assert "108 done, 0 to run" in shown[5]
    assert "90 done, 18 to run" in shown[7]
    assert str(installed) in shown[8]
