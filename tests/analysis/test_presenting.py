"""The author's choices of rows, curves, colours and outputs; projections as a cost; measured rates."""

import runpy
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import rc_context
from matplotlib.colors import to_hex

import distributed_kaczmarz as dk

JOB = {
    "problem": {"name": "exponential", "m": 40},
    "constraints": {"name": "uniform", "k_c": [4, 8], "xi": [0.1, 0.5]},
    "methods": ["pskm", "apskm"],
    "stop": {"residual_norm": 1e-4},
    "repeats": 6,
}
REPORT = {
    "rows": ["projections", "rse"],
    "against": ["projections", "work"],
    "curves": "mean",
    "show": {"xi": 0.5, "k_c": 8},
    "colors": {"apskm": "black"},
    "only": ["medians", "counts", "convergence", "violation", "residual_norm"],
}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    out = tmp_path_factory.mktemp("presenting")
    dk.run(JOB | {"report": REPORT}, out, serial=True)
    return out


@pytest.fixture(scope="module")
def trials(out):
    return dk.load_results(out)


def test_only_the_chosen_outputs_are_made(out):
    figures = {path.stem for path in (out / "report").glob("*.pdf")}
    assert figures == {"main-convergence", "main-violation", "main-residual_norm"}  # of one setting
    assert {path.stem for path in (out / "report/tables").iterdir()} == {"main-medians", "main-counts"}
    page = (out / "report/index.html").read_text()
    assert "RSE against projections and RSE against work" in page
    assert "the mean of the runs" in page
    assert 'class="caveat"' not in page


def test_the_main_table_has_the_chosen_rows(out, trials):
    table = pd.read_csv(out / "report/tables/main-medians.csv", dtype=str)
    assert table["measure"].unique().tolist() == ["projections", "RSE"]
    median = trials.query("k_c == 4 and xi == 0.1 and method == 'pskm'")["projections"].median()
    assert table["ξ = 0.1"][0].rstrip("*") == f"{median:.0f}"
    with pytest.raises(dk.InputError, match='Did you mean "iterations"'):
        dk.analysis.tabulate(trials, rows=["iteration"])


def test_projections_are_a_cost_everywhere(out, trials):
    assert "projections" in (out / "report/tables/main-counts.csv").read_text()
    assert "projections" in repr(dk.analysis.tabulate(trials))
    one = trials.query("k_c == 4 and xi == 0.1")
    counts = one.pivot(index="repeat", columns="method", values="projections")
    assert dk.analysis.summarize(one)["projections"].tolist() == counts[["pskm", "apskm"]].median().tolist()
    ratio = dk.analysis.compare(one, "projections", "PSKM")["ratio"].item()
    assert ratio == pytest.approx(np.exp(np.log(counts["apskm"] / counts["pskm"]).median()), rel=0.02)
    curve = dk.analysis.convergence_curves(one.head(1), "work")
    assert curve["work"].max() == one.iloc[0][["residuals", "gradients", "projections"]].sum()


@pytest.mark.parametrize("error", ["rse", "residual_norm", "violation"])
def test_a_mean_curve_is_the_mean_of_the_runs(trials, error):
    runs = trials.query("k_c == 8 and xi == 0.5 and method == 'pskm'")
    curve = dk.analysis.convergence_curves(runs, "iterations", error, statistic="mean").set_index(
        "iterations"
    )
    histories = runs["history_error" if error == "rse" else f"history_{error}"]
    for k in 0, 5:  # every run has a point at each of its first iterations
        assert curve["mean"][k] == pytest.approx(np.mean([history[k] for history in histories]))


def test_a_chosen_colour_is_one_methods_alone(trials):
    one = trials.query("k_c == 4 and xi == 0.1")
    usual = dk.analysis.plot_convergence(one).legends[0].get_lines()[0].get_color()
    lines = dk.analysis.plot_convergence(one, colors={"APSKM": usual}).legends[0].get_lines()
    assert to_hex(lines[1].get_color()) == to_hex(usual) != to_hex(lines[0].get_color())


