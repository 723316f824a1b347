"""A job's named sets, their labels, its noise, and the methods that borrow from others."""

import numpy as np
import pytest
from fixtures.jobs import trials_of

import distributed_kaczmarz as dk

MINE = """
import distributed_kaczmarz as dk

def strided(run, stride):
    return stride * run.iteration % run.m

def first_set(run):
    run.project(0)

def build(stride: int = 1):
    return dk.Method(dk.Rule(strided, stride), projection=first_set)
"""
SMALL = {"problem": {"name": "exponential", "m": 7}, "methods": ["pskm"], "stop": {"tol": 0, "max_iter": 20}}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(MINE)
    return lambda **keys: dk.run(SMALL | keys, "out", serial=True)


def direct(row, method, sets):
    problem = dk.problems.exponential(None, 7)
    return dk.solve(problem, None, method, sets, tol=0, max_iter=20, seed=row.seed)


@pytest.mark.parametrize(
    ("entry", "sets"),
    [
        ({"name": "box", "upper": 0.7}, dk.Box(upper=0.7)),
        ({"name": "box", "lower": [[0.9] * 7]}, dk.Box(0.9)),
        ({"name": "ball", "center": 1, "radius": "1/m"}, dk.Ball(1, 1 / 7)),
        ({"name": "simplex", "total": 3}, dk.Simplex(3)),
    ],
)
def test_a_named_set_is_the_class_of_that_name(run, entry, sets):
    row = run(constraints=entry).iloc[0]
    assert row.rse == direct(row, dk.PSKM(), sets).rse


def test_a_kept_box_suits_a_method_that_does_not_project(run):
    row = run(constraints={"name": "box", "upper": 0.7, "keep_feasible": True}, methods=["nurk"]).iloc[0]
    assert row.rse == pytest.approx(direct(row, dk.NURK(), dk.Box(upper=0.7, keep_feasible=True)).rse)


def test_a_label_names_the_constraints_and_reruns_nothing(run, capsys):
    run(constraints=[{"name": "box", "lower": 0}, "ball"])
    labelled = [{"name": "box", "lower": 0, "label": "Positive"}, "ball"]
    trials = run(constraints=labelled, report={"labels": {"ball": "Round"}})
    assert trials["constraints_label"].tolist() == ["Positive", "Round"]
    assert "0 to run" in capsys.readouterr().err
    assert "Positive & Round" in dk.analysis.tabulate(trials).to_latex()


def box(rng, problem, width: float = 2.0):
    return dk.Box(0, width)


@pytest.mark.parametrize(("own", "name"), [(box, "box"), (dk.Box(0, 2), "Box")])
def test_an_object_keeps_a_name_that_has_since_been_built_in(run, own, name):
    row = run(constraints=own).iloc[0]  # the name enters the seeds
    assert row.constraints == name
    assert row.rse == direct(row, dk.PSKM(), dk.Box(0, 2)).rse


def test_a_method_takes_anothers_projection_rule(run):
    lenders = ["PSKM", {"name": "apskm", "delta": 0.5}, "mine.py:build"]
    trials = run(constraints="ball", methods=[{"name": "ngabk", "projection": lenders}])
    rules = [dk.PSKM().projection, dk.APSKM(delta=0.5).projection, dk.PSKM().projection]
    assert trials["projections"].tolist() == [20, 40, 20]
    for row, rule in zip(trials.itertuples(), rules, strict=True):
        plain = dk.methods.ngabk()
        assert (
            row.rse == direct(row, dk.Method(plain.rows, step=plain.step, projection=rule), dk.Ball(0, 1)).rse
        )


@pytest.mark.parametrize("entry", [{"name": "mine.py:build"}, {"name": "tail_average", "base": "nurk"}])
@pytest.mark.parametrize(
    "lender", ["apskm", dk.APSKM(), dk.APSKM().projection], ids=["name", "method", "rule"]
)
def test_an_own_method_and_a_wrapper_take_one_too(run, entry, lender):
    row = run(constraints="ball", methods=[entry | {"projection": lender}]).iloc[0]
    assert (row.status, row.projections) == ("max_iter", 40)


