"""No command deletes or overwrites a file that this package did not write, or starts a folder's program."""

import json
import os
import shutil
import zipfile

import numpy as np
import pytest
from fixtures.harness import KACZMARZ, TINY, finish, kaczmarz, write_job

import distributed_kaczmarz as dk

ONE = TINY | {"methods": "nurk", "repeats": 1}
RENAMED = ONE | {"experiments": {"other": {}}}


def test_a_report_replaces_its_own_files_in_a_linked_folder_and_no_others(tmp_path, reports):
    out, paper = tmp_path / "out", tmp_path / "paper"
    dk.run(ONE, out, serial=True)
    (out / "report").rename(paper)
    (out / "report").symlink_to(paper)
    theirs = [paper / name for name in ("thesis.tex", "main-convergence.svg", "tables/by-hand.tex")]
    for path in theirs:
        path.write_text("years of work")
    dk.run(RENAMED, out, serial=True)
    assert [path.read_text() for path in theirs] == ["years of work"] * 3
    assert [path.name for path in paper.rglob("main-*")] == ["main-convergence.svg"]
    assert (paper / "tables/other-medians.tex").exists()


def test_a_report_stops_at_a_file_whose_name_it_needs_and_its_advice_works(tmp_path, reports):
    dk.run(ONE, tmp_path, serial=True)
    theirs = tmp_path / "report/tables/other-medians.tex"
    theirs.write_text("years of work")
    with pytest.raises(dk.InputError, match=r"trials are saved.*other-medians\.tex.*Move them away"):
        dk.run(RENAMED, tmp_path, serial=True)
    assert theirs.read_text() == "years of work"
    theirs.rename(tmp_path / "mine.tex")
    dk.run(RENAMED, tmp_path, serial=True)
    assert "tabular" in theirs.read_text()


def test_an_edited_file_of_the_report_is_saved_or_left(tmp_path, reports):
    dk.run(ONE, tmp_path, serial=True)
    table = tmp_path / "report/tables/main-medians.tex"
    original = table.read_text()
    table.write_text("with my footnote")
    said = kaczmarz("report", tmp_path).stderr
    (copy,) = tmp_path.glob("edited/*/tables/main-medians.tex")
    assert (copy.read_text(), table.read_text(), str(copy.parents[1]) in said) == (
        "with my footnote",
        original,
        True,
    )
    table.write_text("with my footnote")
    dk.run(RENAMED, tmp_path, serial=True)
    assert table.read_text() == "with my footnote"


def test_a_report_without_its_list_is_known_by_its_page(tmp_path, reports):
    """So earlier releases left it, and so does a copy that leaves out hidden files."""
    dk.run(ONE, tmp_path, serial=True)
    (tmp_path / "report/.kaczmarz-report.json").unlink()
    (tmp_path / "report/main-convergence.svg").write_text("years of work")
    for name in "tables/main-medians.tex", "summary.csv":
        (tmp_path / "report" / name).write_text("with my footnote")
    dk.run(RENAMED, tmp_path, serial=True)
    assert [path.name for path in tmp_path.glob("report/**/main-*")] == ["main-convergence.svg"]
    for name in "tables/main-medians.tex", "summary.csv":
        assert next(tmp_path.glob(f"edited/*/{name}")).read_text() == "with my footnote"


def test_a_list_cannot_name_a_file_outside_the_report(tmp_path, reports):
    dk.run(ONE, out := tmp_path / "out", serial=True)
    listed = json.loads((out / "report/.kaczmarz-report.json").read_text())
    theirs = shutil.copy(out / "report/summary.csv", tmp_path / "summary.csv")
    listed["../../summary.csv"] = listed["summary.csv"]
    (out / "report/.kaczmarz-report.json").write_text(json.dumps(listed))
    dk.run(RENAMED, out, serial=True)
    assert theirs.exists()


