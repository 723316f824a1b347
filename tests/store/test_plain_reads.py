"""pandas, Polars and DuckDB find in the files what `load_results` and the report have."""

import json
import math
import re
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from fixtures.harness import TINY, kaczmarz, stored, write_job
from fixtures.reports import report_on

import distributed_kaczmarz as dk
from distributed_kaczmarz.job.signatures import Signature
from distributed_kaczmarz.store.parameters_column import LATER_DEFAULTS
from distributed_kaczmarz.trial.revisions import built_in_builders

MANUAL = (Path(__file__).parents[2] / "docs/results.md").read_text()
RECIPES = dict(re.findall(r"^With (\w+):\n\n```python\n(.*?)```", MANUAL, re.DOTALL | re.MULTILINE))
CELL = ["experiment", "problem", "m", "label"]
FLAKY = """
import numpy as np
def solve(problem, watch):
    if np.random.random() < 0.4:
        raise OSError("no licence")
    return problem.solution
"""
MODEL = """
import numpy as np
import distributed_kaczmarz as dk

def build(rng, n: int = 2, value=None):
    if value == "broken":
        raise ValueError(value)
    metrics = {f"sum {n}": np.sum, "never": lambda x: np.nan}
    return dk.Problem(dk.System.linear(np.eye(n * n), np.ones(n * n)), np.zeros(n * n), metrics=metrics)

def clashing(rng, seed=7, status="draft", beta=2):
    return build(rng)
"""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """After a change of tolerance, with crashes, and with cells in which none, some and all are solved."""
    home = tmp_path_factory.mktemp("study")
    (home / "flaky.py").write_text(FLAKY)
    methods = [{"name": "nskm", "relaxation": [0.5, 1]}, "nurk", "flaky.py:solve"]
    job = {"problem": {"name": "exponential", "m": [10, 20, 40, 80]}, "methods": methods, "repeats": 6}
    for rse in 1e-2, 1e-6:
        dk.run(write_job(home, job, stop={"rse": rse, "max_iter": 230}), home / "results/small", serial=True)
    report_on(home / "results/small")
    return home


def followed(library, study, monkeypatch):
    monkeypatch.chdir(study)
    exec(RECIPES[library], names := {})
    frames = [names["medians"], names["curves"]]
    return [each.to_pandas() if library == "Polars" else each for each in frames]


@pytest.mark.parametrize("library", ["pandas", "Polars", "DuckDB"])
def test_the_manuals_medians_are_the_reports(library, study, monkeypatch):
    found = followed(library, study, monkeypatch)[0].sort_values(CELL)
    report = pd.read_csv("results/small/report/summary.csv").sort_values(CELL).fillna({"iterations": np.inf})
    assert {0, 6} < set(report.solved)
    assert report.errors.any()
    columns = [*CELL, "trials", "solved", "iterations"]
    assert found[columns].to_numpy().tolist() == report[columns].to_numpy().tolist()


@pytest.mark.parametrize("library", ["pandas", "Polars", "DuckDB"])
def test_the_manuals_curves_have_the_reports_median(library, study, monkeypatch):
    curves = followed(library, study, monkeypatch)[1]
    trials = dk.load_results("results/small")
    assert len(curves) == trials.history_error.dropna().map(len).sum()
    drawn = dk.analysis.convergence_curves(trials.query("method != 'flaky.py:solve'"), "iterations").dropna(
        subset="median"
    )
    for (m, label), points in drawn.groupby(["m", "label"]):
        runs = curves[(curves.m == m) & (curves.label == label)].groupby("repeat")
        logs = [
            np.interp(points.iterations, run.history_iterations, np.log(run.history_error)) for _, run in runs
        ]
        np.testing.assert_allclose(np.exp(np.median(logs, axis=0)), points["median"], rtol=1e-9)


def run_model(home, problem, builder="build", **keys):
    (home / "model.py").write_text(MODEL)
    job = {"problem": {"name": f"model.py:{builder}", **problem}, "methods": ["nurk"], "repeats": 1}
    dk.run(write_job(home, job, **keys), home / "out", serial=True)
    return home / "out"


def values(column):
    return [None if pd.isna(value) else value for value in column]