def test_a_figure_grows_for_large_type(trials):
    with rc_context({"font.size": 18, "figure.figsize": [5, 3]}):
        figure = dk.analysis.plot_convergence(trials)
        figure.draw_without_rendering()
    assert min(axes.get_position().height for axes in figure.axes) * figure.get_figheight() > 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_takes_a_caption_and_a_label_or_is_bare(trials, tmp_path):
    table = dk.analysis.tabulate(trials, labels={"PSKM": "Łojasiewicz, Wałęsa, Yıldız, Erdős, Đoković"})
    captioned = table.to_latex(caption=r"50% of $\beta$", label="tab:my_costs")
    assert r"\caption{50\% of $\beta$}\label{tab:my_costs}" in captioned
    bare = table.to_latex(tabular_only=True)
    assert bare.startswith(r"\begin{tabular}")
    assert bare.endswith("\\end{tabular}\n")
    assert "U+" not in bare
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "both.tex").write_text(f"{preamble}\n{captioned}{bare}" + r"\end{document}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "both"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-1000:]
    with pytest.raises(dk.InputError, match="A label can have"):
        table.to_latex(label=r"a}\input{secret")


@pytest.mark.parametrize(
    ("report", "words"),
    [
        ({"only": ["convergance"]}, 'Did you mean "convergence"'),
        ({"show": {"xi": 0.9}}, "the settings have 0.1, 0.5"),
        ({"show": {"beta": 50}}, 'no parameter "beta"'),
        ({"colors": {"nskm": "red"}}, "no such method"),
        ({"colors": {"pskm": "blak"}}, "no colour"),
        ({"against": ["iterations", "time"]}, "against must be"),
        ({"style": {"figure.figsize": [85, 60]}}, "in inches"),
        ({"style": {"savefig.dpi": 10_000}}, "pixels across"),
    ],
)
def test_a_mistake_in_the_report_is_refused_before_any_trial(report, words, tmp_path):
    with pytest.raises(dk.InputError) as raised:
        dk.run(JOB | {"report": report}, tmp_path / "out", serial=True)
    assert words in str(raised.value)


@pytest.mark.parametrize("fixed", [{}, {"against": "iterations", "xscale": "log"}], ids=["free", "fixed"])
def test_a_rival_changes_no_axis_without_a_word(tmp_path, capsys, fixed):
    job = {"problem": {"name": "linear", "m": 40, "n": 5}, "report": {"only": "convergence"} | fixed}
    dk.run(job | {"methods": ["nurk", "cyclic"]}, tmp_path, serial=True)
    dk.run(job | {"methods": ["nurk", "cyclic", "ngabk"]}, tmp_path, serial=True)
    said = capsys.readouterr().err
    assert ("main-convergence shows RSE against evaluations" in said) == (not fixed)
    assert ("so this shows evaluations" in (tmp_path / "report/index.html").read_text()) == (not fixed)


def two_lines(rng, angle: float):
    A = np.array([[0, 1], [np.sin(angle), -np.cos(angle)]])
    return dk.Problem(dk.System.linear(A, 0), [np.cos(angle), np.sin(angle)], [0, 0])


def test_the_rate_between_two_lines_is_the_squared_cosine_even_long_past_rounding(tmp_path):
    job = {
        "problem": {"name": two_lines, "angle": [0.2, 1.0]},
        "methods": ["cyclic"],
        "report": {"only": "medians"},
    }
    trials = dk.run(job | {"stop": {"rse": 0, "max_iter": [10, 50_000]}}, tmp_path, serial=True)
    rates = dk.analysis.convergence_rates(trials)
    assert rates["rate"].tolist() == pytest.approx((np.cos(rates["angle"]) ** 2).tolist())
    assert set(rates["metric"]) == {"rse"}


def test_nskm_keeps_the_bound_of_the_first_theorem(tmp_path, capsys):
    runpy.run_path(Path(__file__).parents[2] / "analysis" / "first_theorem.py")["main"](tmp_path)
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines()[2:]]
    assert len(rows) == 6
    for _, _, measured, interval, theorem, without_m in rows:
        low, high = map(float, interval.split(" to "))
        assert float(theorem) < float(without_m) < low <= float(measured) <= high


def test_a_violation_that_is_often_zero_has_no_invented_tiny_values(tmp_path):
    job = {
        "problem": {"name": "linear", "m": 4, "n": 12},
        "constraints": {"name": "simplex"},
        "methods": ["pskm"],
        "repeats": 2,
        "stop": {"tol": 1e-6, "max_iter": 2000},
    }
    trials = dk.run(job | {"report": {"only": "medians"}}, tmp_path, serial=True)
    values = dk.analysis.convergence_curves(trials, "iterations", "violation")[
        ["low", "median", "high"]
    ].stack()
    assert (np.concatenate(trials["history_violation"]) == 0).any()
    assert values[values > 0].min() > 1e-25


def test_a_rival_with_no_cost_leaves_the_others_in_the_profile(trials):
    free = trials.assign(projections=trials["projections"].mask(trials["label"] == "APSKM", 0))
    steps = dk.analysis.performance_profiles(free, "projections")
    assert steps.query("label == 'PSKM'")[["ratio", "share"]].to_numpy().tolist() == [[1, 0], [2, 1]]
