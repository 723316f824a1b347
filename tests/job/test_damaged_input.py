"""Whatever is done to a formula or to a reference file, it gives a value or an InputError, and soon."""

import json
import math
import time
from contextlib import contextmanager, suppress

from fixtures.jobs import info_of, trials_of
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from distributed_kaczmarz import InputError

MAX_SECONDS = 5  # of CPU time, for a job that takes milliseconds
EXAMPLES = 200


@contextmanager
def soon_or_refused():
    start = time.process_time()
    with suppress(InputError):
        yield
    assert time.process_time() - start < MAX_SECONDS


@st.composite
def damaged(draw, originals, insertions):
    """One of `originals`, with a few short stretches replaced by one of `insertions`, or cut out."""
    content = draw(originals)
    for _ in range(draw(st.integers(0, 3))):
        start = draw(st.integers(0, len(content)))
        end = start + draw(st.sampled_from([0, 0, 1, 3, 30]))
        content = content[:start] + draw(insertions | st.just(content[:0])) + content[end:]
    return content


OPERANDS = ["m", "n", "N", "beta", "step", "0", "1", "3", "0.5", "1e308", "1e-320", "1e999", "9" * 40, "1j"]
OPERATORS = ["+", "-", "*", "/", "//", "%", "^", "^-"]
FUNCTIONS = ["-", "sqrt", "exp", "log", "log2", "log10", "abs", "round", "floor", "ceil"]
FORMULAS = damaged(
    st.recursive(
        st.sampled_from(OPERANDS),
        lambda part: (
            st.builds("({}{}{})".format, part, st.sampled_from(OPERATORS), part)
            | st.builds("{}({})".format, st.sampled_from(FUNCTIONS), part)
            | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), part, part)
        ),
        max_leaves=6,
    ),
    st.sampled_from([*"()[],.*^#\\'\n\0\ud800", " if ", "lambda:", "*m", "^9e9"]) | st.text(max_size=2),
)
PLACES = {
    "problem": lambda formula: {"problem": {"name": "linear", "m": 200, "n": formula}},
    "method": lambda formula: {"methods": {"name": "sgd", "step": formula}},
    "candidate": lambda formula: {"methods": {"name": "nskm", "beta": {"best_of": [formula, 2]}}},
    "stop": lambda formula: {"stop": {"max_iter": formula}},
}


@settings(max_examples=EXAMPLES)
@given(FORMULAS, st.sampled_from(list(PLACES)))
@example("(1+1e-39)^1e308", "method")
@example("exp(-1e308)^-0.5", "method")
@example("-" * 199 + "m", "stop")
@example("(" * 99 + "m" + ")" * 99, "stop")
@example("1e308*1.5", "problem")
@example("m+\ud800", "stop")
def test_a_damaged_formula_gives_a_number_or_is_refused(formula, place):
    job = {"problem": {"name": "linear", "m": 200, "n": 10}, "methods": "nskm"} | PLACES[place](formula)
    with soon_or_refused():
        (trial,) = trials_of(job)
        parameters = json.loads(trial.parameters)
        assert type(parameters["problem"]["n"]) is int
        assert type(parameters["stop"]["max_iter"]) is int
        assert math.isfinite(parameters["method"].get("step", 0))


CSV = 'Table 1\nmethod,m,xi,iterations,cpu_seconds,notes\nnskm,3000,0.1,"101,567",5.248,é\nnrk,3e3,,-,,\n'
GERMAN = CSV.replace(",", ";").replace(".", ",").replace('"101;567"', "101.567")
REFERENCES = damaged(
    st.sampled_from([CSV.encode(), CSV.encode("utf-16"), GERMAN.encode("cp1252")]),
    st.sampled_from([text.encode() for text in [*',;\t|"\n\r\0.-٣', "# ", "e999", ",rse", "9" * 400]])
    | st.binary(max_size=2),
)


@settings(max_examples=EXAMPLES, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(REFERENCES)
@example(b'"# a",method,iterations')
@example(b"method,iterations\nnskm," + b"1" * 200_000)
@example(b"method," + b",".join(b"metrics.%d" % i for i in range(50_000)))
def test_a_damaged_reference_gives_figures_or_is_refused(write, small, content):
    job = small(reference=write("figures.csv", content))
    with soon_or_refused():
        rows = info_of(job).reference
        json.dumps(rows, allow_nan=False)
        for row in rows:
            assert row.get("iterations") is None or row["iterations"] >= 0