def everywhere(out, name):
    """A column as each reader gives it, in the job's order. The job must have one repeat."""
    loaded = dk.load_results(out)
    query = "select * from read_parquet(?)"
    plain = [
        stored(out),
        pl.read_parquet(out / "trials").to_pandas(),
        duckdb.execute(query, [f"{out}/trials/*.parquet"]).df(),
    ]
    found = [values(frame.set_index("trial_id").loc[loaded.trial_id, name]) for frame in plain]
    is_text = loaded[name].dtype == "str"
    summary = pd.read_csv(out / "report/summary.csv", dtype={name: "str"} if is_text else None)
    return [*found, values(loaded[name]), values(summary[name])]


@pytest.mark.parametrize(
    ("given", "expected", "kind"),
    [
        ([None, 3], [None, 3], "int64"),
        ([1, 0.5, math.inf, -math.inf], [1, 0.5, math.inf, -math.inf], "double"),
        ([True, False, None], [True, False, None], "bool"),
        (["a", "1", "Infinity"], ["a", "1", "Infinity"], "string"),
        (["auto", 1, 0.5, "1", math.inf, None], ["auto", "1", "0.5", '"1"', "inf", None], "string"),
        ([[1, 2], [3]], ["[1, 2]", "[3]"], "string"),
        ([2**53 + 1, 0.5], ["9007199254740993", "0.5"], "string"),
        ([None], [None], "double"),
    ],
)
def test_a_parameter_has_one_typed_value_everywhere(given, expected, kind, tmp_path, reports):
    out = run_model(tmp_path, {"value": given})
    assert everywhere(out, "value") == [expected] * 5
    assert pq.read_table(out / "trials").schema.field("value").type == kind


def test_defaults_labels_and_stop_keys_are_the_same_everywhere(tmp_path, reports):
    job = {
        "problem": {"name": "linear", "m": 8, "n": 2, "noise": [0, 0.1], "label": "Tall"},
        "methods": [{"name": "cyclic", "decay": [0, 0.5]}],
        "stop": {"tol": 0, "max_iter": 9},
        "report": {"labels": {"cyclic": "Ours", "Tall": "Thin"}},
    }
    dk.run(job | {"repeats": 1}, tmp_path, serial=True)
    expected = {
        "noise": [0, 0, 0.1, 0.1],
        "decay": [0, 0.5] * 2,
        "corrupt": [0] * 4,
        "shuffle": [False] * 4,
        "label": ["Ours (decay = 0)", "Ours (decay = 0.5)"] * 2,
        "problem_label": ["Thin"] * 4,
        "stop.max_iter": [9] * 4,
        "stop.seconds": [None] * 4,
    }
    for name, column in expected.items():
        assert everywhere(tmp_path, name) == [column] * 5
    table = (tmp_path / "report/tables/main-medians.md").read_text()
    assert "| noise | 0 | 0.1 |" in re.sub(r"(\| +)+", "| ", table)
    assert "corrupt" not in table


def test_the_analysis_of_some_rows_joins_them_by_label_and_parameter(tmp_path):
    out = run_model(tmp_path, {"value": [1, 2, "auto"], "n": [1, 2]}, report={"labels": {"nurk": "Ours"}})
    trials = dk.load_results(out).query("value != 'auto'")
    assert len(trials.merge(dk.analysis.summarize(trials), on=["label", "value", "problem.n", "n"])) == 4
    assert list(dk.analysis.fit_growth(trials, "problem.n", "iterations").label) == ["Ours"] * 2
    assert "Mine" in str(dk.analysis.tabulate(trials, labels={"nurk": "Mine"}))


def test_a_start_that_is_not_random_is_zero_beside_one_that_is(tmp_path, reports):
    dk.run(TINY | {"methods": "nurk", "repeats": 1, "start": {"normal": [0, 0.1]}}, tmp_path, serial=True)
    assert everywhere(tmp_path, "start.normal") == [[0, 0.1]] * 5


def test_a_builders_n_is_not_the_number_of_unknowns(tmp_path, reports):
    out = run_model(tmp_path, {"n": [2, 4], "value": ["fine", "broken"]})
    assert everywhere(out, "problem.n") == [[2, 2, 4, 4]] * 5
    assert everywhere(out, "n") == [[4, None, 16, None]] * 5


def test_a_parameter_named_like_a_column_has_its_section_in_front(tmp_path, reports):
    out = run_model(tmp_path, {}, "clashing")
    for name, value in {
        "problem.seed": 7,
        "problem.status": "draft",
        "problem.beta": 2,
        "beta": None,
    }.items():
        assert everywhere(out, name) == [[value]] * 5


