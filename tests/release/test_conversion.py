"""The first run in a folder of an earlier format converts it.

`format3_built_in` holds a run of `study/built_in.yaml`, `format2_objects` one of `study/notebook.py`, and
`format3_objects` one of `study/every_kind.py`.
"""

import json
import shutil
import sys
import zipfile
from itertools import count

import pandas as pd
import pyarrow.parquet as pq
import pytest
from fixtures.harness import kaczmarz, stored, superseded
from fixtures.reports import no_reports  # noqa: F401
from release.studies import HERE, assert_same_steps, has_spaced_checks, job_of_objects, outcomes

import distributed_kaczmarz as dk
from distributed_kaczmarz.store.files import Files

JOBS = {
    "format1": "job.yaml",
    "format2": "job.yaml",
    "format3": "job.yaml",
    "format3_built_in": "built_in.yaml",
}
RENAMED = ["trial_id", "fingerprint", "numerics_digest", "code_digest", "inputs", "parameters"]
needs_its_python = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11), reason="it holds Python 3.11's bytecode"
)


def copy_of(name, home):
    return shutil.copytree(HERE / name, home / "out")


def runs_again(rows):
    return (rows.experiment == "own") | has_spaced_checks(rows)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", JOBS)
def test_a_run_takes_over_the_rows_of_built_in_parts_and_keeps_all_others(tmp_path, name):
    folder = copy_of(name, tmp_path)
    before = dk.load_results(folder)
    earlier = {section: pd.read_parquet(folder / section) for section in ("trials", "pilots")}
    after = dk.run(HERE / "study" / JOBS[name], folder, serial=True)
    assert_same_steps(after, before)
    assert list(after.finished_at != before.finished_at) == list(runs_again(before))
    assert json.loads((folder / "kaczmarz.json").read_text())["format"] == 4
    assert sorted(stored(folder).trial_id) == sorted(after.trial_id)
    sections = [section for section in ("trials", "pilots", "superseded") if (folder / section).exists()]
    for section in sections:
        assert len({tuple(pq.read_schema(file).names) for file in folder.glob(f"{section}/*")}) == 1
    rows = pd.concat(pd.read_parquet(folder / section) for section in sections)
    old = pd.concat(earlier.values())
    kept = [column for column in old if column not in RENAMED]
    is_old = rows.finished_at <= old.finished_at.max()
    pd.testing.assert_frame_equal(
        *(
            each[kept].sort_values(["finished_at", "experiment"], ignore_index=True)
            for each in (rows[is_old], old)
        )
    )
    assert runs_again(rows[~is_old]).all()
    for trial_id in rows.trial_id[is_old]:
        assert "The bits are identical" in kaczmarz("replay", folder, trial_id).stdout
    assert "0 to run" in kaczmarz("run", HERE / "study" / JOBS[name], "--out", folder, "--serial").stderr


@pytest.mark.parametrize("name", JOBS)
def test_only_a_run_writes_to_it(tmp_path, name):
    folder = copy_of(name, tmp_path)
    before = contents(folder)
    done = int((~runs_again(dk.load_results(folder))).sum())
    assert (
        f" {done} done" in kaczmarz("run", HERE / "study" / JOBS[name], "--out", folder, "--dry-run").stdout
    )
    for command in (
        ("verify", folder, "--serial"),
        ("merge", folder, "--out", tmp_path / "m"),
        ("status", folder),
    ):
        assert kaczmarz(*command).returncode == 0
    assert contents(folder) == before
    assert outcomes(dk.load_results(tmp_path / "m")) == outcomes(dk.load_results(folder))


def test_an_earlier_folder_and_a_new_one_of_its_job_share_their_uncorrected_trials(tmp_path):
    dk.run(HERE / "study/built_in.yaml", tmp_path / "new", serial=True)
    merged = kaczmarz("merge", HERE / "format3_built_in", tmp_path / "new", "--out", tmp_path / "both")
    with pytest.warns(UserWarning, match="different revisions"):
        cells = dk.analysis.summarize(dk.load_results(tmp_path / "both"))
    assert "has 14 trials. 2 were shared" in merged.stdout
    assert "(version 2)" in "".join(cells.label)


