"""Other programs read a folder while a run writes to it, and after it was killed."""

import shutil
import threading

import duckdb
import pandas as pd
import polars as pl
import pytest
from synthetic import trial, write_results

import distributed_kaczmarz as dk
from distributed_kaczmarz.analysis.grid.result_columns import columns_of
from distributed_kaczmarz.store import Folder, Writer, writer
from distributed_kaczmarz.store.reader import read_rows

READERS = {
    "pandas": lambda out: pd.read_parquet(out / "trials", columns=["repeat"]),
    "polars": lambda out: pl.read_parquet(out / "trials", columns=["repeat"]),
    "duckdb": lambda out: duckdb.execute("select repeat from read_parquet(?)", [f"{out}/trials/*"]).df(),
    "ours": lambda out: read_rows(Folder(out), "trials", ["repeat"]).to_pydict(),
}


@pytest.fixture
def folder(tmp_path):
    write_results(tmp_path / "out", [])
    return Folder(tmp_path / "out")


def repeats(reader, out):
    return sorted(READERS[reader](out)["repeat"])


def save(results, numbers):
    for number in numbers:
        results.add("trials", trial(repeat=number))
        results._flush()


@pytest.mark.parametrize("reader", READERS)
def test_each_read_of_a_live_folder_gives_the_rows_so_far(reader, folder, tmp_path):
    def write():
        with Writer(folder, columns_of) as results:
            save(results, range(60))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(writer, "FLUSH_SECONDS", 3600)
        (thread := threading.Thread(target=write)).start()
        while thread.is_alive():
            seen = repeats(reader, tmp_path / "out")
            assert seen == list(range(len(seen)))
    assert repeats(reader, tmp_path / "out") == list(range(60))


def test_files_never_change_grow_few_and_lag_little_and_a_crash_loses_none(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "FLUSH_SECONDS", 3600)
    out, killed, first_seen = tmp_path / "out", tmp_path / "killed", {}
    with Writer(folder, columns_of) as results:
        for number in range(200):
            save(results, [number])
            for file in (out / "trials").iterdir():
                assert file.suffix == ".parquet"
                assert first_seen.setdefault(file, file.stat().st_mtime_ns) == file.stat().st_mtime_ns
        shutil.copytree(out, killed, ignore=shutil.ignore_patterns(".driver.json"))
    assert len(first_seen) < 60
    assert 200 * 15 / 16 <= len(repeats("pandas", killed)) < 200
    assert repeats("ours", killed) == list(range(200))
    with Writer(Folder(killed), columns_of):
        assert repeats("pandas", killed) == repeats("ours", killed) == list(range(200))


@pytest.mark.parametrize("failing", range(16, 20))
def test_a_write_that_arrives_but_reports_failure_doubles_no_row(failing, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "FLUSH_SECONDS", 3600)
    write = folder.files.write

    def unanswered(*arguments):
        write(*arguments)
        raise dk.InputError("timed out")

    with Writer(folder, columns_of) as results:
        save(results, range(failing))
        with monkeypatch.context() as patch:
            patch.setattr(folder.files, "write", unanswered)
            with pytest.raises(dk.InputError):
                save(results, [failing])
        save(results, range(failing + 1, 24))
    assert repeats("pandas", tmp_path / "out") == list(range(24))
