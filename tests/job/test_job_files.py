import codecs
import json

import pytest
from fixtures.jobs import info_of, run_refused, trial_ids, trials_of
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from distributed_kaczmarz import InputError

JOB = """\
title: Étude
seed: 7
problem: {name: powell, m: 5000}
constraints: {name: uniform, kind: inequality, k_c: [3, 5], xi: 0.1}
methods:
  - {name: psgd, step: 5}
  - {name: apskm, beta: 50}
stop: {rse: 0.001, max_iter: 500000}
"""


def meaning(path):
    return info_of(path).title, trial_ids(path)


SAVED = {
    "mark": codecs.BOM_UTF8 + JOB.encode(),
    "utf-16": JOB.encode("utf-16"),
    "utf-16, big-endian": codecs.BOM_UTF16_BE + JOB.encode("utf-16-be"),
    "utf-32": JOB.encode("utf-32"),
    "code page": JOB.encode("cp1252"),
    "a stray byte": JOB.replace("Étude", '"\\xc9tude"').encode("ascii") + b"# caf\xe9",
    "a comment that names another encoding": f"# coding: cp1252\n{JOB}",
    "crlf": JOB.replace("\n", "\r\n").encode(),
    "exponents": JOB.replace("0.001", "1e-3").replace("500000", "5e5").replace("5000", "5_000"),
    "letter case": JOB.upper().replace("ÉTUDE", "Étude"),
    "quoted numbers": JOB.replace("0.001", '"0.001"').replace("[3, 5]", "['3', 5]"),
    "pasted": JOB.replace(": ", ":\u00a0"),
    "document markers": f"---\n{JOB}...\n---\n",
    "merge": JOB.replace("{name: psgd, step: 5}", "{<<: {name: psgd, step: 1}, step: 5}"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_job_means_the_same_however_it_is_saved(write, form):
    assert meaning(write("other.yaml", SAVED[form])) == meaning(write("job.yaml", JOB))


SHORT_JOB = "title: {}\nproblem: wood\nmethods: nskm\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_a_short_file_with_few_accents_is_read_rightly(write, encoding):
    for title in ("é", "à", "café", "ÉTÉ", "Größe", "5 €", "µ ± 2°", "“ours”"):
        assert info_of(write("job.yaml", SHORT_JOB.format(title).encode(encoding))).title == title


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(st.characters(min_codepoint=0xA1, categories=["L", "N", "P", "S"]), min_size=1))
@example("β")
@example("Ã©")
def test_valid_utf_8_is_never_read_as_anything_else(write, title):
    assert info_of(write("job.yaml", SHORT_JOB.format(title).encode())).title == title


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta", "betta", 'line 7: apskm has no parameter "betta". Did you mean "beta"?'),
        ("methods", "method", 'line 5: a job has no key "method". Did you mean "methods"?'),
        ("powell", "powel", 'line 3: there is no problem "powel". Did you mean "powell"?'),
        ("inequality", "inequalty", 'Did you mean "inequality"?'),
        ("max_iter", "maxiter", 'line 8: stop has no parameter "maxiter". Did you mean "max_iter"?'),
        ("seed: 7", "seed: 7\nseed: 8", 'line 3: "seed" is given twice'),
        ("seed: 7", "seed: 7\nSeed: 8", 'line 3: "seed" is given twice'),
        ("seed: 7", "repeats: 0", "line 2: repeats must be greater than or equal to 1, but is 0"),
        ("seed: 7", "seed: 1.5", "line 2: seed must be a whole number, but is 1.5"),
        ("seed: 7", "seed: yes", "line 2: seed must be a whole number"),
        ("seed: 7", "memory: 8", "line 2: memory must be a size with a unit"),
        ("seed: 7", "experiments: {}", "line 2: experiments is empty"),
        ("seed: 7", "experiments: {a: {}, A: {}}", 'line 2: the experiment "A" is given twice'),
        ("seed: 7", "reference: lost.csv", 'line 2: there is no file "lost.csv"'),
        ("seed: 7", "files: [lost.npy]", 'line 2: "lost.npy" names no file'),
        ("seed: 7", "seed: !!python/object/apply:os.getpid []", "line 2: the tag"),
        ("seed: 7", "seed: &a [*a]", "line 2: *a is not defined above"),
        ("seed: 7", "---\nseed: 7", "line 3: a second document"),
        ("[3, 5]", "[]", "line 4: k_c is an empty list"),
        ("[3, 5]", "[3,000]", 'line 4: uniform\'s k_c must be a whole number, but is "000"'),
        ("[3, 5]", "[3, 5", "line 4: this is not valid YAML"),
        ("[3, 5]", "{best_of: [3, 5]}", "line 4: best_of is for a method's parameters"),
        ("0.1", "0,1", "A comma ends a value"),
        ("0.1", "2", "line 4: "),
        ("m: 5000", "m: 6", "line 3: "),
        ("m: 5000", "m:5000", "with a space after the colon"),
        (", m: 5000", "", 'line 3: powell needs a value for "m"'),
        ("beta: 50", "beta: 0", "line 7: apskm: "),
        ("beta: 50", "beta: {best_of: [5, 0]}", "line 7: apskm: "),
        ("step: 5", "step: .nan", "line 6: psgd's step cannot be NaN"),
        ("step: 5", "step: {best_of: [1], by: luck}", "line 6: by must be 'work'"),
        ("name: apskm", "name: nskm", "line 7: nskm: this method would ignore the constraints"),
        ("name: apskm, ", "", 'line 7: an entry of methods has no "name"'),
        ("  - {name: psgd", "\t- {name: psgd", "line 6: this is not valid YAML: it has a tab"),
        ("0.001", "-1", "line 8: stop's rse must be greater than or equal to 0"),
        ("problem: {name: powell, m: 5000}\n", "", '"problem" is missing'),
        (JOB, "# nothing yet", "is empty"),
        (JOB, "- 1", "a job must have keys and values"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_are_refused_with_place_and_cure(write, old, new, message):
    with pytest.raises(InputError, match=r"sweep\.yaml") as refusal:
        run_refused(write("sweep.yaml", JOB.replace(old, new)))
    assert message in str(refusal.value)


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}, *a{i}]\n" for i in range(30))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("#" * 5 * 2**20, "larger than the limit of 4 MiB"),
        ("seed: " + "[" * 100, "nested more than 32 deep"),
        (ALIASES, "more than 1,000,000 values"),
        (JOB.encode("utf-16-be"), "UTF-16 without a byte order mark. Save it as UTF-8"),
        ("title: テスト、実験".encode("cp932"), "not text in a known encoding. Save it as UTF-8"),
        ("\r" * 2**20, "is empty"),
        (b"PK\x03\x04", "workbook"),
        (bytes(range(1, 30)), "control characters"),
    ],
    ids=["size", "depth", "aliases", "utf-16 without a mark", "japanese", "line ends", "zip", "binary"],
)
def test_what_is_no_job_file_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        run_refused(write("job.yaml", content))


def test_rse_is_refused_where_no_solution_is_known(small):
    with pytest.raises(InputError, match="rse needs a known solution, and broyden has none"):
        run_refused(small(problem={"name": "broyden", "m": 5}))


def test_a_misspelt_job_name_leads_to_the_bundled_one():
    with pytest.raises(InputError, match='Did you mean "paper"'):
        run_refused("papre")


def test_a_mistake_in_a_dict_names_its_key(small):
    with pytest.raises(InputError, match=r"job\['methods'\]\[0\]\['betta'\]: .* \"beta\""):
        run_refused(small(methods=[{"name": "nskm", "betta": 1}]))
    with pytest.raises(InputError, match=r"job\['seed'\]: this must be a number"):
        run_refused(small(seed=print))


def test_a_dict_is_kept_as_a_job_file_that_means_the_same(write, small):
    job = small(methods={"name": "nskm", "label": "1e3"})
    again = trials_of(write("job.yaml", info_of(job).text))
    assert again == trials_of(job)
    assert json.loads(again[0].parameters)["method"]["label"] == "1e3"
