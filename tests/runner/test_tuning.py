"""`best_of`, through the whole runner."""

from fixtures.harness import bits, kaczmarz, stored, superseded, write_job

import distributed_kaczmarz as dk

FLAKY = """
import os
import distributed_kaczmarz as dk

def method(beta):
    return dk.Method(dk.NSKM(beta).rows, step=dk.Rule(step, beta == 20 and "FLAKY" in os.environ))

def step(run, i, residual, flaky):
    if flaky:
        raise OSError("the licence server is down")
    run.move_along_gradient(i, -residual / run.gradient_norm(i) ** 2)
"""
LINEAR = {"name": "linear", "m": 20, "n": 10}


def test_ray_makes_the_serial_choice(tmp_path):
    job = write_job(tmp_path, problem=LINEAR, methods={"name": "sgd", "step": {"best_of": [1e-4, 0.03, 9]}})
    serial, parallel = dk.run(job, tmp_path / "serial", serial=True), dk.run(job, tmp_path / "ray", workers=2)
    assert list(parallel.step) == [0.03, 0.03]
    assert bits(parallel) == bits(serial)


def test_crashed_pilots_are_shown_and_retried_and_their_choice_is_then_made(tmp_path, monkeypatch):
    (tmp_path / "flaky.py").write_text(FLAKY)
    method = {"name": "flaky.py:method", "beta": {"best_of": [1, 20], "by": "iterations"}}
    job, out = write_job(tmp_path, problem=LINEAR, methods=method), tmp_path / "out"
    monkeypatch.setenv("FLAKY", "1")

    def run():
        return " ".join(kaczmarz("run", job, "--serial", "--out", out).stdout.split())

    for _ in range(2):
        assert "3 pilot runs crashed" in (shown := run())
        assert "the licence server is down" in shown
        assert "of which 3 crashed" in kaczmarz("status", out).stdout
        assert list(stored(out).beta) == [1, 1]
    monkeypatch.delenv("FLAKY")
    for _ in range(2):
        assert "crashed" not in run()
        assert list(superseded(out).query("repeat >= 0").beta) == [1, 1]
        assert list(stored(out).beta) == list(dk.load_results(out).beta) == [20, 20]
