from math import inf

import numpy as np
import pandas as pd
from synthetic import cell, frame, trial, write_results

from distributed_kaczmarz import analysis, load_results

TUNED = {"step": {"best_of": [0.01, 0.1, 1], "by": "work", "pilots": 3}}


def summary(records, reference=None):
    return analysis.summarize(frame(records), reference)


def test_any_swept_parameter_makes_cells_and_a_column():
    found = summary([trial(problem={"c": c}, stop={"rse": rse}) for c in (0.5, 0.9) for rse in (0.1, 0.01)])
    assert found[["c", "stop.rse"]].to_numpy().tolist() == [[0.5, 0.1], [0.5, 0.01], [0.9, 0.1], [0.9, 0.01]]


def test_values_of_mixed_types_and_values_that_barely_differ_stay_apart():
    values = [1, "1", True, "true", None, [1, 2], {"a": 1}, 0.1, 0.1 + 2e-17, float("nan"), ""]
    found = summary([trial({"name": "mine", "mode": value}) for value in values])
    assert found["label"].nunique() == len(values)
    assert found["label"].tolist()[:3] == ["mine (mode = 1)", 'mine (mode = "1")', "mine (mode = true)"]


def test_a_parameter_never_replaces_a_column_of_the_same_name():
    row = summary([trial({"name": "a", "solved": 7, "c": 2}, problem={"beta": 3, "c": 1})]).iloc[0]
    assert row[["solved", "method.solved", "problem.beta", "problem.c", "method.c"]].tolist() == [
        1,
        7,
        3,
        1,
        2,
    ]


def test_a_label_has_only_the_parameters_that_tell_methods_apart():
    methods = [{"name": "nskm", "beta": beta, "relaxation": 1} for beta in (1, 50)]
    methods += [{"name": "pskm", "beta": 50}, {"name": "pskm", "beta": 9, "label": "Ours"}]
    assert summary([*map(trial, methods)])["label"].tolist() == [
        "NSKM (β = 1)",
        "NSKM (β = 50)",
        "PSKM",
        "Ours",
    ]


def test_a_crashed_trial_with_no_known_size_stays_in_its_cell():
    problem = {"name": "model.py:build", "m": None, "side": 4}
    found = summary([trial(problem=problem, status="error"), trial(repeat=1, problem=problem, m=16)])
    assert found[["m", "side", "trials", "errors"]].to_numpy().tolist() == [[16, 4, 2, 1]]


def test_a_tuned_method_is_one_method_whatever_it_chose_and_an_edge_is_flagged():
    records = [
        trial({"name": "psgd", "step": step}, problem={"m": m}, tuned=TUNED)
        for m, step in [(10, 0.01), (20, 0.1), (30, 1)]
    ]
    found = summary([*records, trial({"name": "psgd", "step": 1}, problem={"m": 30})])
    assert found["label"].tolist() == ["PSGD (tuned step)"] * 3 + ["PSGD (step = 1)"]
    assert found["step"].tolist() == [0.01, 0.1, 1, 1]
    assert found["at_edge"].tolist() == [True, False, True, False]


def test_published_figures_match_by_their_filled_keys_and_the_most_specific_row_counts():
    records = [one for m in (10, 20, 30) for one in cell("pskm", [100], problem={"m": m})] + [trial("other")]
    reference = pd.DataFrame(
        {"Method": ["PSKM"] * 3, "m": [10, None, 30], "iterations": [50, 400, None], "source": "a paper"}
    )
    found = summary(records, reference)
    np.testing.assert_equal(found["iterations_published"].to_numpy(), [50, 400, inf, np.nan])
    np.testing.assert_equal(found["iterations_ratio"].to_numpy(), [2, 0.25, np.nan, np.nan])
    assert found["cpu_seconds_published"].isna().all()


def test_loaded_results_have_the_label_and_a_column_for_each_parameter(tmp_path):
    methods = [
        {"name": "mine.py:new", "label": "New", "beta": beta, "seed": 3, "exact": True} for beta in (0.5, 2)
    ]
    records = [trial(method, problem={"shape": [1, 2], "beta": 7}) for method in [*methods, "nskm"]]
    write_results(tmp_path, records)
    trials = load_results(tmp_path)
    assert (
        trials["label"].tolist()
        == summary(records)["label"].tolist()
        == ["New (β = 0.5)", "New (β = 2)", "NSKM"]
    )
    columns = ["beta", "problem.beta", "method.seed", "exact", "shape", "stop.rse"]
    assert trials.loc[0, columns].tolist() == [0.5, 7, 3, True, "[1, 2]", 1e-6]
    assert trials.query("exact")["beta"].tolist() == [0.5, 2]
