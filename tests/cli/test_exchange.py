"""merge, archive, verify and `run DIR`, as a co-author and a referee use them."""

import json
import os
import re
import shlex
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from fixtures.harness import TINY, bits, kaczmarz, stored, write_job
from fixtures.reports import real_write_report
from release.studies import assert_same_steps, outcomes

import distributed_kaczmarz as dk

RELEASED = Path(__file__).parents[1] / "release"
MODEL = """
import numpy as np
import distributed_kaczmarz as dk

def build(rng, n: int):
    A = rng.standard_normal((3 * n, n))
    return dk.Problem(dk.System.linear(A, A @ np.full(n, np.loadtxt("root.txt"))), np.zeros(n))
"""


@pytest.fixture(autouse=True)
def quick_reports(monkeypatch):
    for user in ("cli.exchange", "exchange.archive"):
        monkeypatch.setattr(f"distributed_kaczmarz.{user}.write_report", lambda results: "nowhere")


def author(home, root=2, **keys):
    """A folder of results, whose job and files are then gone."""
    job = write_job(home / "work", problem={"name": "model.py:build", "n": 4}, stop={"tol": 1e-6}, **keys)
    job.with_name("model.py").write_text(MODEL)
    job.with_name("root.txt").write_text(str(root))
    dk.run(job, home / "out", serial=True)
    shutil.rmtree(job.parent)
    return home / "out"


def notebook(home):
    scale = np.arange(1.0, 5.0)

    def diagonal(rng, power: int):
        return dk.Problem(dk.System.linear(np.diag(scale**power), rng.random(4)), np.zeros(4))

    job = {"problem": {"name": diagonal, "power": [1, 2]}, "start": {"normal": 1}, "keep": "x", "repeats": 2}
    dk.run(job | {"methods": [dk.NSKM(beta=2)], "instances": 1}, home / "objects", serial=True)
    return home / "objects"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def alter(out, column, value):
    """Changes the first trial's row, and gives its id."""
    name = dk.load_results(out).trial_id[0]
    for part in out.glob("trials/*"):
        table = pq.read_table(part)
        rows = [row | {column: value} if row["trial_id"] == name else row for row in table.to_pylist()]
        pq.write_table(pa.Table.from_pylist(rows, table.schema), part)
    return name


def test_a_merge_counts_shared_trials_once_and_changes_no_source(tmp_path):
    a, b = author(tmp_path / "a"), author(tmp_path / "b", methods=["nurk", "nrk"], repeats=3)
    before = contents(a), contents(b)
    merged = kaczmarz("merge", a, b, "--out", c := tmp_path / "c")
    assert merged.returncode == 0
    assert "8 trials. 2 were shared" in merged.stdout
    assert bits(dk.load_results(c)) == bits(dk.load_results(a)) | bits(dk.load_results(b))
    assert len(stored(c)) == 8
    assert (contents(a), contents(b)) == before
    assert "8 of 8 trials, finished" in kaczmarz("status", c).stdout


def test_a_merge_names_a_trial_with_two_results_and_prefers_a_result_to_an_error(tmp_path):
    dk.run(TINY, a := tmp_path / "a", serial=True)
    b, failed = (shutil.copytree(a, tmp_path / name) for name in "bf")
    name = alter(b, "iterations", 1)
    merged = kaczmarz("merge", a, b, "--out", tmp_path / "c")
    assert merged.returncode == 1
    assert re.search(f"Conflict: Trial {name} .* iterations", merged.stdout)
    alter(failed, "status", "error")
    assert kaczmarz("merge", failed, a, "--out", tmp_path / "d").returncode == 0
    assert bits(dk.load_results(tmp_path / "c")) == bits(dk.load_results(tmp_path / "d")) == bits(stored(a))


