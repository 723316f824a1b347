import re
from pathlib import Path

import pytest

import distributed_kaczmarz as dk
from distributed_kaczmarz import methods, problems
from distributed_kaczmarz.cli.listing import print_listing
from distributed_kaczmarz.cli.templates import write_starter
from distributed_kaczmarz.job import bundled_jobs, load_job
from distributed_kaczmarz.trial import build_instance

MANUAL = (Path(__file__).parents[2] / "docs" / "jobs.md").read_text(encoding="utf-8")


def examples(language):
    return re.findall(rf"```{language}\n(.*?)```", MANUAL, re.DOTALL)


def test_the_starter_runs_as_it_is(tmp_path, study, capsys):
    write_starter(str(tmp_path / "my demo"))
    assert f"kaczmarz run '{tmp_path}/my demo/my demo.yaml'" in capsys.readouterr().out
    assert [row["status"] for row in study.run(tmp_path / "my demo")] == ["converged"] * 60
    job = load_job(tmp_path / "my demo" / "my demo.yaml")
    problem = build_instance(job.trials[0], job.code)
    dk.check_gradient(problem.system, problem.solution)


def test_the_starter_overwrites_nothing(write):
    mine = write("method.py", "mine")
    with pytest.raises(dk.InputError, match="exists already"):
        write_starter(str(mine.parent))
    assert [path.read_text() for path in mine.parent.iterdir()] == ["mine"]


def test_the_listing_names_everything_with_its_parameters(capsys):
    print_listing()
    listing = capsys.readouterr().out
    for name in (*problems.PROBLEMS, *problems.CONSTRAINTS, *methods.METHODS, *bundled_jobs()):
        assert re.search(rf"^  {name} ", listing, re.MULTILINE)
    assert "k_c, xi, kind=equality (or inequality)" in listing


def test_every_method_is_in_a_bundled_job():
    parameters = {trial.parameters for job in ("compare", "survey") for trial in load_job(job).trials}
    for name in methods.METHODS.keys() - {"rk", "rek"}:  # other names for randomized and extended
        assert any(f'"name": "{name}"' in text for text in parameters), name


def test_the_manuals_jobs_take_its_reference(write):
    write("published.csv", examples("text")[-1])
    jobs = [load_job(write("job.yaml", f"{text}reference: published.csv")) for text in examples("yaml")[:2]]
    assert [len(job.trials) for job in jobs] == [360, 30]


def test_the_manuals_direct_call_redoes_a_trial(small, tmp_path):
    exec(examples("python")[-1], scope := {})
    job = small(constraints={"name": "uniform", "k_c": 3, "xi": 0.5}, methods="pskm", stop={"rse": 1e-4})
    row = dk.run(job, tmp_path, serial=True).iloc[0]
    result = scope["redo"](row)
    assert (result.iterations, result.rse) == (row["iterations"], row["rse"])
