"""What a release's jobs and commands are. Run at a release, this file writes `studies.json`."""

import json
import sys
import tempfile
from hashlib import sha256
from pathlib import Path

import numpy as np
import typer.main

import distributed_kaczmarz as dk
from distributed_kaczmarz.cli.app import app

HERE = Path(__file__).parent


def seeds(job):
    """For each experiment, how many trials it has, and a digest of their seeds."""
    facts = {}
    for trial in job.trials:
        facts.setdefault(trial.experiment, []).append((trial.seed, trial.instance_seed))
    return {name: [len(rows), sha256(repr(rows).encode()).hexdigest()[:16]] for name, rows in facts.items()}


def outcomes(rows):
    """By seed, as a conversion changes the ids."""
    return [(row.seed, row.status, row.iterations, row.x_digest) for row in rows.itertuples()]


def has_spaced_checks(rows):
    """Whether each row is a row method's that stops on `tol` or a norm. Releases before 0.4 were late."""
    stops = rows.parameters.map(lambda text: json.loads(text)["stop"])
    on_residuals = [
        any(stop.get(key) for key in ("tol", "residual_norm", "relative_residual")) for stop in stops
    ]
    return np.array(on_residuals) & ~rows.method.str.match("auto$|scipy_").to_numpy(bool)


def assert_same_steps(after, before):
    """The outcomes are equal, but for when a stop was noticed. Until then, the errors have the same bits."""
    is_spaced = has_spaced_checks(before)
    assert outcomes(after[~is_spaced]) == outcomes(before[~is_spaced])
    for new, old in zip(after[is_spaced].itertuples(), before[is_spaced].itertuples(), strict=True):
        assert (new.seed, new.status) == (old.seed, old.status)
        assert new.iterations < old.iterations or new.x_digest == old.x_digest
        shared = len(new.history_error) - 1
        assert list(new.history_error[:shared]) == list(old.history_error[:shared])


def job_of_objects(file, monkeypatch, study=HERE / "study"):
    """That of a file which is run as a notebook in the folder `study`."""
    monkeypatch.chdir(study)
    monkeypatch.syspath_prepend(study)
    monkeypatch.setitem(sys.modules, "springs", None)  # so that it is gone after the test
    del sys.modules["springs"]
    exec((study / file).read_text(), names := {"__name__": "__main__"})
    return names["job"]


def commands():
    return {
        name: [f"{' '.join(p.opts)}: {'required' if p.required else repr(p.default)}" for p in command.params]
        for name, command in typer.main.get_command(app).commands.items()
    }


def examples(out):
    """What the manual's programs on running, seeds and reports compute."""
    job = {"problem": {"name": "exponential", "m": 100}, "methods": ["nskm", "nurk"], "stop": {"rse": 1e-4}}
    medians = dk.run(job, out=out, serial=True).groupby("method").iterations.median()
    trials = dk.load_results(HERE / "format1")
    row = trials.iloc[0]
    rng = np.random.default_rng(row["instance_seed"])
    problem = dk.problems.exponential(rng, m=row["m"])
    sets = dk.problems.uniform(rng, problem, k_c=row["k_c"], xi=row["xi"])
    redone = dk.solve(problem, method=dk.PSKM(beta=row["beta"]), constraints=sets, rse=1e-3, seed=row["seed"])
    cells = dk.analysis.summarize(trials)[["label", "k_c", "xi", "solved", "iterations"]]
    pairs = dk.analysis.compare(trials.query("experiment == 'own'"), cost="work", baseline="Ours")
    return {
        "running": medians.to_csv(),
        "seeds": [redone.iterations, int(row["iterations"])],
        "cells": cells.to_csv(),
        "pairs": pairs[["label", "ratio", "low", "high", "winner"]].to_csv(),
    }


if __name__ == "__main__":
    from distributed_kaczmarz.job import load_job

    pins = {"seeds": seeds(load_job(HERE / "every_name.yaml")), "commands": commands()}
    with tempfile.TemporaryDirectory() as out:
        pins["examples"] = examples(out)
    (HERE / "studies.json").write_text(json.dumps(pins, indent=1) + "\n")
