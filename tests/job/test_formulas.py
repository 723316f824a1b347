import functools
import json
import math

import pytest

import distributed_kaczmarz as dk
from distributed_kaczmarz import InputError
from distributed_kaczmarz.job import load_job


def given(job, section):
    return [json.loads(trial.parameters)[section] for trial in load_job(job).trials]


def computed(job):
    return [(t.instance_seed, t.seed, t.fingerprint, t.parameters) for t in load_job(job).trials]


def linear(m=200, n=10, **keys):
    return {"problem": {"name": "linear", "m": m, "n": n}, "methods": ["nskm"]} | keys


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("m/8", 25), ("1/m", 0.005), ("0.07 * m / 2", 7), ("m^2", 40_000), ("2 + 3 * n ** 2", 302),
        ("-(n - M)", 190), ("m // 3 + m % 3", 68), ("1/sqrt(m)", 1 / math.sqrt(200)), ("(5*m)^(1/3)", 10),
        ("log10(5*m)", 3), ("log2(m/25)", 3), ("log(m)", 5.298317366548036), ("exp(n/10)", math.e),
        ("round(m/3)", 67), ("floor(0.29 * m / 2)", 29), ("ceil(m/3)", 67), ("min(m, 50, 6*n)", 50),
        ("max(n, abs(n - m))", 190), ("1/3", 1 / 3), ("n", 10), ("1e-3*m", 0.2), ("m^-1", 0.005),
    ],
)  # fmt: skip
def test_a_formula_has_its_mathematical_value(formula, value):
    assert given(linear(methods=[{"name": "sgd", "step": formula}]), "method")[0]["step"] == value


def test_a_formula_computes_what_its_number_written_out_does():
    def job(m, n, k_c, beta, candidates, limit, sigma):
        methods = [{"name": "pskm", "beta": beta}, {"name": "apskm", "beta": {"best_of": candidates}}]
        sets = {"name": "gaussian", "k_c": k_c}
        keys = {"constraints": sets, "stop": {"max_iter": limit}, "start": {"normal": sigma}, "repeats": 2}
        return linear(m, n, methods=methods, **keys)

    formulas = job([40, 80], "m/2", "n/4", "m/10", ["m/4", 5, "k_c"], "100*n", "1/n")
    small, large = job(40, 20, 5, 4, [5, 10], 2000, 0.05), job(80, 40, 10, 8, [5, 10, 20], 4000, 0.025)
    assert computed(formulas) == computed(small) + computed(large)
    assert json.loads(load_job(formulas).trials[0].cell.formulas) == {
        "problem": {"n": "m/2"}, "constraints": {"k_c": "n/4"}, "method": {"beta": "m/10"},
        "stop": {"max_iter": "100*n"}, "start": {"normal": "1/n"},
    }  # fmt: skip


def test_a_formula_and_a_number_are_two_methods_but_one_setting():
    job = linear(n=["m/2", 100, "m / 2"], methods=[{"name": "nskm", "beta": ["m/10", 20, "m / 10"]}])
    first, second = load_job(job).trials
    assert first.trial_id != second.trial_id
    assert first.fingerprint == second.fingerprint


def test_formulas_may_use_later_ones_the_constraints_and_a_built_in_problems_size():
    job = linear("4*n", "2*k_c", constraints={"name": "gaussian", "k_c": [3, 5]}, methods=["pskm"])
    assert [(p["m"], p["n"]) for p in given(job, "problem")] == [(24, 6), (40, 10)]
    job = {"problem": ["wood", {"name": "brown", "m": 7}], "methods": "nskm", "stop": {"max_iter": "n+1"}}
    assert [stop["max_iter"] for stop in given(job, "stop")] == [5, 8]


def test_a_wrapped_methods_parameters_take_formulas():
    (method,) = given(linear(methods=[{"name": "heavy_ball", "base": "nskm", "beta": "m/10"}]), "method")
    assert (method["base"], method["beta"]) == ("nskm", 20)