def test_a_converted_row_still_notices_an_edit_to_its_matrix(tmp_path, monkeypatch):
    monkeypatch.setattr("distributed_kaczmarz.solver.STOPPING_REVISION", 1)  # or that would outdate it first
    study = shutil.copytree(HERE / "study", tmp_path / "study")
    (study / "small.mtx").write_text((study / "small.mtx").read_text() + "\n")
    said = kaczmarz(
        "run", study / "built_in.yaml", "--out", copy_of("format3_built_in", tmp_path), "--dry-run"
    )
    assert "2 new because your code or data files changed: small.mtx" in said.stdout


class Killed(BaseException):
    pass


@pytest.mark.parametrize("name", ["format2", "format3_built_in"])
def test_a_conversion_that_is_cut_short_at_any_step_loses_and_doubles_nothing(tmp_path, monkeypatch, name):
    from distributed_kaczmarz.analysis.grid.result_columns import columns_of
    from distributed_kaczmarz.job.stored_job import open_folder

    def converted(folder):
        opened = open_folder(folder)
        with opened.as_stored.lock.held():
            opened.convert(columns_of)
        return [
            pd.read_parquet(folder / part).to_json(date_format="iso", date_unit="us")
            for part in ("trials", "pilots", "plan.parquet", "cells.parquet")
        ]

    def dying(action, steps, last):
        def act(files, name, *arguments, **options):
            if not name.startswith(".") and next(steps) >= last:
                raise Killed
            return action(files, name, *arguments, **options)

        return act

    expected = converted(copy_of(name, tmp_path / "whole"))
    rows = outcomes(dk.load_results(HERE / name))
    for last in count():
        folder, steps = copy_of(name, tmp_path / str(last)), count()
        with monkeypatch.context() as patch:
            patch.setattr(Files, "write", dying(Files.write, steps, last))
            patch.setattr(Files, "delete", dying(Files.delete, steps, last))
            try:
                converted(folder)
                break
            except Killed:
                pass
        assert outcomes(dk.load_results(folder)) == rows
        assert converted(folder) == expected
    assert last > 8


@needs_its_python
@pytest.mark.parametrize("is_converted", [False, True])
def test_objects_of_every_kind_verify_and_run_again(tmp_path, is_converted):
    folder = copy_of("format3_objects", tmp_path)
    before = dk.load_results(folder)
    if is_converted:
        assert kaczmarz("merge", folder, "--out", tmp_path / "merged").returncode == 0
        assert_same_steps(dk.run(tmp_path / "merged", tmp_path / "again", serial=True), before)
    else:
        assert "All 28 trials" in kaczmarz("verify", folder, "--serial").stdout


@needs_its_python
def test_a_job_of_objects_runs_once_more_and_keeps_its_seeds_and_its_old_rows(tmp_path, monkeypatch):
    folder = copy_of("format2_objects", tmp_path)
    before = dk.load_results(folder)
    after = dk.run(job_of_objects("notebook.py", monkeypatch), folder, serial=True)
    assert list(after.seed) == list(before.seed)
    old = superseded(folder)
    assert list(old.x_digest) == list(before.x_digest)
    for trial_id in old.trial_id[:3]:
        assert "The bits are identical" in kaczmarz("replay", folder, trial_id).stdout


def test_a_hidden_file_that_an_earlier_release_kept_stays_in_its_folder_and_out_of_a_merge(tmp_path):
    folder = copy_of("format3", tmp_path)
    with zipfile.ZipFile(next(folder.glob("code/*.zip")), "a") as code:
        code.writestr(".env", "made-up-secret")
    for name in "before", "after":
        assert kaczmarz("merge", folder, "--out", tmp_path / name).returncode == 0
        assert b"made-up-secret" not in contents(tmp_path / name).values()
        dk.run(folder, serial=True)
        assert b"made-up-secret" in contents(folder).values()