@pytest.mark.parametrize(
    ("keys", "words"),
    [({}, "different versions of your code or data"), ({"methods": "nrk"}, "code or data of")],
)
def test_a_merge_names_a_problem_that_a_co_author_has_edited(tmp_path, keys, words):
    a, b = author(tmp_path / "a"), author(tmp_path / "b", root=3, **keys)
    merged = kaczmarz("merge", a, b, "--out", tmp_path / "c")
    assert merged.returncode == 1
    assert words in merged.stdout
    assert "model.py:build" in merged.stdout
    assert len(dk.load_results(tmp_path / "c")) == len(stored(a)) + len(stored(b))
    assert "0 to run" in kaczmarz("run", tmp_path / "c", "--serial").stderr
    assert kaczmarz("verify", tmp_path / "c", "--serial").returncode == 0


def test_a_merged_folder_runs_a_trial_once_that_two_of_its_cells_share(tmp_path):
    dk.run(TINY, a := tmp_path / "a", serial=True)
    dk.run(TINY | {"instances": 1}, b := tmp_path / "b", serial=True)
    assert "different instances" in kaczmarz("merge", a, b, "--out", tmp_path / "c").stdout
    assert list(dk.run(tmp_path / "c", tmp_path / "d", serial=True).trial_id) == list(
        dk.load_results(tmp_path / "c").trial_id
    )


@pytest.mark.parametrize("out", ["a", "a/inside", "b"])
def test_a_merge_writes_only_to_a_new_folder(tmp_path, out):
    for name in "ab":
        dk.run(TINY, tmp_path / name, serial=True)
    before = contents(tmp_path)
    assert kaczmarz("merge", tmp_path / "a", "--out", tmp_path / out).returncode == 2
    assert contents(tmp_path) == before


def test_a_referee_follows_the_readme_of_a_merged_archive(tmp_path, monkeypatch):
    monkeypatch.setattr("distributed_kaczmarz.exchange.archive.write_report", real_write_report)
    tuned = [{"name": "nskm", "beta": {"best_of": [1, "n"]}}]
    sources = [author(tmp_path / "lab", methods=tuned), notebook(tmp_path / "lab")]
    study = tmp_path / "lab/my study"
    assert kaczmarz("merge", *sources, "--out", study).returncode == 0
    expected = bits(dk.load_results(study))
    assert "run the code in the archive" in kaczmarz("archive", f"{study}/").stdout
    zipfile.ZipFile(f"{study}.zip").extractall(tmp_path / "referee")
    shutil.rmtree(tmp_path / "lab")

    monkeypatch.chdir(here := tmp_path / "referee/my study")
    assert next(here.glob("source/*/model.py")).read_text() == MODEL
    assert f"numpy=={np.__version__}\n" in (here / "requirements.txt").read_text()
    assert "model.py:build" in (here / "job.yaml").read_text()
    assert "diagonal" in (here / "report/index.html").read_text()
    assert dk.load_x(".", list(expected)[-1]).shape == (4,)
    with zipfile.ZipFile(next(here.glob("*.whl"))) as wheel:
        assert wheel.read("distributed_kaczmarz/__init__.py") == Path(dk.__file__).read_bytes()
    commands = re.findall(r"^kaczmarz (.*)", (here / "README.md").read_text(), re.MULTILINE)
    assert len(commands) == 3
    for command in commands:
        done = kaczmarz(*shlex.split(command, comments=True), "--serial")
        assert done.returncode == 0
        assert "This runs the code that is stored in" in done.stderr
    assert bits(dk.load_results(tmp_path / "referee/my study-rerun")) == expected


@pytest.mark.parametrize(("column", "value"), [("x_digest", "0" * 32), ("iterations", 1), ("rse", 1e-9)])
def test_verify_names_a_trial_whose_row_was_altered_and_changes_nothing(tmp_path, column, value):
    dk.run(TINY, tmp_path, serial=True)
    name, before = alter(tmp_path, column, value), contents(tmp_path)
    verdict = kaczmarz("verify", tmp_path, "--serial")
    assert verdict.returncode == 1
    assert f"Trial {name} (nskm on exponential) differs in {column}" in verdict.stdout
    assert "1 of 4 trials differ" in verdict.stdout
    assert contents(tmp_path) == before


