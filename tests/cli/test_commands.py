import contextlib
import os
import pty
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fixtures.harness import (
    KACZMARZ,
    TINY,
    bits,
    finish,
    kaczmarz,
    model_job,
    started,
    stored,
    superseded,
    write_job,
)

import distributed_kaczmarz as dk


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    run = kaczmarz("run", write_job(folder), "--out", folder / "out", "--serial")
    assert run.returncode == 0, run.stderr
    return folder, run


@pytest.fixture
def done(original, tmp_path, monkeypatch):
    """A copy of a finished job and its results. Nothing here may start Ray."""
    monkeypatch.setattr("ray.init", None)
    shutil.copytree(original[0], tmp_path, dirs_exist_ok=True)
    return tmp_path / "job.yaml", tmp_path / "out"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def imported_by(*arguments):
    lines = finish([sys.executable, "-X", "importtime", *KACZMARZ[1:], *arguments]).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"numpy", "numba", "ray", "pandas", "pyarrow", "matplotlib", "scipy", "pydantic"}


def test_status_needs_neither_ray_nor_numba(done):
    modules = imported_by("status", done[1])
    assert "pyarrow" in modules
    assert not modules & {"ray", "numba", "matplotlib"}


def test_tables_go_to_standard_output_and_progress_to_standard_error(original):
    run = original[1]
    assert "nurk" in run.stdout.lower()
    assert "4 of 4 trials run, 0 failed" in run.stderr
    assert "trials run" not in run.stdout
    assert "\x1b" not in run.stdout + run.stderr


def test_a_terminal_gets_a_bar_and_a_serial_run_imports_no_ray(tmp_path):
    ours, theirs = pty.openpty()
    program = (
        "import sys, distributed_kaczmarz as dk; dk.run('job.yaml', serial=True); exit('ray' in sys.modules)"
    )
    write_job(tmp_path)
    options = {"cwd": tmp_path, "stderr": theirs, "stdout": subprocess.DEVNULL}
    with started([sys.executable, "-c", program], env=os.environ | {"TERM": "xterm"}, **options) as run:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):  # Linux's end of file
            while piece := terminal.read(4096):
                shown += piece
        assert run.wait() == 0
    assert "━" in shown.decode()
    assert len(stored(tmp_path / "results/job")) == 4
    assert (tmp_path / "results/job/report/index.html").exists()


def test_a_finished_job_starts_no_ray_and_adds_no_row(done):
    job, out = done
    before = contents(out / "trials")
    run = kaczmarz("run", job, "--out", out)
    assert run.returncode == 0
    assert "4 done, 0 to run" in run.stderr
    assert contents(out / "trials") == before


def test_widening_runs_only_the_new_trials_and_a_change_leaves_old_rows_out(done):
    job, out = done
    before = bits(stored(out))
    wider = dk.run(TINY | {"repeats": 3, "methods": ["nrk", *TINY["methods"][::-1]]}, out, serial=True)
    assert len(wider) == len(stored(out)) == 9
    assert before.items() <= bits(wider).items()

    run = kaczmarz("run", write_job(job.parent, stop={"rse": 1e-4}), "--out", out, "--serial")
    assert "4 new because the stop rule changed" in run.stderr
    assert (len(dk.load_results(out)), len(stored(out)), len(superseded(out))) == (4, 4, 9)


def test_only_runs_one_experiment_and_a_twin_experiment_takes_its_rows_over(tmp_path):
    job, out = write_job(tmp_path, experiments={"a": {}, "twin": {}, "b": {"seed": 5}}), tmp_path / "out"
    assert kaczmarz("run", job, "--out", out, "--serial", "--only", "a").returncode == 0
    assert "4 of 12 trials, unfinished" in kaczmarz("status", out).stdout
    frame = dk.run(job, out, serial=True).groupby("experiment")
    assert list(frame.get_group("twin").finished_at) == list(frame.get_group("a").finished_at)
    assert "12 of 12 trials, finished" in kaczmarz("status", out).stdout


