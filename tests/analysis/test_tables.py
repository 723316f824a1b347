import csv
import re
import shutil
import subprocess

import pytest
from fixtures.reports import printed_tables, report_on
from markdown_it import MarkdownIt
from synthetic import AWKWARD, cell, trial, write_results


def printed(folder):
    text = re.sub(r"\x1b\[[\d;]*m", "", printed_tables(folder))
    return [line.split() for line in text.splitlines()]


def rows(path):
    with path.open(newline="", encoding="utf-8") as lines:
        return list(csv.reader(lines))


def test_the_terminal_has_the_papers_layout_with_published_figures_and_ratios(paper):
    lines = printed(paper)
    start = lines.index(["ξ", "0.1", "0.3", "0.5", "0.7", "0.9"])
    assert lines[start + 2 : start + 6] == [
        ["k_c", "=", "300", "PSGD", "IT", "-", "-", "27253", "46620", "112430"],
        ["published", "-", "-", "27253", "46620", "112430"],
        ["ratio", "1.00", "1.00", "1.00"],
        ["CPU", "-", "-", "1.68", "2.87", "6.87"],
    ]
    assert lines.count(["m", "3000", "5000", "7000", "9000"]) == 2


def test_a_narrow_terminal_splits_a_table_and_cuts_no_figure(tmp_path, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "40")
    counts = [123456780 + m for m in range(1, 7)]
    write_results(tmp_path, [trial("a", count, problem={"m": count % 10}) for count in counts])
    parts = [line[2:] for line in printed(tmp_path) if line[:2] == ["a", "IT"]]
    assert parts == [[*map(str, counts[:3])], [*map(str, counts[3:])]]


def test_the_terminal_shows_names_as_text_and_gives_every_warning(awkward):
    text = " ".join(word for line in printed(awkward) for word in line)
    warnings = ["Unfinished: 38 of 40", "1 trial crashed", "2 different processors", "edge of its list"]
    for expected in [*AWKWARD, "[bold]<b>notes", *warnings, "step 5†", "work"]:
        assert expected in text


def test_a_name_cannot_send_commands_to_the_terminal(tmp_path):
    write_results(tmp_path, cell("a\x1b[2Jb", [1]))
    assert "\x1b" not in printed_tables(tmp_path)


def test_each_format_marks_the_best_and_dashes_the_unsolved_as_the_paper_does(paper_report):
    tables = paper_report / "tables"
    tex, markdown = ((tables / f"table3-medians.{kind}").read_text() for kind in ("tex", "md"))
    assert r"$k_c$ = 300 & PSGD & IT & - & - & 27253 & 46620 & 112430 \\" in tex
    assert r" &  & CPU & \textbf{0.845} & 2.15 & 2.61 & 2.56 & 0.662 \\" in tex
    assert "|  |  | CPU | **0.845** | 2.15 | 2.61 | 2.56 | 0.662 |" in markdown
    assert ["k_c = 300", "PSKM", "CPU", "0.845*", "2.15", "2.61", "2.56", "0.662"] in rows(
        tables / "table3-medians.csv"
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_every_table_compiles_and_fits_its_page(paper_report, awkward_report, survey_report, tmp_path):
    records = [trial(problem={"m": m, "size": size}) for m in (1, 2) for size in range(300)]
    write_results(tmp_path / "long", records)
    long = report_on(tmp_path / "long")
    reports = (paper_report, awkward_report, survey_report, long)
    tables = [path.read_text() for report in reports for path in report.rglob("*.tex")]
    body = "\\clearpage\n".join(tables)
    document = (
        rf"\documentclass{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{body}\end{{document}}"
    )
    (tmp_path / "all.tex").write_text(document)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "all.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:]
    assert "Float too large" not in done.stdout
    assert "U+2016" not in body
    assert r"a\_b 5\%\&" in body


def test_names_survive_a_markdown_renderer(awkward_report):
    (path,) = awkward_report.rglob("*-medians.md")
    tokens = MarkdownIt().enable("table").parse(path.read_text(encoding="utf-8"))
    texts = {
        "".join(part.content for part in token.children if part.type == "text")
        for token in tokens
        if token.children
    }
    assert texts >= set(AWKWARD)


def test_no_csv_holds_a_formula(awkward_report):
    texts = {text for path in awkward_report.rglob("*.csv") for row in rows(path) for text in row}
    assert "'=1+1" in texts
    assert not [text for text in texts if text.startswith(("=", "+", "@"))]


def test_every_table_of_an_unfinished_experiment_says_so(awkward_report):
    marked = [
        b"Unfinished: 38 of 39 trials." in path.read_bytes() for path in awkward_report.glob("tables/*")
    ]
    assert marked == [True] * 18


def test_two_methods_that_solve_nothing_have_no_ratio(tmp_path):
    records = [trial(method, repeat=k, status="max_iter") for method in "ab" for k in range(6)]
    write_results(tmp_path, records)
    report_on(tmp_path)
    assert {row[-1] for row in rows(tmp_path / "report/tables/main-ratios.csv")[1:]} == {"-"}


def test_each_part_of_a_reference_that_matches_nothing_is_named(tmp_path):
    reference = [{"method": name, "iterations": 5, "metrics.peek": 1} for name in ("nskm", "nksm", "total")]
    write_results(tmp_path, cell("nskm", [1]), reference=reference)
    text = " ".join(map(" ".join, printed(tmp_path)))
    assert 'matches the column "metrics.peek"; the row "nksm"; the row "total". Check' in text


@pytest.mark.parametrize("sizes", [(10, 20, 30), (10, 30)])
def test_a_row_for_a_larger_study_is_named_only_if_a_cell_near_it_has_no_figure(tmp_path, sizes):
    reference = [{"method": "nskm", "m": m, "iterations": 5} for m in sizes]
    records = [trial("nskm", problem={"m": m}) for m in (10, 20)]
    write_results(tmp_path, records, reference=reference)
    assert ("matches" in printed_tables(tmp_path)) == (20 not in sizes)


def test_no_row_is_called_unmatched_while_its_cell_may_yet_come(tmp_path):
    reference = [{"method": "later", "iterations": 5}]
    write_results(tmp_path, [trial()], [trial("later")], reference=reference)
    assert "matches" not in printed_tables(tmp_path)


def test_parameters_too_large_for_an_axis_are_reported_as_text(tmp_path):
    values = [-1e308, 0, 1e-320, 1e308, 10**400]
    write_results(tmp_path, [trial(problem={"v": value}) for value in values])
    report_on(tmp_path)
    header = " ".join(rows(tmp_path / "report/tables/main-medians.csv")[0])
    assert [value for value in values if str(value) in header] == values


@pytest.mark.parametrize(
    ("processor", "warned"), [("arm64 apple-m2", True), ("x86_64 skylake (macOS)", True), ("AMD EPYC", False)]
)
def test_times_from_macos_come_with_a_warning(tmp_path, processor, warned):
    write_results(tmp_path, [trial(processor=processor)])
    assert ("efficiency core" in printed_tables(tmp_path)) == warned


def test_a_report_key_that_has_no_effect_is_named(tmp_path):
    report = {"main": {"speedup": "PSKM (β = 7)", "across": "k_c", "bound": "rate", "of a later release": 1}}
    write_results(tmp_path, [trial()], report=report)
    text = " ".join(map(" ".join, printed(tmp_path)))
    for expected in ('no method labelled "PSKM (β = 7)"', '"k_c" is not swept', 'bound names "rate"'):
        assert expected in text