def test_a_sample_has_every_method_before_it_has_any_twice(tmp_path):
    dk.run(
        TINY | {"experiments": {"a": {"methods": "nrk", "repeats": 1}, "b": {"repeats": 20}}},
        tmp_path,
        serial=True,
    )
    alter(tmp_path, "iterations", 1)
    assert "1 of 3 trials differ" in kaczmarz("verify", tmp_path, "--sample", 3, "--serial").stdout


def test_trials_that_ran_out_of_time_verify_on_ray(tmp_path):
    endless = {"experiments": {"main": {}, "timed": {"stop": {"tol": 0, "seconds": 0.01}, "methods": "nurk"}}}
    verdict = kaczmarz("verify", author(tmp_path, **endless), "--workers", 2)
    assert (verdict.returncode, verdict.stdout) == (
        0,
        "All 6 trials that were rerun are identical, bit for bit.\n",
    )


def test_a_folder_finishes_its_own_job_in_place(tmp_path):
    job = write_job(tmp_path / "work", experiments={"first": {}, "second": {"methods": "nrk"}})
    dk.run(job, out := tmp_path / "out", serial=True, only="first")
    whole = bits(dk.run(job, tmp_path / "whole", serial=True))
    job.unlink()
    assert "4 done, 2 to run" in kaczmarz("run", out, "--dry-run").stdout
    assert bits(dk.run(out, serial=True)) == whole
    assert bits(dk.load_results(out)) == whole


@pytest.mark.parametrize("name", ["format1", "format2", "format3"])
def test_a_released_folder_verifies_merges_and_runs_again(tmp_path, name):
    old = shutil.copytree(RELEASED / name, tmp_path / "old")
    before = dk.load_results(old)
    assert kaczmarz("verify", old, "--serial").returncode == 0
    merged = kaczmarz("merge", old, RELEASED / "format2", "--out", both := tmp_path / "both")
    assert (merged.returncode, len(stored(both))) == (0, 8)
    assert outcomes(dk.run(both, tmp_path / "new", serial=True)) == outcomes(before)
    assert "4 done, 4 to run" in kaczmarz("run", old, "--serial").stderr  # those of the user's code, once
    assert "8 done, 0 to run" in kaczmarz("run", old, "--serial").stderr
    assert outcomes(dk.load_results(old)) == outcomes(before)


def test_a_released_folder_finishes_cells_that_it_never_began(tmp_path):
    old = shutil.copytree(RELEASED / "format2", tmp_path / "old")
    expected = outcomes(dk.load_results(old))
    for part in old.glob("trials/*"):
        pq.write_table(pq.read_table(part).filter(pc.field("method") != "pskm"), part)
    assert outcomes(dk.run(old, serial=True)) == expected


def test_a_released_job_of_objects_runs_again_from_its_folder(tmp_path):
    old = shutil.copytree(RELEASED / "format2_objects", tmp_path / "old")
    if not json.loads(dk.load_results(old).versions[0])["python"].startswith(
        "{}.{}.".format(*sys.version_info)
    ):
        pytest.skip("pickled functions need the minor version of Python that pickled them")
    before, after = dk.load_results(old), dk.run(old, tmp_path / "new", serial=True)
    assert list(after.status) == list(before.status)
    kept = ~before.method.isin(["auto", "by_auto", "by_fit"])  # which promise an answer, and not its bits
    assert_same_steps(after[kept], before[kept])


def test_verify_names_a_metric_that_has_changed(tmp_path, monkeypatch):
    def scaled(rng):
        metrics = {"cost": lambda x: float(os.environ["PRICE"]) * x[0], "never": lambda x: np.nan}
        return dk.Problem(dk.System.linear([[1.0]], [1.0]), [0.0], metrics=metrics)

    monkeypatch.setenv("PRICE", "1")
    dk.run({"problem": scaled, "methods": "nurk"}, tmp_path, serial=True)
    monkeypatch.setenv("PRICE", "2")
    verdict = kaczmarz("verify", tmp_path, "--serial")
    assert verdict.returncode == 1
    assert "differs in metrics.cost, history_metrics.cost\n" in verdict.stdout
