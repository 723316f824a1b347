"""The manual's examples run as printed, and print what it says they do."""

import re
from pathlib import Path

import pytest

import distributed_kaczmarz as dk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    """Each block of code, with the output shown right after it."""
    pattern = rf"^```{language}\n(.*?)^```\n(?:```text\n(.*?)^```)?"
    return re.findall(pattern, (ROOT / page).read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", ["README.md", "docs/solving.md", "docs/methods.md", "docs/applications.md"])
def test_the_examples_print_what_the_page_shows(page, capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "jobs/models")
    names = {"__name__": "__main__"}
    assert blocks(page, "python")
    for code, shown in blocks(page, "python"):
        exec(compile(code, page, "exec"), names)
        assert capsys.readouterr().out == shown


def test_the_method_of_the_manual_runs_in_its_job(tmp_path):
    (tmp_path / "mine.py").write_text(blocks("docs/methods.md", "python")[0][0])
    (tmp_path / "job.yaml").write_text(blocks("docs/methods.md", "yaml")[0][0])
    trials = dk.run(tmp_path / "job.yaml", out=tmp_path / "out", serial=True)
    assert list(trials.status) == ["converged"] * 18


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    text = re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in headings]
