"""s3:// locations, against moto's server on loopback."""

import contextlib
from pathlib import Path

import boto3
import pytest
from fixtures.aws import local_aws
from fixtures.harness import TINY, bits, kaczmarz, model_job
from release.studies import has_spaced_checks
from synthetic import trial

import distributed_kaczmarz as dk
from distributed_kaczmarz.analysis.grid.result_columns import columns_of
from distributed_kaczmarz.store import Folder, Writer, writer
from distributed_kaczmarz.store.reader import read_rows


@pytest.fixture(scope="module")
def s3():
    with local_aws():
        client = boto3.client("s3")
        client.create_bucket(Bucket="lab")
        yield client


def test_a_job_runs_resumes_reports_and_replays_in_s3(s3, tmp_path, request):
    out = "s3://lab/my study"
    dk.run(model_job(tmp_path, {}), out, serial=True)
    job = model_job(tmp_path, {}, repeats=3)
    assert "4 done, 2 to run" in kaczmarz("run", job, "--out", out, "--serial").stderr
    frame = dk.load_results(out)
    assert bits(frame) == bits(dk.run(job, tmp_path / "out", serial=True))
    assert "6 of 6 trials, finished" in kaczmarz("status", out).stdout
    assert kaczmarz("replay", out, frame.trial_id[0]).returncode == 0

    request.getfixturevalue("reports")
    assert kaczmarz("report", out).returncode == 0
    assert b"<html" in s3.get_object(Bucket="lab", Key="my study/report/index.html")["Body"].read()


def test_a_second_driver_is_kept_out_of_s3(s3):
    with Folder("s3://lab/busy").lock.held(), pytest.raises(dk.InputError, match="in use by another run"):
        dk.run(TINY, "s3://lab/busy", serial=True)


def test_a_prefix_that_holds_something_else_is_refused(s3):
    s3.put_object(Bucket="lab", Key="photos/cat.jpg", Body=b"cat")
    with pytest.raises(dk.InputError, match=r"cat\.jpg"):
        dk.run(TINY, "s3://lab/photos", serial=True)
    assert s3.list_objects_v2(Bucket="lab", Prefix="photos")["KeyCount"] == 1


def test_a_missing_bucket_is_named(s3):
    with pytest.raises(dk.InputError, match="s3://no-such-bucket"):
        dk.run(TINY, "s3://no-such-bucket/study", serial=True)


def test_a_small_write_is_one_request_so_a_kill_leaves_no_parts(s3, monkeypatch):
    from moto.moto_server.werkzeug_app import DomainDispatcherApplication as Server

    requests, serve = [], Server.__call__

    def noting(server, request, respond):
        requests.append((request["REQUEST_METHOD"], request["QUERY_STRING"]))
        return serve(server, request, respond)

    monkeypatch.setattr(Server, "__call__", noting)
    Folder("s3://lab/small").files.write("part", bytes(5 << 20))
    assert requests == [("PUT", "")]


@pytest.mark.parametrize("ends", [True, False])
def test_the_last_write_waits_for_an_outage_to_end_but_not_for_ever(s3, monkeypatch, ends):
    from moto.moto_server.werkzeug_app import DomainDispatcherApplication as Server

    refused, serve, out = [], Server.__call__, f"s3://lab/outage-{ends}"

    def failing(server, request, respond):
        if (
            request["REQUEST_METHOD"] != "PUT"
            or "/trials/" not in request["PATH_INFO"]
            or (ends and refused[1:])
        ):
            return serve(server, request, respond)
        refused.append(request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0)))
        respond("403 Forbidden", [("Content-Type", "application/xml")])  # which the client does not retry
        return [b"<Error><Code>AccessDenied</Code></Error>"]

    monkeypatch.setattr(Server, "__call__", failing)
    monkeypatch.setattr(writer, "OUTAGE_SECONDS", 60 if ends else 0.5)
    ending = (
        contextlib.nullcontext() if ends else pytest.raises(dk.InputError, match="Cannot write s3://lab/")
    )
    with ending, Writer(Folder(out), columns_of) as results:
        results.add("trials", trial(repeat=7))
    assert read_rows(Folder(out), "trials", ["repeat"])["repeat"].to_pylist() == [7] * ends


def test_solutions_are_kept_in_s3_which_also_merges_verifies_and_runs_again(s3, tmp_path):
    trials = dk.run(TINY | {"keep": "x"}, "s3://lab/kept", serial=True)
    dk.run(TINY | {"methods": "nrk"}, tmp_path / "local", serial=True)
    assert kaczmarz("merge", "s3://lab/kept", tmp_path / "local", "--out", "s3://lab/both").returncode == 0
    assert kaczmarz("verify", "s3://lab/both", "--serial").returncode == 0
    assert len(dk.run("s3://lab/both", tmp_path / "again", serial=True)) == 6
    for name in trials.trial_id:
        assert (dk.load_x("s3://lab/both", name) == dk.load_x(tmp_path / "again", name)).all()


def test_a_prefix_is_read_as_it_is_written(s3):
    for prefix, repeats in ("run#1", 1), ("run#2//a", 2):
        dk.run(TINY | {"repeats": repeats}, f"s3://lab/{prefix}", serial=True)
    assert [len(dk.load_results(f"s3://lab/{prefix}")) for prefix in ("run#1", "run#2/a")] == [2, 4]
    assert s3.head_object(Bucket="lab", Key="run#2/a/plan.parquet")


@pytest.mark.parametrize(
    ("location", "words"),
    [
        ("s3://lab/why?not", 'none called "not"'),
        ("s3://lab/a/../b", '".."'),
        ("s3:/lab/a", "neither a folder"),
    ],
)
def test_a_location_that_could_be_misread_is_refused(s3, location, words):
    with pytest.raises(dk.InputError, match=words):
        dk.run(TINY, location, serial=True)


def test_an_earlier_folder_in_s3_is_converted_and_its_rows_move_and_return(s3):
    released, out = Path(__file__).parents[1] / "release", "s3://lab/earlier"
    for path in (released / "format3_built_in").rglob("*.*"):
        s3.upload_file(str(path), "lab", f"earlier/{path.relative_to(released / 'format3_built_in')}")
    before = dk.load_results(out)
    dk.run(TINY, out, serial=True)
    assert len(read_rows(Folder(out), "trials")) == 4
    after = dk.run(released / "study/built_in.yaml", out, serial=True)
    assert list(after.finished_at != before.finished_at) == list(has_spaced_checks(before))
    assert len(read_rows(Folder(out), "trials")) == len(before)
