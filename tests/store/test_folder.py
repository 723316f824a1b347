import json
import re
import shutil
from pathlib import Path

import pandas as pd
import polars
import pyarrow as pa
import pytest
from fixtures.harness import TINY
from synthetic import trial

import distributed_kaczmarz as dk
from distributed_kaczmarz import store
from distributed_kaczmarz.analysis.grid.result_columns import columns_of
from distributed_kaczmarz.store import Folder, JobInfo, Writer, schema
from distributed_kaczmarz.store.job_columns import Columns
from distributed_kaczmarz.store.schema import TRIALS

ROOT = Path(__file__).parents[2]


@pytest.fixture
def format_1(tmp_path):
    return Path(shutil.copytree(ROOT / "tests/release/format1", tmp_path / "format1"))


def new_folder(path, ids):
    folder = Folder(path)
    folder.write_job(JobInfo("job"))
    folder.write_plan(
        pa.table({"trial_id": ids, "experiment": ["main"] * len(ids)}), JobInfo("job"), Columns()
    )
    return folder


def test_a_later_column_rewrites_no_file_and_both_releases_read_all_rows(tmp_path, monkeypatch):
    with Writer(new_folder(tmp_path, ["a", "b"]), columns_of) as results:
        results.add("trials", trial(trial_id="a", witness="{}"))
    files = {file: file.read_bytes() for file in tmp_path.glob("trials/*")}
    with monkeypatch.context() as later:
        sizes = pa.field("sizes", pa.list_(pa.int64()))
        later.setattr(schema, "OPTIONAL", schema.OPTIONAL.append(sizes))
        for module in (schema, store.parts, store.reader, store.writer):
            later.setattr(module, "TRIALS", TRIALS.append(sizes))
        with Writer(new_folder(tmp_path, ["a", "b"]), columns_of) as results:
            results.add("trials", trial(trial_id="b", sizes=[3, 4]))
        first, second = store.read_results(Folder(tmp_path), ["experiment", "sizes"]).trials["sizes"]
        assert (first, list(second)) == (None, [3, 4])
    assert all(file.read_bytes() == content for file, content in files.items())
    assert store.read_results(Folder(tmp_path)).trials["witness"].fillna("").tolist() == ["{}", ""]
    assert polars.read_parquet(tmp_path / "trials")["trial_id"].to_list() == ["a", "b"]


def test_metrics_and_counts_are_stored_at_the_end_and_along_the_history(tmp_path):
    (tmp_path / "model.py").write_text(
        "import distributed_kaczmarz as dk\n"
        "build = lambda rng: dk.Problem(dk.System.linear([[2]], [8]), [0], metrics={'sum': sum})\n"
        "cap = lambda rng, problem: dk.Box(0, 9)"
    )
    job = {
        "problem": [f"{tmp_path}/model.py:build", {"name": "exponential", "m": 2}],
        "constraints": f"{tmp_path}/model.py:cap",
        "methods": "pskm",
        "stop": {"residual_norm": 1e-3},
    }
    own, other = (row for _, row in dk.run(job, tmp_path / "out", serial=True).iterrows())
    assert (own["metrics"], own["metrics.sum"], other["metrics"]) == ({"sum": 4}, 4, None)
    assert list(own["history_metrics"]["sum"][[0, -1]]) == [0, 4]
    assert list(other["history_gradients"]) == list(other["history_iterations"])
    assert other["history_residuals"][-1] == other["residuals"]
    assert 1e-8 < other["residual_norm"] <= 1e-3


def test_every_column_is_documented():
    documented = set(re.findall(r"`(\w+)`", (ROOT / "docs/results.md").read_text()))
    assert set(TRIALS.names) <= documented


def test_a_newer_format_is_refused_by_name(format_1):
    manifest = format_1 / "kaczmarz.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(dk.InputError, match="format 99"):
        dk.load_results(format_1)


def test_the_trials_alone_are_enough_to_read(format_1, tmp_path):
    shutil.copytree(format_1 / "trials", tmp_path / "bare/trials")
    assert len(dk.load_results(tmp_path / "bare")) == 10


def test_a_folder_has_the_schema_before_it_has_a_row(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("distributed_kaczmarz.runner.passes.Pass.complete", interrupt)
    with pytest.raises(KeyboardInterrupt):
        dk.run(TINY, tmp_path, serial=True)
    plain, loaded = pd.read_parquet(tmp_path / "trials"), dk.load_results(tmp_path)
    assert len(plain) == len(loaded) == 0
    assert {"trial_id", "status", "label", "relaxation", "stop.rse"} < set(plain) & set(loaded)


def test_results_are_the_last_row_of_each_planned_trial_in_the_jobs_order(tmp_path):
    rows = [("b", "error"), ("stale", "converged"), ("a", "max_iter"), ("b", "converged")]
    with Writer(new_folder(tmp_path, ["b", "missing", "a"]), columns_of) as results:
        for trial_id, status in rows:
            results.add("trials", trial(trial_id=trial_id, status=status))
    assert dk.load_results(tmp_path)[["trial_id", "status"]].to_numpy().tolist() == [
        ["b", "converged"],
        ["a", "max_iter"],
    ]


@pytest.mark.parametrize("content", [b"", b"[1]", b"{}", b'{"modules": {"model": []}}'])
def test_a_damaged_list_of_code_is_named(content, tmp_path):
    folder = Folder(tmp_path)
    folder.files.write("code/lists/abc.json", content)
    with pytest.raises(
        dk.InputError, match=r"abc\.json, the list of the job's own files, is missing or damaged"
    ):
        folder.code_store.read_list("abc")