def test_a_metric_that_first_shows_in_mid_run_gets_a_column_in_every_file(tmp_path, monkeypatch, reports):
    from distributed_kaczmarz.runner.passes import Pass

    def saved_at_once(self, record):
        accept(self, record)
        self._outlets.wait()

    accept = Pass._accept
    monkeypatch.setattr(Pass, "_accept", saved_at_once)
    out = run_model(tmp_path, {"n": [1, 2, 3]})
    assert len(list(out.glob("trials/*"))) > 3
    assert everywhere(out, "metrics.sum 3") == [[None, None, 9]] * 5
    assert kaczmarz("verify", out, "--serial").returncode == 0
    assert "metrics.sum 3" not in stored(run_model(tmp_path, {"n": [1, 2]}))


def test_an_unfinished_job_has_the_labels_and_types_of_the_whole(tmp_path, reports):
    experiments = {"a": {"methods": {"name": "sgd", "step": 0.01}}, "b": {"methods": [{"name": "nskm"}]}}
    dk.run(TINY | {"repeats": 1, "experiments": experiments}, tmp_path, serial=True, only="a")
    assert everywhere(tmp_path, "relaxation") == [[None]] * 5


def test_the_parameters_are_json_to_a_strict_parser_and_rerun_as_they_were(tmp_path):
    out = run_model(tmp_path, {"value": [math.inf, "Infinity", [-math.inf, "NaN"]]})
    texts = pl.read_parquet(out / "trials")["parameters"]
    assert texts.str.json_path_match("$.problem.n").to_list() == ["2"] * 3
    assert [json.loads(text, parse_constant=pytest.fail)["problem"]["value"] for text in texts] == [
        "Infinity", "Infinity", ["-Infinity", "NaN"],
    ]  # fmt: skip
    trials = dk.load_results(out)
    assert len(dk.analysis.summarize(trials)) == 3
    shown = [kaczmarz("replay", out, trial_id).stdout for trial_id in trials.trial_id]
    assert '"value": Infinity' in shown[0]
    assert '"value": "Infinity"' in shown[1]


def test_the_defaults_that_rows_leave_out_are_the_builders_own():
    declared = {
        (role, name): {key: Signature(name, builder).defaults()[key] for key in builder.later}
        for role, builders in built_in_builders().items()
        for name, builder in builders.items()
        if builder.later
    }
    assert json.dumps(sorted(declared.items())) == json.dumps(sorted(LATER_DEFAULTS.items()))


def test_load_results_gives_the_columns_asked_for(tmp_path):
    whole = dk.run(TINY, tmp_path, serial=True)
    names = ["stop.rse", "iterations", "label", "history_error"]
    pd.testing.assert_frame_equal(dk.load_results(tmp_path, columns=names), whole[names])
    light = dk.load_results(tmp_path, columns=lambda name: not name.startswith("history"))
    pd.testing.assert_frame_equal(light, whole.drop(columns=whole.filter(regex="^history").columns))
    assert dk.analysis.summarize(light).equals(dk.analysis.summarize(whole))
    with pytest.raises(dk.InputError, match=r'no column "iteration"\. Did you mean "iterations"'):
        dk.load_results(tmp_path, columns=["iteration"])
    with pytest.raises(dk.InputError, match="must be a list"):
        dk.load_results(tmp_path, columns="label")


def test_load_results_gives_the_pilots_of_the_job_as_it_is(tmp_path):
    for candidates in [1, 5], [5, 10]:
        trials = dk.run(
            TINY | {"methods": {"name": "nskm", "beta": {"best_of": candidates}}}, tmp_path, serial=True
        )
    pilots = dk.load_results(tmp_path, pilots=True)
    assert list(pilots) == list(trials)
    assert sorted(zip(pilots.beta, pilots.repeat, strict=True)) == [
        (b, r) for b in (5, 10) for r in (-3, -2, -1)
    ]
    assert set(pilots.label) == set(trials.label) == {"NSKM (tuned β)"}
    assert sorted(pd.read_parquet(tmp_path / "pilots").trial_id) == sorted(pilots.trial_id)


def test_a_long_text_that_many_rows_share_is_held_once(tmp_path):
    from synthetic import trial, write_results

    inputs = json.dumps({f"sensor_{k}.txt": f"{k:016x}" for k in range(1000)})
    write_results(tmp_path, [trial(repeat=k, inputs=inputs) for k in range(500)])
    assert pq.read_table(tmp_path / "trials", columns=["inputs"]).nbytes < 2 * len(inputs)
    loaded = dk.load_results(tmp_path).inputs
    assert loaded.dtype == "str"
    assert loaded[0] == inputs
    assert loaded[0] is loaded[499]
