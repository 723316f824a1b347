"""`trials/` holds just the current rows. The others wait in `superseded/`, and none is ever lost."""

import random
import shutil
from itertools import count

import pandas as pd
import polars as pl
import pytest
from fixtures.harness import TINY, bits, kaczmarz, stored, superseded, write_job

import distributed_kaczmarz as dk
from distributed_kaczmarz.runner.passes import Pass
from distributed_kaczmarz.store.files import Files

TIGHTER = TINY | {"stop": {"rse": 1e-5}, "methods": [*TINY["methods"], {"name": "sgd", "step": 0.01}]}
KNOB = """
import os
import numpy as np
import distributed_kaczmarz as dk

def build(rng):
    root = float(os.environ["ROOT"]) + np.loadtxt("shift.txt")
    return dk.Problem(dk.System.linear(np.eye(2), np.full(2, root)), np.zeros(2))
"""


def rows(frame):
    return sorted(zip(frame.trial_id, frame.finished_at, strict=True)) if len(frame) else []


def all_rows(out):
    return sorted(row for part in out.glob("[tps]*/*.parquet") for row in rows(pd.read_parquet(part)))


@pytest.mark.parametrize("seed", range(3))
def test_after_any_series_of_jobs_the_files_are_the_last_jobs_and_nothing_ran_twice(seed, tmp_path):
    draw, before, first_finished = random.Random(seed), [], {}
    methods = [
        "nurk",
        {"name": "nskm", "beta": [2, 5]},
        {"name": "nskm", "relaxation": {"best_of": [0.5, 1]}},
    ]
    for _ in range(8):
        job = TINY | {
            "stop": {"rse": draw.choice([1e-2, 1e-3])},
            "methods": draw.sample(methods, draw.randint(1, 3)),
            "experiments": {
                name: {"repeats": draw.randint(1, 3)} for name in draw.sample("ab", draw.randint(1, 2))
            },
        }
        trials = dk.run(job, tmp_path, serial=True)
        plain = pl.read_parquet(tmp_path / "trials").to_pandas().set_index("trial_id")
        assert sorted(plain.index) == sorted(trials.trial_id)
        assert list(plain.label[trials.trial_id]) == list(trials.label)
        now = all_rows(tmp_path)
        assert set(before) <= set(now)
        assert len(now) == len(set(now))
        for row in trials.itertuples():
            assert first_finished.setdefault(row.trial_id, row.finished_at) == row.finished_at
        before = now


def test_during_a_run_the_files_have_no_row_of_the_job_before(tmp_path, monkeypatch):
    def looking(self, record):
        accept(self, record)
        self._outlets.wait()
        seen.append(list(stored(tmp_path)["stop.rse"]))

    dk.run(TINY, tmp_path, serial=True)
    accept, seen = Pass._accept, []
    monkeypatch.setattr(Pass, "_accept", looking)
    dk.run(TIGHTER, tmp_path, serial=True)
    assert {rse for column in seen for rse in column} == {1e-5}
    assert list(superseded(tmp_path)["stop.rse"]) == [1e-3] * 4


def test_more_repeats_rewrite_no_file(tmp_path):
    dk.run(TINY, tmp_path, serial=True)
    before = {part: part.stat().st_ino for part in tmp_path.glob("trials/*")}
    dk.run(TINY | {"repeats": 3}, tmp_path, serial=True)
    assert {part: part.stat().st_ino for part in before} == before


@pytest.mark.parametrize("change", ["file", "environment"])
def test_the_rows_of_ones_own_code_return_when_a_change_is_undone(change, tmp_path, monkeypatch):
    def run(value):
        monkeypatch.setenv("ROOT", value if change == "environment" else "1")
        (tmp_path / "shift.txt").write_text(value if change == "file" else "1")
        return dk.run(job, tmp_path / "out", serial=True)

    (tmp_path / "model.py").write_text(KNOB)
    job = write_job(tmp_path, problem="model.py:build", stop={"tol": 1e-6})
    first, second = run("1"), run("2")
    assert set(rows(first)).isdisjoint(rows(second))
    for value, current, other in ("1", first, second), ("2", second, first):
        assert rows(run(value)) == rows(stored(tmp_path / "out")) == rows(current)
        assert rows(superseded(tmp_path / "out")) == rows(other)


def test_a_superseded_trial_still_replays(tmp_path):
    old = dk.run(TINY | {"keep": "x"}, tmp_path, serial=True).trial_id[0]
    x = dk.load_x(tmp_path, old)
    dk.run(TIGHTER, tmp_path, serial=True)
    assert "The bits are identical" in kaczmarz("replay", tmp_path, old).stdout
    assert (dk.load_x(tmp_path, old) == x).all()


class Killed(BaseException):
    pass


def test_a_kill_at_any_step_of_moving_loses_and_doubles_nothing(tmp_path, monkeypatch):
    def dying(action):
        def act(files, name, *arguments, **options):
            if not name.startswith(".") and next(steps) >= last:
                raise Killed
            return action(files, name, *arguments, **options)

        return act

    wanted = dk.run(TINY, tmp_path / "base", serial=True)
    other = dk.run(TIGHTER, tmp_path / "base", serial=True)
    expected = all_rows(tmp_path / "base")
    for last in count():
        out, steps = shutil.copytree(tmp_path / "base", tmp_path / str(last)), count()
        with monkeypatch.context() as patch:
            patch.setattr(Files, "write", dying(Files.write))
            patch.setattr(Files, "delete", dying(Files.delete))
            try:
                dk.run(TINY, out, serial=True)
                break
            except Killed:
                pass
        assert set(all_rows(out)) == set(expected)
        meanwhile = bits(dk.load_results(out)).items()
        assert meanwhile <= bits(wanted).items() or meanwhile == bits(other).items()
        for job, trials in (TIGHTER, other), (TINY, wanted):
            again = shutil.copytree(out, tmp_path / f"{last}-{len(trials)}")
            assert rows(dk.run(job, again, serial=True)) == rows(stored(again)) == rows(trials)
            assert all_rows(again) == expected
    assert last > 6


def test_a_file_that_a_backup_has_put_back_is_dropped_by_readers_and_by_the_next_run(tmp_path):
    dk.run(TINY, out := tmp_path / "out", serial=True)
    backup = shutil.copytree(out / "trials", tmp_path / "backup")
    trials = dk.run(TIGHTER, out, serial=True)
    expected = all_rows(out)
    shutil.copytree(backup, out / "trials", dirs_exist_ok=True)
    assert rows(dk.load_results(out)) == rows(trials)
    assert "4 rows that do not count" in kaczmarz("verify", out, "--serial").stdout
    dk.run(TIGHTER, out, serial=True)
    assert (rows(stored(out)), all_rows(out)) == (rows(trials), expected)


@pytest.mark.parametrize("name", ["Copy of {}", "{}.bak"])
def test_a_copy_of_a_file_is_refused_by_name_and_left_alone(name, tmp_path):
    trials = dk.run(TINY, tmp_path, serial=True)
    part = max(tmp_path.glob("trials/*"))
    copy = shutil.copy(part, part.with_name(name.format(part.name)))
    assert rows(dk.load_results(tmp_path)) == rows(trials)
    with pytest.raises(dk.InputError, match=f"{copy.name} was not written by this package"):
        dk.run(TIGHTER, tmp_path, serial=True)
    assert copy.read_bytes() == part.read_bytes()
