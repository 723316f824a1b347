import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright
from synthetic import AWKWARD, PUBLISHED, cell, trial, write_results

from distributed_kaczmarz.analysis.report import write_report
from distributed_kaczmarz.analysis.terminal import print_tables

NAN = {"history_iterations": [0, 1], "history_cpu_seconds": [0, 0], "history_error": [np.nan, np.inf]}
EXACT = {"history_iterations": [0, 3], "history_cpu_seconds": [0, 1e-6], "history_error": [1, 0]}
SPARSE_JOBS = {
    "no trial yet": [],
    "one trial": [trial()],
    "none solved": [trial(name, None, problem={"m": m}) for name in "ab" for m in (10, 20)],
    "all crashed": [trial(name, status="error", problem={"m": m}) for name in "ab" for m in (10, 20)],
    "zero iterations": cell("a", [0] * 6) + cell("b", [0] * 6),
    "not a number": [trial("a", 1, status="diverged", rse=np.nan, **NAN), trial("b", 3, **EXACT)],
    "nothing shared": [trial("a", problem={"m": 10}), trial("b", constraints={"k_c": 3})],
}


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on PATH")
    quiet = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=chromium, args=[*quiet, "--disable-sync", "--no-first-run"]
        )


def opened(browser, path, width=1280):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    return page


def test_the_summary_has_a_row_for_each_cell_and_is_empty_where_unsolved(paper_report):
    summary = pd.read_csv(paper_report / "summary.csv")
    keys = ["experiment", "method", "m", "k_c", "xi"]
    both = pd.read_csv(PUBLISHED).merge(summary, on=keys, suffixes=("_paper", ""))
    assert (len(summary), len(both)) == (172, 162)
    for cost in ("iterations", "cpu_seconds"):
        np.testing.assert_allclose(both[cost], both[f"{cost}_paper"])
    assert (both["solved"] == 6 * both["iterations"].notna()).all()
    assert summary["complete"].all()


def test_every_kind_of_figure_comes_as_png_and_as_pdf_with_truetype_fonts(paper_report):
    for name in [
        "figure1-convergence-cpu",
        "figure1-cost-beta",
        "table1-cost-m",
        "table3-profiles",
        "published",
    ]:
        assert (paper_report / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        pdf = (paper_report / f"{name}.pdf").read_bytes()
        assert b"/FontFile2" in pdf
        assert b"/Type3" not in pdf


@pytest.mark.parametrize("job", SPARSE_JOBS)
@pytest.mark.filterwarnings("error")
def test_a_job_with_little_to_show_is_still_reported(job, tmp_path, capsys):
    records = SPARSE_JOBS[job]
    results = write_results(tmp_path, records, [trial(repeat=99)], reference=[{"iterations": 5}])
    print_tables(results)
    report = Path(write_report(results))
    summary = pd.read_csv(report / "summary.csv")
    assert summary["trials"].sum() == len(records)
    assert not summary["complete"].any()
    assert f"Unfinished: {len(records)} of" in capsys.readouterr().out
    assert " beats " not in (report / "index.html").read_text().partition("An unsolved run")[0]


def test_names_make_safe_and_distinct_files(tmp_path):
    names = ["../a", "A", "a?", "中"]
    report = Path(
        write_report(write_results(tmp_path, [trial(experiment=name, status="error") for name in names]))
    )
    found = sorted(path.name for path in report.rglob("*-medians.tex"))
    assert found == ["A-2-medians.tex", "a-3-medians.tex", "a-medians.tex", "experiment-medians.tex"]


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_stands_alone_and_fits_the_screen(browser, paper_report, tmp_path, width):
    page = opened(browser, Path(shutil.copy(paper_report / "index.html", tmp_path)), width)
    loaded = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert loaded == [True] * len(list(paper_report.glob("*.png")))
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("[src]:not([src^='data:']), link:not([href^='data:']), script").count() == 0


def test_the_findings_come_first_and_agree_with_the_published_tables(browser, paper_report):
    page = opened(browser, paper_report / "index.html")
    tables = [f"table{number}" for number in range(1, 5)]
    assert page.locator("h2").all_inner_texts() == ["Findings", "figure1", *tables, "Failures", "Provenance"]
    findings = page.inner_text("#findings")
    assert "PSKM beats PSGD in all 12 settings" in findings
    assert "APSKM beats PSKM in 12 of 15 settings and loses in 3" in findings
    assert "PSGD solves 54 of 90" in findings
    assert "Unsolved cells: 6 here and 6 as published, 6 of them the same" in findings
    for link in page.evaluate("[...document.links].map(link => link.getAttribute('href'))"):
        assert page.locator(link).count() == 1 if link.startswith("#") else (paper_report / link).is_file()


def test_the_page_shows_names_as_text_and_hides_no_trouble(browser, awkward, awkward_report):
    page = opened(browser, awkward_report / "index.html", 360)
    assert page.locator("script, i, u, module, img[src=x]").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    text = page.inner_text("body")
    for expected in [
        *AWKWARD, "<script>alert(1)</script>", "</pre>seed: 1", "in </pre><module>",
        "=<img src=x onerror=alert(1)>",
        "Unfinished: 38 of 40", "No trial has finished in: later", "2 different processors", "1 × error",
        "pilot runs chose step = 5", "at the edge of its list", "No winner can be declared", "node-1",
    ]:  # fmt: skip
        assert expected in text
    crashed = awkward.trials.query("status == 'error'")["trial_id"].item()
    assert shlex.split(page.inner_text(".replay")) == ["kaczmarz", "replay", awkward.location, crashed]
