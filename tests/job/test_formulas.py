import functools
import json
import math

import pytest
from fixtures.jobs import remarks_on, run_refused, trials_of

import distributed_kaczmarz as dk
from distributed_kaczmarz import InputError


def given(job, section):
    return [json.loads(trial.parameters)[section] for trial in trials_of(job)]


def computed(job):
    return [(t.instance_seed, t.seed, t.fingerprint, t.parameters) for t in trials_of(job)]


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
    assert json.loads(trials_of(formulas)[0].cell.formulas) == {
        "problem": {"n": "m/2"}, "constraints": {"k_c": "n/4"}, "method": {"beta": "m/10"},
        "stop": {"max_iter": "100*n"}, "start": {"normal": "1/n"},
    }  # fmt: skip


def test_a_formula_and_a_number_are_two_methods_but_one_setting():
    job = linear(n=["m/2", 100, "m / 2"], methods=[{"name": "nskm", "beta": ["m/10", 20, "m / 10"]}])
    first, second = trials_of(job)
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
    job = write("job.yaml", f"{text}\nmethods: nskm")
    (problem,) = given(job, "problem")
    assert [problem[key] for key in "abcdef"] == [4, 0.5, "m/2", "m/2", "m/2", "auto"]
    (remark,) = remarks_on(job)
    assert 'gets d as the text "m/2"' in remark


def test_words_reach_a_parameter_whose_default_alone_is_a_number():
    def build(scale=1.0):
        return dk.NSKM()

    job = linear(methods=[{"name": build, "scale": scale} for scale in ("per-row", {"best_of": ["auto", 2]})])
    assert given(job, "method")[0]["scale"] == "per-row"
    assert [trial.cell.formulas for trial in trials_of(job)] == ["", ""]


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
        run_refused(job)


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
        run_refused(write("job.yaml", text))


@pytest.fixture
def own_job(write):
    """Writes a job whose problem is a builder with these parameters, and returns its path."""

    def own_job(declared, values, rest="methods: nskm"):
        write("model.py", f"def build(rng, {declared}): ...")
        return write("job.yaml", f"problem: {{name: 'model.py:build', {values}}}\n{rest}")

    return own_job


@pytest.mark.parametrize(
    ("annotation", "formulas", "numbers"),
    [
        ("list[int]", "[m/2, m/4]", [6, 3]),
        ("list[float]", "[1/m, 2, 1/4]", [1 / 12, 2, 0.25]),
        ("list[list[int]]", "[[m, 1], [m/2]]", [[12, 1], [6]]),
        ("tuple[str, int]", "[m/2, m/2]", ["m/2", 6]),
        ("int | list[int] | None", "[m/2]", [6]),
        ("list[int | str]", "[m/2]", ["m/2"]),
    ],
)
def test_formulas_in_a_list_give_the_trial_of_their_numbers(own_job, annotation, formulas, numbers):
    declared = f"m: int, sizes: {annotation}"
    written_out = computed(own_job(declared, f"m: 12, sizes: [{json.dumps(numbers)}]"))
    job = own_job(declared, f"m: 12, sizes: [{formulas}]")
    assert given(job, "problem")[0]["sizes"] == numbers
    assert computed(job) == written_out


def test_a_list_of_formulas_can_be_a_candidate_and_is_recorded():
    def build(sizes: list[int]):
        return dk.NSKM(beta=sum(sizes))

    job = linear(methods=[{"name": build, "sizes": {"best_of": [["m / 2", 1], [3]]}}])
    assert given(job, "method")[0]["sizes"]["best_of"] == [[100, 1], [3]]
    assert json.loads(trials_of(job)[0].cell.formulas) == {"method": {"sizes": "best of [3], [m/2, 1]"}}


