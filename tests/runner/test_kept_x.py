"""`keep: x`."""

import threading
from hashlib import blake2b

import numpy as np
import pandas as pd
import pytest
from fixtures.harness import (
    KACZMARZ,
    TINY,
    family,
    finish,
    kaczmarz,
    kill,
    model_job,
    started,
    stored,
    wait_until,
    write_job,
)

import distributed_kaczmarz as dk
from distributed_kaczmarz.store import Folder
from distributed_kaczmarz.store.files import Files
from distributed_kaczmarz.store.solution_files import SolutionWriter

KEPT = TINY | {"keep": "x"}


def all_have_their_x(out):
    trials = dk.load_results(out)
    digests = [
        blake2b(dk.load_x(out, name).tobytes(), digest_size=16).hexdigest() for name in trials.trial_id
    ]
    return len(trials) > 0 and digests == list(trials.x_digest)


def test_a_kept_x_is_that_of_a_direct_call_and_is_no_part_of_the_table(tmp_path):
    row = dk.run(KEPT, tmp_path, serial=True).iloc[0]
    direct = dk.solve(dk.problems.exponential(None, m=20), method=dk.NSKM(beta=5), rse=1e-3, seed=row.seed)
    assert (dk.load_x(tmp_path, row.trial_id) == direct.x).all()
    assert (np.load(tmp_path / "x" / f"{row.x_digest}.npy") == direct.x).all()
    assert "x" not in stored(tmp_path)


def test_pilots_keep_no_x(tmp_path):
    trials = dk.run(KEPT | {"methods": {"name": "nskm", "beta": {"best_of": [1, 5]}}}, tmp_path, serial=True)
    assert {path.stem for path in tmp_path.glob("x/*")} == set(trials.x_digest)


def test_keep_added_later_finds_each_x_and_leaves_the_rows_as_they_are(tmp_path):
    methods = [{"name": "nskm", "beta": {"best_of": [1, 5]}}, "nurk"]
    timed = {"methods": ["nurk"], "stop": {"tol": 0, "seconds": 0.02}}
    keys = {"experiments": {"tuned": {"methods": methods}, "timed": timed}}
    before = dk.run(model_job(tmp_path, {}, **keys), out := tmp_path / "out", serial=True)
    with pytest.raises(dk.InputError, match='Add "keep: x" to the job'):
        dk.load_x(out, before.trial_id[0])

    job = model_job(tmp_path, {}, keep="x", **keys)
    forecast = kaczmarz("run", job, "--out", out, "--serial", "--dry-run").stdout
    assert "6 finished trials" in forecast
    assert "for the x of 6 trials" in forecast
    assert "6 finished trials run again for their x" in kaczmarz("run", job, "--out", out, "--serial").stderr
    pd.testing.assert_frame_equal(dk.load_results(out), before)
    assert all_have_their_x(out)
    assert "run again" not in kaczmarz("run", job, "--out", out, "--serial").stderr


def test_a_row_whose_x_cannot_be_found_again_is_replaced(tmp_path):
    def guess(problem, watch):
        return np.random.default_rng().random(problem.system.n)

    job = TINY | {"methods": [dk.Solver(guess)]}
    dk.run(job, tmp_path, serial=True)
    dk.run(job | {"keep": "x"}, tmp_path, serial=True)
    assert all_have_their_x(tmp_path)


def test_a_damaged_x_is_named_and_the_cure_works(tmp_path):
    row = dk.run(KEPT, tmp_path, serial=True).iloc[0]
    (file := tmp_path / "x" / f"{row.x_digest}.npy").write_bytes(file.read_bytes()[:-8])
    with pytest.raises(dk.InputError, match=f"{file.name} is damaged. Delete it"):
        dk.load_x(tmp_path, row.trial_id)
    file.unlink()
    dk.run(KEPT, tmp_path, serial=True)
    assert all_have_their_x(tmp_path)


@pytest.mark.parametrize("own", [False, True])
def test_the_dry_run_says_how_much_disk_the_solutions_take(tmp_path, own):
    (tmp_path / "grid.py").write_text(
        "import distributed_kaczmarz as dk\ndef build(rng, n): return dk.problems.exponential(rng, n * n)"
    )
    problem = {"name": "grid.py:build", "n": 500} if own else {"name": "exponential", "m": 250_000}
    forecast = kaczmarz(
        "run", write_job(tmp_path, KEPT, problem=problem), "--out", tmp_path / "out", "--dry-run"
    )
    assert "Disk: about 8.0 MB for the x of 4 trials." in forecast.stdout


def test_a_slow_disk_holds_back_the_driver_and_no_row_comes_before_its_x(tmp_path, monkeypatch):
    gate, rows, added = threading.Event(), [], []
    monkeypatch.setattr(Files, "write", lambda *_: gate.wait())
    solutions = SolutionWriter(Folder(tmp_path))

    def drive():
        for i in range(100):
            added.append(i)
            solutions.add(str(i), np.zeros(1 << 20), lambda: rows.append(None))

    (driver := threading.Thread(target=drive)).start()
    wait_until(lambda: len(added) >= 5)
    driver.join(0.2)
    assert (len(added), rows) == (5, [])  # 40 MB
    gate.set()
    driver.join()
    solutions.close()
    assert len(rows) == 100


@pytest.mark.slow
def test_after_a_kill_on_ray_every_stored_row_has_its_x(tmp_path):
    keys = {"problem": {"name": "exponential", "m": 20_000}, "stop": {"max_iter": 100}, "repeats": 300}
    command = [
        *KACZMARZ,
        "run",
        write_job(tmp_path, KEPT, **keys),
        "--out",
        out := tmp_path / "out",
        "--workers",
        2,
    ]
    with started(command) as run:
        wait_until(lambda: len(stored(out)), run)
        kill(family(run))
    assert all_have_their_x(out)
    assert finish(command).returncode == 0
    assert len(list(out.glob("x/*.npy"))) == dk.load_results(out).x_digest.nunique()
