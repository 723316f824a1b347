"""A folder that is not whole never looks so, and the advice in each message mends it."""

import os
import platform
import shutil
from itertools import count

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fixtures.harness import KACZMARZ, TINY, bits, finish, kaczmarz, stored, write_job

import distributed_kaczmarz as dk
from distributed_kaczmarz.runner.passes import Pass
from distributed_kaczmarz.store.files import Files

MODEL = """
import numpy as np
import distributed_kaczmarz as dk

def build(rng):
    A = rng.standard_normal((9, 3))
    return dk.Problem(dk.System.linear(A, A @ np.loadtxt("root.txt")), np.zeros(3), metrics={"sum": np.sum})
"""


@pytest.fixture(autouse=True)
def quick_reports(monkeypatch):
    for user in ("cli.exchange", "exchange.archive"):
        monkeypatch.setattr(f"distributed_kaczmarz.{user}.write_report", lambda results: "nowhere")


@pytest.fixture
def study(tmp_path):
    job = write_job(tmp_path / "work", problem="model.py:build", stop={"tol": 1e-6}, keep="x", title="Ours")
    job.with_name("model.py").write_text(MODEL)
    job.with_name("root.txt").write_text("1 2 3")
    dk.run(job, tmp_path / "out", serial=True)
    return job, tmp_path / "out"


def exits(out):
    """Of the commands that pass a folder on or vouch for it, with all that they say."""
    commands = ["verify", out, "--serial"], ["archive", out], ["merge", out, "--out", out.with_name("merged")]
    done = [kaczmarz(*command) for command in commands]
    return [each.returncode for each in done], [each.stdout + each.stderr for each in done]


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


@pytest.mark.parametrize("harm", [cut, os.unlink])
@pytest.mark.parametrize("pattern", ["plan.parquet", "cells.parquet", "code/files/*", "code/lists/*", "x/*"])
def test_a_file_that_is_cut_or_gone_is_named_and_the_original_job_mends_it(pattern, harm, study):
    job, out = study
    before = dk.load_results(out)
    path = min(out.glob(pattern))
    harm(path)
    codes, said = exits(out)
    assert all(codes)
    assert all(path.name in text for text in said)
    if "Delete them" in said[0]:
        path.unlink()
    assert list(dk.run(job, out, serial=True).finished_at) == list(before.finished_at)
    assert exits(out)[0] == [0, 0, 0]


def test_a_damaged_copy_of_data_is_mended_too(study):
    job, out = study
    (copy,) = (path for path in out.glob("code/files/*") if path.read_text() == "1 2 3")
    cut(copy)
    dk.run(job, out, serial=True)
    assert copy.read_text() == "1 2 3"


@pytest.mark.parametrize("harm", [cut, os.unlink])
@pytest.mark.parametrize("name", ["plan.parquet", "kaczmarz.json"])
def test_a_folder_mends_its_plan_and_its_manifest_without_the_job_file(name, harm, study):
    job, out = study
    shutil.rmtree(job.parent)
    harm(out / name)
    if "Delete it" in (status := kaczmarz("status", out)).stderr:
        (out / name).unlink()
    assert name in status.stderr or (name, harm) == ("kaczmarz.json", os.unlink)
    again = kaczmarz("run", out, "--serial")
    assert (again.returncode, "4 done, 0 to run" in again.stderr, "Ours" in again.stdout) == (0, True, True)


def test_a_folder_of_ones_own_code_redoes_a_damaged_file_of_rows_without_the_job_file(study):
    job, out = study
    expected = bits(dk.load_results(out))
    shutil.rmtree(job.parent)
    cut(max(out.glob("trials/*")))
    assert bits(dk.run(out, serial=True)) == expected


def test_a_bare_copy_of_the_rows_is_not_called_finished(study, tmp_path):
    shutil.copytree(study[1] / "trials", tmp_path / "bare/trials")
    assert "no plan.parquet" in kaczmarz("status", tmp_path / "bare").stdout


def test_a_run_stops_when_its_folder_is_moved_and_goes_on_in_the_new_place(tmp_path, monkeypatch):
    def moving(self, record):
        accept(self, record)
        self._outlets.wait()
        if not (tmp_path / "moved").exists():
            (tmp_path / "out").rename(tmp_path / "moved")

    accept = Pass._accept
    with monkeypatch.context() as patch:
        patch.setattr(Pass, "_accept", moving)
        with pytest.raises(dk.InputError, match="was moved or deleted"):
            dk.run(TINY, tmp_path / "out", serial=True)
    assert not (tmp_path / "out").exists()
    assert "3 to run" in kaczmarz("run", write_job(tmp_path), "--out", tmp_path / "moved", "--serial").stderr


class Killed(BaseException):
    pass


def test_a_merge_that_is_cut_short_at_any_step_is_whole_or_refused_and_can_be_completed(study, monkeypatch):
    def dying(files, name, *arguments, **options):
        if not name.startswith(".") and next(steps) >= last:
            raise Killed
        return write(files, name, *arguments, **options)

    (_, out), write = study, Files.write
    expected = bits(dk.load_results(out))
    for last in count():
        steps, target = count(), out.with_name(str(last))
        with monkeypatch.context() as patch:
            patch.setattr(Files, "write", dying)
            try:
                kaczmarz("merge", out, "--out", target)
                break
            except Killed:
                pass
        status = kaczmarz("status", target)
        assert "4 of 4 trials, finished" in status.stdout or "same merge again" in status.stderr or not last
        assert kaczmarz("merge", out, "--out", target).returncode == 0
        assert (bits(stored(target)), len(stored(target))) == (expected, 4)
        assert kaczmarz("merge", out, "--out", target).returncode == 2
    assert last > 10


