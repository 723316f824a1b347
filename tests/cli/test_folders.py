"""Folders that are damaged, full or someone else's."""

import io
import os
import resource
from contextlib import redirect_stderr

import pandas as pd
import pytest
from fixtures.harness import KACZMARZ, TINY, bits, finish, kaczmarz, stored, write_job

import distributed_kaczmarz as dk


def truncate(content):
    return content[: len(content) // 2]


def flip_a_history(content):
    """Damage in a column that resuming has no use for."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    group = pq.read_metadata(pa.BufferReader(content)).row_group(0)
    column = next(
        c for c in map(group.column, range(group.num_columns)) if "history_error" in c.path_in_schema
    )
    position = column.data_page_offset - 5
    return content[:position] + bytes([content[position] ^ 255]) + content[position + 1 :]


@pytest.mark.parametrize("damage", [truncate, flip_a_history])
def test_a_damaged_file_is_named_then_set_aside_and_only_its_trials_are_redone(tmp_path, damage):
    job, out = write_job(tmp_path, repeats=3), tmp_path / "out"
    dk.run(TINY, out, serial=True)
    expected = bits(dk.run(job, out, serial=True))
    part = max(out.glob("trials/*.parquet"))
    lost = len(pd.read_parquet(part))  # both new trials, unless a save came between them
    part.write_bytes(damaged := damage(part.read_bytes()))

    for command in ("report", "status") if damage is truncate else ("report",):
        refusal = kaczmarz(command, out)
        assert refusal.returncode == 2
        assert part.name in refusal.stderr
    run = kaczmarz("run", job, "--out", out, "--serial")
    assert run.returncode == 0
    assert f"{6 - lost} done, {lost} to run" in run.stderr
    assert (out / "damaged/trials" / part.name).read_bytes() == damaged
    assert bits(stored(out)) == expected


@pytest.mark.parametrize("target", ["thesis", "thesis/chapter.tex"])
def test_an_out_that_holds_something_else_is_left_untouched(tmp_path, target):
    (tmp_path / "thesis").mkdir()
    (chapter := tmp_path / "thesis/chapter.tex").write_text("years of work")
    run = kaczmarz("run", write_job(tmp_path), "--out", tmp_path / target, "--serial")
    assert run.returncode == 2
    assert "chapter.tex" in run.stderr
    assert list(chapter.parent.iterdir()) == [chapter]
    assert chapter.read_text() == "years of work"


def test_a_write_that_the_kernel_refuses_stops_the_run_and_loses_no_saved_row(tmp_path):
    """A limit on file size fails a write halfway, as a full disk does, and needs no privileges."""
    job, out = write_job(tmp_path, repeats=200), tmp_path / "out"
    before = bits(dk.run(TINY, out, serial=True))

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    run = finish([*KACZMARZ, "run", job, "--out", out, "--serial"], preexec_fn=limit)
    assert run.returncode == 2
    assert "Make room" in run.stderr
    assert "Traceback" not in run.stderr
    assert before.items() <= bits(stored(out)).items()
    assert not list(out.rglob("*.tmp"))
    assert len(dk.run(job, out, serial=True)) == len(stored(out)) == 400


def test_another_job_of_the_same_name_says_what_leaves_the_report(tmp_path):
    first, second = write_job(tmp_path / "a"), write_job(tmp_path / "b", methods="nurk")
    said = [
        kaczmarz("run", job, "--serial", "--out", tmp_path / "out").stderr for job in (first, second, first)
    ]
    assert ["2 from the folder's last run are no longer" in text for text in said] == [False, True, False]


def test_a_run_keeps_to_its_folder_when_the_working_directory_changes(tmp_path, monkeypatch):
    """Another thread can change it at any moment. Here it changes with the first line of progress."""
    other = tmp_path / "elsewhere/out"
    dk.run(TINY | {"methods": "nrk"}, other, serial=True)
    untouched = {path: path.read_bytes() for path in other.rglob("*") if path.is_file()}

    class Progress(io.StringIO):
        def write(self, text):
            os.chdir(other.parent)
            return super().write(text)

    monkeypatch.chdir(tmp_path)
    with redirect_stderr(Progress()):
        trials = dk.run(TINY | {"methods": "nurk"}, "out", serial=True)
    assert set(trials["method"]) == {"nurk"}
    assert {path: path.read_bytes() for path in other.rglob("*") if path.is_file()} == untouched
