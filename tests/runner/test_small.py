"""A small run begins without Ray, and takes it up if it turns out long."""

import pytest
from fixtures.harness import bits, model_job, notes, stored

import distributed_kaczmarz as dk
from distributed_kaczmarz.runner import placement
from distributed_kaczmarz.runner.executors import adaptive


@pytest.fixture
def rays(monkeypatch):
    """Gains an entry whenever Ray is started."""
    started, on_ray = [], placement.Placement._on_ray
    monkeypatch.setattr(placement, "usable_cpus", lambda: 2)
    monkeypatch.setattr(placement.Placement, "_on_ray", lambda *given: started.append(1) or on_ray(*given))
    return started


def test_a_short_run_needs_no_ray_and_survives_a_crash(tmp_path, rays, monkeypatch):
    monkeypatch.setattr(adaptive, "RAY_SECONDS", 1e9)
    problem = {"trait": ["none", "scratch", "crash_once"], "notes": str(tmp_path / "notes")}
    rows = dk.run(model_job(tmp_path, problem, repeats=1), tmp_path / "out")
    assert (list(rows.status), rays) == (["converged"] * 6, [])
    assert [trait for trait, *_ in notes(tmp_path / "notes", "built")].count("none") == 2  # and once here


def test_a_run_that_turns_out_long_moves_to_ray_with_each_trial_done_once(tmp_path, rays, monkeypatch):
    monkeypatch.setattr(adaptive, "RAY_SECONDS", 0.0)
    job = model_job(tmp_path, {}, repeats=3)
    dk.run(job, tmp_path / "out")
    assert (len(stored(tmp_path / "out")), rays) == (6, [1])
    assert bits(stored(tmp_path / "out")) == bits(dk.run(job, tmp_path / "serial", serial=True))