def test_a_wrapper_takes_the_users_method_as_its_base_and_notices_an_edit(run, tmp_path):
    methods = [{"name": "heavy_ball", "base": "mine.py:build", "omega": 0.2, "stride": [2, 3]}]
    for edited in MINE, MINE.replace("stride * run", "-stride * run"):
        (tmp_path / "mine.py").write_text(edited)
        module = {}
        exec(edited, module)
        for row in run(methods=methods).itertuples():
            assert row.rse == direct(row, dk.methods.heavy_ball(module["build"](row.stride), 0.2), None).rse


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"methods": [{"name": "nurk", "projection": "nskm"}]}, "no projection rule to lend"),
        ({"methods": [{"name": "nurk", "projection": "pksm"}]}, 'Did you mean "pskm"'),
        ({"methods": [{"name": "nurk", "projection": 3}]}, "must name a method"),
        ({"methods": [{"name": "auto", "projection": "pskm"}]}, "not made of rules"),
        ({"methods": [{"name": "heavy_ball", "base": "mine.py:biuld"}]}, 'Did you mean "build"'),
        ({"methods": [{"name": "heavy_ball", "base": "mine.py:build", "strid": 1}]}, 'Did you mean "stride"'),
        ({"methods": ["nurk"], "constraints": "box"}, "projection: pskm"),
        ({"constraints": {"name": "box", "lower": 1, "upper": 0}}, "box is empty"),
        ({"noise_norm": -1}, "noise_norm must be"),
        ({"stop": {"residual_norm": "1.1*noise_norm"}}, "no parameter here"),
    ],
)
def test_a_mistake_is_refused_before_any_trial(run, keys, words, tmp_path):
    with pytest.raises(dk.InputError) as raised:
        run(**keys)
    assert words in str(raised.value)
    assert not (tmp_path / "out").exists()


def at_the_root(rng, form: str):
    cube = {
        "linear": dk.System.linear(np.eye(30), 1),
        "rows": dk.System(30, 30, lambda i, x: x[i] ** 3 - 1),
        "vector": dk.System.from_vector(30, 30, lambda x: x**3 - 1),
    }
    return dk.Problem(cube[form], np.ones(30), np.ones(30))


def test_the_noise_has_its_length_and_is_the_same_for_all_methods(run):
    problem = {"name": at_the_root, "form": ["linear", "rows", "vector"]}
    trials = run(
        problem=problem, noise_norm=[0.1, 0.01], methods=["auto", "cyclic"], stop={"tol": 1e-12}, keep="x"
    )
    assert set(trials["status"]) == {"converged"}
    for (form, noise_norm), rows in trials.groupby(["form", "noise_norm"]):
        power = 1 if form == "linear" else 3
        first, second = (dk.load_x("out", trial_id) ** power - 1 for trial_id in rows["trial_id"])
        assert np.linalg.norm(first) == pytest.approx(noise_norm)
        np.testing.assert_allclose(first, second, atol=1e-11)


def test_the_stop_rule_follows_the_noise(run):
    problem = {"name": "linear", "m": 200, "n": 5}
    stop = {"residual_norm": "1.5*noise_norm"}
    trials = run(problem=problem, noise_norm=[0.1, "1/m"], methods=["nurk"], stop=stop)
    assert trials["stop.residual_norm"].tolist() == pytest.approx([0.15, 0.0075])
    assert (trials["residual_norm"] / trials["noise_norm"]).between(0.9, 1.5).all()
    assert len(dk.analysis.summarize(trials)) == 2


def test_noise_changes_no_seed():
    plain, none, noisy = (trials_of(SMALL | keys)[0] for keys in ({}, {"noise_norm": 0}, {"noise_norm": 1}))
    assert plain.trial_id == none.trial_id != noisy.trial_id
    assert (plain.seed, plain.instance_seed) == (noisy.seed, noisy.instance_seed)


@pytest.mark.parametrize(
    "borrower",
    [
        {"name": "nurk", "projection": "mine.py:build"},
        {"name": "heavy_ball", "base": "mine.py:build"},
        {
            "name": "nurk",
            "projection": dk.Method(step=lambda run: None, projection=lambda run: run.project(0)),
        },
    ],
)
def test_borrowing_the_users_code_makes_no_second_version_of_the_problem(run, borrower):
    trials = run(methods=["pskm", borrower], constraints={"name": "box", "lower": -5}, repeats=2)
    assert dk.analysis.compare(trials, "residuals", "PSKM")["pairs"].tolist() == [2]
