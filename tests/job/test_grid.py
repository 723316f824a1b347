import json
import pickle
from collections import Counter
from hashlib import blake2b

import numpy as np
import pytest
from fixtures.jobs import remarks_on, run_refused, trials_of

from distributed_kaczmarz import InputError
from distributed_kaczmarz.job import bundled_jobs, load_job


def names(job):
    return {trial.trial_id for trial in trials_of(job)}


def parameters(job):
    return [json.loads(trial.parameters) for trial in trials_of(job)]


def test_the_paper_has_a_cell_for_each_published_figure():
    job = load_job("paper")
    counts = Counter(trial.experiment for trial in job.trials)
    assert counts == {"figure1": 100, "table1": 360, "table2": 360, "table3": 450, "table4": 450}
    cells = {
        (
            trial.experiment,
            p["method"]["name"],
            p["problem"]["m"],
            p["constraints"]["k_c"],
            p["constraints"].get("xi"),
        )
        for trial in job.trials
        if (p := json.loads(trial.parameters))["constraints"]
    }
    assert cells == {(r["experiment"], r["method"], r["m"], r["k_c"], r["xi"]) for r in job.info.reference}
    assert len(cells) == 162
    assert "calibration" in job.info.notes


@pytest.mark.parametrize("name", bundled_jobs())
def test_bundled_jobs_load_from_anywhere(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = load_job(name.upper())
    assert job.name == name
    assert job.info.title
    assert {trial.cell.seed for trial in job.trials} == {2022}
    assert len({trial.trial_id for trial in job.trials}) == len(job.trials)


def test_every_list_is_an_axis(small):
    job = small(
        problem=[{"name": ["exponential", "powell"], "m": [8, 12]}, {"name": "linear", "m": 9, "n": 3}],
        constraints=[None, {"name": "uniform", "k_c": [1, 2], "xi": [0.1, 0.5, 0.9]}],
        methods=[{"name": "pskm", "beta": [1, 2]}, "apskm"],
        stop={"rse": [1e-2, 1e-3]},
    )
    assert len(names(job)) == 5 * 7 * 3 * 2 * 2


def test_overlapping_lists_ask_for_a_trial_once(small):
    job = small(methods=[{"name": "nskm", "beta": [50, 5e1, 10]}, "nskm"], stop={"tol": [None, 1e-8]})
    assert len(trials_of(job)) == 2 * 2


def test_an_experiment_replaces_top_level_keys_whole(small):
    job = small(
        stop={"rse": 1e-3, "max_iter": 9}, experiments={"a": None, "b": {"repeats": 1, "stop": {"tol": 1}}}
    )
    assert [(trial.experiment, trial.stop["max_iter"]) for trial in trials_of(job)] == [
        ("a", 9),
        ("a", 9),
        ("b", 500_000),
    ]


def test_defaults_are_written_out(small):
    assert parameters(small(stop=None))[0] == {
        "problem": {"name": "exponential", "m": 20},
        "constraints": None,
        "method": {"name": "nskm", "beta": 50, "relaxation": 1.0},
        "stop": dict.fromkeys(["rse", "residual_norm", "relative_residual", "seconds", "cpu_seconds"])
        | {"tol": 1e-8, "max_iter": 500_000},
    }


@pytest.mark.parametrize(
    "keys",
    [
        {"methods": {"name": "NSKM", "Beta": 5e1, "relaxation": 1}},
        {"problem": {"m": np.int64(20), "name": "Exponential"}},
        {"stop": {"rse": "1e-3", "max_iter": None}},
        {"memory": "1 GB", "title": "Another"},
        {"repeats": 2.0, "constraints": None},
    ],
)
def test_respelling_keeps_every_name(small, keys):
    assert names(small(**keys)) == names(small())


def test_the_nearest_other_number_is_another_trial(small):
    assert names(small()).isdisjoint(names(small(stop={"rse": np.nextafter(1e-3, 1)})))


def test_methods_meet_the_same_instances_with_their_own_seeds(small):
    trials = trials_of(small(methods=["nskm", "nrk", "nurk"], problem={"name": "powell", "m": [8, 12]}))
    for key in ("instance_seed", "instance_key"):
        assert list(Counter(getattr(trial, key) for trial in trials).values()) == [3] * 4
    assert len({trial.seed for trial in trials}) == 12
    assert all(0 <= trial.seed < 2**52 for trial in trials)


def test_seeds_ignore_stop_label_experiment_and_position(small):
    def seeds(**keys):
        return {(trial.seed, trial.instance_seed) for trial in trials_of(small(**keys))}

    methods = ["nrk", {"name": "nskm", "label": "mine"}]
    assert seeds() < seeds(methods=methods, stop={"tol": 1}, experiments={"other": {}}, repeats=3)
    assert seeds().isdisjoint(seeds(seed=2))


def test_seeds_keep_the_recipe_that_stored_results_rely_on(small):
    text = b'1\n0\n{"m": 20, "name": "exponential"}\nnull'
    expected = int.from_bytes(blake2b(text, digest_size=8).digest()) >> 12
    assert trials_of(small())[0].instance_seed == expected


def test_memory_is_the_larger_of_declared_and_known(small):
    large = {"problem": {"name": "linear", "m": 2000, "n": 1000}}
    assert trials_of(small(memory="2 GiB", **large))[0].memory == 2**31
    assert trials_of(small(memory="1 MB", **large))[0].memory >= 8 * 2000 * 1000


def test_too_many_trials_are_refused_before_they_are_made(small):
    job = small(problem={"name": "linear", "m": range(1, 10_001), "n": range(1, 10_001)}, repeats=10**6)
    with pytest.raises(InputError, match="100,000,000,000,000 trials, and the limit is 2,000,000"):
        run_refused(job)


def test_a_job_survives_pickling(small):
    job = load_job(small())
    assert pickle.loads(pickle.dumps(job)) == job


def test_only_a_float_that_becomes_an_int_is_remarked_on(write):
    write("model.py", "def build(rng, size, scale=1.0): ...")
    job = write("job.yaml", "problem: {name: 'model.py:build', size: 1e5, scale: 4}\nmethods: nskm")
    (remark,) = remarks_on(job)
    assert "whole values of size as int" in remark
