"""Rows that are joined from several folders."""

import json
from contextlib import nullcontext
from datetime import UTC, datetime

import pandas as pd
import pytest
from fixtures.reports import report_on
from synthetic import cell, frame, trial, write_results

import distributed_kaczmarz as dk
from distributed_kaczmarz import analysis, run

pytestmark = pytest.mark.filterwarnings("error")


def test_a_repeated_trial_counts_once_and_so_crowns_no_winner():
    mine = frame(cell("a", [1, 2, 3]) + cell("b", [4, 5, 6]))
    both = pd.concat([mine, mine])
    row = analysis.compare(both, baseline="a").iloc[0]
    assert (row["pairs"], row["coverage"], pd.isna(row["winner"])) == (3, 0.75, True)
    for function in (analysis.summarize, analysis.convergence_curves, analysis.performance_profiles):
        pd.testing.assert_frame_equal(function(both), function(mine))


def test_a_trial_that_two_experiments_share_counts_once_when_they_are_joined():
    trials = frame(cell("a", [1, 2], experiment="x") + cell("a", [1, 2, 3], experiment="y"))
    assert analysis.summarize(trials.assign(experiment="all"))["trials"].tolist() == [3]


def test_of_a_repeated_trial_a_finished_run_is_preferred_to_a_later_crash():
    crash = trial(status="error", finished_at=datetime(2025, 1, 1, tzinfo=UTC))
    row = analysis.summarize(frame([crash, trial(iterations=7), crash])).iloc[0]
    assert (row["trials"], row["errors"], row["iterations"]) == (1, 0, 7)


@pytest.mark.parametrize("digest", ["code_digest", "numerics_digest"])
@pytest.mark.parametrize("other", [{}, {"repeat": 1}, {"problem": {"m": 7}}], ids=["trial", "repeat", "size"])
def test_rows_of_different_code_are_separate_entries(digest, other):
    trials = frame([trial("a", **{digest: "old"}), trial("a", **{digest: "new"}, **other), trial("b")])
    with pytest.warns(UserWarning, match=f"The rows of a come from different .*{digest}"):
        assert sorted(analysis.summarize(trials).label) == ["a (version 1)", "a (version 2)", "b"]


def test_a_repeated_trial_with_another_result_is_another_version():
    later = datetime(2025, 1, 1, tzinfo=UTC)
    trials = frame([trial(iterations=9, x_digest="other", finished_at=later), trial(x_digest="one")])
    with pytest.warns(UserWarning, match="different results"):
        cells = analysis.summarize(trials)
    assert dict(zip(cells.label, cells.iterations, strict=True)) == {
        "PSKM (version 1)": 100,
        "PSKM (version 2)": 9,
    }


def test_all_of_a_run_goes_with_its_version():
    old = cell("a", [5, 6], code_digest="old", run="1")
    new = cell("a", [7, 8], code_digest="new", run="2") + cell(
        "a", [9], problem="powell", code_digest="x", run="2"
    )
    with pytest.warns(UserWarning, match="your code"):
        cells = analysis.summarize(frame(old + new))
    assert list(cells.label) == ["a (version 1)", "a (version 2)", "a (version 2)"]


@pytest.mark.parametrize("names", [("before", "after"), ("a", "a (fixed)"), ("a (v = 1)", "a (v = 2)")])
@pytest.mark.parametrize("digests", ["xx", "xy"])
def test_rows_that_are_labelled_apart_are_compared(names, digests):
    parts = [
        frame(cell("a", [count] * 6, code_digest=digest)).assign(label=name)
        for name, digest, count in zip(names, digests, (30, 10), strict=True)
    ]
    (row,) = analysis.compare(pd.concat(parts), "iterations", baseline=names[0]).itertuples()
    assert (row.label, row.pairs, row.ratio, row.winner) == (names[1], 6, pytest.approx(1 / 3), names[1])


def test_one_new_name_in_two_versions_of_a_problem_pairs_nothing_across_them():
    parts = [
        frame([trial(name, code_digest=run, run=run) for name in ("nurk", "mine")]).replace(
            {"label": {"mine": "Ours"}}
        )
        for run in "12"
    ]
    with pytest.warns(UserWarning, match="your code"):
        pairs = analysis.compare(pd.concat(parts), baseline="Ours")
    assert list(pairs.problem_label) == ["exponential (version 1)", "exponential (version 2)"]


def test_a_label_that_only_names_a_swept_parameter_separates_nothing():
    ten = {"name": "nskm", "beta": 10}
    alone = frame([trial(ten, repeat=1)])
    swept = frame([trial(ten), trial({"name": "nskm", "beta": 5})])
    assert (alone.label[0], swept.label[0]) == ("NSKM", "NSKM (β = 10)")
    assert list(analysis.summarize(pd.concat([swept, alone])).trials) == [2, 1]


def test_a_folder_that_has_stop_rules_of_both_kinds_is_one_version(tmp_path):
    stops = {"a": {"stop": {"rse": 1e-3}}, "b": {"stop": {"tol": 1e-3}}}
    job = {"problem": {"name": "exponential", "m": 5}, "methods": ["nurk"], "experiments": stops}
    assert list(analysis.summarize(dk.run(job, tmp_path, serial=True)).label) == ["NURK", "NURK"]