@pytest.mark.parametrize(
    ("annotation", "value", "message"),
    [
        ("list[int]", "[[1, m/8]]", "where m = 12, but sizes[1] must be a whole number. Write round(m/8)"),
        ("list[int]", "[[1, 1.5]]", "sizes[1] must be a whole number, but is 1.5."),
        ("int | list[int]", "[[1.5]]", "sizes[0] must be a whole number, but is 1.5."),
        ("list[int]", "[[mm/2]]", 'the formula [mm/2] for model.py:build\'s sizes uses "mm"'),
        ("list[int]", "[[m/]]", 'the formula "m/" for model.py:build\'s sizes cannot be read'),
        ("list[int]", "[m/2, m/4]", 'sizes must be a list, but is "m/2"'),
        ("tuple[int, int]", "[[1]]", "sizes must have the item [1]"),
        ("dict[str, int]", "{a: x y}", "sizes['a'] must be a whole number, but is \"x y\""),
        ("dict[int, int]", "{a: 1}", "sizes must not have the key 'a'"),
        ("dict[str, int]", "{a: m/2}", 'the formula "m/2" for model.py:build\'s sizes stands in a mapping'),
    ],
)
def test_a_fault_inside_a_list_or_a_mapping_names_the_item(own_job, annotation, value, message):
    with pytest.raises(InputError, match="line 1: ") as refusal:
        run_refused(own_job(f"m: int, sizes: {annotation}", f"m: 12, sizes: {value}"))
    assert message in str(refusal.value)


def test_a_formula_in_a_list_never_arrives_as_text_without_a_word(own_job):
    (remark,) = remarks_on(own_job("m: int, sizes=(1, 2)", "m: 12, sizes: [[m/2, 3]]"))
    assert 'gets sizes as the text "m/2"' in remark

    def build(rng, m: int, sizes: tuple[int, int]): ...

    with pytest.raises(InputError, match=r'the formula "m/2" .* a tuple'):
        run_refused({"problem": {"name": build, "m": 12, "sizes": [("m/2", 3)]}, "methods": "nskm"})


@pytest.mark.parametrize(
    ("declared", "values", "formula", "limit"),
    [
        ("N: int", "N: 20", "100*N^2", 40_000),
        ("N: int", "n: 20", "100*n", 2000),  # the job itself calls it n
        ("n: int", "n: 20", "100*N", 2000),
        ("N: int, n: int", "N: 20, n: 3", "100*n + N", 320),
        ("L: int", "L: 20", "100*l", 2000),
    ],
)
def test_a_name_may_be_in_another_letter_case(own_job, declared, values, formula, limit):
    job = own_job(declared, values, f"methods: nskm\nstop: {{max_iter: {formula}}}")
    assert given(job, "stop")[0]["max_iter"] == limit


@pytest.mark.parametrize(("formula", "name"), [("100*n", "n"), ("n", "n"), ("m+N", "m")])
def test_the_size_is_never_taken_for_a_parameter_in_capitals(own_job, formula, name):
    job = own_job("M: int, N: int", "M: 4, N: 20", f"methods: nskm\nstop: {{max_iter: {formula}}}")
    with pytest.raises(InputError, match=f'line 3: .* uses "{name}", .* Write "{name.upper()}" if you mean'):
        run_refused(job)


def test_the_exact_spelling_of_a_name_comes_before_a_nearer_one_in_another_case():
    def build(M: int, N: int, K_C: int, beta: int):
        return dk.PSKM(beta=beta)

    method = {"name": build, "M": 1, "N": 1, "K_C": 1, "beta": "m + n + k_c"}
    job = {"problem": {"name": "brown", "m": 7}, "methods": [method]}
    assert given(job | {"methods": [method | {"beta": "m + n + N"}]}, "method")[0]["beta"] == 15
    job = linear(methods=[method], constraints={"name": "gaussian", "k_c": 3})
    assert given(job, "method")[0]["beta"] == 213


def test_a_builders_refusal_quotes_the_formulas_whatever_its_words():
    def build(width: int, depth: int):
        raise InputError("That is too small.")

    with pytest.raises(InputError, match=r"too small\. Here width is m/2 and depth is n\.$"):
        run_refused(linear(methods=[{"name": build, "width": "m/2", "depth": "n"}]))