def test_empty_folders_count_as_a_new_one(tmp_path):
    for name in "ab":
        (tmp_path / name / "report/tables").mkdir(parents=True)
    assert len(dk.run(ONE, tmp_path / "a", serial=True)) == 1
    assert kaczmarz("merge", tmp_path / "a", "--out", tmp_path / "b").returncode == 0


def test_an_archive_is_for_all_to_read_and_replaces_only_an_untouched_archive(tmp_path):
    dk.run(ONE, out := tmp_path / "out", serial=True)
    assert [kaczmarz("archive", out).returncode for _ in range(2)] == [0, 0]
    with zipfile.ZipFile(tmp_path / "out.zip", "a") as packed:
        assert {entry.external_attr >> 16 & 0o777 for entry in packed.infolist()} == {0o644}
        packed.writestr("out/cover letter.txt", "Dear editor")
    (tmp_path / "thesis.tex").write_text("years of work")
    for name in "out.zip", "thesis.tex":
        before = (tmp_path / name).read_bytes()
        refusal = kaczmarz("archive", out, "--out", tmp_path / name)
        assert (refusal.returncode, name in refusal.stderr, (tmp_path / name).read_bytes()) == (
            2,
            True,
            before,
        )


def test_a_saved_x_replaces_only_another_of_the_folder(tmp_path):
    first, second, *_ = dk.run(TINY, out := tmp_path / "out", serial=True).trial_id
    file = tmp_path / "x.npy"
    assert [kaczmarz("replay", out, name, "--save-x", file).returncode for name in (first, second)] == [0, 0]
    np.save(file, [1.0, 2.0])
    assert kaczmarz("replay", out, first, "--save-x", file).returncode == 2
    assert list(np.load(file)) == [1, 2]


@pytest.mark.parametrize(
    "style",
    [
        {"savefig.format": "pgf", "pgf.texsystem": "pdflatex"},
        {"text.usetex": True},
        {"savefig.format": "eps", "ps.usedistiller": "ghostscript"},
    ],
)
def test_a_stored_style_starts_no_program(style, tmp_path):
    dk.run(ONE, out := tmp_path / "out", serial=True)
    manifest = json.loads((out / "kaczmarz.json").read_text())
    manifest["job"]["report"] = {"main": {"style": style}}
    (out / "kaczmarz.json").write_text(json.dumps(manifest))
    for program in "pdflatex", "latex", "gs", "kpsewhich":
        (tmp_path / program).write_text(f'#!/bin/sh\ntouch "{tmp_path}/started"\nexit 1\n')
        (tmp_path / program).chmod(0o755)
    variables = os.environ | {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    commands = [["report", out]]
    if "pgf.texsystem" in style:
        commands += [["merge", out, "--out", tmp_path / "both"], ["archive", out], ["run", out, "--serial"]]
    for command in commands:
        done = finish([*KACZMARZ, *command], env=variables)
        assert (done.returncode, (tmp_path / "started").exists()) == (0, False), done.stderr
    assert "could start another program" in (out / "report/index.html").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="it needs pdflatex")
def test_the_jobs_own_file_draws_with_tex_and_a_later_report_keeps_those_figures(tmp_path, reports):
    job = write_job(tmp_path, ONE, report={"style": {"savefig.format": "pgf", "pgf.texsystem": "pdflatex"}})
    dk.run(job, out := tmp_path / "out", serial=True)
    figure = (out / "report/main-convergence.pgf").read_bytes()
    assert kaczmarz("report", out).returncode == 0
    assert (out / "report/main-convergence.pgf").read_bytes() == figure
    assert not (out / "edited").exists()

    # Once the report is out of date, the figure is neither lost nor left beside newer tables.
    (out / "report/summary.csv").unlink()
    said = kaczmarz("report", out).stderr
    (saved,) = out.glob("edited/*/main-convergence.pgf")
    assert saved.read_bytes() == figure
    assert str(saved.parent) in said
    assert not (out / "report/main-convergence.pgf").exists()
    assert "could start another program" in (out / "report/index.html").read_text()

    dk.run(job, out, serial=True)
    assert (out / "report/main-convergence.pgf").exists()