def test_text_stays_text_unless_a_number_belongs_there(write):
    write("model.py", 'def build(rng, m, a: int, b=1.0, c="", d=None, e: int | str = 0, f=2): ...')
    text = "problem: {name: 'model.py:build', m: 8, a: m/2, b: m/16, c: m/2, d: m/2, e: m/2, f: auto}"
    (problem,) = given(job := write("job.yaml", f"{text}\nmethods: nskm"), "problem")
    assert [problem[key] for key in "abcdef"] == [4, 0.5, "m/2", "m/2", "m/2", "auto"]
    (remark,) = load_job(job).remarks
    assert 'gets d as the text "m/2"' in remark


def test_words_reach_a_parameter_whose_default_alone_is_a_number():
    def build(scale=1.0):
        return dk.NSKM()

    job = linear(methods=[{"name": build, "scale": scale} for scale in ("per-row", {"best_of": ["auto", 2]})])
    assert given(job, "method")[0]["scale"] == "per-row"
    assert [trial.cell.formulas for trial in load_job(job).trials] == ["", ""]


def test_a_job_of_objects_takes_formulas():
    def build(rng, m: int, n: int): ...

    def worst(run, window): ...

    method = {"name": dk.Method(dk.Rule(worst, 3)), "window": "n/5"}
    job = {"problem": {"name": functools.partial(build, m=40), "n": "m/2"}, "methods": [method]}
    assert given(job, "method")[0]["window"] == 4


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("m/3", r"gives 66.6+7 where m = 200, but n must be a whole number. Write round\(m/3\)"),
        ("mm/2", 'uses "mm", which is no parameter here. Did you mean "m"'),
        ("m/", "cannot be read"), ("m/2#", "cannot be read"), ("n/2", "depends on itself: n needs n"),
        ("2*nonzeros", "uses nonzeros, which is not a number"), ("1/(m-200)", "by zero where m = 200"),
        ("sqrt(-m)", "no finite real"), ("log(m-200)", "no finite real"), ("(-m)^0.5", "no finite real"),
        ("9^9^9^9", "too large|no finite"), ("exp(m^m)", "too large|no finite"), ("1e999*m", "no finite"),
        ("m-200", "n must be a whole number, at least 1, not 0. Here n is m-200"),
        ("sqr(m)", 'Did you mean "sqrt"'), ("min(m)", "two or more"), ("min(m", "put it in quotes"),
        ("__import__('os')", "unknown function"), ("(m).real", "may hold only"), ("[m]*2", "may hold only"),
        ("True+m", "may hold only"), ("m+" * 200 + "1", "longer than 200"), ("half", "be a whole number"),
    ],
)  # fmt: skip
def test_a_bad_formula_is_refused_at_once_with_its_line(write, formula, message):
    job = write(
        "job.yaml", f"methods: nskm\nproblem:\n  name: linear\n  m: 200\n  n: {json.dumps(formula)}\n"
    )
    with pytest.raises(InputError, match=f"^[^,]*job.yaml, line 5: .*({message})"):
        load_job(job)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("problem: {name: linear, m: 2*n, n: m/2}\nmethods: nskm", "line 1: .*m needs n needs m"),
        (
            "problem: wood\nmethods: {name: nskm, beta: min(m, 2)}",
            "line 2: .*put a formula that has one in quotes",
        ),
        ("problem: wood\nmethods:\n- name: nskm\n  beta: m-4", "line 4: nskm: beta must .* Here beta is m-4"),
        ("problem: wood\nmethods: {name: apskm, beta: {best_of: [1, 2]}, delta: 1/beta}", "yet to choose"),
    ],
)
def test_formulas_that_cannot_be_worked_out_are_explained(write, text, message):
    with pytest.raises(InputError, match=message):
        load_job(write("job.yaml", text))
