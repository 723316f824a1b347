"""Short trials share a Ray task, and lose nothing by it."""

import pickle

import numpy as np
import pytest
from fixtures.harness import TINY, bits, stored, write_job
from fixtures.jobs import trials_of

import distributed_kaczmarz as dk
from distributed_kaczmarz.runner.executors import ray_tasks
from distributed_kaczmarz.runner.executors.batches import Attempt, Batcher, SharedInstance

TRIALS = trials_of(TINY | {"methods": ["nurk"], "repeats": 10})
CRASHING = """
import os, signal
import distributed_kaczmarz as dk

def build(rng, folder):
    marks = os.path.join(folder, "marks")  # a file that a parameter named would count as data
    if rng.random() < 0.01 and os.path.exists(marks):
        with open(marks, "a") as file:
            file.write(".")
        os.kill(os.getpid(), signal.SIGKILL)
    return dk.Problem(dk.System.linear([[1.0]], [rng.random()]), [0.0])
"""


def sizes(seconds_each, fifth=None):
    """Of the batches that ten trials make, for a second each."""
    batcher, found = Batcher(), []
    batcher.ready.extend(Attempt(trial, 0) for trial in TRIALS)
    batcher.ready[4] = Attempt(**{"trial": TRIALS[4], "memory": 0} | (fifth or {}))
    batcher.finish_batch([Attempt(TRIALS[0], 0)], [{"wall_seconds": seconds_each}])
    while batcher.ready:
        found.append(len(batcher.take_batch(1.0)))
    return found


@pytest.mark.parametrize(("seconds", "expected"), [(None, [1] * 10), (2, [1] * 10), (0.3, [3, 3, 3, 1])])
def test_only_trials_that_have_proved_short_go_together(seconds, expected):
    assert sizes(seconds) == expected


@pytest.mark.parametrize(
    "fifth", [{"unbatched": True}, {"memory": 1}, {"instance": SharedInstance([], 0, None)}]
)
def test_a_trial_that_has_died_or_needs_something_else_goes_apart(fifth):
    assert sizes(0.01, fifth) == [4, 1, 5]


@pytest.mark.parametrize(("seconds", "count"), [(0, 1), (3600, 10)])
def test_a_batch_that_takes_too_long_hands_back_what_it_has(seconds, count):
    records, _ = pickle.loads(
        ray_tasks.run(ray_tasks.encode_request(ray_tasks.WorkerSetup(()), TRIALS, seconds))
    )
    assert [record["trial_id"] for record in records] == [trial.trial_id for trial in TRIALS[:count]]


@pytest.mark.slow
def test_a_crash_in_a_batch_is_laid_to_its_own_trial_alone(tmp_path):
    (tmp_path / "model.py").write_text(CRASHING)
    marks, out = tmp_path / "marks", tmp_path / "out"
    problem = {"name": "model.py:build", "folder": str(tmp_path)}
    job = write_job(tmp_path, problem=problem, methods=["nurk"], repeats=200, stop={"max_iter": 1})
    expected = bits(dk.run(job, tmp_path / "serial", serial=True))
    marks.touch()
    trials = dk.run(job, out, workers=1)
    guilty = [np.random.default_rng(seed).random() < 0.01 for seed in trials.instance_seed]
    assert list(trials.status == "error") == guilty
    assert len(marks.read_text()) > 3 * sum(guilty) > 0  # three times alone, and before that in a batch
    assert len(stored(out)) == 200
    assert bits(trials[trials.status != "error"]).items() <= expected.items()
