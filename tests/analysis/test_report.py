import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from fixtures.reports import real_write_report, report_on, run_report_command
from playwright.sync_api import sync_playwright
from synthetic import AWKWARD, PUBLISHED, as_after_a_run, cell, trial, write_results

from distributed_kaczmarz import load_results

NAN = {"history_iterations": [0, 1], "history_cpu_seconds": [0, 0], "history_error": [np.nan, np.inf]}
EXACT = {"history_iterations": [0, 3], "history_cpu_seconds": [0, 1e-6], "history_error": [1, 0]}
SPARSE_JOBS = {
    "no trial yet": [],
    "one trial": [trial()],
    "none solved": [trial(name, None, problem={"m": m}) for name in "ab" for m in (10, 20)],
    "all crashed": [trial(name, status="error", problem={"m": m}) for name in "ab" for m in (10, 20)],
    "zero iterations": cell("a", [0] * 6) + cell("b", [0] * 6),
    "not a number": [trial("a", 1, status="diverged", rse=np.nan, **NAN), trial("b", 3, **EXACT)],
    "all unsupported": [trial(name, status="unsupported", stop={"rse": 0}) for name in "ab"],
    "budget, all diverged": [trial(name, 1, status="diverged", stop={"rse": 0}, **NAN) for name in "ab"],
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


def opened(browser, path, width=1280, unfolded=True):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    page.goto(path.as_uri())
    if unfolded:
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
def test_a_job_with_little_to_show_is_still_reported(job, tmp_path):
    records = SPARSE_JOBS[job]
    write_results(tmp_path, records, [trial(repeat=99)], reference=[{"iterations": 5}])
    printed = run_report_command(tmp_path)
    report = tmp_path / "report"
    summary = pd.read_csv(report / "summary.csv")
    assert summary["trials"].sum() == len(records)
    assert not summary["complete"].any()
    assert f"Unfinished: {len(records)} of" in printed
    assert " beats " not in (report / "index.html").read_text().partition("An unsolved run")[0]


def test_names_make_safe_and_distinct_files(tmp_path):
    names = ["../a", "A", "a?", "中"]
    write_results(tmp_path, [trial(experiment=name, status="error") for name in names])
    report = report_on(tmp_path)
    found = sorted(path.name for path in report.rglob("*-medians.tex"))
    assert found == ["A-2-medians.tex", "a-3-medians.tex", "a-medians.tex", "experiment-medians.tex"]


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_stands_alone_and_fits_the_screen(browser, paper_report, tmp_path, width):
    page = opened(browser, Path(shutil.copy(paper_report / "index.html", tmp_path)), width)
    loaded = page.evaluate("[...document.images].map(image => image.naturalWidth > 0)")
    assert loaded == [True] * len(list(paper_report.glob("*.png")))
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator("[src]:not([src^='data:']), link:not([href^='data:']), script").count() == 0


@pytest.mark.parametrize("name", ["paper_report", "survey_report", "awkward_report"])
def test_a_page_shows_a_ranking_one_figure_and_five_findings_and_folds_the_rest(browser, request, name):
    page = opened(browser, request.getfixturevalue(name) / "index.html", unfolded=False)
    shown = page.locator("table:visible, img:visible, li:visible").evaluate_all(
        "all => all.map(e => e.tagName)"
    )
    assert re.fullmatch("(TABLE){1,2}IMG(LI){1,5}", "".join(shown))
    assert page.locator("#ranking table:visible").count() == page.locator("table:visible").count()


def test_a_survey_shows_what_a_method_cannot_take_apart_from_the_failures(browser, survey_report):
    page = opened(browser, survey_report / "index.html", 360)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert "method_11 cannot take 10 settings: It needs a linear system." in page.inner_text("#unsupported")
    assert page.locator(".grid td", has_text="n/a").count() == 10
    assert set(pd.read_csv(survey_report / "failures.csv")["status"]) == {"max_iter"}
    assert "unsupported" not in page.inner_text("#failures")
    assert set(pd.read_csv(survey_report / "ratios.csv")["cost"]) == {"cpu_seconds", "work"}
    assert (survey_report / "main-work-precision.pdf").exists()


def test_a_report_is_left_alone_until_the_results_or_its_files_change(tmp_path):
    def page_file():
        page = (tmp_path / "report/index.html").stat()
        return page.st_ino, page.st_mtime_ns

    write_results(tmp_path, [trial(status="error")])
    results = as_after_a_run(tmp_path)
    real_write_report(results)
    first = page_file()
    report_on(tmp_path)
    assert page_file() == first
    (tmp_path / "report/summary.csv").write_text("edited")
    real_write_report(results)
    assert pd.read_csv(tmp_path / "report/summary.csv")["errors"].tolist() == [1]
    write_results(tmp_path, [trial(status="error", message="Another cause.")])
    real_write_report(as_after_a_run(tmp_path))
    assert "Another cause." in (tmp_path / "report/index.html").read_text()


def test_the_findings_agree_with_the_published_tables(browser, paper_report):
    page = opened(browser, paper_report / "index.html")
    assert "Unsolved cases: 6 here and 6 as published, 6 of them the same" in page.inner_text("#findings")
    assert re.search(r"PSGD\s+48 of 54", page.inner_text("#ranking"))
    findings = page.inner_text("main")
    assert "PSKM beats PSGD in all 12 settings" in findings
    assert "APSKM beats PSKM in 12 of 15 settings and loses in 3" in findings
    assert "PSGD solves 54 of 90" in findings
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
    crashed = load_results(awkward).query("status == 'error'")["trial_id"].item()
    assert shlex.split(page.inner_text(".replay")) == ["kaczmarz", "replay", str(awkward), crashed]