def test_a_tuned_job_stores_its_pilots_apart_and_resumes(tmp_path):
    job = TINY | {"methods": [{"name": "nskm", "beta": {"best_of": [1, 10]}}]}
    assert list(dk.run(job, tmp_path, serial=True).repeat) == [0, 1]
    pilots = contents(tmp_path / "pilots")
    assert pilots
    assert len(dk.run(job | {"repeats": 3}, tmp_path, serial=True)) == len(stored(tmp_path)) == 3
    assert contents(tmp_path / "pilots") == pilots


def test_a_dry_run_writes_nothing_and_gives_the_time_once_it_can(done, tmp_path):
    job, out = done
    fresh = kaczmarz("run", job, "--out", tmp_path / "new", "--dry-run")
    assert "0 done, 4 to run" in fresh.stdout
    assert "Peak memory: about" in fresh.stdout
    assert "Time: unknown" in fresh.stdout
    assert not (tmp_path / "new").exists()

    before = contents(out)
    wider = kaczmarz("run", write_job(tmp_path, repeats=5), "--out", out, "--dry-run")
    assert "4 done, 6 to run" in wider.stdout
    assert "Time: about" in wider.stdout
    assert contents(out) == before


def test_report_is_rebuilt_from_the_folder_alone(done, reports):
    job, out = done
    job.unlink()
    assert kaczmarz("report", out).returncode == 0
    assert list(pd.read_csv(out / "report/summary.csv").solved) == [2, 2]


def test_replay_verifies_the_bits_and_saves_x(done, tmp_path):
    row = stored(done[1]).iloc[0]
    replay = kaczmarz("replay", done[1], row.trial_id[:8], "--save-x", tmp_path / "x.npy")
    assert replay.returncode == 0
    assert "identical" in replay.stdout
    assert np.mean((np.load(tmp_path / "x.npy") - 1) ** 2) == pytest.approx(row.rse)


def test_a_replay_that_differs_gives_exit_1(done):
    part = max(done[1].glob("trials/*.parquet"))
    table = pq.read_table(part)
    altered = pa.array(["0" * 32] * len(table))
    pq.write_table(table.set_column(table.column_names.index("x_digest"), "x_digest", altered), part)
    replay = kaczmarz("replay", done[1], table["trial_id"][0])
    assert replay.returncode == 1
    assert "differs" in replay.stdout


def test_replay_uses_the_stored_copy_of_the_users_code(tmp_path):
    frame = dk.run(model_job(tmp_path / "job", {"trait": ["none", "raise"]}), tmp_path / "out", serial=True)
    shutil.rmtree(tmp_path / "job")
    assert kaczmarz("replay", tmp_path / "out", frame.trial_id.iloc[0]).returncode == 0
    failing = kaczmarz("replay", tmp_path / "out", frame.trial_id.iloc[-1])
    assert failing.returncode == 1
    assert 'File "model.py"' in failing.stderr


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run nothing.yaml", "no job file"),
        ("run job.yaml --serial --workers 2", "only one of"),
        ("run job.yaml --workers 0", "at least 1"),
        ("run job.yaml --only nothing", 'no experiment "nothing"'),
        ("run job.yaml --address local", "HOST:PORT"),
        ("run job.yaml --address http://127.0.0.1:9", "kaczmarz submit"),
        ("run job.yaml --address 127.0.0.1:9", "No Ray cluster answers"),
        ("run job.yaml --out gs://bucket", "neither a folder nor"),
        ("submit job.yaml --address 127.0.0.1:9 --out /results", "URL"),
        ("submit job.yaml --address http://127.0.0.1:9 --out results", "relative"),
        ("submit job.yaml --address http://127.0.0.1:9 --out /results", "Cannot use Ray's Jobs API"),
        ("status nowhere", "no results"),
        ("report nowhere", "no results"),
        ("replay out xyz", 'no trial "xyz"'),
    ],
)
def test_bad_input_gets_a_message_and_exit_2(done, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    result = kaczmarz(*arguments.split())
    assert result.returncode == 2
    assert words in result.stderr