@pytest.mark.parametrize(("loads", "medians"), [("13", [1, 3]), ("22", [2])])
def test_problems_that_the_environment_has_changed_are_told_apart_across_seeds(
    tmp_path, monkeypatch, loads, medians
):
    monkeypatch.setattr("distributed_kaczmarz.analysis.report.write_report", lambda results: "nowhere")
    (tmp_path / "own.py").write_text(
        "import os\nimport distributed_kaczmarz as dk\ndef model(rng):\n"
        "    system = dk.System.linear([[1.0]], [float(os.environ['LOAD'])])\n"
        "    return dk.Problem(system, [0.0], metrics={'x': max})\n"
    )
    found = []
    for seed, load in enumerate(loads):
        monkeypatch.setenv("LOAD", load)
        (tmp_path / "job.yaml").write_text(
            f"problem: own.py:model\nmethods: [nurk]\nrepeats: 3\nseed: {seed}"
        )
        found.append(run(tmp_path / "job.yaml", tmp_path / str(seed), serial=True))
    with pytest.warns(UserWarning, match="different values") if len(medians) > 1 else nullcontext():
        assert list(analysis.summarize(pd.concat(found))["metrics.x"]) == medians


def test_other_methods_and_other_data_files_may_have_other_digests():
    records = [trial(name, problem={"file": file}, code_digest=name + file) for name in "ab" for file in "xy"]
    assert len(analysis.summarize(frame(records))) == 4


def test_methods_that_read_different_versions_of_a_file_are_compared_only_with_a_warning():
    def rows(state):
        inputs = [{"model.py": "old", "log": "written"}, {"model.py": state, "log": "x"}]
        return frame([trial(name, inputs=json.dumps(own)) for name, own in zip("ab", inputs, strict=True)])

    assert len(analysis.compare(rows("old"))) == 2
    with pytest.warns(UserWarning, match=r"The rows of a and b .* your files \(model.py\)"):
        analysis.compare(rows("new"))


def test_methods_whose_problems_computed_other_values_are_not_compared():
    def rows(value):
        witnesses = [json.dumps({"values": {"x0": None, "f at x0": [one, 1]}}) for one in (2, value)]
        return frame([trial(name, witness=own, run=name) for name, own in zip("ab", witnesses, strict=True)])

    assert len(analysis.compare(rows(2 + 1e-13))) == 2
    with pytest.warns(UserWarning, match="The rows of a and b .* different values"):
        assert analysis.compare(rows(2.01)).empty


def test_a_setting_that_two_experiments_share_is_ranked_once():
    records = [
        trial(name, problem={"m": m}, experiment=experiment, fingerprint=f"{name}{m}")
        for experiment, sizes in (("x", (1, 2)), ("y", (2, 3)))
        for m in sizes
        for name in "ab"
    ]
    assert analysis.rank(frame(records))["settings"].tolist() == [3, 3]


def test_a_report_of_different_code_says_so_on_the_page_and_in_its_tables(tmp_path):
    records = [trial(repeat=k, status="error", code_digest=str(k)) for k in range(2)]
    write_results(tmp_path, records)
    report = report_on(tmp_path)
    for name in ("index.html", "tables/main-medians.tex"):
        assert "different versions of your code" in (report / name).read_text()


@pytest.mark.parametrize("edited", ["method", "model"])
def test_real_folders_of_edited_code_are_joined_only_with_a_warning(tmp_path, monkeypatch, edited):
    """The two share no trial: they differ in their sizes, or in their methods."""
    monkeypatch.setattr("distributed_kaczmarz.analysis.report.write_report", lambda results: "nowhere")
    found = []
    for k, rival in ((1, "nurk"), (2, "nskm")):
        (folder := tmp_path / str(k)).mkdir()
        (folder / "own.py").write_text(
            f"import distributed_kaczmarz as dk\ndef method(): return dk.NSKM({k})\n"
            f"def model(rng): return dk.Problem(dk.System.linear([[1.0]], [{k}]), [0.0])\n"
        )
        jobs = {
            "method": f"problem: {{name: linear, m: {10 * k}, n: 2}}\nmethods: [own.py:method]",
            "model": f"problem: own.py:model\nmethods: [{rival}]",
        }
        (folder / "job.yaml").write_text(jobs[edited])
        found.append(run(folder / "job.yaml", folder / "out", serial=True))
    with pytest.warns(UserWarning, match="come from"):
        analysis.summarize(pd.concat(found))


def test_built_in_methods_on_two_versions_of_a_model_are_not_compared():
    trials = frame([trial("nurk", code_digest="old"), trial("nskm", code_digest="new")])
    with pytest.warns(UserWarning, match="NURK and NSKM come from different versions of your code"):
        assert analysis.compare(trials).empty


def test_a_label_for_nothing_is_named():
    trials = frame(cell("first", [1, 2]) + cell("second", [3, 4]))
    analysis.tabulate(trials, labels={"First": "ours", "m": "size", trials["problem"][0]: "P"})
    with pytest.warns(UserWarning, match='labels names "frist".*"first"'):
        analysis.tabulate(trials, labels={"frist": "ours"})


def test_a_row_states_what_an_iteration_of_its_built_in_method_is(tmp_path):
    def mine():
        return dk.Method(dk.NSKM().rows)

    methods = ["nskm", "mrnabk", {"name": "heavy_ball", "base": "ngabk"}, mine]
    job = {"problem": {"name": "exponential", "m": 5}, "methods": methods, "stop": {"max_iter": 3}}
    dk.run(job, tmp_path / "out", serial=True)
    kinds = dk.load_results(tmp_path / "out")["iteration_kind"]
    assert kinds.fillna("unstated").tolist() == ["single row", "own", "own", "unstated"]
