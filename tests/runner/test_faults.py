"""Trials that raise, crash, hang or resist sharing, all in one job."""

import os
from collections import Counter

import pytest
from fixtures.harness import bits, kaczmarz, model_job, notes, stored, superseded, write_job

import distributed_kaczmarz as dk

AWKWARD = ["none", "scratch", "unpicklable", "global"]
RAISING = ["raise", "unbuildable"]


def faulty_job(folder, crashing):
    def experiment(traits, **more):
        return {
            "problem": {"name": "model.py:build", "trait": traits, "notes": str(folder / "notes")},
            **more,
        }

    once = {"repeats": 1, "methods": ["nurk"]}
    limited = {"stop": {"rse": 1e-3, "seconds": 0.5}}
    experiments = {
        "awkward": experiment(AWKWARD),
        "raising": experiment(RAISING),
        "limited": experiment(["stuck", "stuck_compiled"], **once, **limited),
        "patient": experiment(["none", "scratch"], stop={"rse": 1e-3, "seconds": 600}, seed=2),
        "crashing": experiment(["crash", "crash_once", "terminated_once"], **once, **crashing),
    }
    return model_job(folder, {}, experiments=experiments)


@pytest.fixture(scope="module", params=["ray", "serial"])
def run(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    # Serially, only a trial with a time limit has a process of its own to lose.
    crashing = {"stop": {"rse": 1e-3, "seconds": 600}} if request.param == "serial" else {}
    where = ["--serial"] if request.param == "serial" else ["--workers", 2]
    result = kaczmarz("run", faulty_job(folder, crashing), "--out", folder / "out", *where)
    result.rows, result.notes = stored(folder / "out"), folder / "notes"
    result.rows["trait"] = result.rows.parameters.str.extract(r'"trait": "(\w+)"')
    return result


def test_every_trial_has_one_row_and_an_error_gives_exit_1(run):
    assert len(run.rows) == run.rows.trial_id.nunique() == 16 + 8 + 2 + 8 + 3
    assert run.returncode == 1
    assert "4 failed: ValueError: the diode is [bold]reversed" in run.stderr
    assert "kaczmarz replay" in run.stderr
    assert "raylet" not in run.stdout


def test_an_exception_is_recorded_with_its_traceback(run):
    for trait, message in zip(RAISING, ["the diode is", "no such mesh"], strict=True):
        rows = run.rows[run.rows.trait == trait]
        assert list(rows.status) == ["error"] * 4
        assert rows.message.str.contains(message).all()
        assert rows.traceback.str.contains('File "model.py"').all()


def test_a_trial_whose_process_dies_is_retried_and_then_recorded(run):
    rows = run.rows[run.rows.experiment == "crashing"].set_index("trait")
    assert dict(rows.status) == {"crash": "error", "crash_once": "converged", "terminated_once": "converged"}
    assert all(word in rows.message["crash"] for word in ("died", '"memory"', "--workers"))
    attempts = Counter(trait for trait, *_ in notes(run.notes, "solving"))
    assert (attempts["crash"], attempts["crash_once"], attempts["terminated_once"]) == (3, 2, 2)


def test_a_stuck_trial_is_a_time_limit_and_is_not_retried(run):
    assert list(run.rows.status[run.rows.experiment == "limited"]) == ["time_limit"] * 2
    assert [trait for trait, *_ in notes(run.notes, "solving")].count("stuck") == 1


def test_instances_that_resist_sharing_are_solved_all_the_same(run):
    assert set(run.rows.status[run.rows.trait.isin(AWKWARD)]) == {"converged"}


def test_an_instance_is_built_once_and_sees_the_real_home(run):
    builds = notes(run.notes, "built")
    counts = Counter(instance for trait, instance, _ in builds if trait in ("none", "global", "unbuildable"))
    assert list(counts.values()) == [1] * 8
    assert {home for *_, home in builds} == {os.environ["HOME"]}


def test_a_job_that_always_fails_stops_early_and_a_later_run_retries_it(tmp_path):
    job = model_job(tmp_path, {"needs": str(tmp_path / "mended")}, repeats=50)
    first = kaczmarz("run", job, "--out", tmp_path / "out", "--serial")
    assert first.returncode == 1
    assert "Stopped early" in first.stderr
    assert 'File "model.py"' in first.stderr
    assert (failed := len(stored(tmp_path / "out"))) < 40

    (tmp_path / "mended").touch()
    second = kaczmarz("run", job, "--out", tmp_path / "out", "--serial")
    assert second.returncode == 0
    assert f"{failed} retried after an error" in second.stderr
    assert list(dk.load_results(tmp_path / "out").status) == ["converged"] * 100
    assert (len(stored(tmp_path / "out")), len(superseded(tmp_path / "out"))) == (100, failed)


def test_a_job_that_begins_with_many_failures_is_not_stopped(tmp_path):
    job = model_job(tmp_path, {"trait": ["raise", "none"]}, repeats=30)
    frame = dk.run(job, tmp_path / "out", serial=True)
    assert list(frame.status) == ["error"] * 60 + ["converged"] * 60


def test_an_instance_too_large_for_this_machine_is_refused_before_ray_starts(tmp_path, monkeypatch):
    monkeypatch.setattr("ray.init", None)
    constraints = {"name": "gaussian", "k_c": 10**6}
    job = write_job(
        tmp_path, problem={"name": "exponential", "m": 10**7}, constraints=constraints, methods=["pskm"]
    )
    run = kaczmarz("run", job, "--out", tmp_path / "out")
    assert run.returncode == 2
    assert "GB" in run.stderr
    assert not bits(stored(tmp_path / "out"))
