"""The manual's examples run as printed, and print what it says they do."""

import re
import shlex
import shutil
import sys
import types
from pathlib import Path

import numpy as np
import pytest
import yaml
from fixtures.harness import KACZMARZ, finish
from scipy import io

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job, outline

ROOT = Path(__file__).parents[1]
PAGES = ["README.md", *(f"docs/{page.name}" for page in sorted(ROOT.glob("docs/*.md")))]
RUNS_ITS_COMMANDS = "docs/tutorial.md"  # the other pages' commands need a cluster, or take minutes


def blocks(page):
    """Each block of code: its language, its text, and the output shown right after it."""
    pattern = r"^```(\w+)\n(.*?)^```\n(?:```text\n(.*?)^```)?"
    return re.findall(pattern, (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if {"python", "yaml"} & {b[0] for b in blocks(page)}]
)
def test_the_examples_print_what_the_page_shows_and_its_jobs_load(page, capsys, monkeypatch, tmp_path):
    """A block that begins with a file's name in a comment is saved as that file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [str(tmp_path), str(ROOT / "jobs/models"), *sys.path])
    for model in "power_flow.py", "matpower.py":  # files that the pages tell readers to bring
        shutil.copy(ROOT / "jobs/models" / model, model)
    io.savemat("ash958.mat", {"A": np.eye(3)})
    io.mmwrite("well1033.mtx", np.eye(3))
    names = {"__name__": "__main__"}
    for language, code, shown in blocks(page):
        if named := re.match(r"# ([\w.]+\.\w+)\n", code):
            Path(named[1]).write_text(code)
            sys.path_importer_cache.pop(str(tmp_path), None)
        if language == "python" and not named:
            exec(compile(code, page, "exec"), names)
            assert capsys.readouterr().out == shown
        elif language == "yaml":
            Path("example.yaml").write_text(code)
            assert load_job(Path("example.yaml"))
        elif language == "sh" and page == RUNS_ITS_COMMANDS:
            for _, command, *words in map(shlex.split, code.splitlines()):
                serial = ["--serial"] * (command in ("run", "verify"))
                done = finish([*KACZMARZ, command, *words, *serial], cwd=tmp_path)
                assert done.returncode == 0, done.stderr
        elif language == "latex" and page == RUNS_ITS_COMMANDS:
            assert "Window" in Path(re.search(r"\\input\{(.*)\}", code)[1] + ".tex").read_text()


def test_the_change_that_newcomers_are_taken_through_passes_its_test(monkeypatch, tmp_path):
    test, source = (code for language, code, _ in blocks("CONTRIBUTING.md") if language == "python")
    (tmp_path / "bratu.py").write_text(source)
    module = types.ModuleType("distributed_kaczmarz.problems.bratu")
    module.__package__ = "distributed_kaczmarz.problems"
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(dk.problems.PROBLEMS, "bratu", None)  # so that it is taken out again
    exec(compile(source, str(tmp_path / "bratu.py"), "exec"), vars(module))
    monkeypatch.setattr(dk.problems, "bratu", module.bratu, raising=False)
    exec(test, names := {})
    names["test_bratus_midpoint_is_that_of_the_exact_solution"]()
    dk.check_gradient(module.bratu(None, 5).system, [0.1, 0.2, 0.3, 0.4, 0.5])


def test_the_reference_has_every_job_key():
    listed = re.findall(
        r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", (ROOT / "docs/keys.md").read_text(), re.M))
    )
    assert set(outline._JOB_KEYS) <= set(listed)


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == dk.__version__
