"""s3:// locations, against moto's server on loopback."""

import boto3
import pytest
from fixtures.aws import local_aws
from fixtures.harness import TINY, bits, kaczmarz, model_job

import distributed_kaczmarz as dk
from distributed_kaczmarz.store import Folder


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
