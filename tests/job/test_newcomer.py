import re
from pathlib import Path

from fixtures.built_ins import METHODS
from fixtures.harness import kaczmarz
from fixtures.jobs import trials_of

import distributed_kaczmarz as dk
from distributed_kaczmarz.job import bundled_jobs, load_job
from distributed_kaczmarz.trial import build_instance

MANUAL = (Path(__file__).parents[2] / "docs" / "jobs.md").read_text(encoding="utf-8")


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def test_the_starter_runs_as_it_is(tmp_path, study):
    done = kaczmarz("new", tmp_path / "my demo")
    assert done.returncode == 0
    assert f"kaczmarz run '{tmp_path}/my demo/my demo.yaml'" in done.stdout
    assert [row["status"] for row in study.run(tmp_path / "my demo")] == ["converged"] * 60
    job = load_job(tmp_path / "my demo" / "my demo.yaml")
    problem = build_instance(job.trials[0], job.code)
    dk.check_gradient(problem.system, problem.solution)


def test_the_starter_overwrites_nothing(write):
    mine = write("method.py", "mine")
    done = kaczmarz("new", mine.parent)
    assert done.returncode == 2  # that of an InputError
    assert "exists already" in done.stderr
    assert [path.read_text() for path in mine.parent.iterdir()] == ["mine"]


def test_the_listing_names_everything_with_its_parameters():
    listing = kaczmarz("list").stdout
    for name in (*dk.problems.__all__, *METHODS, *bundled_jobs()):
        assert re.search(rf"^  {name} ", listing, re.MULTILINE)
    assert "k_c, xi, kind=equality (or inequality)" in listing


def test_every_method_is_in_a_bundled_job():
    parameters = {trial.parameters for job in ("compare", "survey") for trial in trials_of(job)}
    for name in METHODS.keys() - {"rk", "rek"}:  # other names for randomized and extended
        assert any(f'"name": "{name}"' in text for text in parameters), name


def test_the_manuals_jobs_take_its_reference(write):
    write("published.csv", examples("text")[-1])
    texts = [f"{text}reference: published.csv" for text in examples("yaml")[:2]]
    counts = [len(trials_of(write("job.yaml", text))) for text in texts]
    assert counts == [360, 30]


def test_the_manuals_direct_call_redoes_a_trial(small, tmp_path):
    exec(examples("python")[-1], scope := {})
    job = small(constraints={"name": "uniform", "k_c": 3, "xi": 0.5}, methods="pskm", stop={"rse": 1e-4})
    row = dk.run(job, tmp_path, serial=True).iloc[0]
    result = scope["redo"](row)
    assert (result.iterations, result.rse) == (row["iterations"], row["rse"])
