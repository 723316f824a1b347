"""Jobs, commands and results folders of the releases work as they did.

`format1` to `format3` hold runs of `study/job.yaml`. `test_conversion.py` has the other folders.
"""

import json
import shutil

import pandas as pd
import pyarrow.parquet as pq
import pytest
from fixtures.harness import kaczmarz
from fixtures.reports import no_reports, reports  # noqa: F401
from release import studies

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import load_job

PINS = json.loads((studies.HERE / "studies.json").read_text())
JOB = studies.HERE / "study/job.yaml"


@pytest.fixture(params=["format1", "format2", "format3"])
def folder(request, tmp_path):
    return shutil.copytree(studies.HERE / request.param, tmp_path / "out")


def test_a_released_job_has_its_seeds():
    assert studies.seeds(load_job(studies.HERE / "every_name.yaml")) == PINS["seeds"]


def test_the_released_commands_have_their_options_and_defaults():
    now = studies.commands()
    assert all(set(options) <= set(now[name]) for name, options in PINS["commands"].items())


def test_the_released_examples_compute_what_they_did(tmp_path):
    assert studies.examples(tmp_path / "out") == PINS["examples"]


def test_the_folder_opens_whole(folder):
    written = pq.read_table(folder / "trials").to_pandas(maps_as_pydicts="strict")
    written = written.set_index("trial_id", drop=False)
    planned = written.loc[pq.read_table(folder / "plan.parquet")["trial_id"].to_pylist()]
    assert len(written) >= len(planned) == 8
    columns = [name for name in written if name != "extras"]
    pd.testing.assert_frame_equal(dk.load_results(folder)[columns], planned[columns].reset_index(drop=True))


def test_the_folder_is_reported(folder, reports):  # noqa: F811
    shown = kaczmarz("report", folder)
    assert shown.returncode == 0
    assert all(words in shown.stdout for words in ("A study that the release ran", "Ours", "published"))
    assert "Ours" in (folder / "report/index.html").read_text()


def test_each_of_its_trials_and_pilots_replays_to_its_bits(folder):
    for section in ("trials", "pilots"):
        for trial_id in pd.read_parquet(folder / section).trial_id:
            assert "The bits are identical" in kaczmarz("replay", folder, trial_id).stdout
