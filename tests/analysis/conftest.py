import pytest
from fixtures.reports import report_on
from synthetic import AWKWARD, cell, like_a_survey, like_the_paper, published_rows, trial, write_results


@pytest.fixture(scope="session")
def paper(tmp_path_factory):
    """The paper's job, in which every run takes exactly what was published."""
    records = like_the_paper(repeats=6, spread=0)
    return write_results(tmp_path_factory.mktemp("paper"), records, reference=published_rows())


@pytest.fixture(scope="session")
def paper_report(paper):
    return report_on(paper)


@pytest.fixture(scope="session")
def survey_report(tmp_path_factory):
    folder = write_results(tmp_path_factory.mktemp("survey"), like_a_survey(12, 14, 1))
    return report_on(folder)


@pytest.fixture(scope="session")
def awkward(tmp_path_factory):
    """An unfinished run on two processors, with a crash, a tuned step, and markup in every name."""
    options = {"experiment": "../<b>a_b 5%&"}
    records = [
        one
        for k, name in enumerate(AWKWARD, 1)
        for mode in ("=1+1", 2, "$x^$")
        for one in cell(
            {"name": "mine.py:build", "label": name}, [k, 2 * k], problem={"<i>": mode}, **options
        )
    ]
    tuned = {"step": {"best_of": [0.5, 5], "by": "work", "pilots": 3}}
    options["problem"] = {"<i>": 2}
    records += [
        trial({"name": "psgd", "step": 5}, 70, tuned=tuned, processor="<u>Other</u>", **options),
        trial({"name": "psgd", "step": 5}, 0, 1, tuned=tuned, status="error", **options)
        | {"message": "=<img src=x onerror=alert(1)>", "traceback": "in </pre><module>"},
    ]
    pending = [trial(repeat=9, **options), trial(experiment="later")]
    job = {"title": "<script>alert(1)</script>", "notes": "[bold]<b>notes", "text": "</pre>seed: 1"}
    return write_results(tmp_path_factory.mktemp("it's here"), records, pending, **job)


@pytest.fixture(scope="session")
def awkward_report(awkward):
    return report_on(awkward)