def test_a_merge_of_folders_of_which_one_keeps_x_can_be_archived(tmp_path):
    dk.run(TINY | {"repeats": 3}, tmp_path / "a", serial=True)
    kept = dk.run(TINY | {"keep": "x"}, tmp_path / "b", serial=True)
    assert kaczmarz("merge", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "both").returncode == 0
    assert exits(tmp_path / "both")[0] == [0, 0, 0]
    assert dk.load_x(tmp_path / "both", kept.trial_id[0]).shape == (20,)


def edit(out, column, change):
    for part in out.glob("trials/*"):
        table = pq.read_table(part)
        field = table.schema.field(column)
        values = pa.array([change(value) for value in table[column].to_pylist()], field.type)
        pq.write_table(table.set_column(table.column_names.index(column), field, values), part)


def halved(curve):
    return [value // 2 if isinstance(value, int) else value / 2 for value in curve]


@pytest.mark.parametrize(
    ("column", "change"),
    [
        *(
            (f"history_{name}", halved)
            for name in ("error", "iterations", "residuals", "gradients", "cpu_seconds")
        ),
        ("history_error", lambda curve: None),
        ("history_metrics", lambda curves: [(name, halved(curve)) for name, curve in curves]),
        ("history_metric", lambda name: "rse"),
        ("n", lambda n: 10 * n),
        ("method", lambda name: "nrk"),
        ("repeat", lambda repeat: repeat + 7),
        ("experiment", lambda name: "other"),
        ("label", lambda label: "Ours"),
        ("relaxation", lambda value: 1.5),
        ("metrics.sum", lambda value: 0.0),
    ],
)
def test_verify_names_an_edit_to_anything_that_is_drawn(column, change, study):
    edit(study[1], column, change)
    verdict = kaczmarz("verify", study[1], "--serial")
    assert (verdict.returncode, f" in {column}" in verdict.stdout) == (1, True)


def test_verify_notices_a_lucky_repeat_in_place_of_another(tmp_path):
    dk.run(TINY | {"methods": "nurk"}, tmp_path, serial=True)
    part = max(tmp_path.glob("trials/*"))  # it has both rows, or only the last if they were saved apart
    table = pq.read_table(part)
    *earlier, other = table.to_pylist()
    lucky = pq.read_table(tmp_path / "trials").to_pylist()[0]
    other = lucky | {name: other[name] for name in ("trial_id", "repeat", "fingerprint")}
    pq.write_table(pa.Table.from_pylist([*earlier, other], table.schema), part)
    verdict = kaczmarz("verify", tmp_path, "--serial")
    assert (verdict.returncode, "differs in seed, instance_seed" in verdict.stdout) == (1, True)


def test_verify_compares_the_curves_of_trials_that_ran_out_of_time(tmp_path):
    problem = {"name": "linear", "m": 400, "n": 50, "noise": 0.1}
    job = {"problem": problem, "methods": ["nurk", "cimmino", "nrk"], "stop": {"tol": 0, "seconds": 0.02}}
    assert set(dk.run(job | {"repeats": 3}, tmp_path, serial=True).status) == {"time_limit"}
    assert kaczmarz("verify", tmp_path, "--serial").returncode == 0
    edit(tmp_path, "history_error", halved)
    assert "9 of 9 trials differ" in kaczmarz("verify", tmp_path, "--serial").stdout


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it chooses among OpenBLAS's kernels for x86-64")
def test_verify_tells_round_off_in_blas_from_an_edit(tmp_path):
    def with_kernel(kernel, *words):
        return finish([*KACZMARZ, *words, "--serial"], env=os.environ | {"OPENBLAS_CORETYPE": kernel}).stdout

    problem = {"name": "linear", "m": 200, "n": 50}
    job = write_job(tmp_path, problem=problem, methods="scipy_lsqr", stop={"rse": 1e-10})
    with_kernel("Nehalem", "run", job, "--out", out := tmp_path / "out")
    said = with_kernel("Sandybridge", "verify", out)
    assert all(words in said for words in ("round-off", "Nehalem", "Sandybridge"))
    assert "edited" not in said
    edit(out, "history_error", halved)
    assert "round-off" not in with_kernel("Sandybridge", "verify", out)


def test_load_x_reads_no_rows_and_is_right_without_its_index(study, monkeypatch):
    out = study[1]
    trials = dk.load_results(out)
    expected = [np.load(out / f"x/{digest}.npy").tolist() for digest in trials.x_digest]
    with monkeypatch.context() as patch:
        patch.setattr(pq, "ParquetFile", None)
        assert [dk.load_x(out, name).tolist() for name in trials.trial_id] == expected
    for harm in cut, os.unlink:
        harm(out / "x.index")
        assert [dk.load_x(out, name).tolist() for name in trials.trial_id] == expected
